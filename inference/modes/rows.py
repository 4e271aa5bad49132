"""Weighted Gaussian rows of one or several groups, and the evidence that they give, missing cells included."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import inverse_and_log_det, symmetric
from graphmodels.numerics.backend import jit, namespace
from inference.dataset import Dataset, Scaling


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
    gaps: Gaps | None  # None if no cell can be missing
    along: Array | None = None  # (groups, d): each row is known only up to a multiple of this, as a composition is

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

    @classmethod
    def of_dataset(cls, values: np.ndarray, dataset: Dataset, scaling: Scaling) -> "WeightedRows":
        """The rows of a fit, whose ``values`` are in the units of ``scaling``, with any predictors after them."""
        rows = cls.of(values, dataset.groups)
        if dataset.compositions is None:
            return rows
        along = np.zeros((len(rows.weights), values.shape[1]))
        along[:, : dataset.p] = 1 / scaling.scale
        return rows._replace(along=along)  # type: ignore[arg-type]

    @property
    def is_complete(self) -> bool:
        """Whether the evidence is the same at every Ω."""
        return self.gaps is None and self.along is None

    def weighted(self, weights: ArrayLike) -> "WeightedRows":
        """The rows with their log likelihoods multiplied by ``weights`` (n,)."""
        return self._replace(weights=self.weights * namespace(weights).asarray(weights))

    def evidence(self) -> ExpectedEvidence:
        """The evidence if the columns are independent and at the scales given: all there is to a complete table."""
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
    scaled: Array | None = None  # ``values`` with each row's scale left in, if it has one


@jit
def complete(rows: WeightedRows, centre: Array, band: Array) -> Completion:
    """The law of what the rows leave unknown: their missing cells, and their scales.

    ``centre`` is (groups, d), and ``band`` (groups, outcomes, d) has the outcomes' rows of the precision matrix.
    Given its cells, a row's scale along v is normal about vᵀΩ(y − μ)/vᵀΩv, with the precision vᵀΩv.
    """
    if rows.along is None:
        return _fill_gaps(rows, centre, band)
    along = rows.along
    outcomes = band.shape[1]
    pull = jnp.einsum("gp,gpd->gd", along[:, :outcomes], band)
    firmness = (pull * along).sum(1)
    slopes = pull / firmness[:, None]
    known = _fill_gaps(rows, centre, band - pull[:, :outcomes, None] * slopes[:, None])
    scales = ((known.values - centre[rows.groups]) * slopes[rows.groups]).sum(1)
    sizes = rows.weights.sum(1)
    scatter = (sizes / firmness)[:, None, None] * along[:, :, None] * along[:, None]
    if rows.gaps is not None:
        projection = jnp.eye(along.shape[1], dtype=band.dtype) - along[:, :, None] * slopes[:, None]
        scatter += symmetric(projection @ known.scatter @ projection.mT)
    entropy = known.entropy + sizes @ (1 + jnp.log(2 * jnp.pi / firmness)) / 2
    return Completion(known.values - scales[:, None] * along[rows.groups], scatter, entropy, known.values)


def _fill_gaps(rows: WeightedRows, centre: Array, band: Array) -> Completion:
    """Condition each row's gaps m on its other cells x: they are N(μ_m − Ω_mm⁻¹ Ω_mo (x − μ_o), Ω_mm⁻¹)."""
    gaps = rows.gaps
    (groups, d) = centre.shape
    nothing = Completion(rows.values, jnp.zeros((groups, d, d), band.dtype), jnp.zeros((), band.dtype))
    if gaps is None:
        return nothing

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
