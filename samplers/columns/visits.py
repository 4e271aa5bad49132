"""Further updates of the columns that need them.

Each column has its own average number of *visits* in a sweep. Which column comes next never depends on the present Ω,
so any such numbers keep the posterior.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.distributions.pairs import above_diagonal
from graphmodels.numerics.backend import by_platform
from graphmodels.numerics.keys import split_apart

# A pass first inverts Ω, so on a CPU it waits until it has this share of the columns to visit.
SHORTEST_PASS = 0.5
# Steps of this length round the unit circle spread most evenly.
_GOLDEN_SECTION = (5**0.5 - 1) / 2

State = TypeVar("State")
Scan = Callable[[Array, State, Array, Array], State]
"""``scan(key, state, columns, turns)`` updates the first ``turns`` of the p ``columns``."""


def make_visits(key: Array, scan: Scan[State], state: State, visits: Array) -> State:
    """Make a sweep's ``visits`` (p,) in passes of ``scan``."""
    size = len(visits)
    dtype = visits.dtype
    order_key, key = split_apart(key)
    rounding, offset = variates.open_uniform(order_key, (2,), dtype)
    wanted = visits.sum()
    shortest = by_platform(lambda: jnp.asarray(SHORTEST_PASS * size, dtype), lambda: jnp.ones((), dtype))
    turns = jnp.ceil(jnp.clip(wanted, shortest, size))
    passes = (wanted / turns + rounding).astype(jnp.int32)

    def one_pass(number: Array, state: State) -> State:
        columns = _spread_out(visits, offset + number * turns * _GOLDEN_SECTION)
        return scan(random.fold_in(key, number), state, columns, turns.astype(jnp.int32))

    return lax.fori_loop(jnp.int32(0), passes, one_pass, state)


def _spread_out(visits: Array, offset: Array) -> Array:
    """A sequence of p columns, in which each comes back at nearly even intervals, in proportion to its ``visits``."""
    size = len(visits)
    points = (offset + jnp.arange(size, dtype=visits.dtype) * _GOLDEN_SECTION) % 1
    borders = jnp.where(above_diagonal(size), visits[:, None], 0).sum(0)
    return (borders[1:] <= points[:, None] * visits.sum()).sum(1, dtype=jnp.int32)
