"""Groups compared as whole networks: by their strength, by their nodes' centralities, and by whether any edge differs.

A prior that ties the groups' edges shrinks each real difference a little, and in a sum over many edges that adds up.
So an interval is widened until it also holds the one that :mod:`inference.graphs.untied` gives, which has no such pull.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from threadpoolctl import threadpool_limits

from inference.correlations import between_groups, partial_correlations
from inference.dataset import MANY_GROUPS
from inference.graphs.untied import untying_step
from inference.results.centrality import Centralities, Measures, centralities, communities_of, spaced_draws, stacked
from inference.results.record import FitRecord
from inference.results.views import group_names, node_names

OTHERS = "the others"
# Each of these is a sum over the pairs, and so half the sum of that measure over the nodes.
_GLOBAL = {"global_strength": "strength", "global_expected_influence": "expected_influence"}
# The share of an untying step over which a measure's slope is taken.
_NUDGE = 1e-6
# Each group has every second of its draws untied if there are two groups, and so on up to this.
_LONGEST_STRIDE = 5
_FEWEST_UNTIED = 3


def comparison_table(result: FitRecord, found: Centralities, scatters: np.ndarray | None) -> pd.DataFrame:
    """A row for each comparison and measure, and for each node unless the measure is the whole network's."""
    sides = _sides(result)
    drawn = _differences(found.drawn)
    untied = {} if scatters is None or not drawn else _differences(_untied(result, found.drawn, scatters))
    parts = []
    for measure, difference in _differences(found.estimates).items():
        nodes: list[str] | list[float] = [np.nan] if measure in _GLOBAL else node_names(result)
        part = sides.loc[sides.index.repeat(len(nodes))]
        part = part.assign(measure=measure, node=nodes * len(sides), difference=difference.ravel())
        if drawn:
            lower, upper = _interval(drawn[measure], untied.get(measure))
            part = part.assign(lower=lower.ravel(), upper=upper.ravel())
        parts.append(part)
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    # Taken as a whole, the column gets the type of text that it has when it is read back.
    return table.assign(node=table["node"].tolist())


def _sides(result: FitRecord) -> pd.DataFrame:
    """The two sides of each comparison."""
    groups = group_names(result)
    if len(groups) >= MANY_GROUPS:
        return pd.DataFrame({"group_a": groups, "group_b": OTHERS})
    return pd.DataFrame(combinations(groups, 2), columns=["group_a", "group_b"])


def _differences(measures: Measures) -> Measures:
    """From arrays (groups, ..., p) to (comparisons, ..., p), after the global measures, whose last axis has size 1."""
    totals = {name: measures[own].sum(-1, keepdims=True) / 2 for name, own in _GLOBAL.items() if own in measures}
    differences = {}
    for measure, values in (totals | measures).items():
        others = (values.sum(0) - values) / (len(values) - 1)
        differences[measure] = values - others if len(values) >= MANY_GROUPS else between_groups(values)
    return differences


def _untied(result: FitRecord, drawn: Measures, scatters: np.ndarray) -> Measures:
    """Each measure (groups, draws, p) of some draws, carried on a straight line to the end of their untying steps.

    On that line an edge keeps its sign, so noise around a weak edge does not add to a small group's strength.
    """
    rng = np.random.default_rng(result.run["seed"])
    communities = communities_of(result)
    stride = min(len(scatters), _LONGEST_STRIDE)
    groups = []
    with threadpool_limits(limits=1, user_api="blas"):
        for number, scatter in enumerate(scatters):
            steps = (untying_step(rng, omega, scatter) for omega in spaced_draws(result, number)[::stride])
            groups.append(stacked([centralities(omega + _NUDGE * step, communities) for omega, step in steps]))
    starts = {measure: values[:, ::stride] for measure, values in drawn.items()}
    return {name: starts[name] + (nudged - starts[name]) / _NUDGE for name, nudged in stacked(groups).items()}


def _interval(drawn: np.ndarray, untied: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """95% intervals from differences (comparisons, draws, ...). The untied ones are fewer, and nearly normal."""
    lower, upper = np.quantile(drawn, [0.025, 0.975], axis=1, method="weibull")
    if untied is None or untied.shape[1] < _FEWEST_UNTIED:
        return lower, upper
    centre = untied.mean(axis=1)
    reach = stdtrit(untied.shape[1] - 1, 0.975) * untied.std(axis=1, ddof=1)
    return np.minimum(lower, centre - reach), np.maximum(upper, centre + reach)


def any_difference_table(result: FitRecord, differs: np.ndarray) -> pd.DataFrame:
    """The probability that any edge differs, given that of each edge: ``differs`` (groups, groups, p, p)."""
    groups = len(differs)
    j, k = np.triu_indices(differs.shape[-1], 1)
    if groups >= MANY_GROUPS:
        # The median, unlike the mean, does not pass one group's own edges on to all the others.
        by_pair = [np.median(np.delete(differs[a][:, j, k], a, axis=0), axis=0) for a in range(groups)]
        return _sides(result).assign(probability=[1 - np.prod(1 - own) for own in by_pair])
    omega = result.draws["posterior"]["omega"] if "posterior" in result.draws else None
    probabilities = []
    for a, b in combinations(range(groups), 2):
        by_edge = differs[a, b][j, k]
        if omega is None:
            alike = np.prod(1 - by_edge)
        else:
            draws = omega.to_numpy().reshape(-1, *omega.shape[2:])
            alike = _all_alike(draws[:, a], draws[:, b], by_edge, result.diagnostics.get("delta"))
        # No event is less likely than a part of it, though few draws can make it seem so.
        probabilities.append(max(1 - alike, by_edge.max()))
    return _sides(result).assign(probability=probabilities)


def _all_alike(first: np.ndarray, second: np.ndarray, differs: np.ndarray, delta: float | None) -> float:
    """The probability that no pair differs, from two groups' draws (draws, p, p) and each pair's own probability.

    The draws tell whether the graphs are the same. If they are, their edges count as unequal independently.
    """
    if delta is not None:
        gaps = [np.abs(partial_correlations(a) - partial_correlations(b)).max() for a, b in zip(first, second)]
        return float(np.mean(np.less_equal(gaps, delta)))
    j, k = np.triu_indices(first.shape[-1], 1)
    in_first = (first != 0)[:, j, k]
    in_second = (second != 0)[:, j, k]
    in_one = in_first != in_second
    in_both = in_first & in_second
    unequal = (differs - in_one.mean(0)) / np.maximum(in_both.mean(0), 1 / len(first))
    equal = 1 - unequal.clip(0, 1)
    return float(np.mean([equal[own].prod() for own in in_both] * ~in_one.any(1)))
