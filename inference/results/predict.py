"""What a fit says of new rows: their density, a chain graph's expected outcomes, or the probability of each group."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import softmax

from inference.data.prepare.predictors import encode_like
from inference.data.read import read_table
from inference.data.table import LabelledTable
from inference.errors import InputError, flag
from inference.options import Options, Source
from inference.results.record import FitRecord
from inference.results.views import group_names, node_names, of_group, square


def predict(result: FitRecord, rows: Source) -> pd.DataFrame:
    if result.model not in ("chain", "joint"):
        raise InputError(f"The {result.model} model makes no predictions; the chain and joint models do.")
    options = result.run["options"]
    undefined = {"lag": "a row depends on the outcomes of the rows before it"}
    undefined["compositional"] = "a new row's scale is unknown"
    if result.model == "joint" or options.get("counts"):
        undefined["subject"] = "they would need the law of a new person's levels"
    if result.model == "joint":
        undefined["below_limit"] = "a row with cells under their limits has no density in closed form"
    if options.get("counts"):
        undefined["robust"] = "a count with heavy tails has no finite expected value"
    for name, reason in undefined.items():
        if options.get(name):
            raise InputError(f"This fit with {flag(name)} makes no predictions: {reason}.")
    if "mean" not in result.nodes:
        raise InputError("A fit with --ordinal makes no predictions: its latent scores have no mean and no unit.")
    table = read_table(rows, "the new rows", Options())
    index = rows.index if isinstance(rows, pd.DataFrame) else None
    if result.model == "chain":
        return pd.DataFrame(_expected_outcomes(result, table), index, node_names(result))
    index = table.index if index is None else index
    return pd.DataFrame(_group_probabilities(result, table), index, group_names(result))


def log_densities(residuals: np.ndarray, scale: np.ndarray, freedom: float | None) -> np.ndarray:
    """Each row's density under a centred normal law, or Student's t, with missing cells integrated out."""
    # Units are taken out, since variances may differ by many orders of magnitude.
    spread = np.sqrt(np.diag(scale))
    correlation = scale / np.outer(spread, spread)
    patterns, pattern_of = np.unique(~np.isnan(residuals), axis=0, return_inverse=True)
    densities = np.zeros(len(residuals))
    for number in np.flatnonzero(patterns.any(1)):
        seen = patterns[number]
        rows = pattern_of.ravel() == number
        root = np.linalg.cholesky(correlation[np.ix_(seen, seen)])
        whitened = np.linalg.solve(root, (residuals / spread)[np.ix_(rows, seen)].T).T
        law = stats.multivariate_t(np.zeros(seen.sum()), df=freedom or np.inf)
        densities[rows] = law.logpdf(whitened) - np.log(np.diag(root) * spread[seen]).sum()
    return densities


def row_scale(result: FitRecord, group: str | None = None) -> np.ndarray:
    """A row's covariance, or under ``--robust`` its scale matrix, with any factors integrated out."""
    precision = square(result, "precision", group).to_numpy(float)
    units = np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    loadings = _matrix(result, "factor_loadings", "loading", group)
    return np.linalg.inv(precision / units) / units + loadings.T @ loadings


def freedom_of(result: FitRecord, group: str | None = None) -> float | None:
    """The degrees of freedom of the rows, or None if they are normal."""
    return _recorded(result, "degrees_of_freedom", group, "robust") if result.run["options"].get("robust") else None


def covariate_shift(result: FitRecord, table: LabelledTable, group: str | None = None) -> np.ndarray | float:
    """What the new rows' covariates add to the mean, (rows, p)."""
    if "adjustments" not in result.tables:
        return 0.0
    if not table.named:
        raise InputError("This fit used --adjust, so the new rows need named columns, with the covariates among them.")
    centre = _recorded(result, "covariate_means", group, "adjust")
    covariates = encode_like(table, list(centre), result.run["data"].get("reference_levels", {}))
    return (covariates - list(centre.values())) @ _matrix(result, "adjustments", "effect", group)


def _recorded(result: FitRecord, name: str, group: str | None, option: str) -> Any:
    if name not in result.run["data"]:
        raise InputError(f"This result with --{option} does not hold its {name.replace('_', ' ')}. Fit it again.")
    return result.run["data"][name][0 if group is None else group_names(result).index(group)]


def _matrix(result: FitRecord, name: str, column: str, group: str | None) -> np.ndarray:
    """A long table whose last axis is the nodes, as (k, p). It has no rows if the fit has no such part."""
    table = result.tables.get(name, pd.DataFrame({column: []}))
    own = table[table["group"] == group] if "group" in table else table
    return own[column].to_numpy(float).reshape(-1, len(node_names(result)))


def _person_shift(result: FitRecord, table: LabelledTable) -> np.ndarray | float:
    """The level of each row's person. A person who is new, or not named, is a typical one."""
    column = result.run["options"].get("subject")
    if "people" not in result.tables or column not in table.columns:
        return 0.0
    levels = pd.DataFrame(_matrix(result, "people", "level", None), result.tables["people"]["person"].unique())
    return levels.reindex(table.labels(column), fill_value=0.0).to_numpy()


def _expected_outcomes(result: FitRecord, table: LabelledTable) -> np.ndarray:
    """For counts, they are at an exposure of 1."""
    effects = result.tables["effects"]
    nodes = result.nodes
    x = encode_like(table, list(effects["predictor"].unique()), result.run["data"].get("reference_levels", {}))
    means = nodes["intercept"].to_numpy() + x @ _matrix(result, "effects", "marginal", None)
    means += covariate_shift(result, table) + _person_shift(result, table)
    if not result.run["options"].get("counts"):
        return means
    common = np.sum(_matrix(result, "factor_loadings", "loading", None) ** 2, axis=0)
    return np.exp(means + (nodes["variance"].to_numpy() + common) / 2)


def _group_probabilities(result: FitRecord, table: LabelledTable) -> np.ndarray:
    """Bayes' rule, from each group's fitted law given any covariates, and its share of the fitted rows."""
    if transform := result.run["options"]["transform"]:
        raise InputError(f"This fit used --transform {transform}. To predict, transform the rows before fitting.")
    if result.run["options"]["counts"]:
        raise InputError("Group probabilities need Gaussian rows: a fit with --counts has no closed form for them.")
    names = node_names(result)
    if table.named or len(table.names) != len(names):
        for name in names:
            table.require(name, "the prediction")
    values = table.matrix(names if table.named else table.names)
    scores = []
    for group in group_names(result):
        means = of_group(result, "nodes", group)["mean"].to_numpy() + covariate_shift(result, table, group)
        density = log_densities(values - means, row_scale(result, group), freedom_of(result, group))
        scores.append(np.log(result.run["data"]["groups"][group]) + density)
    return softmax(np.column_stack(scores), axis=1)
