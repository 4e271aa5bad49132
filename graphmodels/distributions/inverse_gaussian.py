"""The inverse Gaussian distribution."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from graphmodels.distributions.base import Distribution, as_float
from graphmodels.distributions.variates import reciprocal_inverse_gaussian


class InverseGaussian(Distribution):
    """The inverse Gaussian (Wald) law, with density √(λ/(2πx³))·exp(−λ(x − μ)²/(2μ²x)).

    Args:
        loc: μ, the mean. An infinite one gives Lévy's law.
        concentration: λ, the shape. It broadcasts with ``loc``.
        validate_args: whether NumPyro checks the arguments and values.

    >>> float(InverseGaussian(2.0, 4.0).variance)
    2.0
    """

    arg_constraints = {"loc": constraints.positive, "concentration": constraints.positive}
    support = constraints.positive

    def __init__(self, loc: ArrayLike, concentration: ArrayLike, *, validate_args: bool | None = None) -> None:
        self.loc, self.concentration = promote_shapes(as_float(loc), as_float(concentration))
        batch_shape = lax.broadcast_shapes(jnp.shape(loc), jnp.shape(concentration))
        super().__init__(batch_shape, validate_args=validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        inverse_mean = jnp.broadcast_to(1 / self.loc, self.shape(sample_shape))
        return 1 / reciprocal_inverse_gaussian(key, inverse_mean, self.concentration)

    @validate_sample
    def log_prob(self, value: Array) -> Array:
        exponent = self.concentration * (value / self.loc - 1) ** 2 / value
        return (jnp.log(self.concentration / (2 * jnp.pi)) - 3 * jnp.log(value) - exponent) / 2

    @property
    def mean(self) -> Array:
        return jnp.broadcast_to(self.loc, self.batch_shape)

    @property
    def variance(self) -> Array:
        return jnp.broadcast_to(self.loc**3 / self.concentration, self.batch_shape)
