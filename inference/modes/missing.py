"""The E-step for Gaussian rows with missing cells, in one or several groups."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve


class Rows(NamedTuple):
    """A table laid out for the E-step. Only rows with gaps cost anything after the first pass."""

    values: Array  # (n, p), zero in the gaps
    groups: Array  # (n,) codes
    gappy: Array  # (r,) the rows with gaps
    gaps: Array  # (r, m) their missing columns, padded with p


class Moments(NamedTuple):
    """Expected sufficient statistics, given the observed cells."""

    sizes: Array  # (groups,) sums of row weights
    means: Array  # (groups, p)
    covs: Array  # (groups, p, p) about those means, divisor `sizes`
    values: Array  # (n, p) with conditional means in the gaps
    gap_entropy: Array  # Σ rows of ½ log det(2πe · conditional covariance)


def lay_out(values: np.ndarray, groups: np.ndarray) -> Rows:
    """Index the NaN cells of ``values``."""
    missing = np.isnan(values)
    gappy = np.flatnonzero(missing.any(1))
    order = np.argsort(~missing[gappy], axis=1, kind="stable")[:, : missing.sum(1).max()]
    gaps = np.where(np.take_along_axis(missing[gappy], order, 1), order, values.shape[1])
    return Rows(*map(jnp.asarray, (np.where(missing, 0, values), groups, gappy, gaps)))


def expected_moments(rows: Rows, weights: Array, means: Array, precision: Array) -> Moments:
    """Average over the gaps, which given a row's other cells x are N(μ_m − Ω_mm⁻¹ Ω_mo (x − μ_o), Ω_mm⁻¹)."""
    p = rows.values.shape[1]

    def fill(carry: tuple[Array, Array], gap: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (spread, entropy), (row, columns) = carry, gap
        group, real = rows.groups[row], columns < p
        centred = (rows.values[row] - means[group]).at[columns].set(0, mode="drop")
        band = precision.at[group, columns].get(mode="fill", fill_value=0)
        root = jnp.linalg.cholesky(band.at[:, columns].get(mode="fill", fill_value=0) + jnp.diag(~real))
        cov = cho_solve((root, True), jnp.eye(len(columns), dtype=root.dtype))
        spread = spread.at[group, columns[:, None], columns].add(weights[row] * cov, mode="drop")
        entropy += weights[row] * (real.sum() * (1 + jnp.log(2 * jnp.pi)) / 2 - jnp.log(jnp.diag(root)).sum())
        return (spread, entropy), means[group] + centred.at[columns].set(-cov @ (band @ centred), mode="drop")

    values, spread, entropy = rows.values, jnp.zeros_like(precision), jnp.zeros((), precision.dtype)
    if len(rows.gappy):
        (spread, entropy), filled = lax.scan(fill, (spread, entropy), (rows.gappy, rows.gaps))
        values = values.at[rows.gappy].set(filled)

    member = jax.nn.one_hot(rows.groups, len(means), dtype=values.dtype).T * weights
    sizes = member.sum(1)
    means = member @ values / sizes[:, None]
    centred = values - means[rows.groups]
    scatter = lax.map(lambda weight: (centred.T * weight) @ centred, member) + spread
    return Moments(sizes, means, scatter / sizes[:, None, None], values, entropy)
