"""A covariance or correlation matrix in place of the rows."""

import numpy as np

from inference.data.prepare.node_tables import Nodes, symmetric
from inference.data.table import LabelledTable
from inference.errors import InputError


def read_covariance(table: LabelledTable, drop: tuple[str, ...]) -> tuple[tuple[str, ...], np.ndarray, list[str]]:
    """The names, the matrix, which may be given as one triangle, and any warning."""
    if len(table.names) == len(table) + 1:
        table = table.indexed_by(table.names[0])
    if len(table.names) != len(table):
        raise InputError(
            f"With --sample-size, {table.label} must be a covariance or correlation matrix, "
            f"but it has {len(table)} rows and {len(table.names)} columns."
        )
    drop = tuple(map(table.find, drop))
    for name in drop:
        table.require(name, "--drop")
    table = Nodes(tuple(table.names)).square(table)
    table = table.take(np.flatnonzero([name not in drop for name in table.names])).without(*drop)
    if len(table) < 2:
        raise InputError(f"{table.label} needs at least two variables.")
    values, warnings = table.matrix(table.names), []
    if not np.nan_to_num(np.diag(values)).any() and not np.any(np.abs(values) > 1):
        values = np.where(np.eye(len(values)), 1, _with_empty_triangle(values))
        warnings.append(
            f"The diagonal of {table.label} is zero or empty, and was taken as 1. That is right for plain "
            "correlations, but not for partial ones or for Fisher's z."
        )
    matrix = symmetric(values, table, complete=True)
    if (flat := np.flatnonzero(np.diag(matrix) <= 0)).size:
        raise InputError(f"{table.cell(flat[0], table.names[flat[0]])}: a variance must be positive.")
    return tuple(table.names), matrix, warnings


def _with_empty_triangle(values: np.ndarray) -> np.ndarray:
    """NaN in place of a triangle of zeros."""
    upper = np.triu(np.ones(values.shape, bool), 1)
    for triangle in (upper, upper.T):
        if not values[triangle].any() and values[triangle.T].any():
            return np.where(triangle, np.nan, values)
    return values


def stand_in_rows(covariance: np.ndarray, n: int, label: str) -> np.ndarray:
    """Rows (n, p) with mean zero and this sample covariance, so that every Gaussian method serves unchanged."""
    scale = np.sqrt(np.diag(covariance))
    eigenvalues, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    tolerance = 1e-6 * eigenvalues[-1]
    if eigenvalues[0] < -tolerance:
        raise InputError(
            f"{label} is not positive semi-definite (as a correlation matrix its smallest eigenvalue is "
            f"{eigenvalues[0]:.3g}), so no data has this covariance. Rounding and pairwise deletion cause this: "
            "pass the rows themselves, missing cells and all, or more digits."
        )
    rank = int(np.sum(eigenvalues > tolerance))
    if rank >= n:
        raise InputError(f"{label} has rank {rank}, which takes at least {rank + 1} rows, but --sample-size is {n}.")
    kept = min(len(scale), n - 1)
    root = np.sqrt(np.maximum(eigenvalues[-kept:], 0))[:, None] * vectors[:, -kept:].T * scale
    # Cosines of different frequencies are orthogonal to each other and to a constant.
    waves = np.cos(np.pi / n * np.outer(np.arange(n) + 0.5, np.arange(1, kept + 1)))
    return np.sqrt(2 * (n - 1) / n) * waves @ root


def refuse_square(values: np.ndarray, label: str) -> None:
    """Refuse a covariance matrix that was passed as rows."""
    n, p = values.shape
    if n != p or n < 3:
        return
    diagonal = np.nan_to_num(np.diag(values))
    if diagonal.any() and not np.all(diagonal > 0):
        return
    values = values if diagonal.any() else _with_empty_triangle(values)
    upper, lower = values[np.triu_indices(p, 1)], values.T[np.triu_indices(p, 1)]
    if np.allclose(upper, lower, rtol=1e-4, atol=0, equal_nan=True) or np.isnan(upper).all() or np.isnan(lower).all():
        raise InputError(
            f"{label} is square and symmetric, like a covariance or correlation matrix. "
            "If it is one, give the number of rows behind it with --sample-size N."
        )
