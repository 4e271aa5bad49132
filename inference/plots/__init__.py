"""Matplotlib plots of a result. Every module here that has a tuple `PLOTS` adds to the report and to `Result.plot`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

from inference.results.record import FitRecord
from inference.results.views import group_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Blue and vermilion stay apart under every common colour blindness.
POSITIVE, NEGATIVE, NEUTRAL = "#0072b2", "#d55e00", "#7a8591"
CATEGORIES = (
    "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#f0e442", "#8064c8",
    "#a6761d", "#9bd36a", "#f4a6a0", "#3b5b7a", "#7fdbd0", "#b02a4c",
)  # fmt: skip


@dataclass(frozen=True)
class Plot:
    """A function `draw(result, ax)`, and when it applies: to results with these tables.

    `variants` gives keywords for `draw`; the report has one figure for each set.
    """

    name: str
    title: str
    caption: str
    draw: Callable[..., Axes]
    tables: tuple[str, ...] = ()
    when: Callable[[FitRecord], bool] | None = None
    variants: Callable[[FitRecord], list[dict[str, Any]]] | None = None

    def __call__(self, result: FitRecord, ax: Axes | None = None, **keywords: Any) -> Axes:
        ax = self.draw(result, ax, **keywords)
        _plain_log_ticks(ax)
        return ax

    def applies(self, result: FitRecord) -> bool:
        return all(name in result.tables for name in self.tables) and (self.when is None or self.when(result))


def available(result: FitRecord) -> dict[str, Plot]:
    """The plots that apply to a result, by name."""
    modules = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)]
    return {plot.name: plot for module in modules for plot in getattr(module, "PLOTS", ()) if plot.applies(result)}


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    # pyplot chooses a window system when imported, which a report written on a server must not do.
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def label(name: object, width: int = 24) -> str:
    """A user's name as matplotlib should show it: short, printable, and never read as mathematics."""
    text = "".join(character if character.isprintable() else " " for character in str(name))
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")


def each_group(result: FitRecord) -> list[dict[str, Any]]:
    """The variants of a plot that shows one group at a time."""
    return [{"group": group} for group in group_names(result)]


def _plain_log_ticks(ax: Axes) -> None:
    """Over a short range, matplotlib labels a log axis with powers of ten that overprint each other."""
    from matplotlib import ticker

    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        if isinstance(axis.get_major_formatter(), ticker.LogFormatter) and 0 < high < 300 * low:
            axis.set_major_locator(ticker.MaxNLocator(5) if high < 8 * low else ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(ticker.NullLocator())
