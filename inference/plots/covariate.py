"""How the network depends on a pair covariate, and the checks of a count model."""

import numpy as np
import pandas as pd

from inference.errors import InputError, suggestion
from inference.plots import Plot
from inference.plots.pictures import NEGATIVE, NEUTRAL, POSITIVE, Chart, ChartAxis, Mark, intervals
from inference.results.record import FitRecord

_MOMENTS = ("mean", "variance", "correlation")
_FUNCTIONS = {
    "f": "f: slab centre of the precision (negative is a positive link)",
    "g": "g: inverse slab width",
    "eta": "η: edge probability",
}
_COVARIATE = ChartAxis("distance or pair covariate")


def _along_covariate(result: FitRecord, table: pd.DataFrame, column: str, y: ChartAxis) -> Chart:
    """Steps, or a point for each category, with a band if the table has one."""
    banded = "lower" in table and table["lower"].notna().all()
    if result.diagnostics["covariate_is_category"]:
        places = np.arange(len(table))
        marks = [Mark("points", places, table[column], size=6)]
        if banded:
            marks.append(Mark("segments", *intervals(places, table), size=6, opacity=0.4))
        ticks = list(enumerate(table["step"].astype(str)))
        return Chart(marks, ChartAxis(ticks=ticks, low=-0.5, high=len(table) - 0.5), y)
    x = table[["start", "end"]].to_numpy().ravel()
    marks = [Mark("line", x, table[column].repeat(2))]
    if banded:
        outline = np.r_[table["lower"].repeat(2), table["upper"].repeat(2)[::-1]]
        marks.append(Mark("area", np.r_[x, x[::-1]], outline, opacity=0.2))
    return Chart(marks, _COVARIATE, y)


def connection(result: FitRecord) -> Chart:
    """The mean edge probability in each step of the covariate."""
    return _along_covariate(
        result, result.tables["connection"], "probability", ChartAxis("mean edge probability", low=0)
    )


def curve(result: FitRecord, function: str | None = None) -> Chart:
    """One of "f", "g" and "eta"; by default the last that was learned."""
    curves = result.tables["curves"]
    function = function or curves["function"].iloc[-1]
    if function not in set(curves["function"]):
        raise InputError(f"This fit learned {', '.join(curves['function'].unique())}, and not {function!r}.")
    return _along_covariate(result, curves[curves["function"] == function], "value", ChartAxis(_FUNCTIONS[function]))


def trend(result: FitRecord) -> Chart:
    """Sample partial correlations against the covariate, with their two regressions."""
    table = result.tables["trend"]
    mean, spread = result.diagnostics["trend_mean"], result.diagnostics["trend_spread"]
    x = np.linspace(table["covariate"].min(), table["covariate"].max())
    size = np.exp((spread["intercept"] + spread["slope"] * x) / 2)
    marks = [
        Mark("points", table["covariate"], table["partial_correlation"], NEUTRAL, 2.5, 0.5),
        Mark("line", x, mean["intercept"] + mean["slope"] * x, label=f"mean (p = {mean['p_value']:.2g})"),
        Mark("line", x, size, NEGATIVE, label=f"root mean square (p = {spread['p_value']:.2g})"),
        Mark("line", x, -size, NEGATIVE),
    ]
    return Chart(marks, _COVARIATE, ChartAxis("sample partial correlation"))


def independence(result: FitRecord) -> Chart:
    """The statistic of the block-independence test against its two bootstrap null distributions."""
    p_values = result.diagnostics["independence_p_values"]
    marks = []
    for (name, null), colour in zip(result.tables["independence"].items(), (POSITIVE, NEUTRAL)):
        text = f"{str(name).replace('_', ' ')} (p = {p_values[name]:.2g})"
        counts, bounds = np.histogram(null[np.isfinite(null)], bins=30)
        marks.append(Mark("bars", bounds, counts, colour, opacity=0.6, label=text))
    marks.append(Mark("vertical", [result.diagnostics["independence_statistic"]], colour=NEGATIVE, label="observed"))
    return Chart(marks, ChartAxis("divergence from independent blocks"), ChartAxis("replicates", low=0))


def count_check(result: FitRecord, moment: str = "variance") -> Chart:
    """The "mean", "variance" or "correlation" that the model implies for the counts, against the data's."""
    if moment not in _MOMENTS:
        raise InputError(f"There is no moment {moment!r}. {suggestion(moment, _MOMENTS)}")
    table = result.tables["count_correlations" if moment == "correlation" else "count_moments"]
    ends = [table[moment].min(), table[moment].max()]
    marks = [
        Mark("points", table[moment], table[f"model_{moment}"], size=4, opacity=0.6),
        Mark("line", ends, ends, NEUTRAL, 1),
    ]
    log = moment != "correlation"
    return Chart(marks, ChartAxis(f"{moment} in the data", log), ChartAxis(f"{moment} under the model", log))


def low_rank(result: FitRecord) -> Chart:
    """The eigenvalues of the common-input part, with 95% intervals."""
    table = result.tables["low_rank_eigenvalues"]
    marks = [
        Mark("segments", *intervals(table["component"].to_numpy(), table), opacity=0.4),
        Mark("points", table["component"], table["eigenvalue"], size=4, label="of a draw"),
        Mark("points", table["component"], table["of_mean"], NEGATIVE, 4, label="of the posterior mean"),
    ]
    return Chart(marks, ChartAxis("component"), ChartAxis("eigenvalue, relative to the precision's diagonal"))


PLOTS = (
    Plot(
        "connection", "Connection by covariate", "The average over the pairs in each step.", connection, ("connection",)
    ),
    Plot(
        "curve",
        "The learned prior",
        "Bands are 95% credible intervals; empirical Bayes gives an estimate alone.",
        curve,
        ("curves",),
        variants=lambda result: [{"function": name} for name in result.tables["curves"]["function"].unique()],
    ),
    Plot(
        "trend",
        "Sample partial correlations by covariate",
        "No model is involved; counts are square-rooted. The p-values, of the slopes, treat pairs as independent.",
        trend,
        ("trend",),
    ),
    Plot(
        "independence",
        "Are the blocks independent?",
        "An observed value to the right of the histograms says that they are not.",
        independence,
        ("independence",),
    ),
    Plot(
        "count-check",
        "Model against data",
        "If the Poisson-lognormal model fits, the points lie near the line.",
        count_check,
        ("count_moments", "count_correlations"),
        variants=lambda _: [{"moment": moment} for moment in _MOMENTS],
    ),
    Plot(
        "low-rank",
        "Common inputs",
        "A draw is never exactly of low rank. Eigenvalues of the mean that stand above the rest are common inputs.",
        low_rank,
        ("low_rank_eigenvalues",),
    ),
)
