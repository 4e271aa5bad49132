"""The estimate that --max-memory is compared with, beside the peak of the whole command, for each kind of fit.

The chains are short, so they store fewer draws than the estimate allows for, which is 0.3 GB at most.
"""

import shlex
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tables
from benchmarks.tables import Table
from benchmarks.timing import Row, whole_process
from inference import catalog
from inference.data.prepare import prepare
from inference.errors import as_arguments
from inference.memory import limits
from inference.options import parse_options
from inference.specify.combinations import resolve

SHORT = {"warmup": 8, "draws": 32}


def estimate(data: Path, keywords: dict[str, Any]) -> float:
    options = resolve(parse_options(keywords))
    dataset = prepare(data, options)[0]
    method = catalog.load_method(options.model, options.method)
    settings = catalog.parse_settings(options, method).for_fit(dataset, options)
    own = method.memory(dataset, options, settings) if method.memory else None
    return limits.estimate_memory(dataset, options, own) / limits.GIGABYTE


def compare(make: Callable[[], Table], **keywords: Any) -> Row:
    table = make()
    with tempfile.TemporaryDirectory() as folder:
        data, frame = Path(folder) / "table.csv", pd.DataFrame(table.y).add_prefix("y")
        if "group" in table.options:
            frame["group"], keywords["group"] = table.options["group"], "group"
        if "predictors" in table.options:
            keywords["predictors"] = Path(folder) / "predictors.csv"
            pd.DataFrame(table.options["predictors"]).add_prefix("x").to_csv(keywords["predictors"], index=False)
        frame.to_csv(data, index=False)
        flags = [*shlex.split(as_arguments(keywords)), "--out", str(Path(folder) / "out")]
        peak = whole_process([sys.executable, "-m", "inference.cli", "fit", str(data), *flags])[1]
        return {"estimate GB": estimate(data, keywords), "peak GB": peak}


def _items(p: int, n: int) -> Table:
    table = tables.network(p, n)
    return table._replace(y=np.digitize(table.y, [-1, 0, 1]))


CASES = {
    "posterior, p = 400, two cores": partial(compare, partial(tables.network, 400), **SHORT),
    "counts, 5000 × 100, two cores": partial(compare, partial(tables.neurons, 100, 5000, True), counts=True, **SHORT),
    "ordinal, 5000 × 100, two cores": partial(compare, partial(_items, 100, 5000), ordinal="all", **SHORT),
    "robust with a lag, 5000 × 100, two cores": partial(
        compare, partial(tables.network, 100, 5000), robust=True, lag=1, **SHORT
    ),
    "three groups sampled, p = 200, two cores": partial(
        compare, partial(tables.three_groups, 200), method="mcmc", **SHORT
    ),
    "chain graph sampled, 100 outcomes, two cores": partial(
        compare, partial(tables.outcomes, 100), method="mcmc", **SHORT
    ),
    "map, p = 2000, two cores": partial(compare, partial(tables.network, 2000, 2000), method="map"),
    "three groups map, p = 500, two cores": partial(compare, partial(tables.three_groups, 500)),
    "bootstrap, p = 200, two cores": partial(compare, partial(tables.network, 200), method="map", bootstrap=200),
}
