"""The result of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from inference import plots
from inference.errors import InputError
from inference.results.record import FitRecord
from inference.storage import result_files, result_folder

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Result(FitRecord):
    """Tables, draws and the record of a run. `inference.fit` and `inference.load` return one.

    >>> import inference
    >>> from sklearn.datasets import load_wine
    >>> result = inference.fit(load_wine(as_frame=True).data, model="bayesian-glasso", method="map")
    >>> list(result.edges.columns[:4])
    ['source', 'target', 'precision', 'partial_correlation']
    >>> result.to_networkx().number_of_nodes()
    13
    >>> ax = result.plot("network")
    """

    def matrix(self, column: str = "precision", group: str | None = None) -> pd.DataFrame:
        """A column of `edges` as a labelled symmetric matrix. The diagonal is that of the precision, or else zero."""
        from inference.results.views import square

        return square(self, column, group)

    def plot(self, name: str = "network", ax: Axes | None = None, **keywords: Any) -> Axes:
        """Draw one of the report's plots with matplotlib. A wrong name gets the list of those that apply."""
        from inference.plots.drawing import draw

        found = plots.available(self)
        if name not in found:
            raise InputError(f"This result has no plot {name!r}. It has: {', '.join(found)}.")
        return draw(found[name].describe(self, **keywords), ax)

    def predict(self, rows: Any) -> pd.DataFrame:
        """For new rows: a chain graph's expected outcomes, or a joint model's probability of each group."""
        from inference.results.predict import predict

        return predict(self, rows)

    def to_networkx(self, group: str | None = None) -> nx.Graph:
        """The selected edges, with the tables' columns as attributes and |partial correlation| as `weight`."""
        from inference.results.views import graph

        return graph(self, group)

    def to_arviz(self) -> Any:
        """The draws, as the installed ArviZ holds them: `InferenceData` before 1.0, and `xarray.DataTree` since."""
        if not self.draws:
            raise InputError(f"--method {self.method} made no draws. Use --method mcmc.")
        import arviz
        import xarray

        tree = xarray.DataTree.from_dict(self.draws)
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData.from_datatree(tree)
        return tree

    def to_methods(self) -> str:
        """A draft of a paper's methods section, in Markdown: what was fitted and how, with its citations."""
        from inference.results.methods import methods_text

        return methods_text(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result folder, all at once. An earlier result there is replaced; any other folder is refused."""
        from inference.report.page import render
        from inference.results.views import write_graphml

        with result_folder.replacing(Path(path)) as scratch:
            write_graphml(self, scratch / "network.graphml")
            (scratch / "report.html").write_text(render(self), encoding="utf-8", newline="\n")
            (scratch / "methods.md").write_text(self.to_methods(), encoding="utf-8", newline="\n")
            result_files.write(scratch, self.tables, self.draws, self.run)

    def __repr__(self) -> str:
        from inference.results.summary import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from inference.report.page import render_brief

        return render_brief(self)


def load(path: str | PathLike[str]) -> Result:
    """Read a folder that `Result.save` or the command line wrote.

    Args:
        path: the folder, from this release or an earlier one.

    >>> import inference, tempfile
    >>> from sklearn.datasets import load_wine
    >>> result = inference.fit(load_wine(as_frame=True).data, model="bayesian-glasso", method="map")
    >>> with tempfile.TemporaryDirectory() as out:
    ...     result.save(out)
    ...     inference.load(out).edges.equals(result.edges)
    True
    """
    return Result(*result_files.read(Path(path).expanduser()))
