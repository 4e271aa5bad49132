"""The matplotlib plots, as images to embed."""

import base64
import io
import warnings
from typing import Any, NamedTuple

from matplotlib import style
from matplotlib.figure import Figure

from inference import plots
from inference.results.record import FitRecord

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8b96a1",
    # The browser sets the text, with fonts for every script.
    "svg.fonttype": "none",
    "svg.hashsalt": "graphmodels",
}
_MAX_VARIANTS = 12
_MAX_SVG_BYTES = 300_000


class Panel(NamedTuple):
    title: str
    caption: str
    images: list[str]
    failure: str | None


def panels(result: FitRecord) -> dict[str, Panel]:
    """Every plot but the network, which the page draws itself."""
    return {name: _panel(result, plot) for name, plot in plots.available(result).items() if name != "network"}


def _panel(result: FitRecord, plot: plots.Plot) -> Panel:
    variants = plot.variants(result) if plot.variants else [{}]
    caption = plot.caption + (f" The first {_MAX_VARIANTS} are shown." if len(variants) > _MAX_VARIANTS else "")
    size = _size(plot, len(variants))
    try:
        images = [_image(result, plot, keywords, size) for keywords in variants[:_MAX_VARIANTS]]
    except Exception as error:
        # A picture that cannot be drawn must not cost the user hours of sampling.
        warnings.warn(f"The plot {plot.name!r} could not be drawn: {error!r}", RuntimeWarning, stacklevel=2)
        return Panel(plot.title, caption, [], repr(error))
    return Panel(plot.title, caption, images, None)


def _size(plot: plots.Plot, figures: int) -> tuple[float, float]:
    """In inches, near the size at which the page shows a figure, so that all text is equally large."""
    if plot.name == "trace":
        return 4.0, 2.3
    return (4.2, 3.6) if figures > 2 else (5.6, 4.4)


def _image(result: FitRecord, plot: plots.Plot, keywords: dict[str, Any], size: tuple[float, float]) -> str:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=size, layout="constrained")
        plot(result, figure.add_subplot(), **keywords)
        kind, content = "svg+xml", _saved(figure, format="svg", metadata={"Date": None, "Creator": None})
        if len(content) > _MAX_SVG_BYTES:
            kind, content = "png", _saved(figure, format="png")
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _saved(figure: Figure, **keywords: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=170, **keywords)
    return buffer.getvalue()
