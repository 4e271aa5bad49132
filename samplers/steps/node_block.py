"""Joint moves on all the entries among a set of nodes: what lets the chain mix on collinear data.

A column update holds the rest of Ω fixed. If a node's variance inflation factor is F, that leaves its column 1/F of
the posterior variance, however well it is drawn. So entries of different columns have to move together.

Given the rest of Ω, the block of a node set C is Φ + R, where R is fixed and Φ has the likelihood
|Φ|^(n/2)·exp(-tr(TΦ)/2), with T = S_CC + 2Λ. A Gaussian surrogate of that likelihood knows how the entries depend on
each other. It shapes two moves, and Metropolis tests against the true likelihood make both exact:

- Hamiltonian dynamics on the non-zero entries, integrated exactly for the surrogate, with kicks for the remainder.
- Edge flips in which all other non-zero entries follow along their regression on the flipped one. The surrogate,
  with all entries integrated out, screens the flips first (delayed acceptance).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import variates
from graphmodels.distributions.base import log_det
from samplers.steps.entries import EntryPrior, inverse
from samplers.steps.tableau import Tableau, first_after, run_events

LEAPFROG_STEPS = 6
PASSES = 2
NU = 0.5


class _Block(NamedTuple):
    """The likelihood of a block, in coordinates that are its upper triangle divided by ``unit``."""

    fixed: Array  # (k, k), R
    scatter: Array  # (k, k), T
    reference: Array  # (k, k), the covariance around which the surrogate is built
    count: Array
    unit: Array  # (m,)

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.triu_indices(len(self.fixed))

    @property
    def weight(self) -> Array:
        """The derivative of tr(AΦ)/2 by a coordinate is this times A's entry."""
        return jnp.where(self.pairs[0] == self.pairs[1], self.unit / 2, self.unit)

    def matrix(self, x: Array) -> Array:
        place = np.zeros(self.fixed.shape, np.int32)
        place[self.pairs] = place.T[self.pairs] = np.arange(len(x))
        return (x * self.unit)[place]

    def surrogate(self) -> tuple[Array, Array]:
        """P and h of the surrogate -n·tr((CΦ - I)²)/4, where C is ``reference``."""
        (i, j), c = self.pairs, self.reference
        first, second = c[:, i], c[:, j]
        precision = self.count * self.weight[:, None] * self.weight * (first[i] * second[j] + second[i] * first[j])
        return precision, self.count * self.weight * (c + c @ self.fixed @ c)[i, j]

    def remainder(self, x: Array) -> Array:
        """The true log likelihood less the surrogate; NaN if Φ is not positive definite."""
        phi = self.matrix(x) - self.fixed
        excess = self.reference @ phi - jnp.eye(len(phi), dtype=phi.dtype)
        return self.count / 2 * log_det(phi) + (self.count / 4 * excess * excess.T - self.scatter * phi / 2).sum()

    def remainder_gradient(self, x: Array) -> Array:
        phi, c = self.matrix(x) - self.fixed, self.reference
        return self.weight * (self.count * (inverse(phi) + c @ phi @ c - c) - self.scatter)[self.pairs]


def update_node_block(
    key: Array, order: Array, size: int, omega: Array, edge: Array, scatter: Array, count: Array, prior: EntryPrior
) -> tuple[Array, Array]:
    """Move the entries among the first ``size`` nodes of the permutation ``order``. ``count`` must be positive."""
    nodes, (i, j) = order[:size], np.triu_indices(size)
    within, cells, diagonal = (nodes[:, None], nodes), (nodes[i], nodes[j]), i == j
    total = scatter[within] + 2 * jnp.diag(prior.diagonal_rate[nodes])
    fixed = _explained_by_others(omega, order, size)
    reference = total / (count + NU * size)
    # Any units give the same move; these keep the tableau's pivots near 1.
    scale = jnp.sqrt(jnp.diag(inverse(reference)))
    block = _Block(fixed, total, reference, count, scale[i] * scale[j] / jnp.sqrt(count))

    entries = jax.tree.map(lambda x: jnp.broadcast_to(x, omega.shape)[cells], prior)
    own_precision, shift = (jnp.where(diagonal, 0, x) for x in entries.given(edge[cells]))
    own_precision, shift = own_precision * block.unit**2, shift * block.unit
    precision, linear = block.surrogate()
    precision = precision + jnp.diag(own_precision)
    active = edge[cells] | diagonal if prior.has_point_mass else jnp.ones(len(i), bool)

    passes = PASSES if prior.has_point_mass else 0
    uniform = variates.open_uniform(key, (2 + 3 * passes, len(i)), omega.dtype)
    tableau, velocity = _activate(Tableau.empty(precision, linear + shift), active, variates.to_normal(uniform[0]))
    x = _hamiltonian_move(block, tableau, precision, omega[cells] / block.unit, velocity, uniform[1])
    if entries.log_odds is not None and passes:
        evidence = (jnp.log(own_precision) - entries.precision * entries.mean**2) / 2
        log_odds = jnp.where(diagonal, jnp.inf, entries.log_odds + evidence)
        (tableau, x), _ = lax.scan(
            lambda state, noise: (_flip_edges(block, *state, log_odds, noise), None),
            (tableau, x),
            uniform[2:].reshape(passes, 3, -1),
        )
        edge = edge.at[within].set((block.matrix(tableau.active) != 0) & ~jnp.eye(size, dtype=bool))
    return omega.at[within].set(block.matrix(x)), edge


