"""The fused and group penalties, which couple each pair's entries across a stack (groups, p, p).

Their Newton subproblem is solved by accelerated proximal gradient: one Hessian product and one proximal map an
iteration, both on only those pairs that are not zero or are about to leave it.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.distributions.joint import Penalty
from graphmodels.numerics.trees import register_record
from inference.solvers.newton import Expansion, Subproblem
from inference.solvers.packed_model import PackedEntries, PackedModel, proximal_step
from inference.solvers.packing import Packing
from inference.solvers.proximal import leaves_zero, pair_penalty, proximal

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
        return pair_penalty(params, *self.rates(params), self.kind)

    def proximal(self, force: Array, curvature: Array, params: Array) -> Array:
        return proximal(force, curvature, *self.rates(params), self.kind)

    def subgradient(self, params: Array, force: Array) -> Array:
        sparsity, similarity = self.rates(params)
        norm = jnp.linalg.norm(params, axis=0)
        apart = jnp.sign(params[:, None] - params).sum(1) if self.kind == "fused" else params / norm
        # Moreau's identity projects the force on the subgradients at zero.
        at_zero = force - self.proximal(force, jnp.ones_like(force), params)
        return jnp.where(norm == 0, at_zero, sparsity * jnp.sign(params) + similarity * apart)

    def releases(self, gradient: Array) -> Array:
        """The pairs (p, p) that this gradient would move away from zero."""
        return leaves_zero(gradient, *self.rates(gradient), self.kind)

    def subproblem(self, local: Expansion, params: Array) -> Subproblem:
        if local.kronecker is None or params.ndim != 3:
            raise ValueError("A fused or group penalty needs a PrecisionLoss of matrices (groups, p, p).")
        packing = Packing.of(jnp.any(params != 0, axis=0) | self.releases(local.gradient))
        model = PackedModel.of(self.kind, packing, local, params, *self.rates(params))
        residual = model.residual

        def solve(stiffness: Array, tolerance: ArrayLike) -> tuple[Array, Array]:
            # A forcing term that shrinks with the residual makes the convergence superlinear.
            goal = jnp.maximum(residual * jnp.clip(jnp.sqrt(residual), 0.03, 0.3), 0.5 * tolerance)
            inner = _accelerate(model, stiffness, goal)
            return model.matrices(inner.iterate.value), inner.stiffness

        return Subproblem(residual, solve)


@register_record
@dataclass(frozen=True)
class Fused(Coupled):
    """Σ_{j≠k} [Σ_g ``sparsity``·|ω_gjk| + ``similarity``·Σ_{g<h} |ω_gjk − ω_hjk|], for a :class:`PrecisionLoss`.

    Args:
        sparsity: a number or (p, p), the penalty on each entry.
        similarity: a number or (p, p), the penalty that ties the groups.

    >>> float(Fused(1.0, 0.5).terms(jnp.stack([jnp.ones((2, 2)), jnp.eye(2)])).sum())
    3.0
    """

    kind: ClassVar[Penalty] = "fused"


@register_record
@dataclass(frozen=True)
class Group(Coupled):
    """Σ_{j≠k} [Σ_g ``sparsity``·|ω_gjk| + ``similarity``·‖ω_jk‖₂], for a :class:`PrecisionLoss`.

    Args:
        sparsity: a number or (p, p), the penalty on each entry.
        similarity: a number or (p, p), the penalty that ties the groups.

    >>> float(Group(0.0, 1.0).terms(jnp.ones((4, 2, 2))).sum())
    4.0
    """

    kind: ClassVar[Penalty] = "group"


COUPLED: dict[Penalty, type[Coupled]] = {"fused": Fused, "group": Group}


class _Iterate(NamedTuple):
    """Packed arrays."""

    value: Array
    gradient: Array
    ahead: Array  # the extrapolated point
    ahead_gradient: Array


class _Inner(NamedTuple):
    iterate: _Iterate
    age: Array  # steps since momentum was last dropped
    stiffness: Array
    residual: Array
    steps: Array


class _Move(NamedTuple):
    """What a step from the extrapolated point met, with the Hessian's diagonal as the metric."""

    length: Array  # squared
    bend: Array  # the curvature along it, times that
    progress: Array  # its inner product with the change since the last iterate
    largest: Array  # in units of correlation


def _measure(total: _Move, entries: PackedEntries, last: _Iterate, value: Array, curved: Array) -> _Move:
    """Add a chunk of the step to ``value``, where the gradient has changed by ``curved`` since the start."""
    move = value - last.ahead
    scaled = move * entries.curvature
    largest = jnp.max(jnp.where(move == 0, 0, jnp.abs(scaled) / entries.units))
    return _Move(
        total.length + jnp.sum(move * scaled),
        total.bend + jnp.sum(move * (entries.gradient + curved - last.ahead_gradient)),
        total.progress + jnp.sum(scaled * (value - last.value)),
        jnp.maximum(total.largest, largest),
    )


def _accelerate(model: PackedModel, stiffness: Array, goal: Array) -> _Inner:
    """FISTA, with a step learned from the curvature that it meets and the gradient test for restarts."""
    packing = model.packing
    entries = model.entries
    zero = jnp.zeros_like(goal)

    def step(inner: _Inner) -> _Inner:
        def propose(entries: PackedEntries, last: _Iterate) -> tuple[Array, Array]:
            value = proximal_step(model.kind, entries, last.ahead, last.ahead_gradient, inner.stiffness)
            return value, value - entries.value

        value, change = packing.map(propose, entries, inner.iterate)
        # A sum of the steps' own products would drift in float32.
        curved = model.curved(change)
        found = packing.fold(_measure, _Move(zero, zero, zero, zero), entries, inner.iterate, value, curved)
        met = found.bend / jnp.maximum(found.length, jnp.finfo(value.dtype).tiny)
        accepted = met <= inner.stiffness
        age = jnp.where(found.progress < 0, 0, inner.age + 1)
        # With restarts to catch an overshoot, momentum can build up twice as fast as in Nesterov's schedule.
        momentum = (age / (age + 1.5)).astype(value.dtype)

        def advance(last: _Iterate, value: Array, first_gradient: Array, curved: Array) -> _Iterate:
            gradient = first_gradient + curved
            ahead = value + momentum * (value - last.value)
            ahead_gradient = gradient + momentum * (gradient - last.gradient)
            return optax.tree.where(accepted, _Iterate(value, gradient, ahead, ahead_gradient), last)

        return _Inner(
            iterate=packing.map(advance, inner.iterate, value, entries.gradient, curved),
            age=jnp.where(accepted, age, inner.age),
            stiffness=jnp.where(accepted, jnp.maximum(0.95 * inner.stiffness, met), 1.5 * met),
            residual=jnp.where(accepted, inner.stiffness * found.largest, inner.residual),
            steps=inner.steps + 1,
        )

    first = _Iterate(entries.value, entries.gradient, entries.value, entries.gradient)
    start = _Inner(first, jnp.int32(0), stiffness, zero + jnp.inf, jnp.int32(0))
    return lax.while_loop(lambda inner: (inner.residual > goal) & (inner.steps < _MAX_INNER_STEPS), step, start)
