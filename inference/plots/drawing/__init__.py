"""Draw a picture with matplotlib. The report needs nothing in this folder."""

from matplotlib.axes import Axes

from inference.plots.drawing.charts import draw_chart, draw_heatmap
from inference.plots.drawing.network import draw_network
from inference.plots.pictures import Chart, Heatmap, Picture


def draw(picture: Picture, ax: Axes | None) -> Axes:
    """On the given axes, or those of a new figure."""
    if ax is None:
        # pyplot chooses a window system when imported, which a figure made on a server must not do.
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    if isinstance(picture, Chart):
        draw_chart(picture, ax)
    elif isinstance(picture, Heatmap):
        draw_heatmap(picture, ax)
    else:
        draw_network(picture, ax)
    return ax
