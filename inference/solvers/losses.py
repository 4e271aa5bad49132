"""The smooth parts of the log-determinant problems, to second order."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.numerics.algebra import inverse_and_log_det, symmetric
from inference.solvers.newton import Expansion, Loss


def precision_loss(cov: Array, explained: Array | None = None) -> Loss:
    """Return −log det Ω + tr(cov·Ω) + tr(MΩ⁻¹), where M is ``explained``, positive semi-definite or absent.

    With W = Ω⁻¹ and G = WMW, the gradient is cov − W − G and the Hessian maps D to WDW + GDW + WDG.
    """

    def expand(precision: Array) -> Expansion:
        covariance, log_det = inverse_and_log_det(precision)
        value, signal = jnp.vdot(cov, precision) - log_det, jnp.zeros_like(cov)
        if explained is not None:
            value, signal = value + jnp.vdot(explained, covariance), symmetric(covariance @ explained @ covariance)
        return Expansion(
            value,
            jnp.abs(cov * precision).sum(),
            cov - covariance - signal,
            lambda direction: symmetric((covariance + 2 * signal) @ direction @ covariance),
            lambda residual: symmetric(precision @ residual @ precision),
        )

    return expand


class Moments(NamedTuple):
    """The centred second moments of a regression, with the divisor n."""

    outcomes: Array  # (q, q), YᵀY/n
    cross: Array  # (p, q), XᵀY/n
    predictors: Array  # (p, p), XᵀX/n


def chain_loss(moments: Moments) -> Loss:
    """Return −2/n times a chain graph's log likelihood, as a function of Ω (q, q) stacked on Ψ (p, q).

    That is −log det Ω + tr(SΩ) − 2 tr(ΨᵀC) + tr(ΨᵀGΨW), with W = Ω⁻¹. It is convex in Ω and Ψ together, so a
    Newton step on both avoids the zigzag between them. The Hessian maps Δ to AΔW, with the top block symmetrised,
    where B = ΨW and A = [[W + 2BᵀGB, −2BᵀG], [−2GB, 2G]].
    """
    outcomes, cross, gram = moments
    q = len(outcomes)

    def tied(stack: Array) -> Array:
        return jnp.concatenate([symmetric(stack[:q]), stack[q:]])

    def expand(stack: Array) -> Expansion:
        precision, effects = stack[:q], stack[q:]
        covariance, log_det = inverse_and_log_det(precision)
        marginal = effects @ covariance
        fitted = gram @ marginal
        signal = symmetric(marginal.T @ fitted)
        left = jnp.block([[covariance + 2 * signal, -2 * fitted.T], [-2 * fitted, 2 * gram]])
        twin = jnp.pad(left[:q, :q] * covariance * (1 - jnp.eye(q, dtype=stack.dtype)), ((0, len(gram)), (0, 0)))
        diagonal = jnp.outer(jnp.diagonal(left), jnp.diagonal(covariance)) + twin
        diagonal = tied(lax.optimization_barrier(diagonal))
        return Expansion(
            jnp.vdot(outcomes, precision) + jnp.vdot(effects, fitted - 2 * cross) - log_det,
            jnp.abs(outcomes * precision).sum() + jnp.abs(signal * precision).sum(),
            jnp.concatenate([outcomes - covariance - signal, 2 * (fitted - cross)]),
            lambda direction: tied(left @ direction @ covariance),
            lambda residual: residual / diagonal,
        )

    return expand


def shifted(loss: Loss, centre: Array) -> Loss:
    """Return the loss as a function of the offset from ``centre``, for a penalty that is centred there."""
    return lambda offset: loss(centre + offset)
