"""What one group's own rows say of its edges, without the prior that ties them to other groups' edges.

Let S be the group's sample covariance, and Ω any matrix near its true precision. Then 2Ω − ΩSΩ is one Newton step from
Ω towards S⁻¹. Its error does not depend on that of Ω to first order, so it has lost the prior's pull. Its entries have
the variances (ω_jj·ω_kk + ω_jk²)/n, even if there are fewer rows than columns.
"""

import numpy as np

from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.graphs.shrinkage import plain_rows
from inference.options import Options

# No eigenvalue of a draw counts as smaller than this share of its largest.
_LEAST_EIGENVALUE = 1e-12


def as_correlations(scatters: np.ndarray) -> np.ndarray:
    """Matrices (..., p, p) scaled to a unit diagonal. A constant column is correlated with no other."""
    variances = np.diagonal(scatters, axis1=-2, axis2=-1)
    spread = np.sqrt(np.where(variances > 0, variances, 1))
    correlations = scatters / spread[..., :, None] / spread[..., None, :]
    return np.where(np.eye(scatters.shape[-1], dtype=bool), 1.0, correlations)


def add_scatters(estimate: Estimate, dataset: Dataset, options: Options) -> None:
    """Give a fit of groups each group's scatter matrix, unless its method has done so."""
    if dataset.groups is not None and estimate.scatters is None:
        groups = plain_rows(dataset, options)
        estimate.scatters = np.stack([max(len(rows), 1) * as_correlations(rows.T @ rows) for rows in groups])


def untied_partials(omega: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """The partial correlations (p, p) of Ω after the Newton step, to first order. ``scatter`` is as below."""
    omega = as_correlations(omega.astype(float))
    spread = np.sqrt(np.diag(np.linalg.pinv(omega, hermitian=True)))
    # The covariance of what the other columns leave of each, which is Ω itself if Ω is right.
    left = (omega * spread) @ scatter @ (omega * spread).T / scatter[0, 0]
    excess = np.diag(left) - 1
    return left - omega * (2 + (excess[:, None] + excess) / 2)


def untying_step(rng: np.random.Generator, omega: np.ndarray, scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A draw of Ω in standard units, and the Newton step of its non-zero entries with a draw of that step's error.

    ``scatter`` is the group's sample correlation matrix times its number of rows.
    """
    rows = scatter[0, 0]
    omega = as_correlations(omega.astype(float))
    values, vectors = np.linalg.eigh(omega)
    values = np.maximum(values, _LEAST_EIGENVALUE * values[-1])
    spread = np.sqrt(vectors**2 @ (1 / values))
    omega = omega * np.outer(spread, spread)
    root = spread[:, None] * vectors * np.sqrt(values)
    noise = root @ rng.standard_normal(omega.shape) @ root.T
    step = omega - omega @ scatter @ omega / rows + (noise + noise.T) / np.sqrt(2 * rows)
    return omega, np.where(omega == 0, 0.0, step)
