"""The whole default command, from its start to its report, in wall time on two cores.

A cold run has an empty cache of compiled code, and a warm one follows it. The peer's time includes starting R, and
is the shorter of those on one core and on two.
"""

import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from benchmarks import tables
from benchmarks.timing import Row, whole_process

REVIEW = ("random-sparse-n40", "scalefree-tree-n700", "cluster-dense-n40", "random-dense-n700", "cluster-dense-n700")
_PEER = """
suppressMessages(library(BDgraph)); y <- as.matrix(read.csv(commandArgs(TRUE)[1], header = {header})); set.seed(1)
fit <- bdgraph.mpl(y, iter = 10000, burnin = 2000, g.prior = {share}, cores = {cores}, verbose = FALSE)
"""


def cold_and_warm(data: Path, *flags: str) -> tuple[Row, pd.DataFrame]:
    """The figures of two runs with a user's own settings, and the edges."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "OPENBLAS_"))}
    with tempfile.TemporaryDirectory(dir=Path.home()) as folder:
        out = Path(folder) / "out"
        command = [sys.executable, "-m", "inference.cli", "fit", str(data), *flags, "--out", str(out)]
        cold, warm = (whole_process(command, environment | {"XDG_CACHE_HOME": folder}) for _ in range(2))
        diagnostics = json.loads((out / "run.json").read_text())["diagnostics"]
        row = {"cold s": cold[0], "warm s": warm[0], "GB": warm[1], "draws": diagnostics["draws"]}
        return row | {"converged": "yes" if diagnostics["converged"] else "no"}, pd.read_csv(out / "edges.csv")


def review(name: str) -> Row:
    folder = Path(os.environ[tables.REVIEW_VARIABLE]) / name
    row, edges = cold_and_warm(folder / "data.csv")
    truth = np.loadtxt(folder / "true_edges.csv", delimiter=",")
    has_header = len(pd.read_csv(folder / "data.csv", header=None).select_dtypes("number").columns) == 0
    settings = {"header": str(has_header).upper(), "share": tables.edge_share(truth)}
    scripts = [_PEER.format(**settings, cores=cores) for cores in (1, 2)]
    peer = min(whole_process(["Rscript", "-e", script, str(folder / "data.csv")])[0] for script in scripts)
    stored = json.loads((folder / "peer.json").read_text())["results"]
    return row | {
        "bdgraph.mpl s": peer,
        "times as long": row["warm s"] / peer,
        "average precision": average_precision_score(truth[np.triu_indices_from(truth, 1)], edges["probability"]),
        **{f"stored {peer_name}": own["auc_pr"] for peer_name, own in stored.items()},
    }


def ordinal_items() -> Row:
    return cold_and_warm(Path(os.environ[tables.FOLDER_VARIABLE]) / "wenchuan.csv", "--ordinal", "all")[0]


CASES = {f"review, two cores, {name}": partial(review, name) for name in REVIEW}
CASES["ordinal items, two cores, wenchuan"] = ordinal_items
