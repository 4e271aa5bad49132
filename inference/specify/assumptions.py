"""Whether the rows are what the model takes them for, and which option to add if they are not.

Each check looks at what the options leave of the table. What it finds is taken out before the next, so that one fault
raises one warning. A check speaks only of an effect that is both beyond chance and large enough to make false edges.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainccinv
from threadpoolctl import threadpool_limits

from graphmodels import RowStructure
from graphmodels.band import find_band
from graphmodels.numerics.quick_fit import sums_by
from inference.correlations import as_correlations
from inference.data.feedback import SetAside
from inference.data.identifiers import NEARLY_ALL
from inference.data.prepare.series import repeats_within
from inference.dataset import Dataset
from inference.errors import as_arguments
from inference.options import Options
from inference.specify.explained import FEWEST_INDEPENDENT
from inference.specify.factors import MOST_FACTORS, most_factors, pooled
from inference.specify.filtered import BandTable, components_of, looks_filtered
from inference.specify.residuals import rescaled, residuals_by_group, structure_of, working_values
from samplers.starts.components import are_clusters, even_factor, find_factors

FEWEST_ROWS = 12
# Wider tables are checked on this many evenly spaced columns.
MOST_COLUMNS = 150
# Heavy tails multiply the variance of a sample correlation by 1 plus this.
EXCESS_KURTOSIS = 0.15
AUTOCORRELATION = 0.15
# Rows this far apart hardly resemble each other in most time series, but do in a table that is sorted by a label.
FAR_LAG = 5
# The lags that are tried, while a least-squares fit takes no more multiplications than this.
LAGS, MOST_WORK = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20), 5e9
# Chains mix poorly with this many lags.
LONG_MEMORY = 4
# Lags do not suit a series if longer ones could lower the log of the variance that they leave by this much.
UNEVEN_SPECTRUM = 0.15
STANDARD_ERRORS = 5.0
# What factors must gain in penalised log likelihood: for each variable, and on top of that in all.
FACTOR_GAIN, FACTOR_GAIN_IN_ALL = 0.5, 15.0


class Finding(NamedTuple):
    """An assumption that the table breaks."""

    remedy: dict[str, Any]  # as keywords of `fit`, where None takes one away; empty if no option will do
    seen: str
    otherwise: str = ""

    @property
    def option(self) -> str:
        return as_arguments({name: value for name, value in self.remedy.items() if value is not None})

    @property
    def warning(self) -> str:
        advice = f"Add {self.option}." if self.remedy else ""
        sentences = [self.seen, "That makes edges appear that are not there.", advice, self.otherwise]
        return " ".join(filter(None, sentences))

    def record(self) -> dict[str, str]:
        """As run.json keeps it."""
        return {"option": self.option, "seen": self.seen, "otherwise": self.otherwise}


class _Left(NamedTuple):
    """Independent rows with variance 1 in each group, and the rows of the table that they stand for."""

    rows: np.ndarray
    kept: np.ndarray


def check_assumptions(
    dataset: Dataset, options: Options, aside: Mapping[str, SetAside], components: BandTable | None = None
) -> list[Finding] | None:
    """What the table breaks; None if it has too few rows, or none, to tell. Pass any ``components`` that are known."""
    if dataset.covariance is not None or dataset.n < FEWEST_ROWS:
        return None
    # The matrices are small, and threads would only wait for each other.
    with threadpool_limits(limits=1, user_api="blas"):
        if not options.filtered:
            return _findings(dataset, options, aside)
        # A series that runs on from one person into the next shows only in the rows themselves.
        people = {name: column for name, column in aside.items() if column.was_found and column.is_categorical}
        of_series = _findings(dataset, options, people) if people else []
        components = components or components_of(dataset, options)
        of_people = [finding for finding in of_series if "subject" in finding.remedy]
        return of_people + _findings(components.dataset, components.options, {})


def _findings(dataset: Dataset, options: Options, aside: Mapping[str, SetAside]) -> list[Finding]:
    whole = working_values(dataset)
    is_sorted = _sorted_columns(dataset.values)
    others = np.flatnonzero(~is_sorted)
    columns = others[np.unique(np.linspace(0, len(others) - 1, MOST_COLUMNS).round().astype(int))]
    values = whole[:, columns]
    structure = structure_of(dataset, options)
    if is_sorted.any():
        structure = _with_covariates(structure, whole[:, is_sorted])
    findings = []

    def left_by(structure: RowStructure) -> _Left:
        groups = residuals_by_group(values, dataset, structure)
        kept = [members[group.kept] for group, members in zip(groups, dataset.members, strict=True)]
        return _Left(pooled([rescaled(group.rows, dataset, columns) for group in groups]), np.concatenate(kept))

    left = left_by(structure)
    for name, column in sorted(aside.items(), key=lambda item: not item[1].names_people):
        if len(left.rows) >= FEWEST_ROWS and (finding := _set_aside(name, column, left, structure, dataset)):
            findings.append(finding)
            structure = _with_column(structure, column)
            left = left_by(structure)
    if len(left.rows) < FEWEST_ROWS:
        return findings
    is_continuous = np.ones(dataset.p, bool) if dataset.ordinal is None else ~dataset.ordinal
    if not (options.robust or dataset.counts) and is_continuous[columns].sum() > 1:
        is_seen = ~np.isnan(values[left.kept])
        if finding := _heavy_tails(np.where(is_seen, left.rows, np.nan)[:, is_continuous[columns]]):
            findings.append(finding)
            structure = replace(structure, robust=True)
            left = left_by(structure)
    if not options.filtered and (memory := _memory(left, structure, dataset)):
        lag, left, rest = _enough_lags(memory, left, structure, dataset, left_by)
        lags_suit = rest is None and lag < LONG_MEMORY and _unevenness(left.rows) < UNEVEN_SPECTRUM
        if not lags_suit and looks_filtered(dataset, options):
            # Few independent rows pass for heavy tails and for factors, so those are judged on the components.
            return [finding for finding in findings if "robust" not in finding.remedy] + [_filtered(memory, options)]
        findings.append(_time_series(memory, rest, lag, structure.lag))
    if options.model != "sparse-low-rank" and (finding := _factors(left.rows, options)):
        findings.append(finding)
    return findings


def _sorted_columns(values: np.ndarray) -> np.ndarray:
    """A mask of the one or two columns by which the table is sorted. Given those, the others are in no order."""
    steps = np.diff(values, axis=0)
    is_sorted = ((steps >= 0).all(0) | (steps <= 0).all(0)) & (np.ptp(values, axis=0) > 0)
    return is_sorted & (is_sorted.sum() <= min(2, values.shape[1] - 2))


def _with_covariates(structure: RowStructure, columns: np.ndarray) -> RowStructure:
    return replace(structure, adjust=columns if structure.adjust is None else np.hstack([structure.adjust, columns]))


def _with_column(structure: RowStructure, column: SetAside) -> RowStructure:
    if not column.is_categorical:
        return _with_covariates(structure, column.values[:, None])
    # A level for each combination with the people takes out at least as much, and needs no dense columns.
    person = 0 if structure.person is None else structure.person
    return replace(structure, subject=column.values * max(structure.num_people, 1) + person)


def _set_aside(name: str, column: SetAside, left: _Left, structure: RowStructure, dataset: Dataset) -> Finding | None:
    """Whether a column that is no variable says whose rows these are, or predicts a third of the variables."""
    values = column.values[left.kept]
    rows = left.rows - left.rows.mean(0)
    if column.is_categorical:
        # People who were measured once in each group leave each group's rows independent.
        if repeats_within(column.values, dataset.groups).sum() <= (1 - NEARLY_ALL) * dataset.n:
            return None
        _, level, sizes = np.unique(values, return_inverse=True, return_counts=True)
        if column.was_found and structure.subject is None:
            people = len(np.unique(column.values))
            seen = f"The column {name!r} names {people} people in {len(column.values)} rows, which are thus related."
            return _taking_out(name, column, seen, structure, dataset)
        sums = sums_by(level, rows, len(sizes))
        explained = (sums**2 / sizes[:, None]).sum(0)
        freedom = len(sizes) - 1
    else:
        centred = values - values.mean()
        explained = (centred @ rows) ** 2 / max(centred @ centred, 1e-300)
        freedom = 1
    spare = len(rows) - 1 - freedom
    if freedom < 1 or spare < FEWEST_ROWS:
        return None
    share = explained / np.maximum((rows**2).sum(0), 1e-300)
    beyond_chance = share > betainccinv(freedom / 2, spare / 2, 1e-3)
    predicted = int((beyond_chance & (share - freedom / len(rows) > 0.03)).sum())
    if predicted < max(2, len(share) / 3):
        return None
    seen = f"The column {name!r}, which is not in the network, predicts {predicted / len(share):.0%} of the variables."
    return _taking_out(name, column, seen, structure, dataset)


def _taking_out(name: str, column: SetAside, seen: str, structure: RowStructure, dataset: Dataset) -> Finding:
    """The option that takes a column's effect out, if one would accept that column."""
    if not column.is_categorical:
        return Finding({"adjust": name}, seen)
    levels = len(np.unique(column.values))
    repeats = repeats_within(column.values, dataset.groups)
    is_nested = dataset.groups is not None and repeats.sum() == dataset.n - levels
    can_adjust = levels <= dataset.n / 2 and not is_nested
    can_pool = structure.subject is None and repeats.min() >= FEWEST_INDEPENDENT
    if not (can_adjust or can_pool):
        return Finding({}, seen, "No option can take it out here, so keep one row for each of its labels.")
    option = "subject" if can_pool and (column.names_people or not can_adjust) else "adjust"
    if column.gaps:
        return Finding({}, seen, f"Fill its {column.gaps} empty cells or remove their rows, and give it to --{option}.")
    return Finding({option: name}, seen)


