"""The Gibbs sweep over a prior, and over a mean and rows for each of its tables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from graphmodels.numerics.backend import namespace
from graphmodels.numerics.batching import work_of_scan
from graphmodels.numerics.keys import split_apart
from samplers.columns.dense import Network, Update, check_update, update_columns_by
from samplers.columns.event import draw_thresholds
from samplers.conditionals.moments import Evidence, Moments
from samplers.joint_moves.flips import flip
from samplers.joint_moves.node_scales import scale_nodes
from samplers.joint_moves.rescaling import rescale
from samplers.joint_moves.shifts import shift_columns
from samplers.parts import GroupParts, Position, Prior, Record, Start, static
from samplers.parts.mean import any_signal, pooled
from samplers.parts.prior import VisitsAllGroups
from samplers.priors.fixed import FixedPrior
from samplers.starts.network import NetworkStart, dense_precision, draw_starts
from samplers.tuning import ExtraMoves, Tuning

# Above this many nodes, a first sweep over a full matrix costs more than it saves.
DENSE_START_LIMIT = 200

Tree = TypeVar("Tree")


class _Columns(NamedTuple):
    network: Network
    thresholds: Array | None  # without them, each sweep draws new ones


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
    """One network's parts, with its data. It is a pytree, so one compiled sweep serves any data of the same shapes.

    ``groups`` has a table for each of the prior's matrices, and then any further ones. ``matrices`` says whose each is.
    """

    prior: Prior
    groups: tuple[GroupParts, ...]
    extra: ExtraMoves
    start: NetworkStart | None  # an estimate for each matrix; None once the chain is under way
    matrices: tuple[int, ...] = static()
    update: Update = static()
    keeps_thresholds: bool = static(default=False)

    def step(self, key: Array, position: Position) -> Position:
        """The prior's scales, the columns of Ω, the means, the prior's hyperparameters and the unknown cells.

        Each joint move is made only if the parts take part in it. One that changes Ω needs a table that has it alone.
        """
        keys = _Keys(*split_apart(key, (len(_Keys._fields), len(self.groups))))
        prior = self.prior
        owns_matrix = len(self.groups) == prior.num_groups and not isinstance(prior, FixedPrior)

        position = prior.draw_scales(keys.scales[0], position)
        for group, (mean, rows) in enumerate(self.groups):
            position = mean.augment(keys.augment[group], position, rows, self.precision(position, group))
        of_tables = [mean.evidence(position, rows) for mean, rows in self.groups]
        evidence = [reduce(Evidence.plus, own) for own in _by_matrix(of_tables, self.matrices)]
        position = prior.draw_columns(keys.jointly[0], position, evidence, partial(self._scan, keys, evidence))
        if isinstance(prior, VisitsAllGroups) and self.extra.passes is not None:
            position = prior.visit_groups(keys.passes[0], position, Evidence.stack(evidence), self.extra.passes)

        for group, parts in enumerate(self.groups):
            position = parts.mean.step(keys.mean[group], position, parts.rows, self.precision(position, group))
            if owns_matrix:
                position = flip(keys.flips[group], position, prior, parts, group)
                position = scale_nodes(keys.nodes[group], position, prior, parts, group)
        if owns_matrix:
            position = rescale(keys.rescale, position, prior, self.groups)
        position = prior.draw_hyperparameters(keys.hyperparameters[0], position)

        for group, (parts, matrix) in enumerate(zip(self.groups, self.matrices)):
            if any(rows.cells is not None for rows in parts.rows.members):
                omega = self.precision(position, group)
                position = parts.mean.draw_cells(keys.cells[group], position, parts.rows, omega)
                move_keys = (keys.tilt[group], keys.shift[group])
                position = shift_columns(*move_keys, position, prior, parts, matrix, owns_matrix)
        return position

    def _scan(self, keys: _Keys, evidence: list[Evidence], position: Position) -> Position:
        """The columns of one group after another."""
        prior = self.prior
        extra = self.extra._replace(passes=None) if isinstance(prior, VisitsAllGroups) else self.extra

        def draw_group(state: _Columns, group: Array | int, evidence: Evidence) -> _Columns:
            networks, thresholds = state
            index = group if networks.omega.ndim == 3 else ()
            entries = prior.conditional(keys.entries[group], position | {prior.omega: networks.omega}, group)
            own = Network(networks.omega[index], networks.edge[index])
            own, thresholds = update_columns_by(keys.columns[group], thresholds, own, evidence, entries, self.update)
            own = extra.step(keys.passes[group], keys.blocks[group], own, evidence, entries)
            networks = Network(networks.omega.at[index].set(own.omega), networks.edge.at[index].set(own.edge))
            return _Columns(networks, thresholds)

        in_slab = jnp.broadcast_to(prior.in_slab(position), prior.shape)
        state = _Columns(Network(position[prior.omega], in_slab), position.get(self._thresholds))
        if len(evidence) == 1:
            state = draw_group(state, 0, evidence[0])
        else:
            inputs = (jnp.arange(len(evidence)), Evidence.stack(evidence))
            state, _ = lax.scan(lambda state, own: (draw_group(state, *own), None), state, inputs)
        moved = prior.with_network(position, state.network.omega, state.network.edge)
        return moved if state.thresholds is None else moved | {self._thresholds: state.thresholds}

    def refresh(self, key: Array, position: Position) -> Position:
        """The position with its missing cells drawn anew, as they must be after another kernel has moved a site."""
        for group, (mean, rows) in enumerate(self.groups):
            position = mean.refresh_cells(random.fold_in(key, group), position, rows, self.precision(position, group))
        return position

    def init(self, key: Array, given: Position) -> Position:
        """A starting position near the estimate, which keeps the site values in ``given``."""
        assert self.start is not None
        sparse_key, dense_key, prior_key, threshold_key, *mean_keys = random.split(key, 4 + len(self.groups))
        moments = _stacked(_at_start(self.groups, self.matrices))
        guesses = draw_starts(sparse_key, self.start, jax.vmap(lambda own: own.spread)(moments))
        position: Position = {}
        sparse = []
        for (mean, rows), matrix, mean_key in zip(self.groups, self.matrices, mean_keys):
            omega, own = mean.init(mean_key, rows, guesses[matrix], given)
            sparse.append(omega)
            position |= own | rows.init(given)
        if isinstance(self.prior, FixedPrior):
            return given | position

        omega = guesses = jnp.stack(sparse[: self.prior.num_groups]).reshape(self.prior.shape)
        # Column updates would take thousands of sweeps to climb to a nearly singular matrix.
        loose = any(rows.is_loose for _, rows in self.groups)
        if self.extra.blocks is not None and not loose and self.prior.num_nodes <= DENSE_START_LIMIT:
            dense = lax.map(lambda own: dense_precision(dense_key, own), moments).reshape(self.prior.shape)
            omega = jnp.where(self.extra.blocks.moves > 0, dense, guesses)
        position = self.prior.init(prior_key, Start(omega, guesses, moments, self.start), given | position)
        check_update(self.update, self.prior.conditional(prior_key, position, 0))
        if self.keeps_thresholds:
            position[self._thresholds] = draw_thresholds(threshold_key, self.prior.num_nodes)
        return position

    def with_visits(self, visits: np.ndarray) -> Self:
        """This sweep with each column's average number of whole-column updates, (p,). Zeros compile none."""
        passes = jax.device_put(visits.astype(self.dtype)) if visits.any() else None
        return replace(self, extra=self.extra._replace(passes=passes))

    def precision(self, position: Position, group: int) -> Array:
        """The (p, p) matrix of one table."""
        return self.prior.matrix(position, self.matrices[group])

    @property
    def dtype(self) -> jnp.dtype:
        return self.groups[0].rows.estimate.scatter.dtype

    @property
    def work(self) -> int:
        return work_of_scan(self.prior.num_nodes)

    @property
    def _thresholds(self) -> str:
        """See :mod:`samplers.columns.event`. Checkpoints rely on the place of the plain name in the sorted state."""
        return "_thresholds" if self.prior.omega == "omega" else f"_{self.prior.omega}_thresholds"

    @classmethod
    def of(cls, prior: Prior, tables: list[list[GroupParts]], tuning: Tuning, needs_start: bool) -> Self:
        """The sweep of a prior, and of the ``tables`` of each of its matrices."""
        further = [(matrix, parts) for matrix, own in enumerate(tables) for parts in own[1:]]
        ordered = [(matrix, own[0]) for matrix, own in enumerate(tables)] + further
        matrices = tuple(matrix for matrix, _ in ordered)
        groups = tuple(parts for _, parts in ordered)
        start = None
        if needs_start:
            counts = [sum(rows.count for _, rows in own) for own in tables]
            start = _stacked(list(map(NetworkStart.of, _at_start(groups, matrices), counts)))
        extra = ExtraMoves() if isinstance(prior, FixedPrior) else tuning.plan(prior, groups)
        has_plain_flips = len(prior.shape) == 2 and prior.has_point_mass and not any_signal(groups)
        return cls(prior, groups, extra, start, matrices, tuning.update, has_plain_flips)


def _by_matrix(of_tables: Sequence[Tree], matrices: tuple[int, ...]) -> list[list[Tree]]:
    """For each matrix, what belongs to its tables."""
    return [[own for own, whose in zip(of_tables, matrices) if whose == matrix] for matrix in range(max(matrices) + 1)]


def _at_start(groups: Sequence[GroupParts], matrices: tuple[int, ...]) -> list[Moments]:
    """For each matrix, the moments of its tables as a chain starts them."""
    return [pooled(own) for own in _by_matrix([mean.at_start(rows) for mean, rows in groups], matrices)]


def _stacked(records: list[Tree]) -> Tree:
    return jax.tree.map(lambda *parts: namespace(*parts).stack(parts), *records)
