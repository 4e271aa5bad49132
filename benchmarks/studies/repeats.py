"""A study's repeats, here or on a Dask cluster whose workers can import this checkout."""

import argparse
import math
from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

import pandas as pd

from inference.execution import cluster


def study_parser(description: str | None, repeats: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--repeats", type=int, default=repeats, help="data sets for each row")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, which gets a task for each repeat")
    return parser


def repeat(function: Callable[[Any], Any], items: Iterable, scheduler: Any) -> list[Any]:
    """``function(item)`` for each seed or data set, in order."""
    with cluster.using(scheduler):
        return [box.value for box in cluster.map_tasks(_boxed, SimpleNamespace(function=function), items)]


def mean_and_error(values: Iterable[float]) -> str:
    """The mean and its standard error, which keeps one or two digits. A repeat that gave NaN is left out.

    >>> mean_and_error([0.2, 0.4, float("nan"), 0.9]), mean_and_error([150, 250]), mean_and_error([1, 1])
    ('0.50 ± 0.21', '200 ± 50', '1')
    """
    known = pd.Series(list(values), dtype=float).dropna()
    if known.empty:
        return "–"
    if known.nunique() == 1:
        return f"{known.iloc[0]:.3g}"
    error = known.sem()
    decimals = max(0, -math.floor(math.log10(error / 3)))
    return f"{known.mean():.{decimals}f} ± {error:.{decimals}f}"


def summary(runs: pd.DataFrame) -> dict[str, str]:
    """A table's row from a row for each repeat: how often each yes-or-no column holds, and the mean of any other."""
    return {
        str(name): f"{column.sum()} of {len(column)}" if column.dtype == bool else mean_and_error(column)
        for name, column in runs.items()
    }


def _boxed(shared: SimpleNamespace, item: Any) -> SimpleNamespace:
    """Out of a box, JAX would take a result for a pytree, and sort its keys."""
    return SimpleNamespace(value=shared.function(item))
