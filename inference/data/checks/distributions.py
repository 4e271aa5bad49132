"""Columns whose values do not look like the measurements that the options take them for."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from inference.data.checks.collinear import scores_of
from inference.data.feedback import Doubt, named, verb
from inference.data.identifiers import NEARLY_ALL
from inference.dataset import Dataset
from inference.errors import as_arguments, listing
from inference.options import describe_source

_FEWEST_ROWS = 20
_NAMED_LOG = re.compile(r"(?<![a-z])(log|ln)(2|10)?(?![a-z])|^log[A-Z]|^log(depth|size|total|off|exp|lib)")
# No natural log of an exposure is larger.
_LARGEST_LOG = 40
# Counts are too regular if their variance is under Poisson's by this many standard errors, and by this share of it.
_STANDARD_ERRORS, _LEAST_SHORTFALL = 3.0, 0.03
# With this share of such columns, the count model does not suit the table.
_MANY_REGULAR = 0.25
# The lognormal rate does not suit a table if, in a typical one of so many columns, it lacks this share of zeros.
_JUDGED_COLUMNS, _EXCESS_ZEROS = 30, 0.1
# A column that is zero in all but this share of the rows is too rare to tell anything.
LEAST_PREVALENCE = 0.1
# The typical correlation of two columns' zeros, if they share their silences.
_SILENT_TOGETHER = 0.3
# Whole numbers that all reach this are intensities, or counts whose Poisson noise is lost in their spread.
_LEAST_INTENSITY = 1000
# From the count model to the ranks of the counts.
COPULA = {"counts": None, "offset": None, "compositional": None, "ordinal": "all"}


def not_gaussian(values: np.ndarray, dataset: Dataset) -> list[Doubt]:
    """Whether ``values`` are counts, items with few levels, or strongly skewed."""
    plain = np.ones(dataset.p, bool) if dataset.ordinal is None else ~dataset.ordinal
    whole = plain & ~np.any(np.floor(values) < values, axis=0)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    few_levels = whole & (high - low <= 7)
    counts = whole & (low >= 0) & ~few_levels
    is_sparse = np.mean(values == 0) > 0.5 and high.max() > 1
    if np.all(whole & (low >= 0)) and (is_sparse or counts.mean() > 0.25) and not _has_ceiling(high, counts):
        if dataset.ordinal is None and low.min() >= _LEAST_INTENSITY:
            return [Doubt("The data looks like intensities. Consider --transform log.", {"transform": "log"})]
        if dataset.ordinal is None and _regular_columns(values, None, dataset.members).mean() < _MANY_REGULAR:
            return [Doubt("The data looks like counts. Consider --counts, or --transform sqrt.", {"counts": True})]
        if dataset.ordinal is None and not few_levels.all():
            text = "The data looks like counts that vary less than Poisson counts do. Consider --ordinal all."
            return [Doubt(text, {"ordinal": "all"})]
    if few_levels.any() and dataset.n >= _FEWEST_ROWS:
        names = listing(np.array(dataset.names)[few_levels], 4)
        return [Doubt(f"The columns {names} take few whole values. Consider --ordinal auto.", {"ordinal": "auto"})]
    scores = scores_of(values)
    skewness = np.einsum("ij,ij,ij->j", scores, scores, scores) / np.sum(~np.isnan(values), axis=0)
    if dataset.n >= 50 and np.median(skewness) > 2 and dataset.ordinal is None:
        remedy = {"transform": "log" if low.min() > 0 else "normal-scores"}
        return [Doubt(f"Most columns are strongly skewed. Consider {as_arguments(remedy)}.", remedy)]
    return []


def copula_advice(dataset: Dataset) -> str:
    """How to go from the count model to the ranks, which take no exposure."""
    advice = "--ordinal all in place of --counts"
    return (
        advice
        if dataset.exposures is None
        else f"{advice}, and --adjust for any depth in place of --offset or --compositional"
    )


def too_regular(dataset: Dataset) -> list[Doubt]:
    """Whether counts vary less than Poisson counts do. A lognormal rate can only add variance."""
    is_regular = _regular_columns(dataset.values, dataset.exposures, dataset.members)
    if not is_regular.any():
        return []
    names = np.array(dataset.names)[is_regular]
    text = (
        f"The counts of {listing(names, 4)} vary less than Poisson counts do, as spikes in short bins often do. The "
        "count model takes all of their variance for noise, and so cannot find their edges."
    )
    if is_regular.mean() < _MANY_REGULAR:
        return [Doubt(text)]
    return [Doubt(f"{text} Use {copula_advice(dataset)}.", COPULA)]


def too_many_zeros(dataset: Dataset) -> list[Doubt]:
    """Whether counts come in bursts between zeros. That takes a fit of each column, so a fit leaves it to its check."""
    exposures = np.ones_like(dataset.values) if dataset.exposures is None else dataset.exposures
    # Very rare columns can show few edges under either law, so they do not choose for the others.
    is_common = np.mean(dataset.values > 0, axis=0) >= LEAST_PREVALENCE
    judged = np.flatnonzero(is_common if is_common.sum() > 1 else np.ones(dataset.p))
    columns = judged[np.unique(np.linspace(0, len(judged) - 1, _JUDGED_COLUMNS).round().astype(int))]
    packed = [np.array([dataset.values[:, j], exposures[:, j]], float).tobytes() for j in columns]
    excess = np.median(list(map(_lost_share, packed)))
    if excess < _EXCESS_ZEROS:
        return []
    text = f"A typical column is zero in {excess:.0%} more of the rows than a lognormal rate allows."
    with np.errstate(invalid="ignore"):
        zeros = scores_of((dataset.values[:, columns] == 0).astype(float))
    together = np.median((zeros.T @ zeros / len(zeros))[np.triu_indices(len(columns), 1)])
    if together < _SILENT_TOGETHER:
        return [Doubt(f"{text} The ranks of the counts suit any margin: use {copula_advice(dataset)}.", COPULA)]
    # Ranks would explain shared silences by a nearly singular network, on which no two chains agree.
    advice = "The columns fall silent together, so add --set zero_inflated=true."
    return [Doubt(f"{text} {advice}", {"set": {"zero_inflated": True}})]


@lru_cache(maxsize=_JUDGED_COLUMNS)
def _lost_share(packed: bytes) -> float:
    """Of one column's counts and exposures. `inspect` meets the same columns again after each piece of its advice."""
    from graphmodels.zero_inflation import lost_share

    return lost_share(*np.frombuffer(packed).reshape(2, -1))


