"""The collapsed column update for a point-mass spike, at a cost that follows the number of edges.

Fix all of Ω but column j, and let B be the inverse of the rest and c = s_jj + 2λ_jj. The off-diagonal part w has the
likelihood exp(-c·w'Bw/2 - s_j'w), and the Schur complement ω_jj - w'Bw is Gamma(n/2 + 1, c/2).

Each indicator is flipped with its entry integrated out, by a Metropolis rule, which moves more often than a Gibbs
draw. A second flip would often undo the first, so a sweep gives each pair to the column that it visits first. A zero
that stays zero changes nothing: all pairs are tested at once, and the scan jumps to the next one that needs work.

A pair flips if its *threshold*, a uniform number, is below the flip's odds. A new threshold in each sweep makes an edge
come and go at random times. One that is kept, and moved round the unit circle, makes those times regular, so the
edge's share of the draws settles sooner. A flip divides the threshold by its odds, which keeps it uniform and
independent of Ω (Neal 2020, arXiv:2001.11950).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.distributions.pairs import above_diagonal, mirror
from graphmodels.numerics.algebra import diagonal_of
from graphmodels.numerics.backend import at, put
from graphmodels.numerics.elementary import log
from graphmodels.numerics.keys import split_apart
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.panels import Covariance, scan_in_panels
from samplers.numerics.tableau import first_after

# Only a threshold's arc of the circle is kept. Its other digits would blow up rounding errors, which differ between
# machines. The turn is near the golden section, which spreads the points of a circle most evenly.
ARCS = 128
TURN = 49


class _Visited(NamedTuple):
    """Row j of each holds the result of column j."""

    rows: Array
    arcs: Array


class _Progress(NamedTuple):
    """How far the update of one column has come."""

    event: Array  # the next entry that needs work, or p if there is none
    row: Array  # the column w
    fitted: Array  # Bw
    arcs: Array


def draw_thresholds(key: Array, size: int) -> Array:
    """The arc of each pair's first threshold."""
    return mirror(random.bits(key, (size, size), jnp.uint8) % ARCS)


def event_scan(
    key: Array,
    omega: Array,
    edge: Array,
    scatter: Array,
    count: Array,
    prior: EntryPrior,
    thresholds: Array | None = None,
) -> tuple[Array, Array, Array]:
    """One pass over all columns, forwards or backwards.

    Args:
        key: a random key.
        omega: (p, p), Ω.
        edge: (p, p), whether each pair is in the slab.
        scatter: (p, p), S.
        count: the number of rows n.
        prior: each entry's law, with a point-mass spike.
        thresholds: (p, p), the arcs that the last pass left, or None for new thresholds.

    Returns:
        The new ``omega``, ``edge`` and ``thresholds``.
    """
    assert prior.log_odds is not None
    size = len(omega)
    dtype = omega.dtype
    node = jnp.arange(size, dtype=jnp.int32)
    rate = diagonal_of(scatter) + 2 * prior.diagonal_rate
    gamma_key, key = split_apart(key)
    schur = variates.gamma(gamma_key, jnp.full(size, count / 2 + 1, dtype)) * 2 / rate
    # One table serves all: column j decides its flips by row j, and draws its values by column j.
    uniform = variates.open_uniform(key, (size, size), dtype)
    forward = uniform[0, 0] < 0.5
    arcs = jnp.zeros((size, size), jnp.uint8) if thresholds is None else (thresholds + TURN) % ARCS
    tables = (edge, scatter, prior.precision, prior.mean, prior.log_odds)

    def update_column(j: Array, done: _Visited, covariance: Covariance) -> tuple[_Visited, Covariance]:
        present, own_scatter, prior_precision, prior_mean, log_odds = (at(x, j) if x.ndim else x for x in tables)
        old = at(omega, j)
        c = at(rate, j)
        mine = jnp.where(forward, node > j, node < j)
        sigma = covariance.row(j)
        pivot = at(sigma, j)
        covariance = covariance.add(-1 / pivot, sigma)
        q = c * jnp.maximum(covariance.diagonal, 0)
        total = q + prior_precision
        # An entry ends up in the slab if the square of its pull exceeds `needed`.
        threshold = at(uniform, j) if thresholds is None else (at(arcs, j) + at(uniform, j)) / ARCS
        chance = jnp.where(present, threshold**-2, threshold**2)
        needed = total * (log(chance * total / prior_precision) - 2 * log_odds + prior_precision * prior_mean**2)
        offset = prior_precision * prior_mean - own_scatter + q * old
        trigger = jnp.where(mine, jnp.where(present, -1, needed), jnp.inf)

        def next_event(after: Array, fitted: Array) -> Array:
            return first_after(after, (offset - c * fitted) ** 2 > trigger)

        def redraw(progress: _Progress) -> _Progress:
            i, row, fitted, kept = progress
            pull = at(offset, i) - c * at(fitted, i)
            precision = at(total, i)
            noise = variates.to_normal(lax.dynamic_slice(uniform, (i, j), (1, 1))[0, 0])
            margin = pull**2 - at(needed, i)
            value = jnp.where(margin > 0, pull / precision + noise * lax.rsqrt(precision), 0)
            fitted = fitted + (value - at(old, i)) * covariance.row(i)
            flips = (margin > 0) != at(present, i)
            divided = jnp.exp(-jnp.abs(margin) / precision / 2)
            arc = jnp.where(flips, (ARCS * divided).astype(jnp.uint8), at(kept, i))
            return _Progress(next_event(i, fitted), put(row, i, value), fitted, put(kept, i, arc))

        # `fitted` is Bw, which the old covariance gives for free.
        before = -sigma / pivot
        start = _Progress(next_event(jnp.int32(-1), before), old, before, at(arcs, j))
        _, row, after, kept = lax.while_loop(lambda progress: progress.event < size, redraw, start)
        gamma = at(schur, j)
        row = jnp.where(node == j, old - 1 / pivot + gamma + (row - old) @ (after + before), row)
        after = jnp.where(node == j, -1, after)
        visited = _Visited(put(done.rows, j, row), put(done.arcs, j, kept))
        return visited, covariance.add(1 / gamma, after)

    rows, kept = scan_in_panels(update_column, omega, _Visited(omega, arcs), forward, looks_back=False)
    is_own = above_diagonal(size) == forward
    # The barrier makes the transpose happen once, not in each kernel that reads Ω.
    omega = lax.optimization_barrier(jnp.where(is_own, rows, rows.T))
    return omega, (omega != 0) & (node[:, None] != node), jnp.where(is_own, kept, kept.T)
