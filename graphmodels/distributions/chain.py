"""The distributions of a Gaussian chain graph: its rows, and priors on its direct effects and precision."""

import jax.numpy as jnp
from jax import Array, random
from jax.scipy.stats import laplace
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions.base import Distribution, RestrictedPrior, if_definite, log_diagonal, log_point_mass
from graphmodels.distributions.pairs import check_probabilities, sum_pairs
from graphmodels.distributions.rows import GaussianRows
from graphmodels.distributions.slabs import NormalOrZero
from graphmodels.numerics.algebra import cho_solve, cholesky
from graphmodels.numerics.backend import full_precision


class ChainRows(GaussianRows):
    """Rows y ~ N(``level`` + Ω⁻¹Ψᵀ(x − x̄), Ω⁻¹) of a chain graph (Shen, Solís-Lemus and Deshpande 2024).

    Args:
        level: (q,), the outcomes' mean at the mean of the predictors.
        effects: Ψ, (p, q).
        precision: Ω, (q, q).
        predictors: x, (n, p).

    >>> ChainRows(jnp.zeros(2), jnp.ones((1, 2)), 2 * jnp.eye(2), jnp.array([[0.0], [2.0]])).loc.tolist()[1][0] > 0
    True
    """

    pytree_data_fields = ("level", "effects", "predictors")  # type: ignore[assignment]

    @full_precision
    def __init__(self, level: Array, effects: Array, precision: Array, predictors: Array) -> None:
        self.level = level
        self.effects = effects
        self.predictors = predictors - predictors.sum(0) / max(len(predictors), 1)
        # Unlike a pivoted solve, this one is as accurate for outcomes in mixed units.
        marginal = cho_solve(cholesky(precision), effects.T).T
        super().__init__(level + self.predictors @ marginal, precision, len(predictors))


class EffectPrior(NormalOrZero):
    """Direct effects Ψ, (p, q): zero where ``present`` is 0, and N(0, 1/(``spread``_j²·``precision``_k)) elsewhere.

    Args:
        present: (p, q) indicators.
        precision: (q,), a value for each outcome.
        spread: (p,), the predictors' units.

    >>> float(EffectPrior(jnp.zeros((1, 2)), jnp.ones(2), jnp.ones(1)).log_prob(jnp.zeros((1, 2))))
    0.0
    """

    support = constraints.real_matrix

    @property
    def width(self) -> Array:
        """The slab's standard deviations, (p, q)."""
        return 1 / (self.spread[:, None] * jnp.sqrt(self.precision))


class SpikeSlabLasso(Distribution):
    """The mixture share·Laplace(rate = slab) + (1 − share)·Laplace(rate = spike) (Ročková and George 2018).

    Args:
        share: the probability of the slab.
        spike: the rate of the narrow Laplace law.
        slab: the rate of the wide one.

    >>> round(float(SpikeSlabLasso(0.5, spike=2.0, slab=2.0).log_prob(1.0)), 5)
    -2.0
    """

    support = constraints.real
    pytree_data_fields = ("share", "spike", "slab")

    def __init__(self, share: Array, spike: float | Array, slab: float | Array) -> None:
        self.share = share
        self.spike = spike
        self.slab = slab
        super().__init__()

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        choice_key, key = random.split(key)
        in_slab = random.bernoulli(choice_key, self.share, sample_shape)
        return random.laplace(key, sample_shape) / jnp.where(in_slab, self.slab, self.spike)

    def log_prob(self, value: ArrayLike) -> Array:
        slab = jnp.log(self.share) + laplace.logpdf(value, 0, 1 / self.slab)
        spike = jnp.log1p(-self.share) + laplace.logpdf(value, 0, 1 / self.spike)
        return jnp.logaddexp(slab, spike)


class LassoPrecisionPrior(RestrictedPrior):
    """Independent ``pairs`` and an exponential diagonal, restricted to positive definite Ω with no constant for it.

    ``sample`` returns a positive definite **starting value**, not a draw.

    Args:
        pairs: the law of each entry off the diagonal.
        diagonal_rate: the rate of each entry on it.
        num_nodes: p.
        spread: (p,), the columns' units. All rates apply to ω_ij·spread_i·spread_j.
        known: (p, p). An entry that is not NaN replaces the slab's share, and 0 forbids an edge.

    >>> prior = LassoPrecisionPrior(SpikeSlabLasso(0.5, spike=2.0, slab=2.0), diagonal_rate=1.0, num_nodes=2)
    >>> round(float(prior.log_prob(jnp.eye(2))), 5)
    -2.0
    """

    support = constraints.positive_definite
    pytree_data_fields = ("pairs", "diagonal_rate", "spread", "known")

    def __init__(
        self,
        pairs: SpikeSlabLasso,
        diagonal_rate: float | Array,
        num_nodes: int,
        *,
        spread: Array | None = None,
        known: Array | None = None,
    ) -> None:
        if known is not None:
            check_probabilities("prior edge probabilities", known, num_nodes, allow_nan=True)
        self.pairs = pairs
        self.diagonal_rate = diagonal_rate
        self.spread = spread
        self.known = known
        super().__init__(event_shape=(num_nodes, num_nodes))

    def starting_value(self) -> Array:
        return jnp.eye(self.event_shape[0]) if self.spread is None else jnp.diag(self.spread**-2)

    def log_prob(self, value: Array) -> Array:
        spread = jnp.ones(self.event_shape[0], value.dtype) if self.spread is None else self.spread
        units = jnp.outer(spread, spread)
        law = self.pairs
        if self.known is not None:
            share = jnp.where(jnp.isnan(self.known), law.share, self.known)
            law = SpikeSlabLasso(share, law.spike, law.slab)
        pairs = law.log_prob(value * units) + jnp.log(units)
        if self.known is not None:
            pairs = jnp.where(self.known == 0, log_point_mass(value), pairs)
        nodes = log_diagonal(value, self.diagonal_rate * spread**2)
        return if_definite(value, sum_pairs(pairs) + nodes)
