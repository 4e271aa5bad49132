"""What all our distributions share."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from graphmodels.numerics.ranges import check_range

_PRIOR_DRAWS = (
    "Its restriction to positive definite matrices ties it to its hyperparameters. For true prior draws, run "
    "MCMC(samplers.GraphGibbs(model), ...) on a table with no rows, such as shape=(0, p), or NUTS if there are no "
    "indicators. Predictive(model, mcmc.get_samples()) then simulates tables."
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

    def starting_value(self) -> jax.Array:
        """A value of positive density."""
        raise NotImplementedError

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        # `Predictive` masks every density, which is how NumPyro lets a model recognise it.
        if numpyro.get_mask() is False:
            raise ValueError(f"Predictive cannot draw from {type(self).__name__}. {_PRIOR_DRAWS}")
        return jnp.broadcast_to(self.starting_value(), self.shape(sample_shape))

    def sample_with_intermediates(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> tuple[jax.Array, list]:
        """NumPyro calls this when it runs a model forward, and not when it looks for starting values."""
        warnings.warn(f"{type(self).__name__} gave a starting value, not a draw. {_PRIOR_DRAWS}", stacklevel=2)
        return self.sample(key, sample_shape), []


def is_concrete(value: object) -> bool:
    """Whether ``value`` can be looked at now, rather than being a placeholder of ``jit`` or ``vmap``."""
    return not isinstance(value, jax.core.Tracer)


def checked_table(values: ArrayLike, name: str) -> jax.Array:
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


def as_float(value: ArrayLike) -> jax.Array:
    """``value`` as a floating-point array, keeping its precision if it has one."""
    array = jnp.asarray(value)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