def _whitener(rows: np.ndarray, ridge: float) -> np.ndarray:
    """A symmetric map that makes the correlations of rows with variance 1 nearly the identity."""
    values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
    return vectors / np.sqrt(np.maximum(values, 0) + ridge) @ vectors.T


def _heavy_tails(rows: np.ndarray) -> Finding | None:
    """Normal rows of covariance C have squared lengths of variance 2·tr C². Each half is whitened by the other."""
    seen = (~np.isnan(rows)).mean(1)
    is_typical = seen >= 0.8 * np.median(seen)
    rows = np.nan_to_num(rows[is_typical]) / np.sqrt(np.maximum(seen[is_typical], 0.01))[:, None]
    if len(rows) < FEWEST_ROWS:
        return None
    halves = [rows[0::2], rows[1::2]]
    excess = []
    errors = []
    for own, other in (halves, halves[::-1]):
        white = own @ _whitener(other, max(rows.shape[1] / len(other), 0.05))
        lengths = (white**2).sum(1)
        count = len(own)
        normal = 2 * (((white.T @ white) ** 2).sum() - lengths @ lengths) / (count * (count - 1))
        if normal <= 0:
            return None
        scale = lengths.mean() ** 2 + normal
        excess.append((lengths.var(ddof=1) - normal) / scale)
        errors.append(normal * np.sqrt((2 + 6 * normal / lengths.mean() ** 2) / count) / scale)
    kurtosis = float(np.mean(excess))
    if kurtosis < max(EXCESS_KURTOSIS, STANDARD_ERRORS * np.hypot(*errors) / 2):
        return None
    return Finding(
        {"robust": True},
        f"Some rows lie much further out than normal rows do, so correlations vary {1 + kurtosis:.1f} times as much as "
        "the model allows for.",
    )


