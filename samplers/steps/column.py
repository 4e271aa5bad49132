"""Column updates that hold the column's whole conditional: the papers' block draw and the collapsed scan.

See :mod:`samplers.steps.event_scan` for that conditional.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import variates
from graphmodels.distributions.pairs import above_diagonal, mirror
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import by_platform
from samplers.steps.entries import EntryPrior
from samplers.steps.event_scan import event_scan

Update = Literal["collapsed", "block"]


class Conditional(NamedTuple):
    """The likelihood of a column's off-diagonal part w, around its present value, and its next Schur complement.

    Row and column j of ``curvature`` are zero.
    """

    curvature: Array  # (p, p), Q
    gradient: Array  # (p,), b - Qw
    schur: Array  # (), γ


Adjustment = Callable[[Array, Array, Array, Conditional], Conditional]
"""Adds a term to a column's conditional, given j, B (zero in row and column j) and the vector Bw with -1 at j."""


def update_precision(
    key: Array,
    omega: Array,
    edge: Array,
    scatter: Array,
    count: Array,
    prior: EntryPrior,
    update: Update = "collapsed",
    adjust: Adjustment | None = None,
) -> tuple[Array, Array]:
    """One sweep over the columns of Ω, for the likelihood |Ω|^(count/2)·exp(-tr(scatter·Ω)/2).

    Returns the new ``omega`` and the boolean (p, p) ``edge``, which stays as it is if there is no spike.
    """
    check_update(update, prior.has_point_mass)
    arguments = key, omega, edge, scatter, count, prior
    if prior.has_point_mass and adjust is None:
        return by_platform(lambda: event_scan(*arguments), lambda: dense_scan(*arguments))
    return dense_scan(*arguments, update, adjust)


def check_update(update: Update, has_point_mass: bool) -> None:
    if has_point_mass and update == "block":
        raise ValueError("The block update cannot leave a point mass. Give the model a Gaussian spike, or none.")


def dense_scan(
    key: Array,
    omega: Array,
    edge: Array,
    scatter: Array,
    count: Array,
    prior: EntryPrior,
    update: Update = "collapsed",
    adjust: Adjustment | None = None,
) -> tuple[Array, Array]:
    """:func:`update_precision` by a few operations on whole matrices for each column."""
    size, dtype = len(omega), omega.dtype
    node = jnp.arange(size)
    rate = jnp.diag(scatter) + 2 * prior.diagonal_rate
    gamma_key, key = random.split(key)
    schur = variates.gamma(gamma_key, jnp.full(size, count / 2 + 1, dtype)) * 2 / rate
    uniform = variates.open_uniform(key, (1 if prior.log_odds is None else 2, size, size), dtype)
    logistic = jnp.log(uniform[-1] / (1 - uniform[-1]))
    collapsed_spike = update == "collapsed" and prior.log_odds is not None

    def update_column(state: tuple[Array, Array, Array], inputs: tuple) -> tuple[tuple[Array, Array, Array], None]:
        omega, edge, covariance = state
        j, own_scatter, c, gamma, own_prior, normal, own_logistic = inputs
        own, sigma = node == j, covariance[j]
        before = -sigma / sigma[j]
        reduced = jnp.where(own[:, None] | own, 0, covariance + sigma[:, None] * before)
        conditional = Conditional(c * reduced, -own_scatter - c * before, gamma)
        if adjust is not None:
            conditional = adjust(j, reduced, before, conditional)
        old = jnp.where(own, 0, omega[j])
        if collapsed_spike:
            step, present = scan_with_spike(conditional, old, edge[j], own_prior, normal, own_logistic)
            present = present & ~own
            edge = edge.at[j].set(present).at[:, j].set(present)
        else:
            draw = _draw_whole if update == "block" else _draw_in_turn
            precision, shift = own_prior.given(edge[j])
            step = draw(conditional, old, precision, shift, normal)
        step = jnp.where(own, 0, step)
        after = before + reduced @ step
        row = jnp.where(own, conditional.schur + (old + step) @ after, old + step)
        if prior.has_point_mass:
            row = jnp.where(own | present, row, 0)
        covariance = reduced + after[:, None] * (after / conditional.schur)
        return (omega.at[j].set(row).at[:, j].set(row), edge, covariance), None

    rows = jax.tree.map(lambda x: jnp.broadcast_to(x, (size, size)), prior)
    inputs = (node, scatter, rate, schur, rows, variates.to_normal(uniform[0]), logistic)
    (omega, edge, _), _ = lax.scan(update_column, (omega, edge, inverse(omega)), inputs)
    if update == "block" and prior.log_odds is not None:
        edge = mirror((_slab_log_odds(omega, prior) > logistic) & above_diagonal(size))
    return omega, edge


