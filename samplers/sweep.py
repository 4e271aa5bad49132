"""The Gibbs sweep over a prior, and over a mean and rows for each group. One network is one group."""

from dataclasses import replace
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.numerics.backend import namespace
from graphmodels.numerics.keys import split_apart
from samplers.means.base import Mean
from samplers.means.constant import ConstantMean
from samplers.parts import Position, Record, load_parts, static
from samplers.priors.base import Prior, Start, read_prior
from samplers.reading import Sites
from samplers.rows.base import LatentRows, Rows, read_rows
from samplers.rows.exact import ExactRows
from samplers.starts.network import NetworkStart, dense_precision, draw_starts
from samplers.steps.column import Network, Update, check_update, update_columns_by
from samplers.steps.event_scan import draw_thresholds
from samplers.steps.moments import Evidence, Moments
from samplers.together import flip_together, scale_nodes, scale_together, shift_together
from samplers.tuning import ExtraMoves, Tuning

load_parts("samplers.priors", "samplers.means", "samplers.rows")

# Above this many nodes, a first sweep over a full matrix costs more than it saves.
DENSE_START_LIMIT = 200
# See :mod:`samplers.steps.event_scan`. A position without them gets new ones in each sweep.
_THRESHOLDS = "_thresholds"

Tree = TypeVar("Tree")


class GroupParts(NamedTuple):
    """The table of one precision matrix."""

    mean: Mean
    rows: Rows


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

    def of(self, group: int) -> "_Keys":
        return _Keys(*(keys[group] for keys in self))


class Sweep(Record):
    """A model's parts, with its data. It is a pytree, so one compiled sweep serves any data of the same shapes."""

    prior: Prior
    groups: tuple[GroupParts, ...]
    extra: ExtraMoves
    start: NetworkStart | None  # an estimate for each group; None once the chain is under way
    update: Update = static()
    keeps_thresholds: bool = static(default=False)

    def step(self, key: Array, position: Position) -> Position:
        """The prior's scales, the columns of Ω, the means, the prior's hyperparameters and the unknown cells."""
        keys = _Keys(*split_apart(key, (len(_Keys._fields), len(self.groups))))
        position = self.prior.draw_scales(keys.scales[0], position)
        for group, (mean, rows) in enumerate(self.groups):
            position = mean.augment(keys.augment[group], position, rows, self.precision(position, group))
        evidence = [mean.evidence(position, rows) for mean, rows in self.groups]
        position = self._draw_columns(keys, position, evidence)
        for group, (mean, rows) in enumerate(self.groups):
            position = mean.step(keys.mean[group], position, rows, self.precision(position, group))
            if mean.follows_flips and self.prior.has_point_mass:
                position = flip_together(keys.flips[group], position, self.prior, mean, rows, group)
            if mean.can_scale_nodes:
                position = scale_nodes(keys.nodes[group], position, self.prior, mean, rows, group)
        for tables in self._rescalable():
            position = scale_together(keys.rescale[min(tables)], position, self.prior, tables)
        position = self.prior.draw_hyperparameters(keys.hyperparameters[0], position)
        for group in range(len(self.groups)):
            position = self._draw_rows(keys.of(group), position, group)
        return position

    def _draw_columns(self, keys: _Keys, position: Position, evidence: list[Evidence]) -> Position:
        prior = self.prior
        if prior.ties_groups:
            return prior.draw_tied(keys.columns[0], position, Evidence.stack(evidence))
        network = Network(position[prior.omega], jnp.broadcast_to(prior.in_slab(position), prior.shape))

        def draw_group(state: _Columns, group: Array | int, evidence: Evidence) -> _Columns:
            networks, thresholds = state
            index = group if networks.omega.ndim == 3 else ()
            entries = prior.conditional(keys.entries[group], position | {prior.omega: networks.omega}, group)
            own = Network(networks.omega[index], networks.edge[index])
            own, thresholds = update_columns_by(keys.columns[group], thresholds, own, evidence, entries, self.update)
            own = self.extra.step(keys.passes[group], keys.blocks[group], own, evidence, entries)
            networks = Network(networks.omega.at[index].set(own.omega), networks.edge.at[index].set(own.edge))
            return _Columns(networks, thresholds)

        state = _Columns(network, position.get(_THRESHOLDS))
        if len(evidence) == 1:
            network, thresholds = draw_group(state, 0, evidence[0])
        else:
            inputs = (jnp.arange(len(evidence)), Evidence.stack(evidence))
            (network, thresholds), _ = lax.scan(lambda state, own: (draw_group(state, *own), None), state, inputs)
        if thresholds is not None:
            position = position | {_THRESHOLDS: thresholds}
        position = prior.with_network(position, network.omega, network.edge)
        return prior.draw_with_columns(keys.jointly[0], position, evidence[0]) if len(evidence) == 1 else position

    def _rescalable(self) -> list[dict[int, GroupParts]]:
        """The sets of groups whose matrices can be multiplied by one factor, along with their means' sites."""
        tables = dict(enumerate(self.groups))
        sets = [tables] if self.prior.ties_groups else [{group: own} for group, own in tables.items()]
        return [own for own in sets if all(mean.can_rescale for mean, _ in own.values())]

    def _draw_rows(self, keys: _Keys, position: Position, group: int) -> Position:
        mean, rows = self.groups[group]
        if rows.cells is None:
            return position
        position = mean.draw_cells(keys.cells, position, rows, self.precision(position, group))
        if not (rows.is_loose or (rows.has_free_scales and type(mean) is ConstantMean)):
            return position
        return shift_together(keys.shift, mean.tilt(keys.tilt, position, rows), self.prior, mean, rows, group)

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

    def standardized(self) -> tuple[Self, Position]:
        """The sweep of the table in units near its columns' spreads, and the unit of each variable that has one.

        The groups share their units. If some part has none, nothing changes.
        """
        if not all(rows.has_units for _, rows in self.groups):
            return self, {}
        unit = _pooled(self.groups).unit
        prior = self.prior.in_units(unit)
        if prior is None:
            return self, {}
        units = prior[1] | {self.prior.omega: 1 / (unit[:, None] * unit)}
        groups = []
        for group in self.groups:
            mean = group.mean.in_units(unit)
            if mean is None:
                return self, {}
            rows = group.rows.in_units(unit)
            groups.append(GroupParts(mean[0], rows[0]))
            units |= mean[1] | rows[1]
        return replace(self, prior=prior[0], groups=tuple(groups)), units

    def precision(self, position: Position, group: int) -> Array:
        """One group's (p, p) matrix."""
        return position[self.prior.omega][self.prior.index(group)]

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
        return cls(prior, groups, _plan_moves(prior, groups, tuning), start, tuning.update, has_plain_flips)


