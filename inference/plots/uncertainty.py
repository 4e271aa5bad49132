"""How sure the result is: evidence, intervals of centrality, and the chains' traces."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from inference.errors import InputError, suggestion
from inference.plots import CATEGORIES, NEGATIVE, NEUTRAL, POSITIVE, Plot, axes, each_group, label
from inference.results.record import FitRecord
from inference.results.views import group_names, of_group

if TYPE_CHECKING:
    import xarray as xr

_MAX_NODES = 30
_ENDS = ("source", "target")


def evidence(result: FitRecord, ax: Axes | None = None) -> Axes:
    """Each pair's Bayes factor against its partial correlation."""
    ax = axes(ax)
    factor = result.tables["evidence"]["bayes_factor"].to_numpy()
    partial = result.edges["partial_correlation"].to_numpy()
    for name, chosen, colour in (
        ("for an edge", factor >= 3, POSITIVE),
        ("undecided", (factor >= 1 / 3) & (factor < 3), NEUTRAL),
        ("against", factor < 1 / 3, NEGATIVE),
    ):
        shown = np.flatnonzero(chosen)[:: 1 + chosen.sum() // 20_000]
        heights = np.clip(factor[shown], 1e-3, 1e3)
        ax.scatter(partial[shown], heights, 16, colour, alpha=0.7, linewidths=0, label=f"{name} ({chosen.sum():,})")
    ax.axhspan(1 / 3, 3, color=NEUTRAL, alpha=0.12, linewidth=0)
    ax.set(yscale="log", ylim=(5e-4, 2e3), xlabel="partial correlation", ylabel="Bayes factor")
    ax.set_yticks([1e-3, 1e-2, 0.1, 1, 10, 100, 1e3], ["≤ 1/1000", "1/100", "1/10", "1", "10", "100", "≥ 1000"])
    ax.set_yticks([], minor=True)
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1, handletextpad=0)
    return ax


def centrality(result: FitRecord, ax: Axes | None = None, measure: str = "strength", group: str | None = None) -> Axes:
    """The most central nodes by one measure, with their intervals."""
    ax = axes(ax)
    group = group or group_names(result)[0]
    table = of_group(result, "centrality", group)
    rows = table[table["measure"] == measure].nlargest(_MAX_NODES, "estimate")[::-1]
    if rows.empty:
        raise InputError(f"There is no centrality {measure!r}. {suggestion(measure, table['measure'].unique())}")
    heights = np.arange(len(rows))
    if "lower" in rows:
        ax.hlines(heights, rows["lower"], rows["upper"], color=POSITIVE, alpha=0.35, linewidth=3)
    ax.plot(rows["estimate"], heights, "o", color=POSITIVE, markersize=5)
    ax.set_yticks(heights, [label(name) for name in rows["node"]], size=8)
    ax.set(xlabel=measure.replace("_", " "), title=label(group or "", 40))
    ax.grid(axis="x", alpha=0.3)
    return ax


def trace(result: FitRecord, ax: Axes | None = None, variable: str | None = None) -> Axes:
    """One scalar of the posterior along each chain."""
    ax = axes(ax)
    scalars = _scalars(result)
    variable = variable or next(iter(scalars))
    if variable not in scalars:
        raise InputError(f"There is no scalar {variable!r} among the draws. {suggestion(variable, scalars)}")
    step = 1 + scalars[variable].sizes["draw"] // 600
    for chain, draws in enumerate(scalars[variable].to_numpy()):
        colour = CATEGORIES[chain % len(CATEGORIES)]
        ax.plot(np.arange(len(draws))[::step], draws[::step], color=colour, linewidth=0.7, alpha=0.85)
    ax.set(xlabel="draw", ylabel=label(variable.replace("_", " "), 50))
    return ax


def _scalars(result: FitRecord) -> dict[str, xr.DataArray]:
    """The scalars that move; failing those, the partial correlation of the strongest edge."""
    groups = [result.draws[name] for name in ("sample_stats", "posterior") if name in result.draws]
    found = {str(name): draws for group in groups for name, draws in group.data_vars.items() if draws.ndim == 2}
    found = {name: draws for name, draws in found.items() if draws.max() > draws.min()}
    if not found and "omega" in result.draws.get("posterior", ()):
        posterior = result.draws["posterior"]
        omega = posterior.get("sparse", posterior["omega"])
        edge = result.edges.loc[[result.edges["partial_correlation"].abs().idxmax()]].iloc[0]
        place = {dim: edge[dim] for dim in omega.dims[2:]}
        first, second = (omega.sel(place | {"source": edge[end], "target": edge[end]}, drop=True) for end in _ENDS)
        partial = -omega.sel(place, drop=True) / (first * second) ** 0.5
        found[f"partial correlation of {', '.join(place.values())}"] = partial
        found[f"omega[{', '.join(place.values())}]"] = posterior["omega"].sel(place)
    return found


def _traces(result: FitRecord) -> list[dict[str, Any]]:
    return [{"variable": name} for name in _scalars(result) if not name.startswith("omega[")][:3]


def _centralities(result: FitRecord) -> list[dict[str, Any]]:
    if "group" in result.edges:
        return each_group(result)
    measures = set(result.tables["centrality"].dropna()["measure"])
    return [{"measure": measure} for measure in ("strength", "predictability") if measure in measures]


PLOTS = (
    Plot(
        "evidence",
        "Evidence for and against each edge",
        "The Bayes factor is how far the data moved an edge's odds. Inside the grey band the data says little; "
        "below it, the data speaks against the edge.",
        evidence,
        tables=("evidence",),
    ),
    Plot(
        "centrality",
        "Most central variables",
        "Strength is the sum of a variable's absolute partial correlations, and predictability the share of its "
        "variance that the others explain. Bars are 95% intervals, where there are draws.",
        centrality,
        tables=("centrality",),
        variants=_centralities,
    ),
    Plot(
        "trace",
        "Traces",
        "One colour per chain. Chains that have converged overlap, and none drifts.",
        trace,
        when=lambda result: bool(_scalars(result)),
        variants=_traces,
    ),
)
