"""What the joint model's methods share: the table of differences, and the groups of new rows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from inference.data.dataset import Dataset
from inference.data.read import read_table
from inference.errors import InputError
from inference.graphs.selection import select_edges
from inference.options import Options
from inference.result import Result
from inference.tables import difference_table
from inference.views import group_names, node_names, of_group


def differences(
    dataset: Dataset, precision: np.ndarray, probability: np.ndarray | None, fdr: float | None, **columns: Any
) -> pd.DataFrame:
    """differences.csv. Without probabilities (groups, groups, p, p), any two unequal entries are selected."""
    difference = precision[:, None] - precision
    selected = difference != 0 if probability is None else select_edges(probability, fdr)
    return difference_table(
        dataset.names, dataset.group_names, difference, selected=selected, probability=probability, **columns
    )


def shared(selected: np.ndarray) -> np.ndarray:
    """The pairs that are edges in every group, (p, p)."""
    return np.asarray(selected.all(0))


def _log_densities(values: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Each row's normal log density with missing cells integrated out, less what all groups have in common."""
    # Units are taken out, since variances may differ by many orders of magnitude.
    scale = np.sqrt(np.diag(precision))
    cov, residuals = np.linalg.inv(precision / np.outer(scale, scale)), (values - mean) * scale
    patterns, which = np.unique(~np.isnan(values), axis=0, return_inverse=True)
    result = np.zeros(len(values))
    for number, seen in enumerate(patterns):
        rows, root = which.ravel() == number, np.linalg.cholesky(cov[np.ix_(seen, seen)])
        whitened = np.linalg.solve(root, residuals[np.ix_(rows, seen)].T)
        result[rows] = np.log(scale[seen] / np.diag(root)).sum() - np.sum(whitened**2, axis=0) / 2
    return result


def group_probabilities(result: Result, rows: Any) -> pd.DataFrame:
    """Each group's probability for new rows, from its fitted normal law and its share of the fitted rows."""
    if result.run["options"]["counts"]:
        raise InputError("Group probabilities need Gaussian rows: a fit with --counts has no closed form for them.")
    table, names, groups = read_table(rows, "the new rows", Options()), node_names(result), group_names(result)
    if table.named or len(table.names) != len(names):
        for name in names:
            table.require(name, "the prediction")
    values, scores = table.matrix(names if table.named else table.names), []
    for group in groups:
        nodes, precision = of_group(result, "nodes", group), np.array(result.matrix("precision", group), float)
        np.fill_diagonal(precision, nodes["precision"])
        density = _log_densities(values, nodes["mean"].to_numpy(), precision)
        scores.append(np.log(result.run["data"]["groups"][group]) + density)
    index = rows.index if isinstance(rows, pd.DataFrame) else table.index
    return pd.DataFrame(softmax(np.column_stack(scores), axis=1), index=index, columns=groups)
