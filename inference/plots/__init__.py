"""Matplotlib plots of a result. Every module here that has a tuple `PLOTS` adds to the report and to `Result.plot`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from inference.result import Result

# Blue and vermilion stay apart under every common colour blindness.
POSITIVE, NEGATIVE, NEUTRAL = "#0072b2", "#d55e00", "#7a8591"


@dataclass(frozen=True)
class Plot:
    """A function `draw(result, ax)`, and when it applies: to results with these tables, of these models."""

    name: str
    title: str
    caption: str
    draw: Callable[..., Axes]
    tables: tuple[str, ...] = ()
    models: tuple[str, ...] = ()
    when: Callable[[Result], bool] | None = None

    def applies(self, result: Result) -> bool:
        return (
            all(name in result.tables for name in self.tables)
            and (not self.models or result.model in self.models)
            and (self.when is None or self.when(result))
        )


def available(result: Result) -> dict[str, Plot]:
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