class _Memory(NamedTuple):
    """How rows depend on those above them."""

    correlation: float  # a typical one, between neighbours
    is_lasting: bool  # whether rows that are far apart resemble each other too


def _memory(left: _Left, structure: RowStructure, dataset: Dataset) -> _Memory | None:
    is_pair = (np.diff(left.kept) == 1) & structure.linked(dataset.n)[left.kept[1:]]
    pairs = int(is_pair.sum())
    if pairs < FEWEST_ROWS:
        return None
    # Whitening keeps a shift between two batches to one direction among many.
    rows = left.rows[:, np.abs(left.rows).max(0) > 0]
    white = rows @ _whitener(rows, max(rows.shape[1] / len(rows), 0.05))
    correlation = (white[1:] * white[:-1])[is_pair].mean(0) / (white**2).mean(0)
    excess = float((correlation**2).mean() - 1 / pairs)
    if excess < max(AUTOCORRELATION**2, STANDARD_ERRORS * np.sqrt(2 / min(len(correlation), 10)) / pairs):
        return None
    distant = (white[FAR_LAG:] * white[:-FAR_LAG]).mean(0) / (white**2).mean(0)
    is_lasting = bool(distant @ correlation > correlation @ correlation / 2)
    return _Memory(float(np.copysign(np.sqrt(excess), correlation.mean())), is_lasting)


