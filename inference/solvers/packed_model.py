"""The Newton subproblem of a fused or group penalty on packed entries, in coordinates that suit gradient steps.

The loss is nearly flat where a strong edge and its two diagonal entries grow together. So each pair carries along
the change of those two that would be best if it were alone, and the diagonal's coordinates hold only the rest. The
diagonal bears no penalty, so the proximal map is the same in these coordinates.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from graphmodels.distributions.joint import Penalty
from inference.solvers.newton import Expansion
from inference.solvers.packing import Packing, entries_at
from inference.solvers.proximal import proximal
from inference.solvers.sandwich import sandwich


class PackedEntries(NamedTuple):
    """Half the subproblem, in arrays (groups, entries) or (entries,). Half of each diagonal entry counts."""

    value: Array
    gradient: Array
    curvature: Array  # the Hessian's diagonal
    units: Array
    sparsity: Array
    similarity: Array


class Carry(NamedTuple):
    """How far a pair's change moves the diagonal entries of its row and of its column. Zero on the diagonal."""

    row: Array
    column: Array


class PackedModel(NamedTuple):
    """A second-order model plus the penalty. Its ``entries`` are in the carrying coordinates."""

    kind: Penalty
    packing: Packing
    kronecker: Array
    entries: PackedEntries
    carry: Carry
    residual: Array  # of the optimality conditions, in the plain coordinates

    @classmethod
    def of(
        cls, kind: Penalty, packing: Packing, local: Expansion, params: Array, sparsity: Array, similarity: Array
    ) -> "PackedModel":
        kronecker = local.kronecker
        assert kronecker is not None

        def read(j: Array, k: Array) -> tuple[PackedEntries, Carry, Array]:
            pair = j != k
            weight = jnp.where(pair, 1.0, 0.5).astype(params.dtype)
            first = entries_at(kronecker, j, j)
            second = entries_at(kronecker, k, k)
            cross = pair * entries_at(kronecker, j, k)
            plain = PackedEntries(
                value=entries_at(params, j, k),
                gradient=weight * entries_at(local.gradient, j, k),
                curvature=weight * (first * second + cross**2),
                units=weight * entries_at(local.units, j, k),
                sparsity=entries_at(sparsity, j, k),
                similarity=entries_at(similarity, j, k),
            )
            move = proximal_step(kind, plain, plain.value, plain.gradient, 1.0) - plain.value
            carry = Carry(-2 * cross * second / plain.curvature, -2 * cross * first / plain.curvature)
            carried = carry.row * entries_at(local.gradient, j, j) + carry.column * entries_at(local.gradient, k, k)
            # For the correlation r, carrying leaves ((1 − r²) / (1 + r²))² of the curvature.
            left = jnp.maximum((1 - 2 * cross**2 / plain.curvature) ** 2, jnp.finfo(params.dtype).eps)
            entries = plain._replace(gradient=plain.gradient + carried / 2, curvature=left * plain.curvature)
            return entries, carry, jnp.max(jnp.abs(move) * plain.curvature / plain.units, axis=0)

        entries, carry, violations = packing.map(read, packing.rows, packing.columns)
        return cls(kind, packing, kronecker, entries, carry, violations.max())

    def curved(self, change: Array) -> Array:
        """The Hessian times a packed change."""
        product = sandwich(self.kronecker, self._with_carried(change, change), self.packing)
        diagonal = product[:, : self.kronecker.shape[1]]

        def gather(own: Array, carry: Carry, j: Array, k: Array) -> Array:
            carried = carry.row * diagonal[:, j] + carry.column * diagonal[:, k]
            return jnp.where(j == k, own / 2, own + carried / 2)

        return self.packing.map(gather, product, self.carry, self.packing.rows, self.packing.columns)

    def matrices(self, value: Array) -> Array:
        """The stack (groups, p, p) at these coordinates."""
        return self.packing.unpack(self._with_carried(value, value - self.entries.value))

    def _with_carried(self, value: Array, change: Array) -> Array:
        """``value``, with what the pairs' ``change`` carries added to its diagonal."""

        def add(diagonal: Array, change: Array, carry: Carry, j: Array, k: Array) -> Array:
            moves = jnp.concatenate([carry.row * change, carry.column * change], axis=1)
            return diagonal.at[:, jnp.concatenate([j, k])].add(moves, mode="promise_in_bounds")

        p = self.kronecker.shape[1]
        diagonal = self.packing.fold(add, value[:, :p], change, self.carry, self.packing.rows, self.packing.columns)
        return value.at[:, :p].set(diagonal)


def proximal_step(
    kind: Penalty, entries: PackedEntries, value: Array, gradient: Array, stiffness: Array | float
) -> Array:
    """One proximal gradient step from ``value``, for ``stiffness`` times the Hessian's diagonal."""
    curvature = stiffness * jnp.where(entries.curvature == 0, 1, entries.curvature)
    return proximal(curvature * value - gradient, curvature, entries.sparsity, entries.similarity, kind)
