"""Slab families: the laws of Z·V, with Z standard normal and V a positive scale (Vinci et al., supplement A.1)."""

import jax.numpy as jnp
from jax import Array, random
from jax.scipy.special import gammaln, log_ndtr
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions import variates
from graphmodels.distributions.base import Distribution, log_point_mass
from graphmodels.distributions.stable import tilted_stable


def log_normal(value: Array, scale: ArrayLike) -> Array:
    """The log density of N(0, scale²). It squares no scale, which single precision could not hold."""
    return -((value / scale) ** 2 + jnp.log(2 * jnp.pi)) / 2 - jnp.log(scale)


class NormalOrZero(Distribution):
    """Independent entries that are zero where ``present`` is 0, and N(0, ``width``²) elsewhere."""

    pytree_data_fields = ("present", "precision", "spread")
    has_point_mass = True

    def __init__(self, present: Array, precision: Array, spread: Array) -> None:
        self.present = present
        self.precision = precision
        self.spread = spread
        super().__init__(event_shape=jnp.shape(present))

    @property
    def width(self) -> Array:
        """The slab's standard deviations."""
        raise NotImplementedError

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        slab = self.width * random.normal(key, self.shape(sample_shape))
        return jnp.where(self.present == 1, slab, 0)

    def log_prob(self, value: Array) -> Array:
        entries = jnp.where(self.present == 1, log_normal(value, self.width), log_point_mass(value))
        return entries.sum(tuple(range(-self.event_dim, 0)))


class Slab(Distribution):
    """A normal scale mixture centred on zero. A new family defines ``log_prob``, ``sample`` and ``draw_variance``.

    >>> import jax
    >>> LaplaceSlab().draw_variance(jax.random.key(0), jnp.array([0.1, 2.0])).shape
    (2,)
    """

    support = constraints.real

    def draw_variance(self, key: Array, distance: Array) -> Array:
        """Draw V² given |Z·V| = ``distance``, entry by entry (C.1).

        Args:
            key: a random key.
            distance: non-negative numbers of any shape, which is that of the result.
        """
        raise NotImplementedError

    def update_variance(self, key: Array, distance: Array, in_slab: Array, variance: Array) -> Array:
        """The next V²: given ``distance`` where ``in_slab``, and from the mixing law elsewhere.

        Args:
            key: a random key.
            distance: |Z·V|, of any shape.
            in_slab: a mask of that shape.
            variance: the current V², of that shape, for a family that moves from it.
        """
        fresh_key, key = random.split(key)
        fresh = jnp.abs(self.sample(fresh_key, distance.shape)).astype(distance.dtype)
        return self.draw_variance(key, jnp.where(in_slab, distance, fresh))


class GaussianSlab(Slab):
    """The standard normal: V = 1."""

    def log_prob(self, value: Array) -> Array:
        return -(value**2 + jnp.log(2 * jnp.pi)) / 2

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return random.normal(key, sample_shape)

    def draw_variance(self, key: Array, distance: Array) -> Array:
        return jnp.ones_like(distance)


class LaplaceSlab(Slab):
    """The Laplace law of variance 1: V² is exponential."""

    def log_prob(self, value: Array) -> Array:
        return -(2**0.5) * jnp.abs(value) - jnp.log(2) / 2

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return random.laplace(key, sample_shape) / 2**0.5

    def draw_variance(self, key: Array, distance: Array) -> Array:
        return variates.reciprocal_inverse_gaussian(key, distance / 2**0.5, 2.0)


class ElasticNetSlab(Slab):
    """The density proportional to exp(-lasso·|x| - ridge·x²) (Lemma 4).

    Args:
        lasso: the positive weight of |x|.
        ridge: the positive weight of x².
    """

    arg_constraints = {"lasso": constraints.positive, "ridge": constraints.positive}

    def __init__(self, lasso: ArrayLike = 2**0.5, ridge: ArrayLike = 0.5) -> None:
        self.lasso = jnp.asarray(lasso) * 1.0
        self.ridge = jnp.asarray(ridge) * 1.0
        super().__init__()

    @property
    def _cut(self) -> Array:
        """|x|·√(2·ridge) is the excess of a standard normal over this value."""
        return self.lasso / jnp.sqrt(2 * self.ridge)

    def log_prob(self, value: Array) -> Array:
        log_mass = jnp.log(4 * jnp.pi / self.ridge) / 2 + self._cut**2 / 2 + log_ndtr(-self._cut)
        return -self.lasso * jnp.abs(value) - self.ridge * value**2 - log_mass

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        uniform = variates.open_uniform(key, (2, *sample_shape), self._cut.dtype)
        excess = variates.truncated_normal(uniform[0], self._cut, jnp.full_like(self._cut, jnp.inf)) - self._cut
        return jnp.where(uniform[1] < 0.5, -excess, excess) / jnp.sqrt(2 * self.ridge)

    def draw_variance(self, key: Array, distance: Array) -> Array:
        laplace = variates.reciprocal_inverse_gaussian(key, distance / self.lasso, self.lasso**2)
        return laplace / (1 + 2 * self.ridge * laplace)


