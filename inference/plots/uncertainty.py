"""How sure the result is: evidence, intervals of centrality, and the chains' traces."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from inference.errors import InputError, suggestion
from inference.plots import Plot, each_group
from inference.plots.pictures import CATEGORIES, NEGATIVE, NEUTRAL, POSITIVE, Chart, ChartAxis, Mark, intervals
from inference.results.record import FitRecord
from inference.results.views import group_names, of_group

if TYPE_CHECKING:
    import xarray as xr

_MAX_NODES = 30
_ENDS = ("source", "target")
_FACTORS = ((1e-3, "≤ 1/1000"), (1e-2, "1/100"), (0.1, "1/10"), (1, "1"), (10, "10"), (100, "100"), (1e3, "≥ 1000"))


def evidence(result: FitRecord, group: str | None = None) -> Chart:
    """Each pair's Bayes factor against its partial correlation; by default those of all groups."""
    table = result.tables["evidence"] if group is None else of_group(result, "evidence", group)
    factor = table["bayes_factor"].to_numpy()
    partial = result.edges.loc[table.index, "partial_correlation"].to_numpy()
    marks = [Mark("horizontal", y=[bound], colour=NEUTRAL, size=0.6) for bound in (1 / 3, 3)]
    for name, chosen, colour in (
        ("for an edge", factor >= 3, POSITIVE),
        ("undecided", (factor >= 1 / 3) & (factor < 3), NEUTRAL),
        ("against", factor < 1 / 3, NEGATIVE),
    ):
        shown = np.flatnonzero(chosen)[:: 1 + chosen.sum() // 20_000]
        heights = np.clip(factor[shown], 1e-3, 1e3)
        marks.append(Mark("points", partial[shown], heights, colour, 4, 0.7, f"{name} ({chosen.sum():,})"))
    return Chart(
        marks, ChartAxis("partial correlation"), ChartAxis("Bayes factor", True, _FACTORS, 5e-4, 2e3), group or ""
    )


def centrality(result: FitRecord, measure: str = "strength", group: str | None = None) -> Chart:
    """The most central nodes by one measure, with their intervals."""
    group = group or group_names(result)[0]
    table = of_group(result, "centrality", group)
    if measure not in set(table["measure"]):
        raise InputError(f"There is no centrality {measure!r}. {suggestion(measure, table['measure'].unique())}")
    rows = table[table["measure"] == measure].dropna(subset="estimate").nlargest(_MAX_NODES, "estimate")[::-1]
    heights = np.arange(len(rows))
    marks = [Mark("points", rows["estimate"], heights, size=5)]
    if "lower" in rows:
        across, along = intervals(heights, rows)
        marks.append(Mark("segments", along, across, size=3, opacity=0.35))
    names = ChartAxis(ticks=list(enumerate(rows["node"])), low=-0.6, high=len(rows) - 0.4)
    return Chart(marks if len(rows) else [], ChartAxis(measure.replace("_", " ")), names, group or "")


def sensitivity(result: FitRecord) -> Chart:
    """How many edges are selected under each prior share of edges."""
    table = result.tables["sensitivity"].sort_values("prior_share")
    marks = []
    for column, colour in (("edges", POSITIVE), ("kept", NEUTRAL)):
        marks.append(Mark("line", table["prior_share"], table[column], colour, label=column))
        marks.append(Mark("points", table["prior_share"], table[column], colour, 5))
    return Chart(marks, ChartAxis("prior share of edges"), ChartAxis("selected edges", low=0))


def trace(result: FitRecord, variable: str | None = None) -> Chart:
    """One scalar of the posterior along each chain."""
    scalars = _scalars(result)
    variable = variable or next(iter(scalars))
    if variable not in scalars:
        raise InputError(f"There is no scalar {variable!r} among the draws. {suggestion(variable, scalars)}")
    chains = scalars[variable].to_numpy()
    shown = np.arange(0, chains.shape[1], 1 + chains.shape[1] // 600)
    marks = [Mark("line", shown, draws[shown], colour, 0.7, 0.85) for draws, colour in zip(chains, cycle(CATEGORIES))]
    return Chart(marks, ChartAxis("draw"), ChartAxis(variable.replace("_", " ")))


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
    measures = result.tables["centrality"]["measure"].unique()
    return [group | {"measure": measure} for group in each_group(result) for measure in measures]


PLOTS = (
    Plot(
        "evidence",
        "Evidence for and against each edge",
        "The Bayes factor is how far the data moved an edge's odds. Between the lines the data says little; "
        "below them, the data speaks against the edge.",
        evidence,
        tables=("evidence",),
        variants=each_group,
    ),
    Plot(
        "centrality",
        "Most central variables",
        "Strength is the sum of a variable's absolute partial correlations, and predictability the share of its "
        "variance that the others explain. The measures describe the whole fit, whatever the slider shows. "
        "Bars are 95% intervals, where there are draws.",
        centrality,
        tables=("centrality",),
        variants=_centralities,
    ),
    Plot(
        "sensitivity",
        "Sensitivity to the prior",
        "How many edges each prior share would select, and how many of this fit's own edges it would keep.",
        sensitivity,
        tables=("sensitivity",),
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
