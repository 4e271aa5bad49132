"""A sweep as a user's script runs it: on a table in any units, perhaps in turn with other kernels.

The NumPyro and BlackJAX faces share this. ``inference.fit`` standardises its table, and runs the sweep alone.

The user must hear of discarded sweeps, but a script's loop has no hook at its end, and a callback in each sweep would
stall an accelerator. JAX rebuilds a chain's state whenever compiled code hands it back to Python, so a tally in that
state looks at itself then.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.backend import jit
from samplers import engine
from samplers.parts import Position, Record, static
from samplers.parts.mean import GroupParts, pooled_estimate
from samplers.sweep import Sweep
from samplers.tuning import Tuning

# A loop that returns to Python after each sweep warns again only when the count has grown by this factor.
_GROWTH = 10


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Discards:
    """How many of a chain's sweeps were discarded, and how many the user had been told of at the last warning."""

    total: Array
    reported: Array

    @classmethod
    def none(cls) -> "Discards":
        return cls(jnp.int32(0), jnp.int32(0))

    def counting(self, diverging: Array) -> "Discards":
        return Discards(self.total + diverging, self.reported)

    def tree_flatten(self) -> tuple[tuple[Array, Array], None]:
        return (self.total, self.reported), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any, Any]) -> "Discards":
        total, reported = leaves
        if not (_is_result(total) and _is_result(reported)):
            return cls(total, reported)
        count = int(np.asarray(total).max(initial=0))
        if count == 0 or count < _GROWTH * int(np.asarray(reported).max()):
            return cls(total, reported)
        warnings.warn(
            f"A chain of GraphGibbs has discarded {count} of its sweeps so far, because they lost all numerical "
            "precision, so its draws may be biased. `diverging` marks them. Use float64, with "
            'jax.config.update("jax_enable_x64", True), and look for columns that are duplicates or sums of others, '
            "for priors far from the table's units, and for missing cells that the chain was not started with.",
            RuntimeWarning,
            stacklevel=2,
        )
        # Two leaves must not share a buffer, which a caller may donate.
        return cls(total, total.copy())


def _is_result(leaf: Any) -> bool:
    """JAX also rebuilds pytrees around placeholders, shapes and axis numbers."""
    return isinstance(leaf, jax.Array) and is_concrete(leaf) and leaf.dtype == jnp.int32 and leaf.is_fully_addressable


_DISCARDS = "_discards"


def standardized(sweep: Sweep) -> tuple[Sweep, Position]:
    """The sweep of the table in units near its columns' spreads, and the unit of each variable that has one.

    The groups share their units. If some part has none, nothing changes.
    """
    if not all(rows.has_units for _, rows in sweep.groups):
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
    """Runs ``standard``, the sweep of the table in its own units, on positions in the user's units.

    An entry's prior precision is in the fourth power of the columns' units, which single precision could not hold.
    If the sweep is ``shared`` with other kernels, they have integrated out the missing cells, so it draws them first.
    """

    standard: Sweep
    units: Position
    shared: bool = static()

    @classmethod
    def read(
        cls,
        model: Callable,
        args: tuple,
        kwargs: dict[str, Any],
        tuning: Tuning,
        shared: bool,
        auxiliary: Position | None = None,
    ) -> "ScriptedSweep":
        """See :func:`samplers.engine.read_sweep`."""
        sweep = engine.read_sweep(model, args, kwargs, tuning, auxiliary)
        with jax.ensure_compile_time_eval():
            on_host = jax.tree.map(lambda leaf: np.asarray(leaf) if is_concrete(leaf) else leaf, sweep)
            standard, units = standardized(on_host)
            return engine.cast(cls(standard, units, shared), sweep.dtype)

    @property
    def dtype(self) -> jnp.dtype:
        return self.standard.dtype

    @property
    def work(self) -> int:
        return self.standard.work

    def init(self, key: Array, given: Position) -> Position:
        return self._to_user(self.standard.init(key, self._to_standard(given)))

    def step(self, key: Array, position: Position) -> Position:
        position = self._to_standard(position)
        if self.shared:
            refresh_key, key = random.split(key)
            position = self.standard.refresh(refresh_key, position)
        return self._to_user(self.standard.step(key, position))

    def check_start(self, given: Position) -> None:
        """Refuse a starting precision matrix from which no sweep could move."""
        name = self.standard.prior.omega
        omega = given.get(name)
        if omega is None or not is_concrete(omega) or np.ndim(omega) < 2 or omega.shape[-1] != omega.shape[-2]:
            return
        spread = np.sqrt(np.abs(np.diagonal(np.asarray(omega, float), axis1=-2, axis2=-1)))
        scaled = np.asarray(omega) / np.maximum(spread[..., None] * spread[..., None, :], np.finfo(float).tiny)
        if not (np.allclose(scaled, scaled.mT, atol=1e-6) and np.linalg.eigvalsh(scaled).min() > 0):
            raise ValueError(f"The starting value of '{name}' is not positive definite.")

    def _to_standard(self, position: Position) -> Position:
        return position | {name: position[name] / unit for name, unit in self.units.items() if name in position}

    def _to_user(self, position: Position) -> Position:
        return position | {name: position[name] * unit for name, unit in self.units.items() if name in position}


def init(sweep: ScriptedSweep, key: Array, given: Position) -> engine.GibbsState:
    """:func:`samplers.engine.init`, with a tally of discarded sweeps among the auxiliary variables."""
    state = engine.init(sweep, key, given)
    return state._replace(auxiliary=state.auxiliary | {_DISCARDS: Discards.none()})


@jit
def step(sweep: ScriptedSweep, key: Array, state: engine.GibbsState) -> tuple[engine.GibbsState, engine.GibbsInfo]:
    """:func:`samplers.engine.step`, which keeps that tally."""
    auxiliary: dict[str, Any] = dict(state.auxiliary)
    discards = auxiliary.pop(_DISCARDS, None)
    moved, info = engine.step(sweep, key, state._replace(auxiliary=auxiliary))
    if discards is None:
        return moved, info
    tally = {_DISCARDS: discards.counting(info.diverging)}
    return moved._replace(auxiliary=moved.auxiliary | tally), info