class StudentTSlab(Slab):
    """Student's t: V² is inverse gamma.

    Args:
        df: the degrees of freedom, a positive number.
    """

    arg_constraints = {"df": constraints.positive}

    def __init__(self, df: ArrayLike = 3.0) -> None:
        self.df = jnp.asarray(df) * 1.0
        super().__init__()

    def log_prob(self, value: Array) -> Array:
        log_mass = gammaln(self.df / 2) - gammaln((self.df + 1) / 2) + jnp.log(self.df * jnp.pi) / 2
        return -(self.df + 1) / 2 * jnp.log1p(value**2 / self.df) - log_mass

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        normal_key, key = random.split(key)
        chi_square = 2 * variates.gamma(key, jnp.broadcast_to(self.df / 2, sample_shape))
        return random.normal(normal_key, sample_shape) * jnp.sqrt(self.df / chi_square)

    def draw_variance(self, key: Array, distance: Array) -> Array:
        chi_square = 2 * variates.gamma(key, jnp.full_like(distance, (self.df + 1) / 2))
        return (self.df + distance**2) / chi_square


class ExponentialPowerSlab(Slab):
    """The density proportional to exp(-|x|^power).

    Args:
        power: at least 1 and under 2. Power 2 would be :class:`GaussianSlab`, rescaled.
    """

    arg_constraints = {"power": constraints.interval(1.0, 1.999)}

    def __init__(self, power: ArrayLike = 1.5) -> None:
        self.power = jnp.asarray(power) * 1.0
        super().__init__()

    def log_prob(self, value: Array) -> Array:
        return -(jnp.abs(value) ** self.power) - jnp.log(2) - gammaln(1 + 1 / self.power)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        sign_key, key = random.split(key)
        size = variates.gamma(key, jnp.broadcast_to(1 / self.power, sample_shape)) ** (1 / self.power)
        return random.rademacher(sign_key, sample_shape) * size

    def draw_variance(self, key: Array, distance: Array) -> Array:
        index = (self.power / 2).astype(distance.dtype)
        return 1 / (2 * tilted_stable(key, index, distance**2))


class HorseshoeSlab(Slab):
    """The horseshoe: V is half-Cauchy."""

    def log_prob(self, value: Array) -> Array:
        return jnp.log(_scaled_exponential_integral(_half_square(value))) - jnp.log(2 * jnp.pi**3) / 2

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        uniform = variates.open_uniform(key, (2, *sample_shape), jnp.result_type(float))
        return variates.to_normal(uniform[0]) * jnp.tan(jnp.pi / 2 * uniform[1])

    def draw_variance(self, key: Array, distance: Array) -> Array:
        # With e = distance²/2, s = e/V² has density exp(-s)/(e + s). Bound it by 1/(e + s) up to the knee, where
        # e + s = 1, and by an exponential beyond.
        e = _half_square(distance)
        knee = jnp.maximum(1 - e, 0)
        head = jnp.log1p(knee / e)
        tail = jnp.exp(-knee) / (e + knee)

        def propose(uniform: Array) -> tuple[Array, Array]:
            mass = uniform[0] * (head + tail)
            beyond = knee - jnp.log((1 - uniform[0]) * (head + tail) / tail)
            s = jnp.where(mass < head, e * jnp.expm1(mass), beyond)
            return e / s, jnp.where(mass < head, -s, jnp.log((e + knee) / (e + s)))

        return variates.rejection(key, propose, distance, 1)


def _half_square(value: Array) -> Array:
    """value²/2, kept off the horseshoe's pole."""
    half = value**2 / 2
    return jnp.maximum(half, jnp.finfo(half.dtype).tiny ** 0.5)


def _scaled_exponential_integral(z: Array) -> Array:
    """exp(z)·E₁(z), by a power series below 2 and a continued fraction above."""
    small = jnp.minimum(z, 2)
    large = jnp.maximum(z, 2)
    series = jnp.zeros_like(z)
    fraction = large + 61
    for k in range(22, 0, -1):
        series = small / k * (1 / k - series)
    for k in range(30, 0, -1):
        fraction = large + 2 * k - 1 - k**2 / fraction
    return jnp.where(z < 2, jnp.exp(small) * (series - jnp.euler_gamma - jnp.log(small)), 1 / fraction)
