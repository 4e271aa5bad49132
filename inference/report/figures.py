"""The plots, as numbers for the page's script to draw."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from inference import plots
from inference.plots.pictures import Chart, Heatmap, Mark, Picture
from inference.results.record import FitRecord

_MAX_POINTS = 10_000


class Panel(NamedTuple):
    """Each of the `pictures` has the keywords of its variant, by which the page chooses among them."""

    title: str
    caption: str
    pictures: list[dict[str, Any]]
    failure: str | None = None


def panels(result: FitRecord) -> dict[str, Panel]:
    """Every plot but the network, which has a section of its own."""
    return {name: _panel(result, plot) for name, plot in plots.available(result).items() if name != "network"}


def _panel(result: FitRecord, plot: plots.Plot) -> Panel:
    try:
        variants = plot.variants(result)
        room = _MAX_POINTS // (len(variants) or 1)
        pictures = [keywords | _plain(plot.describe(result, **keywords), room) for keywords in variants]
    except Exception as error:
        # A picture that cannot be drawn must not cost the user hours of sampling.
        warnings.warn(f"The plot {plot.name!r} could not be drawn: {error!r}", RuntimeWarning, stacklevel=2)
        return Panel(plot.title, plot.caption, [], repr(error))
    return Panel(plot.title, plot.caption, pictures)


def _plain(picture: Picture, room: int) -> dict[str, Any]:
    if isinstance(picture, Heatmap):
        matrix = picture.values
        rows, columns = np.nonzero(matrix.to_numpy())
        return {
            "rows": matrix.index.tolist(),
            "columns": matrix.columns.tolist(),
            "cells": list(zip(rows.tolist(), columns.tolist(), _numbers(matrix.to_numpy()[rows, columns]))),
            "limit": float(picture.limit),
            "quantity": picture.quantity,
            "title": picture.title,
        }
    assert isinstance(picture, Chart)
    marks = [_plain_mark(mark, room) for mark in picture.marks]
    return {"marks": marks, "x": picture.x._asdict(), "y": picture.y._asdict(), "title": picture.title}


def _plain_mark(mark: Mark, room: int) -> dict[str, Any]:
    """A cloud of more points than there is room for is thinned evenly."""
    x = np.asarray(mark.x, float)
    y = np.asarray(mark.y, float)
    step = 1 + len(x) // (room + 1) if mark.kind == "points" else 1
    return mark._asdict() | {"x": _numbers(x[::step]), "y": _numbers(y[::step])}


def _numbers(values: ArrayLike) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in np.ravel(values)]
