"""The likelihood of structured rows, as a function of how far each lies from its centre."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from samplers.conditionals.quadratics import RowQuadratics


class RowLikelihood(NamedTuple):
    """Row i has the innovation e_i = Σ_k u_(i−k)·D_k − shift_i, where D_0 = I and D_k is minus the slopes of lag k.

    The log likelihood is −Σ_i (``weight``_i·e_iᵀ·``precision``·e_i + ``opening_weight``_i·u_iᵀ·``opening``·u_i)/2.
    """

    deviation: Array  # (m, p), u
    innovation: Array  # (m, p), e
    slopes: Array  # (lags, p, p)
    weight: Array  # (m,)
    precision: Array  # (p, p), with the factors integrated out
    opening_weight: Array  # (m,)
    opening: Array | None  # (p, p); None without lags

    @property
    def filters(self) -> Array:
        """The D_k."""
        return jnp.concatenate([jnp.eye(len(self.precision), dtype=self.slopes.dtype)[None], -self.slopes])

    @property
    def pull(self) -> Array:
        """The gradient with respect to each row's centre, (m, p)."""
        own = self.weight[:, None] * (self.innovation @ self.precision)
        total = own
        for lag, slopes in enumerate(self.slopes, start=1):
            total = total - jnp.roll(own @ slopes.T, -lag, axis=0)
        if self.opening is None:
            return total
        return total + self.opening_weight[:, None] * (self.deviation @ self.opening)

    @property
    def distances(self) -> Array:
        """Each row's squared Mahalanobis distance, before it is weighted."""
        distance = (self.innovation @ self.precision * self.innovation).sum(1)
        if self.opening is None:
            return distance
        return jnp.where(self.opening_weight > 0, (self.deviation @ self.opening * self.deviation).sum(1), distance)

    def of_rows(self, index: Array) -> RowQuadratics:
        """The law of a change to each of the rows ``index``, given all other rows."""
        counts = [jnp.roll(self.weight, -lag) for lag in range(len(self.slopes) + 1)]
        matrices = [self.precision, *(slopes @ self.precision @ slopes.T for slopes in self.slopes)]
        if self.opening is not None:
            counts.append(self.opening_weight)
            matrices.append(self.opening)
        return RowQuadratics(-self.pull[index], jnp.stack(counts)[:, index], jnp.stack(matrices))

    def of_runs(self) -> tuple[list[Array], list[Array]]:
        """The terms of the precision of a shift that a run of rows shares: each row's counts, and the matrices."""
        if self.opening is None:
            return [self.weight], [self.precision]
        total = self.filters.sum(0)
        return [self.weight, self.opening_weight], [total @ self.precision @ total.T, self.opening]

    def of_coefficients(self, design: Array) -> tuple[list[Array], list[Array]]:
        """The grams and matrices of a :class:`MatrixQuadratic` for Δ, when the centres move by ``design``·Δ."""
        if self.opening is None:
            return [(self.weight * design.T) @ design], [self.precision]
        grams = [(self.opening_weight * design.T) @ design]
        matrices = [self.opening]
        for first, left in enumerate(self.filters):
            for second, right in enumerate(self.filters):
                grams.append((self.weight * jnp.roll(design, first, axis=0).T) @ jnp.roll(design, second, axis=0))
                matrices.append(right @ self.precision @ left.T)
        return grams, matrices
