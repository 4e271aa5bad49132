"""Slabs given by their mixing law alone, whose density takes a quadrature."""

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax, random
from jax.scipy.special import gammaln, logsumexp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions import variates
from graphmodels.distributions.slabs import Slab, log_normal

QUADRATURE_NODES = 241
ENTRIES_AT_ONCE = 512


class ScaleMixtureSlab(Slab):
    """The law of Z·V, for a standard normal Z and your own law of the scale V.

    The density is a quadrature over V. V is drawn from the same nodes, and a slice step takes it off them. So a draw is
    as accurate as the density, needs no earlier value, and does not stall near zero as the rejection of C.2 does.

    Args:
        mixing: the law of V, a continuous NumPyro distribution of one positive number.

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
        scales = self.mixing.sample(random.key(0), (101,))
        draws = dist.biject_to(self.mixing.support).inv(scales)
        low, centre, high = lax.stop_gradient(jnp.sort(draws)[25::25][:3])
        return centre, high - low

    def _quadrature(self) -> tuple[Array, Array, Array]:
        """The unconstrained points that stand for the mixing law, their scales, and their log weights.

        This is the trapezoid rule after a sinh substitution: dense in the bulk, and reaching far into both tails.
        """
        centre, spread = self._bulk()
        nodes, step = jnp.linspace(-1, 1, QUADRATURE_NODES, retstep=True)
        stretch = jnp.arcsinh(30 / spread)
        points = centre + spread * jnp.sinh(stretch * nodes)
        scale, density = self._on_real_line(points)
        return points, scale, density + jnp.log(spread * stretch * step * jnp.cosh(stretch * nodes))

    def log_prob(self, value: Array) -> Array:
        _, scale, log_weight = self._quadrature()
        return logsumexp(log_weight + log_normal(jnp.asarray(value)[..., None], scale), axis=-1)

    def draw_variance(self, key: Array, distance: Array) -> Array:
        points, scale, log_weight = (part.astype(distance.dtype) for part in self._quadrature())

        def draw(inputs: tuple[Array, Array]) -> Array:
            own_distance, uniform = inputs
            log_mass = jnp.where(log_weight > -jnp.inf, log_weight + log_normal(own_distance, scale), -jnp.inf)
            mass = jnp.cumsum(jnp.exp(log_mass - log_mass.max()))
            return points[jnp.argmax(mass >= uniform * mass[-1])]

        def log_density(x: Array) -> Array:
            own_scale, density = self._on_real_line(x)
            return density + log_normal(distance, own_scale)

        node_key, slice_key = random.split(key)
        uniform = variates.open_uniform(node_key, (distance.size,), distance.dtype)
        drawn = lax.map(draw, (distance.ravel(), uniform), batch_size=min(distance.size, ENTRIES_AT_ONCE))
        _, spread = self._bulk()
        width = (8 * spread).astype(distance.dtype)
        moved = variates.slice_step(slice_key, log_density, drawn.reshape(distance.shape), width)
        moved_scale, _ = self._on_real_line(moved)
        return moved_scale.astype(distance.dtype) ** 2


class GeneralizedGammaSlab(ScaleMixtureSlab):
    """V is proportional to U^power with U ~ Gamma(concentration), scaled so that E[V²] = 1 (A.1).

    Args:
        concentration: a positive number. With power ½, a concentration of 1 gives the Laplace slab.
        power: a positive number. A larger one puts more mass near zero.
    """

    arg_constraints = {"concentration": constraints.positive, "power": constraints.positive}
    pytree_data_fields = ("concentration", "power")

    def __init__(self, concentration: ArrayLike = 1.0, power: ArrayLike = 1.0) -> None:
        self.concentration = jnp.asarray(concentration) * 1.0
        self.power = jnp.asarray(power) * 1.0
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
