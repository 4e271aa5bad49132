"""A study's repeats, here or on a Dask cluster whose workers can import this checkout."""

import argparse
from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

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


def _boxed(shared: SimpleNamespace, item: Any) -> SimpleNamespace:
    """Out of a box, JAX would take a result for a pytree, and sort its keys."""
    return SimpleNamespace(value=shared.function(item))