def _enough_lags(
    memory: _Memory, left: _Left, structure: RowStructure, dataset: Dataset, left_by: Callable[[RowStructure], _Left]
) -> tuple[int, _Left, _Memory | None]:
    """The shortest lag that leaves no memory, or else the one that leaves least; and what it leaves.

    A longer lag that does not end the memory has to halve it, so that following the advice comes to an end.
    """
    best: tuple[int, _Left, _Memory | None] = (structure.lag, left, memory)
    bar = abs(memory.correlation) / (2 if structure.lag else 1)
    for lag in (lag for lag in LAGS if lag > structure.lag):
        longer = replace(structure, lag=lag)
        usable = [longer.of_rows(rows, dataset.n).continued(len(rows)).sum() for rows in dataset.members]
        is_dear = dataset.n * (lag * left.rows.shape[1]) ** 2 > MOST_WORK or 3 * sum(usable) < dataset.n
        if min(usable) <= FEWEST_ROWS or (is_dear and lag > 1):
            break
        own = left_by(longer)
        if len(own.rows) < FEWEST_ROWS:
            break
        rest = _memory(own, longer, dataset)
        if rest is None:
            return lag, own, None
        if abs(rest.correlation) < bar:
            best = (lag, own, rest)
            bar = abs(rest.correlation)
    return best


def _unevenness(rows: np.ndarray) -> float:
    """The log of the spectrum's mean over its geometric mean, which is the variance of the best forecast's errors."""
    power = find_band(rows, [np.arange(len(rows))], rows[:, :0]).power.clip(1e-12)
    return float(np.log(power.mean()) - np.log(power).mean())


def _filtered(memory: _Memory, options: Options) -> Finding:
    seen = (
        f"Each row depends on the row above it (a typical correlation of {memory.correlation:.2f}), and some "
        "frequencies are all but absent, as in a series that was smoothed or band-passed."
    )
    if options.lag:
        return Finding({"filtered": True, "lag": None}, seen, "Leave out --lag, which does not suit such a series.")
    return Finding({"filtered": True}, seen)


def _time_series(memory: _Memory, rest: _Memory | None, lag: int, given: int) -> Finding:
    still = "still " if given else ""
    seen = (
        f"Each row {still}depends on the row above it (a typical correlation of {memory.correlation:.2f}), as in a "
        "time series."
    )
    remarks = []
    if rest is None and lag > given + 1:
        remarks.append(f"With --lag {given + 1}, some of it would be left.")
    if rest is not None:
        remarks.append("No lag that these rows allow takes all of that out.")
    if lag >= LONG_MEMORY:
        remarks.append("Chains mix poorly with so many lags, and --method map keeps fewer false edges than they do.")
    if memory.is_lasting:
        remarks.append("If the rows are only sorted by a class or a batch, give that to --adjust instead.")
    return Finding({"lag": lag} if lag > given else {}, seen, " ".join(remarks))


def _factors(rows: np.ndarray, options: Options) -> Finding | None:
    allowed = most_factors(options)
    correlation = as_correlations(rows.T @ rows)
    loadings, gain = find_factors(correlation, len(rows), max(allowed + 3, MOST_FACTORS), price=0.7)
    if gain < FACTOR_GAIN + FACTOR_GAIN_IN_ALL / rows.shape[1] or are_clusters(loadings):
        loadings = even_factor(correlation, len(rows))
    count = len(loadings)
    if count <= allowed:
        return None
    share = (loadings**2).sum() / rows.shape[1]
    causes = "One hidden cause seems" if count == 1 else f"{count} hidden causes seem"
    seen = f"{causes} to drive most of the variables at once, with {share:.0%} of their variance."
    is_scale = count == 1 and options.transform == "log" and abs(np.sign(loadings).mean()) == 1
    otherwise = "If that is a dilution, or a depth, replace --transform log by --compositional instead."
    return Finding({"factors": count + 2 if allowed else "auto"}, seen, otherwise if is_scale else "")
