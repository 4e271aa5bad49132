"""The smooth parts of the log-determinant problems, to second order."""

import jax.numpy as jnp
from jax import Array

from inference.solvers.algebra import invert, symmetric
from inference.solvers.newton import Expansion, Loss


def precision_loss(cov: Array, explained: Array | None = None) -> Loss:
    """Return −log det Ω + tr(cov·Ω) + tr(MΩ⁻¹), where M is ``explained``, positive semi-definite or absent.

    With W = Ω⁻¹ and G = WMW, the gradient is cov − W − G and the Hessian maps D to WDW + GDW + WDG.
    """

    def expand(precision: Array) -> Expansion:
        covariance, log_det = invert(precision)
        value, signal = jnp.vdot(cov, precision) - log_det, jnp.zeros_like(cov)
        if explained is not None:
            value, signal = value + jnp.vdot(explained, covariance), symmetric(covariance @ explained @ covariance)
        return Expansion(
            value,
            cov - covariance - signal,
            lambda direction: symmetric((covariance + 2 * signal) @ direction @ covariance),
            lambda residual, free: symmetric(precision @ residual @ precision),
        )

    return expand


def shifted(loss: Loss, centre: Array) -> Loss:
    """Return the loss as a function of the offset from ``centre``, for a penalty that is centred there."""
    return lambda offset: loss(centre + offset)
