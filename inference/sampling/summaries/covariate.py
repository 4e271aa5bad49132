"""What a fit says about its pair covariate: the curves f, g and η, and the checks of Appendix D."""

from contextlib import suppress

import numpy as np
import pandas as pd

from inference.dataset import Dataset
from inference.errors import InputError
from inference.estimate import Estimate
from inference.graphs import block_independence_test, partial_correlation_trend
from inference.specify.covariate import SITES, Covariate

# The independence test is run unasked while its replicates take at most this many multiplications.
TEST_WORK = 5e10
TEST_REPLICATES = 1000


def step_curve(covariate: Covariate, function: str, draws: np.ndarray) -> pd.DataFrame:
    """Rows of curves.csv from draws (n, steps or 1) of a function's site. One draw is an estimate, with no band."""
    values = np.broadcast_to(np.sqrt(draws) if function == "g" else draws, (len(draws), len(covariate.labels)))
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0) if len(values) > 1 else (np.nan, np.nan)
    columns = {"step": covariate.labels, **covariate.ranges, "value": values.mean(0), "lower": lower, "upper": upper}
    return pd.DataFrame({"function": function} | columns)


def posterior_curves(covariate: Covariate, draws: dict[str, np.ndarray]) -> list[pd.DataFrame]:
    """The curve of each function that was drawn."""
    count = draws["omega"][..., 0, 0].size
    drawn = {function: draws[site] for function, site in SITES.items() if site in draws}
    return [step_curve(covariate, function, values.reshape(count, -1)) for function, values in drawn.items()]


def add_covariate(
    estimate: Estimate, covariate: Covariate, curves: list[pd.DataFrame], dataset: Dataset, seed: int
) -> None:
    """Add the curves, the connection in each step, and those checks that the data allows."""
    edges = estimate.edges
    matrices = {"selected": edges.selected.astype(np.int64), "probability": edges.probability} | edges.columns
    pairs = pd.DataFrame({name: np.asarray(matrix)[covariate.pairs] for name, matrix in matrices.items()})
    summary = pairs.groupby(covariate.bins).agg(
        pairs=("selected", "size"),
        selected=("selected", "sum"),
        probability=("probability", "mean"),
        partial_correlation=("partial_correlation", "mean"),
    )
    estimate.steps = tuple(covariate.labels)
    estimate.tables["connection"] = pd.DataFrame({"step": covariate.labels, **covariate.ranges, **summary})
    if curves:
        estimate.tables["curves"] = pd.concat(curves, ignore_index=True)
    estimate.diagnostics["covariate_is_category"] = bool(covariate.categories)
    # The checks look at the table as it is, which for a chain graph still holds the predictors' effects. They would
    # also take a limit for a value, and the error of a rough scale for a link.
    if dataset.predictors is not None or dataset.below is not None or dataset.compositions is not None:
        return
    # Too few rows, or columns that are sums of others, rule the checks out; the fit stands without them.
    with suppress(InputError):
        if not covariate.categories:
            _add_trend(estimate, covariate, dataset)
        elif "same" in covariate.categories and dataset.covariance is None:
            _add_independence_test(estimate, covariate, dataset, seed)


def _add_trend(estimate: Estimate, covariate: Covariate, dataset: Dataset) -> None:
    trend = partial_correlation_trend(dataset.values, covariate.matrix, dataset.counts)
    source, target = (pd.Index(dataset.names).take(ends) for ends in covariate.pairs)
    columns = {"covariate": trend.covariate, "partial_correlation": trend.partial_correlation}
    estimate.tables["trend"] = pd.DataFrame({"source": source, "target": target} | columns)
    estimate.diagnostics |= {"trend_mean": trend.mean._asdict(), "trend_spread": trend.spread._asdict()}


def _add_independence_test(estimate: Estimate, covariate: Covariate, dataset: Dataset, seed: int) -> None:
    same = (covariate.matrix == covariate.categories.index("same")) | np.eye(dataset.p, dtype=bool)
    blocks = same.argmax(1)
    if (same != (blocks[:, None] == blocks)).any() or TEST_REPLICATES * dataset.n * dataset.p**2 > TEST_WORK:
        return
    test = block_independence_test(
        dataset.values, blocks.tolist(), counts=dataset.counts, replicates=TEST_REPLICATES, seed=seed
    )
    estimate.tables["independence"] = pd.DataFrame(test.null)
    estimate.diagnostics |= {"independence_statistic": test.statistic, "independence_p_values": test.p_values}
