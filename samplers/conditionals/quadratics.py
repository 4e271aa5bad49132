"""Normal conditionals of a matrix whose precision is a sum of Kronecker products, too large to factorise."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.numerics.algebra import cholesky, solve_triangular, symmetric

Inputs = TypeVar("Inputs")


class RowQuadratics(NamedTuple):
    """Changes δ_i of m rows, each of log density δ_i·``slope``_i − δ_iᵀ(Σ_r ``counts``_ri·``matrices``_r)δ_i/2."""

    slope: Array  # (m, p)
    counts: Array  # (terms, m)
    matrices: Array  # (terms, p, p), symmetric

    @classmethod
    def of_normal(cls, residual: Array, omega: Array, weight: Array | None = None) -> Self:
        """The law of rows of precision ``weight``·``omega`` that are now ``residual`` away from their means."""
        weight = jnp.ones(len(residual), residual.dtype) if weight is None else weight
        return cls(-weight[:, None] * (residual @ omega), weight[None], omega[None])

    @property
    def diagonal(self) -> Array:
        """The precision of each cell given the others, (m, p)."""
        return self.counts.T @ jnp.diagonal(self.matrices, axis1=1, axis2=2)

    def after(self, change: Array) -> Self:
        """The law of further changes."""
        pull = sum(count[:, None] * (change @ matrix) for count, matrix in zip(self.counts, self.matrices, strict=True))
        return self._replace(slope=self.slope - pull)

    def log_density(self, change: Array) -> Array:
        """Each row's, relative to no change."""
        return (change * (self.slope + self.after(change).slope)).sum(1) / 2

    def scan_columns(self, draw: Callable[[Inputs, Array, Array], tuple[Array, Array]], inputs: Inputs) -> Array:
        """Change one column after another, and return what ``draw`` keeps of each as an (m, p) table.

        ``draw`` gets a column's slice of ``inputs``, and the mean and precision of its change given the other columns.
        It returns the change and what to keep.
        """

        def one_column(changes: Array, column: tuple) -> tuple[Array, Array]:
            j, own_inputs, slope, precision, couplings = column
            pull = (self.counts * (couplings @ changes)).sum(0)
            change, kept = draw(own_inputs, (slope - pull) / precision, precision)
            return lax.dynamic_update_index_in_dim(changes, change, j, 0), kept

        size = self.slope.shape[1]
        columns = (jnp.arange(size), inputs, self.slope.T, self.diagonal.T, self.matrices.swapaxes(0, 1))
        return lax.scan(one_column, jnp.zeros_like(self.slope.T), columns)[1].T

    def gibbs_change(self, key: Array) -> Array:
        """A Gibbs pass along directions in which the mean precision is the identity.

        If all rows have the same counts, that is an independent draw.
        """
        root = cholesky(jnp.tensordot(self.counts.mean(1), self.matrices, 1))
        directions = solve_triangular(root, jnp.eye(len(root), dtype=root.dtype), lower=True)
        whitened = RowQuadratics(self.slope @ directions.T, self.counts, directions @ self.matrices @ directions.T)

        def draw(normal: Array, shift: Array, precision: Array) -> tuple[Array, Array]:
            change = shift + normal * lax.rsqrt(precision)
            return change, change

        return whitened.scan_columns(draw, random.normal(key, self.slope.T.shape, root.dtype)) @ directions


class MatrixQuadratic(NamedTuple):
    """A change Δ of log density ⟨Δ, ``slope``⟩ − Σ_r tr(Δᵀ·``grams``_r·Δ·``matrices``_r)/2 − ⟨Δ², ``diagonal``⟩/2.

    If a term is not symmetric, its transpose is another term.
    """

    slope: Array  # (k, p)
    grams: Array  # (terms, k, k)
    matrices: Array  # (terms, p, p)
    diagonal: Array  # (k, p)

    def gibbs_change(self, key: Array, variance: Array) -> Array:
        """Draw combinations of Δ's rows in turn, which are nearly independent for columns of this ``variance``."""
        strengths = jnp.diagonal(self.matrices, axis1=1, axis2=2) @ variance
        typical = symmetric(jnp.tensordot(strengths, self.grams, 1)) + jnp.diag(self.diagonal @ variance)
        directions = solve_triangular(cholesky(typical), jnp.eye(len(typical), dtype=typical.dtype), lower=True)

        def one_direction(slope: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            direction, normal = inputs
            overlaps = self.grams @ direction
            precision = jnp.tensordot(overlaps @ direction, self.matrices, 1) + jnp.diag(direction**2 @ self.diagonal)
            root = cholesky(symmetric(precision))
            whitened = solve_triangular(root, direction @ slope, lower=True)
            step = solve_triangular(root, whitened + normal, lower=True, trans=1)
            pull = overlaps.T @ (step @ self.matrices) + self.diagonal * direction[:, None] * step
            return slope - pull, step

        noise = random.normal(key, self.slope.shape, self.slope.dtype)
        return directions.T @ lax.scan(one_direction, self.slope, (directions, noise))[1]