def _read_group(sites: Sites, prior: Prior, group: int) -> GroupParts | None:
    for kind in Mean.kinds():
        if site := sites.rows_with(prior.omega, prior.index(group), *kind.reads):
            rows = read_rows(sites, site)
            return GroupParts(kind.read(sites, site, rows), rows)
    return None


def _plan_moves(prior: Prior, groups: tuple[GroupParts, ...], tuning: Tuning) -> ExtraMoves:
    has_signal = any(mean.has_signal for mean, _ in groups)
    is_asked = tuning.node_blocks or tuning.column_passes
    if prior.ties_groups and (is_asked or has_signal):
        raise ValueError("Groups that share entries can have no node blocks, column passes or chain graph's mean.")
    if has_signal and is_asked:
        raise ValueError(
            "Node blocks and column passes need a likelihood with no term tr(UΩ⁻¹); a chain graph has one."
        )
    if has_signal or (len(groups) > 1 and not is_asked):
        return ExtraMoves()
    count = min(rows.count for _, rows in groups)
    rows = groups[0].rows
    is_latent = isinstance(rows, LatentRows)
    return tuning.moves_for(_pooled(groups), count, prior.has_point_mass, rows.hides_collinearity, is_latent)


def _pooled(groups: tuple[GroupParts, ...]) -> Moments:
    """The sum of the groups' estimates, whose scatter is that within the groups."""
    return jax.tree.map(lambda first, *others: sum(others, first), *(mean.estimate(rows) for mean, rows in groups))


def _stacked(records: list[Tree]) -> Tree:
    return jax.tree.map(lambda *parts: namespace(*parts).stack(parts), *records)
