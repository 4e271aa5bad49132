"""Joint moves on all the entries among a set of nodes: what lets the chain mix on collinear data.

A column update holds the rest of Ω fixed. If a node's variance inflation factor is F, that leaves its column 1/F of
the posterior variance, however well it is drawn. So entries of different columns have to move together.

Given the rest of Ω, the block of a node set C is Φ + R, where R is fixed and Φ has the likelihood
|Φ|^(n/2)·exp(-tr(TΦ)/2), with T = S_CC + 2Λ. A Gaussian surrogate of that likelihood knows how the entries depend on
each other. It shapes two moves, and Metropolis tests against the true likelihood make both exact:

- Hamiltonian dynamics on the non-zero entries, integrated exactly for the surrogate, with kicks for the remainder.
- Edge flips in which all other non-zero entries follow along their regression on the flipped one. The surrogate,
  with all entries integrated out, screens the flips first (delayed acceptance). Two edges that share a node, and
  whose other nodes are nearly the same variable, are also flipped together: often one stands in for the other.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graphmodels.distributions import variates
from graphmodels.numerics.algebra import inverse, log_det
from graphmodels.numerics.backend import at, by_platform
from samplers.columns.entry_prior import EntryPrior
from samplers.numerics.tableau import Tableau, first_after, run_events

LEAPFROG_STEPS = 6
# Passes over the pairs; True stands for one that flips two edges at a time.
PASSES = (False, True, False, True)


def likeness(covariance: Array) -> Array:
    """r²/(1 - r²) for each pair of nodes, and 0 on the diagonal."""
    variance = jnp.diag(covariance)
    shared = covariance**2 / (variance[:, None] * variance)
    return jnp.where(jnp.eye(len(shared), dtype=bool), 0, shared / (1 + 1e-6 - shared))


def _take(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class _Block(NamedTuple):
    """The likelihood of a block, in coordinates that are its upper triangle divided by ``unit``."""

    fixed: Array  # (k, k), R
    scatter: Array  # (k, k), T
    reference: Array  # (k, k), the covariance around which the surrogate is built
    rows: Array
    unit: Array  # (m,)

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.triu_indices(len(self.fixed))

    @property
    def weight(self) -> Array:
        """The derivative of tr(AΦ)/2 by a coordinate is this times A's entry."""
        return jnp.where(self.pairs[0] == self.pairs[1], self.unit / 2, self.unit)

    @property
    def place(self) -> Array:
        """The coordinate of each entry, (k, k)."""
        place = np.zeros(self.fixed.shape, np.int32)
        place[self.pairs] = place.T[self.pairs] = np.arange(len(self.unit))
        return jnp.asarray(place)

    def matrix(self, x: Array) -> Array:
        return _take(x * self.unit, self.place)

    def partners(self, uniform: Array) -> Array:
        """For each pair, one in which a node is replaced by a random look-alike. ``uniform`` is (2, m)."""
        replaced, kept = jnp.where(uniform[0] < 0.5, jnp.array(self.pairs), jnp.array(self.pairs[::-1]))
        cumulative = jnp.cumsum(likeness(self.reference), 1)[replaced]
        return self.place[(cumulative[:, :-1] < uniform[1, :, None] * cumulative[:, -1:]).sum(1), kept]

    def surrogate(self) -> tuple[Array, Array]:
        """P and h of the surrogate -n·tr((CΦ - I)²)/4, where C is ``reference``."""
        (i, j) = self.pairs
        c = self.reference
        first = c[:, i]
        second = c[:, j]
        precision = self.rows * self.weight[:, None] * self.weight * (first[i] * second[j] + second[i] * first[j])
        return precision, self.rows * self.weight * (c + c @ self.fixed @ c)[i, j]

    def remainder(self, x: Array) -> Array:
        """The true log likelihood less the surrogate; NaN if Φ is not positive definite."""
        phi = self.matrix(x) - self.fixed

        # Elimination gives log |Φ|, and CΦ builds up beside it: a library call would break up the loop over flips.
        def eliminate(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            rest, excess, log_volume = state
            row = at(rest, k)
            excess = excess + at(self.reference, k)[:, None] * at(phi, k)
            return rest - row[:, None] * (row / at(row, k)), excess, log_volume + jnp.log(at(row, k))

        identity = jnp.eye(len(phi), dtype=phi.dtype)
        start: tuple[Array, ...] = (phi, -identity, jnp.zeros((), phi.dtype))
        excess, log_volume = by_platform(
            lambda: lax.fori_loop(0, len(phi), eliminate, start)[1:],
            lambda: (self.reference @ phi - identity, log_det(phi)),
        )
        return self.rows / 2 * log_volume + (self.rows / 4 * excess * excess.T - self.scatter * phi / 2).sum()

    def remainder_gradient(self, x: Array) -> Array:
        phi = self.matrix(x) - self.fixed
        c = self.reference
        return self.weight * (self.rows * (inverse(phi) + c @ phi @ c - c) - self.scatter)[self.pairs]


def update_node_block(
    key: Array,
    nodes: Array,
    omega: Array,
    edge: Array,
    covariance: Array,
    scatter: Array,
    count: Array,
    prior: EntryPrior,
) -> tuple[Array, Array, Array]:
    """Move the entries among ``nodes``: the new Ω, indicators and ``covariance`` Ω⁻¹. ``count`` must be positive."""
    size = len(nodes)
    i, j = np.triu_indices(size)
    within = (nodes[:, None], nodes)
    cells = (nodes[i], nodes[j])
    diagonal = i == j
    total = scatter[within] + 2 * jnp.diag(prior.diagonal_rate[nodes])
    phi = inverse(covariance[within])
    fixed = omega[within] - phi
    # Between the mode of Φ, and its mean in a full graph.
    reference = total / (count + size / 2)
    # Any units give the same move; these keep the tableau's pivots near 1.
    scale = jnp.sqrt(jnp.diag(inverse(reference)))
    block = _Block(fixed, total, reference, count, scale[i] * scale[j] / jnp.sqrt(count))

    entries = jax.tree.map(lambda x: jnp.broadcast_to(x, omega.shape)[cells], prior)
    own_precision, shift = (jnp.where(diagonal, 0, x) for x in entries.given(edge[cells]))
    own_precision = own_precision * block.unit**2
    shift = shift * block.unit
    precision, linear = block.surrogate()
    precision = precision + jnp.diag(own_precision)
    active = edge[cells] | diagonal if prior.has_point_mass else jnp.ones(len(i), bool)

    passes = len(PASSES) if prior.has_point_mass else 0
    uniform = variates.open_uniform(key, (2 + 6 * passes, len(i)), omega.dtype)
    tableau, velocity = _activate(Tableau.empty(precision, linear + shift), active, variates.to_normal(uniform[0]))
    x = _hamiltonian_move(block, tableau, precision, omega[cells] / block.unit, velocity, uniform[1])
    if entries.log_odds is not None and passes:
        evidence = (jnp.log(own_precision) - entries.precision * entries.mean**2) / 2
        log_odds = jnp.where(diagonal, jnp.inf, entries.log_odds + evidence)

        def one_pass(state: tuple[Tableau, Array], inputs: tuple[Array, Array]) -> tuple[tuple[Tableau, Array], None]:
            paired, noise = inputs
            return _flip_edges(block, *state, log_odds, paired, noise), None

        inputs = (jnp.array(PASSES), uniform[2:].reshape(passes, 6, -1))
        (tableau, x), _ = lax.scan(one_pass, (tableau, x), inputs)
        edge = edge.at[within].set(tableau.active[block.place] & ~jnp.eye(size, dtype=bool))
    regression = phi @ covariance[nodes]
    covariance = covariance + regression.T @ (inverse(block.matrix(x) - fixed) - covariance[within]) @ regression
    return omega.at[within].set(block.matrix(x)), edge, covariance


def _activate(tableau: Tableau, active: Array, normal: Array) -> tuple[Tableau, Array]:
    """Switch on the ``active`` coordinates. The directions met on the way add up to a draw from N(0, P_AA⁻¹)."""

    def switch_on(i: Array, tableau: Tableau, draw: Array) -> tuple[Array, Tableau, Array]:
        row = tableau.row(i)
        draw = draw + at(normal, i) * lax.rsqrt(at(tableau.diagonal, i)) * tableau.direction(i, row)
        return first_after(i, active), tableau.toggle(i, row), draw

    return by_platform(
        lambda: run_events(tableau, first_after(jnp.int32(-1), active), jnp.zeros_like(normal), switch_on),
        lambda: tableau.all_at_once(active, normal),
    )


def _hamiltonian_move(
    block: _Block, tableau: Tableau, precision: Array, x: Array, velocity: Array, uniform: Array
) -> Array:
    centre = jnp.where(tableau.active, tableau.linear, 0)
    # A quarter turn is an independent draw. Shorter ones are accepted where the surrogate is poor.
    angle = jnp.pi / 2 / LEAPFROG_STEPS * jnp.minimum(1, 2 * uniform[0]) ** 2

    def rotate(offset: Array, velocity: Array) -> tuple[Array, Array]:
        cos = jnp.cos(angle / 2)
        sin = jnp.sin(angle / 2)
        return cos * offset + sin * velocity, cos * velocity - sin * offset

    def leapfrog(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        offset, velocity = rotate(*state)
        force = jnp.where(tableau.active, block.remainder_gradient(centre + offset), 0)
        return rotate(offset, velocity + angle * tableau.solve(force))

    start = (x - centre, velocity)
    path = jnp.array([start, lax.fori_loop(0, LEAPFROG_STEPS, leapfrog, start)])
    energy = ((path @ precision) * path).sum((1, 2)) / 2 - lax.map(block.remainder, centre + path[:, 0])
    return jnp.where(jnp.log(uniform[1]) < energy[0] - energy[1], centre + path[1, 0], x)


class _Flipping(NamedTuple):
    """What a flip changes, beside the tableau."""

    x: Array  # the coordinates
    cross: Array  # the tableau's entry for each coordinate and its partner
    remainder: Array  # at x


def _gain(active: Array, diagonal: Array, linear: Array, log_odds: Array) -> Array:
    """The surrogate's log posterior odds of toggling a coordinate."""
    pivot = jnp.abs(diagonal)
    return jnp.where(active, -1, 1) * (log_odds + linear**2 / pivot / 2) - jnp.log(pivot) / 2


def _flip_edges(
    block: _Block, tableau: Tableau, x: Array, log_odds: Array, paired: Array, uniform: Array
) -> tuple[Tableau, Array]:
    """Offer each coordinate a flip, together with its partner if ``paired``."""
    index = jnp.arange(len(x), dtype=jnp.int32)
    partner = block.partners(uniform[:2])
    screen = jnp.log(uniform[2])
    test = jnp.log(uniform[3])
    normal = variates.to_normal(uniform[4:])

    partner_odds = _take(log_odds, partner)

    def next_flip(i: Array, tableau: Tableau, cross: Array) -> Array:
        """``cross`` is the tableau's entry for each coordinate and its partner."""
        active = tableau.active
        diagonal = tableau.diagonal
        linear = tableau.linear
        slope = cross / diagonal
        partner_diagonal = _take(diagonal, partner) - slope * cross
        partner_linear = _take(linear, partner) - slope * linear
        second = _gain(_take(active, partner), partner_diagonal, partner_linear, partner_odds)
        gain = _gain(active, diagonal, linear, log_odds) + jnp.where(paired, second, 0)
        return first_after(i, (gain > screen) & (partner != index))

    def flip(i: Array, tableau: Tableau, state: _Flipping) -> tuple[Array, Tableau, _Flipping]:
        # Births come before deaths, and two of a kind in opposite orders, so that the reverse move retraces the path.
        partner_first = paired & at(tableau.active, i)

        def toggle(turn: Array, moving: tuple[Tableau, Array, Array]) -> tuple[Tableau, Array, Array]:
            bare, x, cross = moving
            own = bare._replace(base=tableau.base)
            k = jnp.where(partner_first == (turn == 0), at(partner, i), i)
            row = own.row(k)
            pivot = at(own.diagonal, k)
            born = at(own.linear, k) / pivot + at(at(normal, i, 1), turn) * lax.rsqrt(pivot)
            step = jnp.where(at(own.active, k), -at(x, k), born)
            toggled = own.toggle(k, row)
            vector = at(toggled.vectors, own.filled)
            return (
                toggled._replace(base=None),
                x + step * own.direction(k, row),
                cross - vector * _take(vector, partner) / pivot,
            )

        x, cross, remainder = state
        toggled, moved, new_cross = lax.fori_loop(0, 1 + paired, toggle, (tableau._replace(base=None), x, cross))
        proposed = block.remainder(moved)
        # A rejected toggle's vectors may stay: their weights go back to zero.
        bare: dict[str, Any] = {"base": None, "vectors": None}
        chosen, state = jax.tree.map(
            partial(jnp.where, at(test, i) < proposed - remainder),
            (toggled._replace(**bare), _Flipping(moved, new_cross, proposed)),
            (tableau._replace(**bare), state),
        )
        return next_flip(i, chosen, state.cross), chosen._replace(vectors=toggled.vectors), state

    cross = tableau.base[index, partner]
    first = next_flip(jnp.int32(-1), tableau, cross)
    tableau, last = run_events(tableau, first, _Flipping(x, cross, block.remainder(x)), flip)
    return tableau, last.x
