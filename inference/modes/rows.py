"""Weighted Gaussian rows of one or several groups, and the evidence that they give, missing cells included."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import inverse_and_log_det, symmetric
from graphmodels.numerics.backend import jit, namespace


class Gaps(NamedTuple):
    """Where cells are missing."""

    seen: Array  # (n, d)
    order: Array  # (n,) the rows, those with gaps first
    rows: Array  # how many have gaps
    columns: Array  # (n, m) each row's missing columns, padded with d


class ExpectedEvidence(NamedTuple):
    """The sufficient statistics of each group, averaged over the missing cells."""

    sizes: Array  # (groups,) sums of row weights
    means: Array  # (groups, d)
    covs: Array  # (groups, d, d) about those means, with the divisor `sizes`
    entropy: Array  # of the missing cells

    def about(self, centre: Array) -> "ExpectedEvidence":
        """The second moments about other means."""
        shift = self.means - centre
        return self._replace(means=centre, covs=self.covs + shift[:, :, None] * shift[:, None])


class WeightedRows(NamedTuple):
    """A table of d columns: the outcomes, and then any predictors."""

    values: Array  # (n, d), zero in the gaps
    groups: Array  # (n,) codes
    weights: Array  # (groups, n), zero outside a row's own group
    gaps: Gaps | None  # None if the table is known to be complete

    @classmethod
    def of(cls, table: ArrayLike, groups: np.ndarray | None = None) -> "WeightedRows":
        """Lay out a table in which NaN marks a missing cell. One that is traced may have any number of them."""
        xp = namespace(table)
        values = xp.asarray(table)
        codes = np.zeros(len(values), np.int32) if groups is None else groups
        weights = xp.asarray(codes == np.arange(codes.max() + 1)[:, None], values.dtype)
        seen = ~xp.isnan(values)
        if xp is np and seen.all():
            return cls(values, xp.asarray(codes), weights, None)
        width = (~seen).sum(1).max() if xp is np else values.shape[1]
        columns = xp.sort(xp.where(seen, values.shape[1], xp.arange(values.shape[1])), axis=1)[:, :width]
        gaps = Gaps(seen, xp.argsort(seen.all(1), stable=True), xp.sum(~seen.all(1)), columns)
        return cls(xp.where(seen, values, 0), xp.asarray(codes), weights, gaps)

    def weighted(self, weights: ArrayLike) -> "WeightedRows":
        """The rows with their log likelihoods multiplied by ``weights`` (n,)."""
        return self._replace(weights=self.weights * namespace(weights).asarray(weights))

    def evidence(self) -> ExpectedEvidence:
        """The evidence if the columns are independent, which for a complete table is all there is to it."""
        if self.gaps is None:
            return _moments(self, self.values)
        xp = namespace(self.values, self.weights)
        counts = xp.maximum(self.weights @ self.gaps.seen.astype(self.values.dtype), 1e-30)
        means = self.weights @ self.values / counts
        found = _moments(self, xp.where(self.gaps.seen, self.values, means[self.groups]))
        inflation = xp.where(xp.eye(means.shape[1], dtype=bool), (found.sizes[:, None] / counts)[:, None], 1)
        return found._replace(covs=found.covs * inflation)


class Completion(NamedTuple):
    """What is known of the missing cells."""

    values: Array  # (n, d) with conditional means in the gaps
    scatter: Array  # (groups, d, d), the weighted sum of their conditional covariances
    entropy: Array


@jit
def complete(rows: WeightedRows, centre: Array, band: Array) -> Completion:
    """Condition each row's gaps m on its other cells x: they are N(μ_m − Ω_mm⁻¹ Ω_mo (x − μ_o), Ω_mm⁻¹).

    ``centre`` is (groups, d), and ``band`` (groups, outcomes, d) has the outcomes' rows of the precision matrix.
    """
    gaps = rows.gaps
    (groups, d) = centre.shape
    assert gaps is not None

    def fill(turn: Array, known: Completion) -> Completion:
        row = gaps.order[turn]
        group = rows.groups[row]
        columns = gaps.columns[row]
        weight = rows.weights[group, row]
        real = columns < d
        centred = jnp.where(gaps.seen[row], rows.values[row] - centre[group], 0)
        own = band.at[group, columns].get(mode="fill", fill_value=0)
        cov, log_det = inverse_and_log_det(own.at[:, columns].get(mode="fill", fill_value=0) + jnp.diag(~real))
        filled = centre[group] + centred.at[columns].set(-cov @ (own @ centred), mode="drop")
        return Completion(
            known.values.at[row].set(filled),
            known.scatter.at[group, columns[:, None], columns].add(weight * cov, mode="drop"),
            known.entropy + weight * (real.sum() * (1 + jnp.log(2 * jnp.pi)) - log_det) / 2,
        )

    nothing = Completion(rows.values, jnp.zeros((groups, d, d), band.dtype), jnp.zeros((), band.dtype))
    return lax.fori_loop(0, gaps.rows, fill, nothing)


def expected_evidence(rows: WeightedRows, known: Completion) -> ExpectedEvidence:
    """The E-step's evidence."""
    xp = namespace(*known)
    found = _moments(rows, xp.asarray(known.values))
    covs = found.covs + xp.asarray(known.scatter) / found.sizes[:, None, None]
    return found._replace(covs=covs, entropy=xp.asarray(known.entropy))


def _moments(rows: WeightedRows, values: Array) -> ExpectedEvidence:
    xp = namespace(values, rows.weights)
    weights = xp.asarray(rows.weights)
    sizes = weights.sum(1)
    means = weights @ values / sizes[:, None]
    centred = values - means[rows.groups]

    def cov(shares: Array) -> Array:
        # On the host, rows that do not count are left out.
        counted = slice(None) if xp is jnp or shares.all() else shares > 0
        scaled = centred[counted] * xp.sqrt(shares[counted])[:, None]
        return scaled.T @ scaled

    shares = weights / sizes[:, None]
    covs = symmetric(lax.map(cov, shares)) if xp is jnp else xp.stack([cov(own) for own in shares])
    return ExpectedEvidence(sizes, means, covs, xp.zeros((), covs.dtype))