def _with_diagonal(matrix: Array, extra: Array) -> Array:
    return jnp.where(jnp.eye(len(matrix), dtype=bool), matrix + extra, matrix)


def _draw_whole(likelihood: Conditional, old: Array, precision: Array, shift: Array, normal: Array) -> Array:
    """The change of w in a joint draw (C.1.4)."""
    root = jnp.linalg.cholesky(_with_diagonal(likelihood.curvature, precision), symmetrize_input=False)
    whitened = solve_triangular(root, likelihood.gradient + shift - precision * old, lower=True)
    return solve_triangular(root, whitened + normal, lower=True, trans=1)


def _draw_in_turn(likelihood: Conditional, old: Array, precision: Array, shift: Array, normal: Array) -> Array:
    """The change of w when its entries are drawn one after another, which is one triangular solve."""
    noise = normal * jnp.sqrt(jnp.diag(likelihood.curvature) + precision)
    # The matrix is symmetric; its transpose is already in the memory order that LAPACK wants.
    system = _with_diagonal(likelihood.curvature, precision).T
    return solve_triangular(system, likelihood.gradient + shift - precision * old + noise, lower=True)


def scan_with_spike(
    likelihood: Conditional, old: Array, edge: Array, prior: EntryPrior, normal: Array, logistic: Array
) -> tuple[Array, Array]:
    """Draw each (indicator, entry) in turn: guess the indicators, solve, and repeat until they stand.

    Each round settles at least one more indicator, so there are at most p rounds.
    """
    assert prior.log_odds is not None
    q, earlier = jnp.diag(likelihood.curvature), jnp.tril(likelihood.curvature, -1)
    bar = 2 * (logistic - prior.log_odds) + prior.precision * prior.mean**2 + jnp.log1p(q / prior.precision)

    def decide(step: Array) -> Array:
        pull = likelihood.gradient + q * old - earlier @ step
        evidence = (pull + prior.precision * prior.mean) ** 2 / (q + prior.precision)
        if prior.spike_precision is not None:
            evidence = evidence - pull**2 / (q + prior.spike_precision) + jnp.log1p(q / prior.spike_precision)
        return evidence > bar

    def solve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        rounds, _, _, guess = state
        precision, shift = prior.given(guess)
        target = likelihood.gradient + shift - precision * old + normal * jnp.sqrt(q + precision)
        free = guess if prior.has_point_mass else jnp.ones_like(guess)
        system = _with_diagonal(jnp.where(free[:, None], earlier, 0), jnp.where(free, q + precision, 1))
        step = solve_triangular(system, jnp.where(free, target, -old), lower=True)
        return rounds + 1, step, guess, decide(step)

    def unsettled(state: tuple[Array, ...]) -> Array:
        return (state[0] == 0) | ((state[0] <= len(old)) & (state[2] != state[3]).any())

    start: tuple[Array, ...] = (jnp.int32(0), jnp.zeros_like(old), edge, decide(jnp.zeros_like(old)))
    _, step, present, _ = lax.while_loop(unsettled, solve, start)
    return step, present


def _slab_log_odds(omega: Array, prior: EntryPrior) -> Array:
    """The log odds of each indicator given its entry (C.1.2)."""
    assert prior.log_odds is not None and prior.spike_precision is not None
    misfit = prior.precision * (omega - prior.mean) ** 2 - prior.spike_precision * omega**2
    return prior.log_odds + (jnp.log(prior.precision / prior.spike_precision) - misfit) / 2
