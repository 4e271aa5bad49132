"""The fused and group penalties, which couple each pair's entries across a stack (groups, p, p).

Their Newton subproblem is solved by accelerated proximal gradient: one Hessian product and one proximal map an
iteration, both on only those pairs that are not zero or are about to leave it.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.distributions.joint import Penalty, dissimilarity
from inference.solvers.newton import Expansion, Subproblem
from inference.solvers.packing import CHUNK, Packing, sandwich
from inference.solvers.proximal import leaves_zero, proximal

_MAX_INNER_STEPS = 2000


@dataclass(frozen=True)
class Coupled:
    """Σ_{j≠k} [Σ_g sparsity_gjk |ω_gjk| + similarity_jk h(ω_jk)]. Each may be a number, and may be infinite."""

    sparsity: ArrayLike
    similarity: ArrayLike
    kind: ClassVar[Penalty]

    def rates(self, like: Array) -> tuple[Array, Array]:
        """The sparsity (groups, p, p) and similarity (p, p), with zero diagonals."""
        pair = ~np.eye(like.shape[-1], dtype=bool)
        # An infinite penalty becomes one that no gradient can beat, so that it costs nothing at zero.
        heaviest = float(jnp.finfo(like.dtype).max) ** 0.45
        sparsity = jnp.where(pair, jnp.minimum(self.sparsity, heaviest), 0).astype(like.dtype)
        similarity = jnp.where(pair, jnp.minimum(self.similarity, heaviest), 0).astype(like.dtype)
        return jnp.broadcast_to(sparsity, like.shape), similarity

    def terms(self, params: Array) -> Array:
        sparsity, similarity = self.rates(params)
        return jnp.sum(sparsity * jnp.abs(params), axis=0) + similarity * dissimilarity(params, self.kind)

    def releases(self, gradient: Array) -> Array:
        """The pairs (p, p) that this gradient would move away from zero."""
        return leaves_zero(gradient, *self.rates(gradient), self.kind)

    def subproblem(self, local: Expansion, params: Array) -> Subproblem:
        model = _Packed.of(self, local, params)
        move = model.proximal_step(model.value, model.gradient, model.curvature) - model.value
        residual = jnp.max(jnp.abs(move) * model.curvature / model.units)

        def solve(stiffness: Array, tolerance: ArrayLike) -> tuple[Array, Array]:
            # A forcing term that shrinks with the residual makes the convergence superlinear.
            goal = jnp.maximum(residual * jnp.clip(jnp.sqrt(residual), 0.03, 0.3), 0.5 * tolerance)
            inner = _accelerate(model, stiffness, goal)
            return model.packing.unpack(inner.value), inner.stiffness

        return Subproblem(residual, solve)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fused(Coupled):
    """Σ_{j≠k} [Σ_g ``sparsity``·|ω_gjk| + ``similarity``·Σ_{g<h} |ω_gjk − ω_hjk|], for a :class:`PrecisionLoss`.

    >>> float(Fused(1.0, 0.5).terms(jnp.stack([jnp.ones((2, 2)), jnp.eye(2)])).sum())
    3.0
    """

    kind: ClassVar[Penalty] = "fused"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Group(Coupled):
    """Σ_{j≠k} [Σ_g ``sparsity``·|ω_gjk| + ``similarity``·‖ω_jk‖₂], for a :class:`PrecisionLoss`.

    >>> float(Group(0.0, 1.0).terms(jnp.ones((4, 2, 2))).sum())
    4.0
    """

    kind: ClassVar[Penalty] = "group"


COUPLED: dict[Penalty, type[Coupled]] = {"fused": Fused, "group": Group}


class _Packed(NamedTuple):
    """Half the subproblem, on the upper triangle (groups, entries), with the entries that can move in front."""

    kind: Penalty
    packing: Packing
    kronecker: Array
    weight: Array  # 1 for a pair, and ½ on the diagonal
    value: Array
    gradient: Array
    curvature: Array  # the Hessian's diagonal
    units: Array
    sparsity: Array
    similarity: Array

    @classmethod
    def of(cls, penalty: Coupled, local: Expansion, params: Array) -> "_Packed":
        if local.kronecker is None or params.ndim != 3:
            raise ValueError("A fused or group penalty needs a PrecisionLoss of matrices (groups, p, p).")
        packing = Packing.of(jnp.any(params != 0, axis=0) | penalty.releases(local.gradient))
        pack = packing.pack
        pair = pack(~jnp.eye(params.shape[-1], dtype=bool))
        weight = jnp.where(pair, 1.0, 0.5).astype(params.dtype)
        diagonal = jnp.diagonal(local.kronecker, axis1=1, axis2=2)
        curvature = weight * (pack(diagonal[:, :, None] * diagonal[:, None]) + pair * pack(local.kronecker) ** 2)
        expansion = pack(params), weight * pack(local.gradient), curvature, weight * pack(local.units)
        return cls(penalty.kind, packing, local.kronecker, weight, *expansion, *map(pack, penalty.rates(params)))

    def gradient_at(self, value: Array) -> Array:
        return self.gradient + self.weight * sandwich(self.kronecker, value - self.value, self.packing)

    def proximal_step(self, value: Array, gradient: Array, curvature: Array) -> Array:
        """One proximal gradient step, chunk by chunk, so that its cost follows the number of entries that can move."""
        size = min(CHUNK, value.shape[1])

        def chunk(number: Array, result: Array) -> Array:
            start = jnp.minimum(number * size, value.shape[1] - size)
            arrays = value, gradient, curvature, self.sparsity, self.similarity
            x, g, d, a, b = (lax.dynamic_slice_in_dim(array, start, size, array.ndim - 1) for array in arrays)
            new = jnp.where(start + jnp.arange(size) < self.packing.free, proximal(d * x - g, d, a, b, self.kind), 0)
            return lax.dynamic_update_slice_in_dim(result, new, start, 1)

        return lax.fori_loop(0, self.packing.chunks, chunk, jnp.zeros_like(value))


class _Inner(NamedTuple):
    value: Array
    gradient: Array
    ahead: Array  # the extrapolated point
    ahead_gradient: Array
    age: Array  # steps since momentum was last dropped
    stiffness: Array
    residual: Array
    steps: Array


def _accelerate(model: _Packed, stiffness: Array, goal: Array) -> _Inner:
    """FISTA, with a step learned from the curvature that it meets and the gradient test for restarts."""

    def step(inner: _Inner) -> _Inner:
        curvature = inner.stiffness * model.curvature
        value = model.proximal_step(inner.ahead, inner.ahead_gradient, curvature)
        gradient = model.gradient_at(value)
        move = value - inner.ahead
        length = jnp.maximum(jnp.sum(move**2 * model.curvature), jnp.finfo(move.dtype).tiny)
        met = jnp.sum(move * (gradient - inner.ahead_gradient)) / length
        age = jnp.where(jnp.sum(move * curvature * (value - inner.value)) < 0, 0, inner.age + 1)
        # With restarts to catch an overshoot, momentum can build up twice as fast as in Nesterov's schedule.
        momentum = (age / (age + 1.5)).astype(value.dtype)
        accepted = _Inner(
            value,
            gradient,
            value + momentum * (value - inner.value),
            gradient + momentum * (gradient - inner.gradient),
            age,
            jnp.maximum(0.95 * inner.stiffness, met),
            jnp.max(jnp.abs(move) * curvature / model.units),
            inner.steps + 1,
        )
        refused = inner._replace(stiffness=1.5 * met, steps=inner.steps + 1)
        return jax.tree.map(lambda new, old: jnp.where(met <= inner.stiffness, new, old), accepted, refused)

    zero, unknown = jnp.zeros((), int), jnp.full_like(goal, jnp.inf)
    start = _Inner(model.value, model.gradient, model.value, model.gradient, zero, stiffness, unknown, zero)
    return lax.while_loop(lambda inner: (inner.residual > goal) & (inner.steps < _MAX_INNER_STEPS), step, start)
