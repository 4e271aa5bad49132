"""What all our distributions share."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.typing import ArrayLike


class Distribution(dist.Distribution):
    """A NumPyro distribution that flattens the same way in every process.

    NumPyro orders a distribution's fields by their hashes. That changes the compiled program from one process to the
    next, and defeats JAX's persistent compilation cache.
    """

    @classmethod
    def gather_pytree_data_fields(cls) -> tuple[str, ...]:
        return tuple(sorted(super().gather_pytree_data_fields()))


def is_concrete(value: object) -> bool:
    """Whether ``value`` can be looked at now, rather than being a placeholder of ``jit`` or ``vmap``."""
    return not isinstance(value, jax.core.Tracer)


def as_float(value: ArrayLike) -> jax.Array:
    """``value`` as a floating-point array, keeping its precision if it has one."""
    array = jnp.asarray(value)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
