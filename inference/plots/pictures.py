"""What a plot shows, in the three shapes that matplotlib and the report can both draw."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# Blue and vermilion stay apart under every common colour blindness.
POSITIVE, NEGATIVE, NEUTRAL = "#0072b2", "#d55e00", "#7a8591"
SIGNED = ("#8a3400", NEGATIVE, "#ffffff", POSITIVE, "#003f66")
DIFFERS = "#ffe066"
CATEGORIES = (
    "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#f0e442", "#8064c8",
    "#a6761d", "#9bd36a", "#f4a6a0", "#3b5b7a", "#7fdbd0", "#b02a4c",
)  # fmt: skip


class Mark(NamedTuple):
    """Ink on a chart. `size` is a line's width or a point's diameter, and `label` its entry in the legend.

    "segments" joins the points two by two, and "area" fills their outline. "bars" has one more `x` than `y`.
    "vertical" and "horizontal" are rules across the chart. "names" writes `texts` beside the points.
    """

    kind: Literal["line", "points", "segments", "area", "bars", "vertical", "horizontal", "names"]
    x: ArrayLike = ()
    y: ArrayLike = ()
    colour: str = POSITIVE
    size: float = 1.5
    opacity: float = 1.0
    label: str = ""
    texts: Sequence[str] = ()


class ChartAxis(NamedTuple):
    """Ticks and ends that are not given follow the marks."""

    title: str = ""
    log: bool = False
    ticks: Sequence[tuple[float, str]] = ()
    low: float | None = None
    high: float | None = None


class Chart(NamedTuple):
    marks: list[Mark]
    x: ChartAxis
    y: ChartAxis
    title: str = ""


class Heatmap(NamedTuple):
    """A labelled matrix whose colours end at `limit`. `dots` is true where a cell is marked."""

    values: pd.DataFrame
    quantity: str
    limit: float
    title: str = ""
    x_title: str = ""
    y_title: str = ""
    dots: np.ndarray | None = None
    signed: bool = True


class NetworkPicture(NamedTuple):
    """`nodes` has `x`, `y`, `label` and `colour` by name, and `largest` is the partial correlation of full width.

    `rule` says which edges are drawn, and `levels` gives the meaning of the nodes' colours. No rule means no legend.
    """

    nodes: pd.DataFrame
    edges: pd.DataFrame
    radius: float
    largest: float
    levels: dict[str, str]
    rule: str
    title: str


Picture = Chart | Heatmap | NetworkPicture


def intervals(places: ArrayLike, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of "segments" from each row's `lower` to its `upper`: across them, and along them."""
    return np.repeat(places, 2), table[["lower", "upper"]].to_numpy().ravel()
