"""How the network depends on a pair covariate, and the checks of a count model."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from inference.errors import InputError, suggestion
from inference.plots import NEGATIVE, NEUTRAL, POSITIVE, Plot, axes, label
from inference.results.record import FitRecord

_MOMENTS = ("mean", "variance", "correlation")
_FUNCTIONS = {
    "f": "f: slab centre of the precision (negative is a positive link)",
    "g": "g: inverse slab width",
    "eta": "η: edge probability",
}


def _along_covariate(result: FitRecord, ax: Axes, table: pd.DataFrame, column: str) -> None:
    """Steps, or a point for each category, with a band if the table has one."""
    banded = "lower" in table and table["lower"].notna().all()
    if result.diagnostics["covariate_is_category"]:
        if banded:
            ax.vlines(range(len(table)), table["lower"], table["upper"], color=POSITIVE, alpha=0.4, linewidth=6)
        ax.plot(table[column].to_numpy(), "o", color=POSITIVE)
        ax.set_xticks(range(len(table)), [label(step) for step in table["step"]])
        ax.set_xlim(-0.5, len(table) - 0.5)
        return
    x = table[["start", "end"]].to_numpy().ravel()
    if banded:
        ax.fill_between(x, table["lower"].repeat(2), table["upper"].repeat(2), color=POSITIVE, alpha=0.2, linewidth=0)
    ax.plot(x, table[column].repeat(2), color=POSITIVE)
    ax.set_xlabel("distance or pair covariate")


def connection(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The mean edge probability in each step of the covariate."""
    ax = axes(ax)
    _along_covariate(result, ax, result.tables["connection"], "probability")
    ax.set(ylabel="mean edge probability", ylim=(0, None))
    return ax


def curve(result: FitRecord, ax: Axes | None = None, function: str | None = None) -> Axes:
    """One of "f", "g" and "eta"; by default the last that was learned."""
    ax = axes(ax)
    curves = result.tables["curves"]
    function = function or curves["function"].iloc[-1]
    if function not in set(curves["function"]):
        raise InputError(f"This fit learned {', '.join(curves['function'].unique())}, and not {function!r}.")
    _along_covariate(result, ax, curves[curves["function"] == function], "value")
    ax.set_ylabel(_FUNCTIONS[function])
    return ax


def trend(result: FitRecord, ax: Axes | None = None) -> Axes:
    """Sample partial correlations against the covariate, with their two regressions."""
    ax = axes(ax)
    table = result.tables["trend"]
    mean, spread = result.diagnostics["trend_mean"], result.diagnostics["trend_spread"]
    ax.plot(
        table["covariate"], table["partial_correlation"], ".", color=NEUTRAL, markersize=2, alpha=0.5, rasterized=True
    )
    x = np.linspace(table["covariate"].min(), table["covariate"].max())
    size = np.exp((spread["intercept"] + spread["slope"] * x) / 2)
    ax.plot(x, mean["intercept"] + mean["slope"] * x, color=POSITIVE, label=f"mean (p = {mean['p_value']:.2g})")
    ax.plot(x, size, color=NEGATIVE, label=f"root mean square (p = {spread['p_value']:.2g})")
    ax.plot(x, -size, color=NEGATIVE)
    ax.set(xlabel="distance or pair covariate", ylabel="sample partial correlation")
    ax.legend(frameon=False)
    return ax


def independence(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The statistic of the block-independence test against its two bootstrap null distributions."""
    ax = axes(ax)
    p_values = result.diagnostics["independence_p_values"]
    for (name, null), colour in zip(result.tables["independence"].items(), (POSITIVE, NEUTRAL)):
        text = f"{str(name).replace('_', ' ')} (p = {p_values[name]:.2g})"
        ax.hist(null[np.isfinite(null)], bins=30, color=colour, alpha=0.6, label=text)
    ax.axvline(result.diagnostics["independence_statistic"], color=NEGATIVE, label="observed")
    ax.set(xlabel="divergence from independent blocks", ylabel="replicates")
    ax.legend(frameon=False)
    return ax


def count_check(result: FitRecord, ax: Axes | None = None, moment: str = "variance") -> Axes:
    """The "mean", "variance" or "correlation" that the model implies for the counts, against the data's."""
    if moment not in _MOMENTS:
        raise InputError(f"There is no moment {moment!r}. {suggestion(moment, _MOMENTS)}")
    ax = axes(ax)
    table = result.tables["count_correlations" if moment == "correlation" else "count_moments"]
    ax.plot(table[moment], table[f"model_{moment}"], ".", color=POSITIVE, alpha=0.6, rasterized=len(table) > 500)
    ends = [table[moment].min(), table[moment].max()]
    ax.plot(ends, ends, color=NEUTRAL, linewidth=1)
    scale = "linear" if moment == "correlation" else "log"
    ax.set(xlabel=f"{moment} in the data", ylabel=f"{moment} under the model", xscale=scale, yscale=scale)
    return ax


def low_rank(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The eigenvalues of the common-input part, with 95% intervals."""
    ax = axes(ax)
    table = result.tables["low_rank_eigenvalues"]
    ax.vlines(table["component"], table["lower"], table["upper"], color=POSITIVE, alpha=0.4)
    ax.plot(table["component"], table["eigenvalue"], ".", color=POSITIVE, label="of a draw")
    ax.plot(table["component"], table["of_mean"], ".", color=NEGATIVE, label="of the posterior mean")
    ax.legend(frameon=False)
    ax.set(xlabel="component", ylabel="eigenvalue, relative to the precision's diagonal")
    return ax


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
