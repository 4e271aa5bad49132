"""The Gibbs sweep over a prior, and over a mean and rows for each group. One network is one group."""

from functools import partial
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.numerics.backend import namespace
from graphmodels.numerics.keys import split_apart
from samplers.columns.dense import Network, Update, check_update, update_columns_by
from samplers.columns.event import draw_thresholds
from samplers.conditionals.moments import Evidence
from samplers.joint_moves.flips import flip
from samplers.joint_moves.node_scales import scale_nodes
from samplers.joint_moves.rescaling import rescale
from samplers.joint_moves.shifts import shift_columns
from samplers.means.constant import ConstantMean
from samplers.parts import GroupParts, Mean, Position, Prior, Record, Start, static
from samplers.parts.prior import read_prior
from samplers.parts.record import load_parts
from samplers.parts.rows import read_rows
from samplers.rows.exact import ExactRows
from samplers.starts.network import NetworkStart, dense_precision, draw_starts
from samplers.trace.sites import Sites
from samplers.tuning import ExtraMoves, Tuning

load_parts("samplers.priors", "samplers.means", "samplers.rows")

# Above this many nodes, a first sweep over a full matrix costs more than it saves.
DENSE_START_LIMIT = 200
# See :mod:`samplers.columns.event`. A position without them gets new ones in each sweep.
_THRESHOLDS = "_thresholds"

Tree = TypeVar("Tree")


class _Columns(NamedTuple):
    network: Network
    thresholds: Array | None


class _Keys(NamedTuple):
    """A key for each step of a sweep and each group. They come from one split, since every split costs compile time."""

    scales: Array
    augment: Array
    entries: Array
    columns: Array
    blocks: Array
    mean: Array
    rescale: Array
    hyperparameters: Array
    cells: Array
    shift: Array
    passes: Array
    tilt: Array
    nodes: Array
    jointly: Array
    flips: Array