def _regular_columns(values: np.ndarray, exposures: np.ndarray | None, groups: list[np.ndarray]) -> np.ndarray:
    """A mask of the columns whose squared Poisson residuals add up to clearly less than they should."""
    exposures = np.where(np.isnan(values), np.nan, 1.0 if exposures is None else exposures)
    squares, expected, variance = np.zeros((3, values.shape[1]))
    for rows in groups:
        counts, exposure = values[rows], exposures[rows]
        shares = exposure / np.nansum(exposure, axis=0)
        means = np.nansum(counts, axis=0) * shares
        squares += np.nansum((counts - means) ** 2, axis=0)
        # Given their total, Poisson counts are multinomial. These are the leading terms of that law's moments.
        expected += np.nansum(means * (1 - shares), axis=0)
        variance += 2 * np.nansum(means**2, axis=0)
    return expected - squares > np.maximum(_STANDARD_ERRORS * np.sqrt(variance), _LEAST_SHORTFALL * expected)


def _has_ceiling(high: np.ndarray, is_long: np.ndarray) -> bool:
    """Whether the columns with many levels end together, as sliders and ratings do and counts do not."""
    if not is_long.any():
        return False
    high = high[is_long]
    if high.max() <= 100 and np.median(high) >= 60:
        return True
    ceiling = np.median(high)
    return bool(ceiling % 5 == 0 and np.sum(high == ceiling) >= max(2 * len(high) / 3, 3))


def serial_numbers(values: np.ndarray, names: Sequence[str]) -> list[Doubt]:
    """Whether a column of whole numbers rises from row to row, or numbers the rows in some other order."""
    if len(values) < _FEWEST_ROWS:
        return []
    found = []
    for j in np.flatnonzero(~np.any(np.floor(values) < values, axis=0)).tolist():
        column = values[~np.isnan(values[:, j]), j]
        distinct = len(np.unique(column))
        if distinct < max(NEARLY_ALL * len(column), _FEWEST_ROWS):
            continue
        if np.mean(np.diff(column) > 0) >= NEARLY_ALL or np.ptp(column) < 1.1 * distinct:
            found.append(names[j])
    # Where most columns are so, they are ranks or running totals.
    if not found or len(found) > min(3, len(names) / 2):
        return []
    remedy = {"drop": named(found)}
    text = (
        f"{listing(found)} {verb(found, 'looks like an identifier', 'look like identifiers')}: whole numbers that "
        f"rise or count the rows, and hardly repeat. If so, add {as_arguments(remedy)}."
    )
    return [Doubt(text, remedy)]


def logged_offset(dataset: Dataset, offset: object) -> list[Doubt]:
    """Counts grow in proportion to their exposure. With its log in its place, they grow many times as fast."""
    exposures = dataset.exposures
    if exposures is None or exposures.max() > _LARGEST_LOG or not np.any(exposures % 1):
        return []
    name = describe_source(offset) or ""
    exposure = np.log(exposures).mean(axis=1)
    exposure -= exposure.mean()
    level = np.log(np.nanmean(dataset.values, axis=1) + 0.5 / dataset.p)
    spread = exposure @ exposure
    slope = exposure @ level / spread if spread > 1e-12 else 0.0
    error = np.std(level - slope * exposure) / np.sqrt(max(spread, 1e-12))
    if slope - 3 * error > 2:
        sign = f"the counts grow with its power of {slope:.0f}"
    elif _NAMED_LOG.search(re.split(r"[/\\]", name)[-1].replace("Log", "log").replace("LOG", "log")):
        sign = "its name says so"
    else:
        return []
    text = (
        f"The offset seems to hold logs: its values are at most {exposures.max():.3g}, and {sign}. It must hold the "
        "exposures themselves, or every pair gains a false link. Undo the log, or use --compositional."
    )
    return [Doubt(text, {"offset": None, "compositional": True})]
