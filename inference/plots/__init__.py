"""The plots of a result. Every module here that has a tuple `PLOTS` adds to the report and to `Result.plot`.

A plot is described once, in plain numbers. `drawing` draws that with matplotlib, and the report in the browser.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from inference.plots.pictures import Picture
from inference.results.record import FitRecord
from inference.results.views import group_names


@dataclass(frozen=True)
class Plot:
    """A function `describe(result, **keywords)`, and when it applies: to results with these tables.

    `variants` gives keywords for `describe`; the report has one figure for each set. It has no set for a plot that
    its script makes from the rows that the slider shows.
    """

    name: str
    title: str
    caption: str
    describe: Callable[..., Picture]
    tables: tuple[str, ...] = ()
    when: Callable[[FitRecord], bool] | None = None
    variants: Callable[[FitRecord], list[dict[str, Any]]] = lambda result: [{}]

    def applies(self, result: FitRecord) -> bool:
        return all(name in result.tables for name in self.tables) and (self.when is None or self.when(result))


def available(result: FitRecord) -> dict[str, Plot]:
    """The plots that apply to a result, by name."""
    modules = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__) if not module.ispkg]
    return {plot.name: plot for module in modules for plot in getattr(module, "PLOTS", ()) if plot.applies(result)}


def each_group(result: FitRecord) -> list[dict[str, Any]]:
    """The variants of a plot that shows one group at a time."""
    return [{"group": group} for group in group_names(result)]


def from_shown_rows(result: FitRecord) -> list[dict[str, Any]]:
    """The variants of a plot that follows the report's slider."""
    return []