class Sweep(Record):
    """A model's parts, with its data. It is a pytree, so one compiled sweep serves any data of the same shapes."""

    prior: Prior
    groups: tuple[GroupParts, ...]
    extra: ExtraMoves
    start: NetworkStart | None  # an estimate for each group; None once the chain is under way
    update: Update = static()
    keeps_thresholds: bool = static(default=False)

    def step(self, key: Array, position: Position) -> Position:
        """The prior's scales, the columns of Ω, the means, the prior's hyperparameters and the unknown cells.

        Each joint move is made only if the parts take part in it.
        """
        keys = _Keys(*split_apart(key, (len(_Keys._fields), len(self.groups))))
        prior = self.prior

        position = prior.draw_scales(keys.scales[0], position)
        for group, (mean, rows) in enumerate(self.groups):
            position = mean.augment(keys.augment[group], position, rows, self.precision(position, group))
        evidence = [mean.evidence(position, rows) for mean, rows in self.groups]
        position = prior.draw_columns(keys.jointly[0], position, evidence, partial(self._scan, keys, evidence))

        for group, parts in enumerate(self.groups):
            position = parts.mean.step(keys.mean[group], position, parts.rows, self.precision(position, group))
            position = flip(keys.flips[group], position, prior, parts, group)
            position = scale_nodes(keys.nodes[group], position, prior, parts, group)
        position = rescale(keys.rescale, position, prior, self.groups)
        position = prior.draw_hyperparameters(keys.hyperparameters[0], position)

        for group, parts in enumerate(self.groups):
            if parts.rows.cells is not None:
                omega = self.precision(position, group)
                position = parts.mean.draw_cells(keys.cells[group], position, parts.rows, omega)
                position = shift_columns(keys.tilt[group], keys.shift[group], position, prior, parts, group)
        return position

    def _scan(self, keys: _Keys, evidence: list[Evidence], position: Position) -> Position:
        """The columns of one group after another."""
        prior = self.prior

        def draw_group(state: _Columns, group: Array | int, evidence: Evidence) -> _Columns:
            networks, thresholds = state
            index = group if networks.omega.ndim == 3 else ()
            entries = prior.conditional(keys.entries[group], position | {prior.omega: networks.omega}, group)
            own = Network(networks.omega[index], networks.edge[index])
            own, thresholds = update_columns_by(keys.columns[group], thresholds, own, evidence, entries, self.update)
            own = self.extra.step(keys.passes[group], keys.blocks[group], own, evidence, entries)
            networks = Network(networks.omega.at[index].set(own.omega), networks.edge.at[index].set(own.edge))
            return _Columns(networks, thresholds)

        in_slab = jnp.broadcast_to(prior.in_slab(position), prior.shape)
        state = _Columns(Network(position[prior.omega], in_slab), position.get(_THRESHOLDS))
        if len(evidence) == 1:
            state = draw_group(state, 0, evidence[0])
        else:
            inputs = (jnp.arange(len(evidence)), Evidence.stack(evidence))
            state, _ = lax.scan(lambda state, own: (draw_group(state, *own), None), state, inputs)
        moved = prior.with_network(position, state.network.omega, state.network.edge)
        return moved if state.thresholds is None else moved | {_THRESHOLDS: state.thresholds}

    def refresh(self, key: Array, position: Position) -> Position:
        """The position with its missing cells drawn anew, as they must be after another kernel has moved a site."""
        for group, (mean, rows) in enumerate(self.groups):
            position = mean.refresh_cells(random.fold_in(key, group), position, rows, self.precision(position, group))
        return position

    def init(self, key: Array, given: Position) -> Position:
        """A starting position near the estimate, which keeps the site values in ``given``."""
        assert self.start is not None
        sparse_key, dense_key, prior_key, threshold_key, *mean_keys = random.split(key, 4 + len(self.groups))
        moments = _stacked([mean.at_start(rows) for mean, rows in self.groups])
        guesses = draw_starts(sparse_key, self.start, jax.vmap(lambda own: own.spread)(moments))
        position: Position = {}
        sparse = []
        for group, (mean, rows) in enumerate(self.groups):
            omega, own = mean.init(mean_keys[group], rows, guesses[group], given)
            sparse.append(omega)
            position |= own | rows.init(given)

        omega = guesses = jnp.stack(sparse).reshape(self.prior.shape)
        # Column updates would take thousands of sweeps to climb to a nearly singular matrix.
        loose = any(rows.is_loose for _, rows in self.groups)
        if self.extra.blocks is not None and not loose and self.prior.num_nodes <= DENSE_START_LIMIT:
            dense = lax.map(lambda own: dense_precision(dense_key, own), moments).reshape(self.prior.shape)
            omega = jnp.where(self.extra.blocks.moves > 0, dense, guesses)
        position = self.prior.init(prior_key, Start(omega, guesses, moments, self.start), given | position)
        check_update(self.update, self.prior.conditional(prior_key, position, 0))
        if self.keeps_thresholds:
            position[_THRESHOLDS] = draw_thresholds(threshold_key, self.prior.num_nodes)
        return position

    def precision(self, position: Position, group: int) -> Array:
        """One group's (p, p) matrix."""
        return self.prior.matrix(position, group)

    @property
    def dtype(self) -> jnp.dtype:
        return self.groups[0].rows.estimate.scatter.dtype

    @property
    def work(self) -> int:
        return self.prior.num_nodes**3

    @classmethod
    def read(cls, sites: Sites, tuning: Tuning) -> Self:
        """The sweep of the parts that the model's sites state."""
        prior = read_prior(sites)
        tables = [_read_group(sites, prior, group) for group in range(prior.num_groups)]
        size = prior.num_nodes
        groups = tuple(
            table or GroupParts(ConstantMean.of_no_rows(sites, size), ExactRows.empty(size)) for table in tables
        )
        start = None
        if sites.needs_start:
            start = _stacked([NetworkStart.of(mean.at_start(rows), rows.count) for mean, rows in groups])
        has_plain_flips = len(prior.shape) == 2 and prior.has_point_mass and not groups[0].mean.has_signal
        return cls(prior, groups, tuning.plan(prior, groups), start, tuning.update, has_plain_flips)


def _read_group(sites: Sites, prior: Prior, group: int) -> GroupParts | None:
    for kind in Mean.kinds():
        if site := sites.rows_with(prior.omega, prior.index(group), *kind.reads):
            rows = read_rows(sites, site)
            return GroupParts(kind.read(sites, site, rows), rows)
    return None


def _stacked(records: list[Tree]) -> Tree:
    return jax.tree.map(lambda *parts: namespace(*parts).stack(parts), *records)
