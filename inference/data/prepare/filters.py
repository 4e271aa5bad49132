"""Choose among many variables by their values: --min-prevalence, --most-variable and --keep."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from inference.data.prepare.transforms import refuse_cells, transform
from inference.data.table import LabelledTable
from inference.errors import InputError
from inference.options import Options

_CELLS_AT_ONCE = 2_000_000


class Filtered(NamedTuple):
    table: LabelledTable
    totals: np.ndarray  # of each row, over all the variables that there were


def apply_filters(
    table: LabelledTable, groups: np.ndarray | None, below: Mapping[str, np.ndarray], options: Options
) -> Filtered:
    """A column that does not vary, overall or within one of the ``groups``, never passes.

    A cell that is ``below`` a limit counts as absent.
    """
    totals = np.zeros(len(table))
    shares, varies, variances = [], [], []
    has_ratios = options.transform == "clr" or options.compositional
    log_scale = _LogRatios.of(table) if has_ratios and options.most_variable else None
    for block, values in _blocks(table):
        totals += np.nansum(values, axis=1)
        is_present = (values != 0) & ~np.isnan(values)
        for j, name in enumerate(block.names if below else ()):
            is_present[below.get(name, []), j] = False
        shares.append(is_present.mean(axis=0))
        parts = [values] if groups is None else [values[groups == k] for k in range(groups.max() + 1)]
        varies.append(np.all([np.fmin.reduce(part) < np.fmax.reduce(part) for part in parts], axis=0))
        if options.most_variable:
            variances.append(_variance(log_scale.apply(values) if log_scale else _as_fitted(values, block, options)))

    # A share such as 0.1 must let 3 rows of 30 pass, whatever the rounding.
    is_common = np.concatenate(shares) >= (options.min_prevalence or 0) - 1e-12
    passes = is_common & np.concatenate(varies)
    reasons = {"are rarer than --min-prevalence": ~is_common, "do not vary": is_common & ~passes}
    if options.most_variable:
        order = np.argsort(-np.where(passes, np.concatenate(variances), -np.inf), kind="stable")
        reasons["vary less than the rest"] = passes & (np.argsort(order) >= options.most_variable)
        passes &= ~reasons["vary less than the rest"]

    is_spared = np.isin(table.names, options.keep)
    kept = table.without(*(name for name, stays in zip(table.names, passes | is_spared) if not stays))
    counts = {reason: int(np.sum(fails & ~is_spared)) for reason, fails in reasons.items()}
    why = "".join(f"; {count:,} {reason}" for reason, count in counts.items() if count)
    outcome = f"{len(kept.names):,} of {len(table.names):,} variables were kept{why}."
    if len(kept.names) < 2:
        raise InputError(f"{table.label}: {outcome} A fit needs two, so lower --min-prevalence.")
    return Filtered(kept.noting(outcome), totals)


def _blocks(table: LabelledTable) -> Iterator[tuple[LabelledTable, np.ndarray]]:
    """A few columns at a time, so that a large table is never copied whole."""
    names, step = table.names, max(_CELLS_AT_ONCE // len(table), 1)
    for start in range(0, len(names), step):
        block = table.only(names[start : start + step])
        yield block, block.matrix(block.names)


def _as_fitted(values: np.ndarray, block: LabelledTable, options: Options) -> np.ndarray:
    """Normal scores all have the same variance. A column with a zero has no logs, and must not be chosen by them."""
    if options.transform in (None, "normal-scores", "clr"):
        return values
    if options.transform == "log":
        values = np.where((values == 0).any(axis=0), 1, values)
    return transform(values, options.transform, block)[0]


def _variance(values: np.ndarray) -> np.ndarray:
    is_seen = ~np.isnan(values)
    count = np.maximum(is_seen.sum(axis=0), 1)
    centred = np.where(is_seen, values - np.nansum(values, axis=0) / count, 0)
    return np.einsum("ij,ij->j", centred, centred) / count


class _LogRatios(NamedTuple):
    """The centred log-ratios of a whole table, for one block at a time."""

    floor: float
    row_means: np.ndarray

    @classmethod
    def of(cls, table: LabelledTable) -> "_LogRatios":
        smallest = np.inf
        sums, zeros, seen = np.zeros((3, len(table)))
        for block, values in _blocks(table):
            refuse_cells(values < 0, values, block, "the parts of a composition cannot be negative")
            smallest = min(smallest, np.min(values, where=values > 0, initial=np.inf))
            sums += np.log(np.where(values > 0, values, 1)).sum(axis=1)
            zeros += np.sum(values == 0, axis=1)
            seen += np.sum(values >= 0, axis=1)
        floor = smallest / 2 if np.isfinite(smallest) else 1.0
        return cls(floor, (sums + zeros * np.log(floor)) / np.maximum(seen, 1))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values, self.floor)) - self.row_means[:, None]
