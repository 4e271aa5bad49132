"""Whether the rows are what the model takes them for, and which option to add if they are not.

Each check looks at what the options leave of the table. What it finds is taken out before the next, so that one fault
raises one warning. A check speaks only of an effect that is both beyond chance and large enough to make false edges.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv
from threadpoolctl import threadpool_limits

from graphmodels import RowStructure
from graphmodels.numerics.rough import sums_by
from inference.data.dataset import Dataset
from inference.data.reading import SetAside
from inference.model.factors import MOST_FACTORS, factors_in
from inference.model.residuals import residuals_by_group, structure_of, working_values
from inference.options import Options

FEWEST_ROWS = 12
# Wider tables are checked on this many evenly spaced columns.
MOST_COLUMNS = 150
# Heavy tails multiply the variance of a sample correlation by 1 plus this.
EXCESS_KURTOSIS = 0.15
AUTOCORRELATION = 0.15
# Rows this far apart hardly resemble each other in most time series, but do in a table that is sorted by a label.
FAR_LAG = 5
STANDARD_ERRORS = 5.0
# What factors must gain in penalised log likelihood: for each variable, and on top of that in all.
FACTOR_GAIN, FACTOR_GAIN_IN_ALL = 0.5, 15.0


class Finding(NamedTuple):
    """An assumption that the table breaks."""

    option: str
    seen: str
    otherwise: str = ""

    @property
    def warning(self) -> str:
        return f"{self.seen} That makes edges appear that are not there. Add {self.option}. {self.otherwise}".rstrip()


class _Left(NamedTuple):
    """Independent rows with variance 1 in each group, and the rows of the table that they stand for."""

    rows: np.ndarray
    kept: np.ndarray


def check_assumptions(dataset: Dataset, options: Options, aside: Mapping[str, SetAside]) -> list[Finding] | None:
    """What the table breaks; None if it has too few rows, or none, to tell."""
    if dataset.covariance is not None or dataset.n < FEWEST_ROWS:
        return None
    # The matrices are small, and threads would only wait for each other.
    with threadpool_limits(limits=1, user_api="blas"):
        return _findings(dataset, options, aside)


def _findings(dataset: Dataset, options: Options, aside: Mapping[str, SetAside]) -> list[Finding]:
    whole, is_sorted = working_values(dataset), _sorted_columns(dataset.values)
    others = np.flatnonzero(~is_sorted)
    columns = others[np.unique(np.linspace(0, len(others) - 1, MOST_COLUMNS).round().astype(int))]
    values = whole[:, columns]
    structure = structure_of(dataset, options)
    if is_sorted.any():
        structure = _with_covariates(structure, whole[:, is_sorted])
    findings = []

    def left_by(structure: RowStructure) -> _Left:
        groups = residuals_by_group(values, dataset, structure)
        spreads = [np.sqrt((group.rows**2).sum(0) / max(len(group.rows), 1)) for group in groups]
        rows = [group.rows / np.where(spread > 0, spread, 1) for group, spread in zip(groups, spreads, strict=True)]
        kept = [members[group.kept] for group, members in zip(groups, dataset.members, strict=True)]
        return _Left(np.vstack(rows), np.concatenate(kept))

    left = left_by(structure)
    for name, column in sorted(aside.items(), key=lambda item: not item[1].names_people):
        if finding := _set_aside(name, column, left, structure):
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
    if finding := _autocorrelation(left, structure, dataset, options):
        findings.append(finding)
        longer = replace(structure, lag=structure.lag + 1)
        if all(longer.of_rows(rows, dataset.n).continued(len(rows)).sum() > FEWEST_ROWS for rows in dataset.members):
            left = left_by(longer)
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


def _set_aside(name: str, column: SetAside, left: _Left, structure: RowStructure) -> Finding | None:
    """Whether a column that is no variable says whose rows these are, or predicts a third of the variables."""
    values, rows = column.values[left.kept], left.rows - left.rows.mean(0)
    asks_for_people = column.names_people and structure.subject is None
    if column.is_categorical:
        _, level, sizes = np.unique(values, return_inverse=True, return_counts=True)
        if asks_for_people and column.was_found:
            people = len(np.unique(column.values))
            seen = f"The column {name!r} names {people} people in {len(column.values)} rows, which are thus related."
            return Finding(f"--subject {name}", seen)
        sums = sums_by(level, rows, len(sizes))
        explained, freedom = (sums**2 / sizes[:, None]).sum(0), len(sizes) - 1
    else:
        centred = values - values.mean()
        explained, freedom = (centred @ rows) ** 2 / max(centred @ centred, 1e-300), 1
    spare = len(rows) - 1 - freedom
    if freedom < 1 or spare < FEWEST_ROWS:
        return None
    share = explained / np.maximum((rows**2).sum(0), 1e-300)
    beyond_chance = share > betainccinv(freedom / 2, spare / 2, 1e-3)
    predicted = int((beyond_chance & (share - freedom / len(rows) > 0.03)).sum())
    if predicted < max(2, len(share) / 3):
        return None
    seen = f"The column {name!r}, which is not in the network, predicts {predicted / len(share):.0%} of the variables."
    return Finding(f"--subject {name}" if asks_for_people else f"--adjust {name}", seen)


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
    excess, errors = [], []
    for own, other in (halves, halves[::-1]):
        white = own @ _whitener(other, max(rows.shape[1] / len(other), 0.05))
        lengths, count = (white**2).sum(1), len(own)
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
        "--robust",
        f"Some rows lie much further out than normal rows do, so correlations vary {1 + kurtosis:.1f} times as much as "
        "the model allows for.",
    )


def _autocorrelation(left: _Left, structure: RowStructure, dataset: Dataset, options: Options) -> Finding | None:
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
    size = np.copysign(np.sqrt(excess), correlation.mean())
    still = "still " if options.lag else ""
    seen = f"Each row {still}depends on the row above it (a typical correlation of {size:.2f}), as in a time series."
    finding = Finding(f"--lag {structure.lag + 1}", seen)
    distant = (white[FAR_LAG:] * white[:-FAR_LAG]).mean(0) / (white**2).mean(0)
    if distant @ correlation > correlation @ correlation / 2:
        return finding._replace(
            otherwise="If the rows are only sorted by a class or a batch, give that to --adjust instead."
        )
    return finding


def _factors(rows: np.ndarray, options: Options) -> Finding | None:
    allowed = MOST_FACTORS if options.factors == "auto" else options.factors or 0
    found = factors_in(rows, max(allowed + 3, MOST_FACTORS), price=0.7)
    count = len(found.loadings)
    if count <= allowed or found.gain < FACTOR_GAIN + FACTOR_GAIN_IN_ALL / rows.shape[1]:
        return None
    share = (found.loadings**2).sum() / rows.shape[1]
    causes = "One hidden cause seems" if count == 1 else f"{count} hidden causes seem"
    seen = f"{causes} to drive most of the variables at once, with {share:.0%} of their variance."
    return Finding(f"--factors {count + 2}" if allowed else "--factors auto", seen)
