"""A model's sweeps as a user's script runs them: in any units, on traced tables, and in turn with other kernels.

The NumPyro and BlackJAX faces share this. ``inference.fit`` standardises its table, and runs one sweep alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.backend import jit, limit_blas_threads
from graphmodels.numerics.batching import in_any_member
from samplers import engine
from samplers.discards import Discards
from samplers.engine import GibbsInfo, GibbsState
from samplers.parts import Position, Record, static
from samplers.parts.mean import GroupParts, pooled_estimate
from samplers.reading import read_model
from samplers.rows.exact import ExactRows
from samplers.sweep import Sweep
from samplers.tuning import Tuning

DISCARDS = "_discards"


def standardized(sweep: Sweep) -> tuple[Sweep, Position]:
    """The sweep of the table in units near its columns' spreads, and the unit of each variable that has one.

    The groups share their units. If some part has none, nothing changes.
    """
    if not all(own.has_units for _, rows in sweep.groups for own in rows.members):
        return sweep, {}
    unit = pooled_estimate(sweep.groups).unit
    converted_prior = sweep.prior.in_units(unit)
    if converted_prior is None:
        return sweep, {}
    prior, units = converted_prior
    units = units | {prior.omega: 1 / (unit[:, None] * unit)}
    groups = []
    for group in sweep.groups:
        converted_mean = group.mean.in_units(unit)
        if converted_mean is None:
            return sweep, {}
        mean, mean_units = converted_mean
        rows, row_units = group.rows.in_units(unit)
        groups.append(GroupParts(mean, rows))
        units |= mean_units | row_units
    return replace(sweep, prior=prior, groups=tuple(groups)), units


class ScriptedSweep(Record):
    """Runs ``standard``, the sweep of each network in its own units, on positions in the user's units.

    An entry's prior precision is in the fourth power of the columns' units, which single precision could not hold.
    If the sweeps are ``shared`` with other kernels, those have integrated out the missing cells, so they come first.

    A traced table does not show whether it has missing cells, so each of its rows gets room for some. The model is
    then also read as it is ``if_complete``, and each step takes the quicker reading where it can.
    """

    standard: tuple[Sweep, ...]
    units: Position
    empty: Position
    shared: bool = static()
    if_complete: "ScriptedSweep | None" = None
    has_gaps: Array | None = None

    @classmethod
    def read(
        cls,
        model: Callable,
        args: tuple,
        kwargs: dict[str, Any],
        tuning: Tuning,
        shared: bool,
        auxiliary: dict[str, Any] | None = None,
    ) -> Self:
        """See :func:`samplers.reading.read_model`."""
        sweeps, empty = read_model(model, args, kwargs, tuning, auxiliary)
        limit_blas_threads(max(sweep.prior.num_nodes for sweep in sweeps))
        with jax.ensure_compile_time_eval():
            on_host = jax.tree.map(lambda leaf: np.asarray(leaf) if is_concrete(leaf) else leaf, sweeps)
            standard, of_each = zip(*map(standardized, on_host))
            units = {name: unit for own in of_each for name, unit in own.items()}
            scripted = engine.cast(cls(standard, units, empty, shared), sweeps[0].dtype)

        doubtful = [rows for rows in scripted._gappy_rows() if rows.may_be_complete]
        if not doubtful:
            return scripted
        rooms = {rows.name: rows.cells.values for rows in scripted._gappy_rows() if not rows.may_be_complete}  # type: ignore[union-attr]
        has_gaps = jnp.stack([jnp.isnan(rows.cells.values).any() for rows in doubtful]).any()  # type: ignore[union-attr]
        return replace(scripted, if_complete=cls.read(model, args, kwargs, tuning, shared, rooms), has_gaps=has_gaps)

    @property
    def dtype(self) -> jnp.dtype:
        return self.standard[0].dtype

    @property
    def work(self) -> int:
        return max(sweep.work for sweep in self.standard)

    def init(self, key: Array, given: Position) -> Position:
        position = self._to_standard(given)
        for sweep, own_key in zip(self.standard, self._keys(key)):
            position = position | sweep.init(own_key, position)
        return self._to_user(position) | self.empty

    def step(self, key: Array, position: Position) -> Position:
        position = self._to_standard(position)
        for sweep, own_key in zip(self.standard, self._keys(key)):
            if self.shared:
                refresh_key, own_key = random.split(own_key)
                position = sweep.refresh(refresh_key, position)
            position = sweep.step(own_key, position)
        return self._to_user(position)

    def suits(self, auxiliary: Position) -> bool:
        """Whether a chain with this auxiliary state has the room for missing cells that these sweeps have."""
        rooms = {name: value.shape[-2] for name, value in auxiliary.items() if name.endswith("_incomplete")}
        return rooms == {rows.name: len(rows.index) for rows in self._gappy_rows()}

    def check_start(self, given: Position) -> None:
        """Refuse a starting precision matrix from which no sweep could move."""
        for sweep in self.standard:
            name = sweep.prior.omega
            omega = given.get(name)
            if omega is None or not is_concrete(omega) or np.ndim(omega) < 2 or omega.shape[-1] != omega.shape[-2]:
                continue
            spread = np.sqrt(np.abs(np.diagonal(np.asarray(omega, float), axis1=-2, axis2=-1)))
            scaled = np.asarray(omega) / np.maximum(spread[..., None] * spread[..., None, :], np.finfo(float).tiny)
            if not (np.allclose(scaled, scaled.mT, atol=1e-6) and np.linalg.eigvalsh(scaled).min() > 0):
                raise ValueError(f"The starting value of '{name}' is not positive definite.")

    def advance(self, key: Array, state: GibbsState) -> tuple[GibbsState, GibbsInfo]:
        """:func:`samplers.engine.step`, by the quicker reading that suits the tables."""
        if self.if_complete is None or self.has_gaps is None:
            return engine.step(self, key, state)
        unused = {rows.name for rows in self._gappy_rows() if rows.may_be_complete}

        def if_complete() -> tuple[GibbsState, GibbsInfo]:
            auxiliary = {name: value for name, value in state.auxiliary.items() if name not in unused}
            moved, info = engine.step(self.if_complete, key, state._replace(auxiliary=auxiliary))
            return moved._replace(auxiliary=state.auxiliary | moved.auxiliary), info

        def with_gaps() -> tuple[GibbsState, GibbsInfo]:
            return engine.step(replace(self, if_complete=None), key, state)

        return lax.cond(in_any_member(self.has_gaps), with_gaps, if_complete)

    def _gappy_rows(self) -> Iterator[ExactRows]:
        """The observed tables that have room for missing cells."""
        for sweep in self.standard:
            for _, rows in sweep.groups:
                yield from (own for own in rows.members if isinstance(own, ExactRows) and own.cells is not None)

    def _keys(self, key: Array) -> list[Array]:
        return [key] if len(self.standard) == 1 else list(random.split(key, len(self.standard)))

    def _to_standard(self, position: Position) -> Position:
        return position | {name: position[name] / unit for name, unit in self.units.items() if name in position}

    def _to_user(self, position: Position) -> Position:
        return position | {name: position[name] * unit for name, unit in self.units.items() if name in position}


def init(sweep: ScriptedSweep, key: Array, given: Position) -> GibbsState:
    """:func:`samplers.engine.init`, with a tally of discarded sweeps among the auxiliary variables."""
    state = engine.init(sweep, key, given)
    return state._replace(auxiliary=state.auxiliary | {DISCARDS: jnp.int32(0)})


@jit
def step(sweep: ScriptedSweep, key: Array, state: GibbsState) -> tuple[GibbsState, GibbsInfo]:
    """One sweep of each network, which keeps that tally."""
    auxiliary = dict(state.auxiliary)
    discards = auxiliary.pop(DISCARDS, None)
    moved, info = sweep.advance(key, state._replace(auxiliary=auxiliary))
    if discards is None:
        return moved, info
    return moved._replace(auxiliary=moved.auxiliary | {DISCARDS: discards + info.diverging}), info


def watched(auxiliary: dict[str, Any], is_new: bool = False) -> dict[str, Any]:
    """The auxiliary variables as a script gets them, with a tally that warns of what it holds."""
    if DISCARDS not in auxiliary:
        return auxiliary
    total = auxiliary[DISCARDS]
    return auxiliary | {DISCARDS: Discards.of_new_chain(total) if is_new else Discards.seen(total, is_step=True)}


def unwatched(auxiliary: dict[str, Any]) -> Position:
    """The auxiliary variables as :func:`step` takes them."""
    return auxiliary | {DISCARDS: auxiliary[DISCARDS].total} if DISCARDS in auxiliary else auxiliary
