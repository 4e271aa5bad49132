"""What one group's own rows say of its edges, without the prior that ties them to other groups' edges.

Let S be the group's sample covariance, and Ω any matrix near its true precision. Then 2Ω − ΩSΩ is one Newton step from
Ω towards S⁻¹. Its error does not depend on that of Ω to first order, so it has lost the prior's pull. Its entries have
the variances (ω_jj·ω_kk + ω_jk²)/n, even if there are fewer rows than columns.
"""

import numpy as np

from inference.correlations import as_correlations

# No eigenvalue of a draw counts as smaller than this share of its largest.
_LEAST_EIGENVALUE = 1e-12


def _newton_step(omega: np.ndarray, spread: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Ω − ΩSΩ, in the units in which Ω has a unit diagonal. There the variables have the ``spread`` (p,).

    ``scatter`` is the group's sample correlation matrix times its number of rows.
    """
    weights = omega * spread
    return omega - weights @ scatter @ weights.T / scatter[0, 0]


def untied_partials(omega: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """The partial correlations (p, p) of Ω after the Newton step, to first order."""
    omega = as_correlations(omega.astype(float))
    spread = np.sqrt(np.diag(np.linalg.pinv(omega, hermitian=True)))
    step = _newton_step(omega, spread, scatter)
    growth = np.diag(step)
    return omega * (growth[:, None] + growth) / 2 - (omega + step)


def untying_step(rng: np.random.Generator, omega: np.ndarray, scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A draw of Ω in standard units, and the Newton step of its non-zero entries with a draw of that step's error."""
    rows = scatter[0, 0]
    omega = as_correlations(omega.astype(float))
    values, vectors = np.linalg.eigh(omega)
    values = np.maximum(values, _LEAST_EIGENVALUE * values[-1])
    spread = np.sqrt(vectors**2 @ (1 / values))
    units = np.outer(spread, spread)
    root = spread[:, None] * vectors * np.sqrt(values)
    noise = root @ rng.standard_normal(omega.shape) @ root.T
    step = units * _newton_step(omega, spread, scatter) + (noise + noise.T) / np.sqrt(2 * rows)
    return omega * units, np.where(omega == 0, 0.0, step)
