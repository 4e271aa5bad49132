"""Column updates that hold the column's whole conditional: the papers' block draw and the collapsed scan.

See :mod:`samplers.columns.event` for that conditional. A mean that moves with Ω adds the *signal* tr(UΩ⁻¹) to the
likelihood. Since Ω⁻¹ = B + aaᵀ/γ, that term is aᵀUa/γ, and γ given the column is generalised inverse Gaussian.
"""

from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import variates
from graphmodels.distributions.pairs import above_diagonal, mirror
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import at, by_platform
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.event import event_scan
from samplers.conditionals.moments import Evidence

# The envelope accepts over 60% of its proposals, so all of these fail less often than once in 10¹⁹.
PROPOSALS = 48


def generalized_inverse_gaussian(uniform: Array, power: Array, rate: Array, inverse_rate: Array) -> Array:
    """A draw from x^(power − 1)·exp(−(rate·x + inverse_rate/x)/2), for power ≥ 1, from ``uniform`` (2, PROPOSALS).

    The density of log x is log-concave, so tangents on either side of its mode bound it. NaN if all are rejected.
    """
    root = jnp.sqrt(power**2 + rate * inverse_rate)
    rising = (root + power) / 2
    falling = rate * inverse_rate / (root + power) / 2

    def tangent(t: Array) -> tuple[Array, Array]:
        value = power * t - rising * jnp.expm1(t) - falling * jnp.expm1(-t)
        return value, power - rising * jnp.exp(t) + falling * jnp.exp(-t)

    reach = jnp.sqrt(2 / root)
    candidates, height = variates.Envelope.from_tangents(tangent, -reach, reach).draw(uniform[0])
    accepted = jnp.log(uniform[1]) < tangent(candidates)[0] - height
    return jnp.where(accepted.any(), 2 * rising / rate * jnp.exp(candidates[accepted.argmax()]), jnp.nan)


Update = Literal["collapsed", "block"]


class Conditional(NamedTuple):
    """The likelihood of a column's off-diagonal part w, around its present value, and its next Schur complement.

    Row and column j of ``curvature`` are zero.
    """

    curvature: Array  # (p, p), Q
    gradient: Array  # (p,), b - Qw
    schur: Array  # (), γ


class Network(NamedTuple):
    """A precision matrix, and which of its pairs are in the slab."""

    omega: Array
    edge: Array  # boolean


class _Column(NamedTuple):
    """What the update of one column reads, its random numbers included."""

    node: Array
    rate: Array  # c = s_jj + 2λ_jj
    of_schur: Array
    prior: EntryPrior
    normal: Array
    logistic: Array


def check_update(update: Update, prior: EntryPrior | None = None) -> None:
    """Refuse an update that does not exist, or cannot serve this prior."""
    if update not in get_args(Update):
        raise ValueError(f"update must be one of {get_args(Update)}, not {update!r}.")
    if prior is not None and prior.has_point_mass and update == "block":
        raise ValueError("The block update cannot leave a point mass. Give the model a Gaussian spike, or none.")


def update_columns(
    key: Array, network: Network, evidence: Evidence, prior: EntryPrior, update: Update = "collapsed"
) -> Network:
    """One pass over the columns of Ω (Wang 2012, 2015; Vinci et al., supplement C.1.4).

    It keeps the density |Ω|^(n/2)·exp(−tr(SΩ)/2 − tr(UΩ⁻¹)/2)·Π p(ω_jk)·Π exp(−λ_jj·ω_jj).

    Args:
        key: a random key.
        network: Ω and the pairs in the slab, both (p, p). The indicators stay as they are if there is no spike.
        evidence: the rows' scatter matrix (p, p) and their number.
        prior: each entry's law.
        update: whether a column's entries are drawn in turn with their indicators, or as one block.
    """
    return update_columns_by(key, None, network, evidence, prior, update)[0]


def update_columns_by(
    key: Array, thresholds: Array | None, network: Network, evidence: Evidence, prior: EntryPrior, update: Update
) -> tuple[Network, Array | None]:
    """:func:`update_columns`, and the next ``thresholds`` if any are kept. Only a CPU's event scan reads them."""
    check_update(update, prior)
    if not prior.has_point_mass or evidence.signal is not None:
        return dense_scan(key, network, evidence, prior, update), thresholds

    def on_cpu() -> tuple[Network, Array | None]:
        omega, edge, kept = event_scan(key, *network, evidence.scatter, evidence.size, prior, thresholds)
        return Network(omega, edge), None if thresholds is None else kept

    return by_platform(on_cpu, lambda: (dense_scan(key, network, evidence, prior), thresholds))


def dense_scan(
    key: Array,
    network: Network,
    evidence: Evidence,
    prior: EntryPrior,
    update: Update = "collapsed",
    only: Array | None = None,
) -> Network:
    """:func:`update_columns` by a few operations on whole matrices for each column, or for column ``only``."""
    size = len(network.omega)
    columns = _columns(key, evidence, prior)
    visited = columns if only is None else jax.tree.map(lambda values: values[only][None], columns)

    def update_column(state: tuple[Network, Array], column: _Column) -> tuple[tuple[Network, Array], None]:
        (omega, edge), covariance = state
        j = column.node
        own = jnp.arange(size) == j
        before = -covariance[j] / covariance[j, j]  # Bw, with -1 at j
        reduced = jnp.where(own[:, None] | own, 0, covariance + covariance[j][:, None] * before)  # B
        conditional = column_likelihood(evidence, j, column.rate, column.of_schur, reduced, before)
        old = jnp.where(own, 0, omega[j])
        if update == "collapsed" and prior.log_odds is not None:
            step, present = scan_with_spike(conditional, old, edge[j], column.prior, column.normal, column.logistic)
            present = present & ~own
            edge = edge.at[j].set(present).at[:, j].set(present)
        else:
            draw = _draw_whole if update == "block" else _draw_in_turn
            precision, shift = column.prior.given(edge[j])
            step = draw(conditional, old, precision, shift, column.normal)
        step = jnp.where(own, 0, step)
        after = before + reduced @ step
        row = jnp.where(own, conditional.schur + (old + step) @ after, old + step)
        if prior.has_point_mass:
            row = jnp.where(own | present, row, 0)
        covariance = reduced + after[:, None] * (after / conditional.schur)
        return (Network(omega.at[j].set(row).at[:, j].set(row), edge), covariance), None

    (network, _), _ = lax.scan(update_column, (network, inverse(network.omega)), visited)
    if update == "block" and prior.log_odds is not None:
        in_slab = _slab_log_odds(network.omega, prior) > columns.logistic
        if only is not None:
            own = columns.node == only
            in_slab = jnp.where(own[:, None] | own, in_slab, network.edge)
        return Network(network.omega, mirror(in_slab & above_diagonal(size)))
    return network


