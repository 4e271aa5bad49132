"""What the methods with a pair covariate share: its steps, the curves f, g and η, and the checks of Appendix D."""

from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveInt

import graphmodels as gm
from inference.data.dataset import Dataset
from inference.errors import InputError
from inference.graphs import block_independence_test, partial_correlation_trend
from inference.methods import Output
from inference.sampling.classic import SpikeSettings

COVARIATE_OPTIONS = frozenset({"positions", "pair_covariate"})
SITES = {"f": "slab_mean", "g": "slab_precision", "eta": "edge_probability"}
# The independence test is run unasked while its replicates take at most this many multiplications.
TEST_WORK = 5e10
TEST_REPLICATES = 1000


class AdjustedSettings(SpikeSettings):
    steps: PositiveInt = Field(5, description="The number of quantile bins of the covariate.")
    f: float | Literal["steps", "constant"] = Field("steps", description="The slab's centre: a form, or a fixed value.")
    g: Literal["steps", "constant"] = Field("steps", description="The form of the slab's inverse width.")
    eta: Literal["steps", "constant"] = Field("steps", description="The form of the edge probability.")


class Covariate:
    """A data set's pair covariate, cut into steps."""

    def __init__(self, dataset: Dataset, steps: int) -> None:
        assert dataset.pair_covariate is not None
        self.dataset, self.categories = dataset, dataset.pair_categories or ()
        self.steps = len(self.categories) or steps
        self.matrix, self.pairs = dataset.pair_covariate, np.triu_indices(dataset.p, 1)
        self.values, self.bins = self.matrix[self.pairs], gm.covariate_bins(self.matrix, self.steps)[self.pairs]
        self.ranges = pd.Series(self.values).groupby(self.bins).agg(start="min", end="max")
        self.labels = [self._label(start, end) for start, end in self.ranges.to_numpy()]
        if len(set(self.labels)) < len(self.labels):
            self.labels = [f"step {k + 1}: {label}" for k, label in enumerate(self.labels)]

    def _label(self, start: float, end: float) -> str:
        if self.categories:
            return self.categories[int(start)]
        return f"{start:.4g}" if start == end else f"{start:.4g} to {end:.4g}"

    def step_curve(self, function: str, draws: np.ndarray) -> pd.DataFrame:
        """Rows of curves.csv from draws (n, steps or 1) of a function's site. One draw is an estimate, with no band."""
        values = np.broadcast_to(np.sqrt(draws) if function == "g" else draws, (len(draws), len(self.labels)))
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0) if len(values) > 1 else (np.nan, np.nan)
        columns = {"step": self.labels, **self.ranges, "value": values.mean(0), "lower": lower, "upper": upper}
        return pd.DataFrame({"function": function} | columns)

    def posterior_curves(self, output: Output) -> pd.DataFrame:
        """curves.csv from a fit's draws."""
        posterior = output.draws["posterior"]
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        learned = {function: posterior[site].to_numpy() for function, site in SITES.items() if site in posterior}
        curves = [self.step_curve(function, draws.reshape(count, -1)) for function, draws in learned.items()]
        return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()

    def describe(self, output: Output, curves: pd.DataFrame, seed: int) -> Output:
        """Add the curves, the connection in each step, and those checks that the data allows."""
        steps = output.tables["edges"].groupby(self.bins)
        summary = steps.agg(
            pairs=("selected", "size"),
            selected=("selected", "sum"),
            probability=("probability", "mean"),
            partial_correlation=("partial_correlation", "mean"),
        )
        output.tables["connection"] = pd.DataFrame({"step": self.labels, **self.ranges, **summary})
        if len(curves):
            output.tables["curves"] = curves
        output.diagnostics["covariate_is_category"] = bool(self.categories)
        # Too few rows, or columns that are sums of others, rule the checks out; the fit stands without them.
        with suppress(InputError):
            self._check(output, seed)
        return output

    def _check(self, output: Output, seed: int) -> None:
        dataset = self.dataset
        if not self.categories:
            trend = partial_correlation_trend(dataset.values, self.matrix, dataset.counts)
            columns = {"covariate": trend.covariate, "partial_correlation": trend.partial_correlation}
            output.tables["trend"] = output.tables["edges"][["source", "target"]].assign(**columns)
            lines: dict[str, Any] = {"trend_mean": trend.mean, "trend_spread": trend.spread}
            output.diagnostics |= {name: line._asdict() for name, line in lines.items()}
        elif "same" in self.categories and dataset.covariance is None:
            same = (self.matrix == self.categories.index("same")) | np.eye(dataset.p, dtype=bool)
            blocks = same.argmax(1)
            if (same == (blocks[:, None] == blocks)).all() and TEST_REPLICATES * dataset.n * dataset.p**2 <= TEST_WORK:
                test = block_independence_test(
                    dataset.values, blocks.tolist(), counts=dataset.counts, replicates=TEST_REPLICATES, seed=seed
                )
                output.tables["independence"] = pd.DataFrame(test.null)
                output.diagnostics |= {"independence_statistic": test.statistic, "independence_p_values": test.p_values}


def adjusted_arguments(dataset: Dataset, settings: AdjustedSettings, covariate: Covariate) -> dict[str, Any]:
    """The arguments of ``graphmodels.adjusted`` that follow from the settings."""
    arguments = settings.spike_arguments(dataset, 0.0)
    for function, site in SITES.items():
        if function != "f" and function in settings.model_fields_set and getattr(settings, site) is not None:
            raise InputError(f"{site} fixes {function}, so {function} cannot be given a form as well.")
    if arguments["spike"] is None and "eta" in settings.model_fields_set:
        raise InputError("eta is the probability of the slab, which needs a spike.")
    return arguments | {
        "covariate": covariate.matrix,
        "steps": covariate.steps,
        "varying": [function for function in SITES if getattr(settings, function) != "constant"],
        "slab_mean": None if isinstance(settings.f, str) else settings.f,
    }