def _explained_by_others(omega: Array, order: Array, size: int) -> Array:
    """R = Ω_CD·Ω_DD⁻¹·Ω_DC, where D is the other nodes."""
    if size == len(omega):
        return jnp.zeros_like(omega)
    others = omega[order[size:]]
    root = jnp.linalg.cholesky(others[:, order[size:]], symmetrize_input=False)
    half = solve_triangular(root, others[:, order[:size]], lower=True)
    return half.T @ half


def _activate(tableau: Tableau, active: Array, normal: Array) -> tuple[Tableau, Array]:
    """Switch on the ``active`` coordinates. The directions met on the way add up to a draw from N(0, P_AA⁻¹)."""

    def switch_on(i: Array, tableau: Tableau, draw: Array) -> tuple[Array, Tableau, Array]:
        row = tableau.row(i)
        draw = draw + normal[i] * lax.rsqrt(tableau.diagonal[i]) * tableau.direction(i, row)
        return first_after(i, active), tableau.toggle(i, row), draw

    return run_events(tableau, first_after(jnp.int32(-1), active), jnp.zeros_like(normal), switch_on)


def _hamiltonian_move(
    block: _Block, tableau: Tableau, precision: Array, x: Array, velocity: Array, uniform: Array
) -> Array:
    centre = jnp.where(tableau.active, tableau.linear, 0)
    # A quarter turn is an independent draw. Shorter ones are accepted where the surrogate is poor.
    angle = jnp.pi / 2 / LEAPFROG_STEPS * jnp.minimum(1, 2 * uniform[0]) ** 2

    def rotate(offset: Array, velocity: Array) -> tuple[Array, Array]:
        cos, sin = jnp.cos(angle / 2), jnp.sin(angle / 2)
        return cos * offset + sin * velocity, cos * velocity - sin * offset

    def leapfrog(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        offset, velocity = rotate(*state)
        force = jnp.where(tableau.active, block.remainder_gradient(centre + offset), 0)
        return rotate(offset, velocity + angle * tableau.solve(force))

    start = (x - centre, velocity)
    path = jnp.array([start, lax.fori_loop(0, LEAPFROG_STEPS, leapfrog, start)])
    energy = ((path @ precision) * path).sum((1, 2)) / 2 - jax.vmap(block.remainder)(centre + path[:, 0])
    return jnp.where(jnp.log(uniform[1]) < energy[0] - energy[1], centre + path[1, 0], x)


def _flip_edges(block: _Block, tableau: Tableau, x: Array, log_odds: Array, uniform: Array) -> tuple[Tableau, Array]:
    screen, test, normal = jnp.log(uniform[0]), jnp.log(uniform[1]), variates.to_normal(uniform[2])

    def next_flip(i: Array, tableau: Tableau) -> Array:
        sign, pivot = jnp.where(tableau.active, -1, 1), jnp.abs(tableau.diagonal)
        gain = sign * (log_odds + tableau.linear**2 / pivot / 2) - jnp.log(pivot) / 2
        return first_after(i, gain > screen)

    def flip(i: Array, tableau: Tableau, state: tuple[Array, Array]) -> tuple[Array, Tableau, tuple[Array, Array]]:
        x, remainder = state
        row, pivot = tableau.row(i), tableau.diagonal[i]
        step = jnp.where(tableau.active[i], -x[i], tableau.linear[i] / pivot + normal[i] * lax.rsqrt(pivot))
        moved = x + step * tableau.direction(i, row)
        proposed = block.remainder(moved)
        accepted = test[i] < proposed - remainder
        tableau = tableau.toggle(i, row, accepted)
        return next_flip(i, tableau), tableau, (jnp.where(accepted, moved, x), jnp.where(accepted, proposed, remainder))

    tableau, (x, _) = run_events(tableau, next_flip(jnp.int32(-1), tableau), (x, block.remainder(x)), flip)
    return tableau, x