def _columns(key: Array, evidence: Evidence, prior: EntryPrior) -> _Column:
    """The inputs of all columns, along a first axis."""
    schur_key, entry_key = random.split(key)
    size = len(evidence.scatter)
    dtype = evidence.scatter.dtype
    rate = jnp.diag(evidence.scatter) + 2 * prior.diagonal_rate
    of_schur = schur_numbers(schur_key, evidence)
    uniform = variates.open_uniform(entry_key, (1 if prior.log_odds is None else 2, size, size), dtype)
    logistic = jnp.log(uniform[-1] / (1 - uniform[-1]))
    rows = jax.tree.map(lambda values: jnp.broadcast_to(values, (size, size)), prior)
    return _Column(jnp.arange(size), rate, of_schur, rows, variates.to_normal(uniform[0]), logistic)


def schur_numbers(key: Array, evidence: Evidence) -> Array:
    """The random numbers of p draws of γ. Without a signal, each is cγ itself."""
    size = len(evidence.scatter)
    dtype = evidence.scatter.dtype
    if evidence.signal is None:
        return 2 * variates.gamma(key, jnp.full(size, evidence.size / 2 + 1, dtype))
    return variates.open_uniform(key, (size, 2, PROPOSALS), dtype)


def column_likelihood(
    evidence: Evidence, j: Array, rate: Array, of_schur: Array, reduced: Array, before: Array
) -> Conditional:
    """That of column j, from c, one of the :func:`schur_numbers`, B, and Bw with -1 at j.

    With a signal U, γ is drawn given the present column, which is Gaussian given γ.
    """
    curvature = rate * reduced
    gradient = -at(evidence.scatter, j) - rate * before
    if evidence.signal is None:
        return Conditional(curvature, gradient, of_schur / rate)
    pulled = evidence.signal @ before
    inverse_rate = jnp.maximum(before @ pulled, 0)
    schur = generalized_inverse_gaussian(of_schur, evidence.size / 2 + 1, rate, inverse_rate)
    curvature = curvature + reduced @ evidence.signal @ reduced / schur
    return Conditional(curvature, gradient - reduced @ pulled / schur, schur)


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


class _SpikeRound(NamedTuple):
    number: Array
    step: Array  # the change of the entries if the indicators are ``guess``
    guess: Array
    decided: Array  # the indicators that this change calls for


def scan_with_spike(
    likelihood: Conditional, old: Array, edge: Array, prior: EntryPrior, normal: Array, logistic: Array
) -> tuple[Array, Array]:
    """Draw each (indicator, entry) in turn: guess the indicators, solve, and repeat until they stand.

    Each round settles at least one more indicator, so there are at most p rounds.
    """
    assert prior.log_odds is not None
    q = jnp.diag(likelihood.curvature)
    earlier = jnp.tril(likelihood.curvature, -1)
    bar = 2 * (logistic - prior.log_odds) + prior.precision * prior.mean**2 + jnp.log1p(q / prior.precision)

    def decide(step: Array) -> Array:
        pull = likelihood.gradient + q * old - earlier @ step
        evidence = (pull + prior.precision * prior.mean) ** 2 / (q + prior.precision)
        if prior.spike_precision is not None:
            evidence = evidence - pull**2 / (q + prior.spike_precision) + jnp.log1p(q / prior.spike_precision)
        return evidence > bar

    def solve(state: _SpikeRound) -> _SpikeRound:
        guess = state.decided
        precision, shift = prior.given(guess)
        target = likelihood.gradient + shift - precision * old + normal * jnp.sqrt(q + precision)
        free = guess if prior.has_point_mass else jnp.ones_like(guess)
        system = _with_diagonal(jnp.where(free[:, None], earlier, 0), jnp.where(free, q + precision, 1))
        step = solve_triangular(system, jnp.where(free, target, -old), lower=True)
        return _SpikeRound(state.number + 1, step, guess, decide(step))

    def unsettled(state: _SpikeRound) -> Array:
        return (state.number == 0) | ((state.number <= len(old)) & (state.guess != state.decided).any())

    no_step = jnp.zeros_like(old)
    last = lax.while_loop(unsettled, solve, _SpikeRound(jnp.int32(0), no_step, edge, decide(no_step)))
    return last.step, last.guess


def _slab_log_odds(omega: Array, prior: EntryPrior) -> Array:
    """The log odds of each indicator given its entry (C.1.2)."""
    assert prior.log_odds is not None and prior.spike_precision is not None
    misfit = prior.precision * (omega - prior.mean) ** 2 - prior.spike_precision * omega**2
    return prior.log_odds + (jnp.log(prior.precision / prior.spike_precision) - misfit) / 2
