"""A pass that updates the same column of several groups' matrices at once, by any move of its entries.

Each group's column has the conditional of :mod:`samplers.columns.event`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions import variates
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import at, one_kernel, put
from samplers.conditionals.moments import Evidence


class GroupNetworks(NamedTuple):
    """The groups' matrices, and whatever discrete state their pairs have."""

    omega: Array  # (groups, p, p)
    pattern: Array  # (groups, p, p), or (1, p, p) if the groups have one between them


class ColumnValues(NamedTuple):
    """One column of all groups."""

    pattern: Array
    values: Array  # (groups, p), w
    fitted: Array  # (groups, p), Bw


@dataclass(frozen=True)
class GroupColumn:
    """The likelihood of one column. For each group, B is ``covariance`` + ``sigma``·``before``ᵀ."""

    node: Array
    covariance: Array
    sigma: Array
    before: Array
    rate: Array  # (groups, 1), c
    curvature: Array  # (groups, p), c times the diagonal of B
    scatter: Array

    def row(self, i: Array) -> Array:
        """Row i of each group's B."""
        return at(self.covariance, i, 1) + at(self.sigma, i, 1)[:, None] * self.before

    def times(self, vectors: Array) -> Array:
        """Each group's B times its own vector."""
        product = jnp.einsum("gi,gik->gk", vectors, self.covariance)
        return product + (vectors * self.sigma).sum(1, keepdims=True) * self.before

    def with_pair(self, entries: ColumnValues, i: Array, pattern: Array, values: Array) -> ColumnValues:
        fitted = entries.fitted + (values - at(entries.values, i, 1))[:, None] * self.row(i)
        pattern = put(entries.pattern, i, pattern.astype(entries.pattern.dtype), 1)
        return ColumnValues(pattern, put(entries.values, i, values, 1), fitted)


Move = Callable[[Array, GroupColumn, ColumnValues], ColumnValues]
"""``move(turn, column, entries)``, which must suit ``one_kernel``."""


class _State(NamedTuple):
    networks: GroupNetworks
    covariance: Array
    variances: Array


def update_group_columns(
    key: Array,
    move: Move,
    networks: GroupNetworks,
    evidence: Evidence,
    diagonal_rate: Array,
    columns: Array,
    turns: Array | int,
    width: int = 1,
) -> GroupNetworks:
    """Move the entries of the first ``turns`` of the p ``columns``, and draw their diagonal entries.

    No sum in ``move`` reads more than ``width`` numbers for each entry of a column.
    """
    groups, size, _ = networks.omega.shape
    node = jnp.arange(size, dtype=jnp.int32)
    rates = jnp.diagonal(evidence.scatter, axis1=1, axis2=2) + 2 * diagonal_rate
    shapes = jnp.broadcast_to(evidence.size[:, None] / 2 + 1, rates.shape).astype(rates.dtype)
    gammas = variates.gamma(key, shapes)

    def update_column(turn: Array, state: _State) -> _State:
        omega, pattern = state.networks
        j = at(columns, turn)
        old = jnp.where(node == j, 0, at(omega, j, 1))
        sigma = at(state.covariance, j, 1)
        rate = at(rates, j, 1)[:, None]
        before = -sigma / at(sigma, j, 1)[:, None]
        variances = state.variances + sigma * before
        curvature = rate * jnp.maximum(variances, 0)
        column = GroupColumn(j, state.covariance, sigma, before, rate, curvature, at(evidence.scatter, j, 1))
        new = move(turn, column, ColumnValues(at(pattern, j, 1), old, before))

        gamma = at(gammas, turn, 1)[:, None] * 2 / rate
        after = jnp.where(node == j, -1, new.fitted)
        diagonal = gamma + (new.values * after).sum(1, keepdims=True)
        row = jnp.where(node == j, diagonal, new.values)
        omega = put(put(omega, j, row, 1), j, row, 2)
        pattern = put(put(pattern, j, new.pattern, 1), j, new.pattern, 2)
        change = sigma[:, :, None] * before[:, None] + after[:, :, None] * (after / gamma)[:, None]
        return _State(GroupNetworks(omega, pattern), state.covariance + change, variances + after**2 / gamma)

    covariance = lax.map(inverse, networks.omega)
    start = _State(networks, covariance, jnp.diagonal(covariance, axis1=1, axis2=2))
    last = one_kernel(
        lambda: lax.fori_loop(jnp.int32(0), jnp.int32(turns), update_column, start), groups * size * width
    )
    return last.networks
