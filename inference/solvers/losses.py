"""The smooth parts of the log-determinant problems, to second order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import cholesky, inverse_from, log_det_from, symmetric
from inference.solvers.chain_preconditioner import ChainPreconditioner
from inference.solvers.newton import Expansion, Point, Preconditioner

# The numbers of outcomes q for which a chain graph's own preconditioner pays. With fewer it saves less time than it
# takes to compile. With more, making it costs too much: q⁴ operations at each step.
_TAILORED_SIZES = range(16, 41)


def spread_products(cov: Array) -> Array:
    """√(s_jj s_kk) for matrices (..., p, p): what turns a covariance into a correlation."""
    spread = jnp.sqrt(jnp.diagonal(cov, axis1=-2, axis2=-1))
    return spread[..., :, None] * spread[..., None, :]


def stored_transpose(matrix: Array) -> Array:
    """A transpose that XLA cannot fold into a product. On the left of one, it would double its time on a CPU."""
    return lax.optimization_barrier(matrix.T)


class PrecisionLoss(NamedTuple):
    """Σ_g n_g [tr(C_g Ω_g) − log det Ω_g], for ``cov`` C (p, p), or a stack (groups, p, p) with its ``sizes`` n.

    Args:
        cov: (p, p) or (groups, p, p).
        sizes: a number, or (groups,).

    >>> float(PrecisionLoss(jnp.eye(3))(jnp.eye(3)))
    3.0
    """

    cov: Array
    sizes: ArrayLike = 1.0

    def __call__(self, precision: Array) -> Array:
        return self.expand(precision).value

    def expand(self, precision: Array) -> Expansion:
        return self.expand_at(self.factorise(precision))

    def factorise(self, precision: Array) -> Point:
        return Point(precision, (cholesky(precision),))

    def expand_at(self, point: Point) -> Expansion:
        precision, (root,) = point
        covariance = inverse_from(root) if root.ndim == 2 else jax.vmap(inverse_from)(root)
        sizes = jnp.asarray(self.sizes, precision.dtype)
        weight = sizes[..., None, None]
        fit = weight * self.cov * precision
        return Expansion(
            value=fit.sum() - jnp.sum(sizes * log_det_from(root)),
            magnitude=jnp.abs(fit).sum(),
            gradient=weight * (self.cov - covariance),
            units=weight * spread_products(self.cov),
            hessian=lambda direction: weight * symmetric(covariance @ direction @ covariance),
            precondition=lambda residual: symmetric(precision @ residual @ precision) / weight,
            kronecker=jnp.sqrt(weight) * covariance,
            weight=weight,
        )


class ChainLoss(NamedTuple):
    """−2/n times a chain graph's log likelihood, as a function of Ω (q, q) stacked on Ψ (p, q), less ``centre``.

    ``cov`` (q + p, q + p) is that of the outcomes and the predictors, [[S, Cᵀ], [C, G]]. With W = Ω⁻¹ the loss is
    −log det Ω + tr(SΩ) − 2 tr(ΨᵀC) + tr(ΨᵀGΨW). It is convex in Ω and Ψ together, so a Newton step on both avoids the
    zigzag between them. The Hessian maps Δ to AΔW, with the top block symmetrised, where B = ΨW and
    A = [[W + 2BᵀGB, −2BᵀG], [−2GB, 2G]].
    """

    cov: Array
    centre: Array | float = 0.0

    def factorise(self, offset: Array) -> Point:
        precision = (self.centre + offset)[: offset.shape[1]]
        return Point(offset, (cholesky(precision),))

    def expand_at(self, point: Point) -> Expansion:
        offset, (root,) = point
        stack = self.centre + offset
        q = offset.shape[1]
        precision = stack[:q]
        effects = stack[q:]
        outcomes = self.cov[:q, :q]
        cross = self.cov[q:, :q]
        gram = self.cov[q:, q:]

        def tied(stack: Array) -> Array:
            return jnp.concatenate([symmetric(stack[:q]), stack[q:]])

        covariance = inverse_from(root)
        marginal = effects @ covariance
        fitted = gram @ marginal
        signal = symmetric(marginal.T @ fitted)
        left = jnp.block([[covariance + 2 * signal, -2 * fitted.T], [-2 * fitted, 2 * gram]])
        twin = jnp.pad(left[:q, :q] * covariance * (1 - jnp.eye(q, dtype=stack.dtype)), ((0, len(gram)), (0, 0)))
        diagonal = jnp.outer(jnp.diagonal(left), jnp.diagonal(covariance)) + twin
        diagonal = tied(lax.optimization_barrier(diagonal))
        easing = lax.optimization_barrier(1 / diagonal)

        def hessian(direction: Array) -> Array:
            # Both factors are symmetric, and a CPU multiplies faster when the result is wide.
            product = covariance @ (stored_transpose(direction) @ left)
            return tied(lax.optimization_barrier(product).T)

        def tailor(free: Array) -> Preconditioner:
            return ChainPreconditioner.of(covariance, marginal, gram, offset, free).apply

        return Expansion(
            value=jnp.vdot(outcomes, precision) + jnp.vdot(effects, fitted - 2 * cross) - log_det_from(root),
            magnitude=jnp.abs(outcomes * precision).sum() + jnp.abs(signal * precision).sum(),
            gradient=jnp.concatenate([outcomes - covariance - signal, 2 * (fitted - cross)]),
            units=self.units(precision),
            hessian=hessian,
            precondition=lambda residual: residual * easing,
            tailor=tailor if q in _TAILORED_SIZES else None,
        )

    def units(self, precision: Array) -> Array:
        """The products of each outcome's conditional spread with those, and with each predictor's spread."""
        q = len(precision)
        spread = jnp.sqrt(jnp.concatenate([1 / jnp.diagonal(precision), jnp.diagonal(self.cov)[q:]]))
        return jnp.outer(spread, spread[:q])
