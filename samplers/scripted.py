"""A sweep as a user's script runs it: on a table in any units, perhaps in turn with other kernels.

The NumPyro and BlackJAX faces share this. ``inference.fit`` standardises its table, and runs the sweep alone.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.backend import jit
from samplers import engine
from samplers.discards import Discards
from samplers.parts import Position, Record, static
from samplers.sweep import Sweep
from samplers.tuning import Tuning

_DISCARDS = "_discards"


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
            standard, units = on_host.standardized()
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
    tally = {} if discards is None else {_DISCARDS: discards.counting(info.diverging)}
    return moved._replace(auxiliary=moved.auxiliary | tally), info
