"""What all our distributions share."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import log_det
from graphmodels.numerics.ranges import check_range

_PRIOR_DRAWS = (
    "Its restriction to positive definite matrices ties it to its hyperparameters. For true prior draws, use "
    "samplers.prior_predictive(key, model, *args, num_samples=...)."
)


class Distribution(dist.Distribution):
    """A NumPyro distribution that flattens the same way in every process.

    NumPyro orders a distribution's fields by their hashes. That changes the compiled program from one process to the
    next, and defeats JAX's persistent compilation cache.
    """

    @classmethod
    def gather_pytree_data_fields(cls) -> tuple[str, ...]:
        return tuple(sorted(super().gather_pytree_data_fields()))

    @classmethod
    def gather_pytree_aux_fields(cls) -> tuple[str, ...]:
        return tuple(sorted(super().gather_pytree_aux_fields()))


class RestrictedPrior(Distribution):
    """A prior that restricts its matrix to be positive definite, and its hyperparameters along with it.

    That restriction changes the hyperparameters' own law, so running a model forward cannot draw from it. ``sample``
    returns a valid **starting value**, which is what NumPyro's samplers and ArviZ ask it for.
    """

    def starting_value(self) -> Array:
        """A value of positive density."""
        raise NotImplementedError

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        # `Predictive` masks every density, which is how NumPyro lets a model recognise it.
        if numpyro.get_mask() is False:
            raise ValueError(f"Predictive cannot draw from {type(self).__name__}. {_PRIOR_DRAWS}")
        return jnp.broadcast_to(self.starting_value(), self.shape(sample_shape))

    def sample_with_intermediates(self, key: Array, sample_shape: tuple[int, ...] = ()) -> tuple[Array, list[Array]]:
        """NumPyro calls this when it runs a model forward, and not when it looks for starting values."""
        warnings.warn(f"{type(self).__name__} gave a starting value, not a draw. {_PRIOR_DRAWS}", stacklevel=2)
        return self.sample(key, sample_shape), []


def if_definite(matrix: Array, log_density: Array) -> Array:
    """``log_density`` for each of the (..., p, p) matrices that is positive definite, and −∞ for the others."""
    return jnp.where(jnp.isfinite(log_det(matrix)), log_density, -jnp.inf)


def log_diagonal(omega: Array, rate: Array | np.ndarray, ridge: ArrayLike = 0.0) -> Array:
    """Σ_i log rate_i − (rate_i + ridge_i)·ω_ii: exponential priors on the diagonal of each (..., p, p) matrix.

    A rate of 0 is a flat prior.
    """
    diagonal = jnp.diagonal(omega, axis1=-2, axis2=-1)
    return (jnp.log(jnp.where(rate == 0, 1, rate)) - (rate + ridge) * diagonal).sum(-1)


def log_point_mass(value: Array) -> Array:
    """The log density of a point mass at zero, entry by entry."""
    return jnp.where(value == 0, 0, -jnp.inf)


def is_concrete(value: object) -> bool:
    """Whether ``value`` can be looked at now, rather than being a placeholder of ``jit`` or ``vmap``."""
    return not isinstance(value, jax.core.Tracer)


def checked_table(values: ArrayLike, name: str) -> Array:
    """An (n, p) table as a JAX array, or an error if the floating-point type in use cannot hold it."""
    if not is_concrete(values):
        return jnp.asarray(values)
    table = np.asarray(values)
    given = table.dtype if table.dtype.kind == "f" else np.dtype(float)
    dtype = jax.dtypes.canonicalize_dtype(given)
    check_range(table, dtype, name)
    held = jax.dtypes.canonicalize_dtype(table.dtype)
    # Without 64-bit types, JAX would wrap large whole numbers around.
    wraps = table.dtype.kind in "iu" and not np.array_equal(table, table.astype(held))
    return jnp.asarray(table.astype(dtype) if wraps else table)


def as_float(value: ArrayLike) -> Array:
    """``value`` as a floating-point array, keeping its precision if it has one."""
    array = jnp.asarray(value)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
