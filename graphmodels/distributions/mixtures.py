"""Slabs given by their mixing law alone, whose density takes a quadrature."""

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax, random
from jax.scipy.special import gammaln, logsumexp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions import variates
from graphmodels.distributions.slabs import Slab

QUADRATURE_NODES = 241
REJECTION_ROUNDS = 20
SLICE_STEPS = 3


def _log_normal(value: Array, scale: Array) -> Array:
    return -((value / scale) ** 2 + jnp.log(2 * jnp.pi)) / 2 - jnp.log(scale)


class ScaleMixtureSlab(Slab):
    """The law of Z·V for your own continuous NumPyro distribution ``mixing`` of the positive scale V.

    V is drawn by the rejection method of C.2. That method stalls near zero, so after a fixed number of rounds the
    entries that remain take slice steps from their current scale, which keeps the chain exact.

    >>> slab = ScaleMixtureSlab(dist.LogNormal(0.0, 0.5))
    >>> round(float(slab.log_prob(1.0)), 2)
    -1.63
    """

    pytree_data_fields: tuple[str, ...] = ("mixing",)

    def __init__(self, mixing: dist.Distribution) -> None:
        if mixing.shape() != () or mixing.support.is_discrete or mixing.support is constraints.real:
            raise ValueError("The mixing law must be a continuous distribution of one positive number.")
        self.mixing = mixing
        super().__init__()

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        normal_key, key = random.split(key)
        return random.normal(normal_key, sample_shape) * self.mixing.sample(key, sample_shape)

    def _on_real_line(self, x: Array) -> tuple[Array, Array]:
        """The scale at the unconstrained point ``x``, and the log density of ``x``."""
        to_scale = dist.biject_to(self.mixing.support)
        scale = to_scale(x)
        inside = self.mixing.support(scale) & (scale > 0) & jnp.isfinite(scale)
        density = self.mixing.log_prob(jnp.where(inside, scale, to_scale(jnp.zeros_like(x))))
        return scale, jnp.where(inside, density + to_scale.log_abs_det_jacobian(x, scale), -jnp.inf)

    def _bulk(self) -> tuple[Array, Array]:
        """Roughly the centre and the spread of the unconstrained scale."""
        draws = dist.biject_to(self.mixing.support).inv(self.mixing.sample(random.key(0), (101,)))
        low, centre, high = lax.stop_gradient(jnp.sort(draws)[25::25][:3])
        return centre, high - low

    def log_prob(self, value: Array) -> Array:
        # The trapezoid rule after a sinh substitution: dense in the bulk, and reaching far into both tails.
        centre, spread = self._bulk()
        nodes, step = jnp.linspace(-1, 1, QUADRATURE_NODES, retstep=True)
        stretch = jnp.arcsinh(30 / spread)
        scale, density = self._on_real_line(centre + spread * jnp.sinh(stretch * nodes))
        log_weight = density + jnp.log(spread * stretch * step * jnp.cosh(stretch * nodes))
        return logsumexp(log_weight + _log_normal(jnp.asarray(value)[..., None], scale), axis=-1)

    def draw_variance(self, key: Array, distance: Array) -> Array:
        """V² given ``distance``. With no current scale to step from, the slice steps start at ``distance``."""
        return self._refresh(key, distance, jnp.ones(distance.shape, bool), distance**2)

    def update_variance(self, key: Array, distance: Array, in_slab: Array, variance: Array) -> Array:
        return self._refresh(key, distance, in_slab, variance)

    def _refresh(self, key: Array, distance: Array, in_slab: Array, variance: Array) -> Array:
        def another_round(scale: Array, key: Array) -> tuple[Array, None]:
            draw_key, key = random.split(key)
            candidate = self.mixing.sample(draw_key, distance.shape).astype(distance.dtype)
            ratio = distance / candidate
            accepted = ~in_slab | (random.uniform(key, distance.shape) < ratio * jnp.exp((1 - ratio**2) / 2))
            return jnp.where(jnp.isnan(scale) & accepted, candidate, scale), None

        def log_density(x: Array) -> Array:
            scale, density = self._on_real_line(x)
            return density + _log_normal(distance, scale)

        keys = random.split(key, REJECTION_ROUNDS + SLICE_STEPS)
        exact, _ = lax.scan(another_round, jnp.full_like(distance, jnp.nan), keys[SLICE_STEPS:])
        to_scale, (centre, spread) = dist.biject_to(self.mixing.support), self._bulk()
        x = to_scale.inv(jnp.sqrt(variance))
        x = jnp.where(jnp.isfinite(x) & jnp.isfinite(log_density(x)), x, centre).astype(distance.dtype)
        width = (8 * spread).astype(distance.dtype)
        x, _ = lax.scan(lambda x, key: (variates.slice_step(key, log_density, x, width), None), x, keys[:SLICE_STEPS])
        return jnp.where(jnp.isnan(exact), to_scale(x), exact).astype(distance.dtype) ** 2


class GeneralizedGammaSlab(ScaleMixtureSlab):
    """V is proportional to U^power with U ~ Gamma(concentration), scaled so that E[V²] = 1 (A.1).

    Concentration 1 and power ½ give the Laplace slab; a larger power puts more mass near zero.
    """

    arg_constraints = {"concentration": constraints.positive, "power": constraints.positive}
    pytree_data_fields = ("concentration", "power")

    def __init__(self, concentration: ArrayLike = 1.0, power: ArrayLike = 1.0) -> None:
        self.concentration, self.power = jnp.asarray(concentration) * 1.0, jnp.asarray(power) * 1.0
        base = dist.Gamma(self.concentration, jnp.exp(self._log_rate))
        super().__init__(dist.TransformedDistribution(base, dist.transforms.PowerTransform(self.power)))

    @property
    def _log_rate(self) -> Array:
        return (gammaln(self.concentration + 2 * self.power) - gammaln(self.concentration)) / (2 * self.power)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        normal_key, key = random.split(key)
        base = variates.gamma(key, jnp.broadcast_to(self.concentration, sample_shape)) / jnp.exp(self._log_rate)
        return random.normal(normal_key, sample_shape) * base**self.power

    def draw_variance(self, key: Array, distance: Array) -> Array:
        log_distance = jnp.log(jnp.maximum(distance, 1e-15))

        def log_density(log_scale: Array) -> Array:
            mixing = self.concentration / self.power * log_scale - jnp.exp(self._log_rate + log_scale / self.power)
            return (mixing - log_scale - jnp.exp(2 * (log_distance - log_scale)) / 2).astype(distance.dtype)

        return jnp.exp(2 * variates.log_concave(key, log_density, distance))

    update_variance = Slab.update_variance
