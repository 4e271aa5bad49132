"""What a fit says of new rows: a chain graph's expected outcomes, or a joint model's probability of each group."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from inference.data.prepare.predictors import encode_like
from inference.data.read import read_table
from inference.errors import InputError
from inference.options import Options, Source
from inference.results.record import FitRecord
from inference.results.views import group_names, node_names, of_group, square


def predict(result: FitRecord, rows: Source) -> pd.DataFrame:
    if result.model not in ("chain", "joint"):
        raise InputError(f"The {result.model} model makes no predictions; the chain and joint models do.")
    options = result.run["options"]
    matters = ["adjust", "subject", "lag", "factors"]
    # Heavy tails leave a chain graph's expected outcome as it is, unless that is a count.
    if result.model == "joint" or options.get("counts"):
        matters.append("robust")
    if used := [f"--{name}" for name in matters if options.get(name)]:
        raise InputError(f"A fit with {' and '.join(used)} makes no predictions: they would ignore what that took out.")
    if "mean" not in result.nodes:
        raise InputError("A fit with --ordinal makes no predictions: its latent scores have no mean and no unit.")
    return _expected_outcomes(result, rows) if result.model == "chain" else _group_probabilities(result, rows)


def _expected_outcomes(result: FitRecord, rows: Source) -> pd.DataFrame:
    """For counts, they are at an exposure of 1."""
    effects, nodes = result.tables["effects"], result.tables["nodes"]
    x = encode_like(rows, list(effects["predictor"].unique()), result.run["data"].get("reference_levels", {}))
    means = nodes["intercept"].to_numpy() + x @ effects["marginal"].to_numpy().reshape(x.shape[1], -1)
    if result.run["options"].get("counts"):
        means = np.exp(means + nodes["variance"].to_numpy() / 2)
    return pd.DataFrame(means, rows.index if isinstance(rows, pd.DataFrame) else None, list(nodes["node"]))


def _log_densities(values: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Each row's normal log density with missing cells integrated out, less what all groups have in common."""
    # Units are taken out, since variances may differ by many orders of magnitude.
    scale = np.sqrt(np.diag(precision))
    cov = np.linalg.inv(precision / np.outer(scale, scale))
    residuals = (values - mean) * scale
    patterns, which = np.unique(~np.isnan(values), axis=0, return_inverse=True)
    result = np.zeros(len(values))
    for number, seen in enumerate(patterns):
        rows = which.ravel() == number
        root = np.linalg.cholesky(cov[np.ix_(seen, seen)])
        whitened = np.linalg.solve(root, residuals[np.ix_(rows, seen)].T)
        result[rows] = np.log(scale[seen] / np.diag(root)).sum() - np.sum(whitened**2, axis=0) / 2
    return result


def _group_probabilities(result: FitRecord, rows: Source) -> pd.DataFrame:
    """Each group's probability for new rows, from its fitted normal law and its share of the fitted rows."""
    if transform := result.run["options"]["transform"]:
        raise InputError(f"This fit used --transform {transform}. To predict, transform the rows before fitting.")
    if result.run["options"]["counts"]:
        raise InputError("Group probabilities need Gaussian rows: a fit with --counts has no closed form for them.")
    table = read_table(rows, "the new rows", Options())
    names = node_names(result)
    groups = group_names(result)
    if table.named or len(table.names) != len(names):
        for name in names:
            table.require(name, "the prediction")
    values = table.matrix(names if table.named else table.names)
    scores = []
    for group in groups:
        mean = of_group(result, "nodes", group)["mean"].to_numpy()
        precision = square(result, "precision", group).to_numpy(float)
        density = _log_densities(values, mean, precision)
        scores.append(np.log(result.run["data"]["groups"][group]) + density)
    index = rows.index if isinstance(rows, pd.DataFrame) else table.index
    return pd.DataFrame(softmax(np.column_stack(scores), axis=1), index=index, columns=groups)
