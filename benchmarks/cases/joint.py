"""The joint model on stored cases: certified convex optima, and recovery and time beside the authors' R scripts.

FOLDER holds cases/convex/*.json and cases/joint/*/{data.csv, true_omega_*.csv, peer.json}.
"""

import argparse
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import inference
from benchmarks.scores import EdgeCounts, count_edges
from benchmarks.timing import markdown_table, measure
from inference.result import Result


def stacked(result: Result, column: str) -> np.ndarray:
    """A column of edges.csv as (groups, p, p), with the diagonal of the precision where that is the column."""
    groups = result.edges["group"].unique()
    matrices = np.nan_to_num(np.array([result.matrix(column, group) for group in groups], float))
    if column == "precision":
        node = np.arange(matrices.shape[1])
        matrices[:, node, node] = result.nodes["precision"].to_numpy().reshape(len(groups), -1)
    return matrices


def convex_errors(folder: Path) -> Iterator[dict[str, object]]:
    for path in sorted(folder.glob("cases/convex/*.json")):
        case = json.loads(path.read_text())
        arguments = (case[name] for name in ("S", "n", "lambda1", "lambda2", "penalty", "lambda0"))
        found, optimum = np.asarray(inference.joint_graphical_lasso(*arguments)), np.array(case["omega"])
        same = bool(((found == 0) == (optimum == 0)).all())
        yield {"case": path.stem, "largest error": float(np.abs(found - optimum).max()), "same zeros": same}


def recovery(case: Path, repeats: int) -> Iterator[dict[str, object]]:
    frame, peers = pd.read_csv(case / "data.csv"), json.loads((case / "peer.json").read_text())
    truth = np.array([np.loadtxt(path, delimiter=",") for path in sorted(case.glob("true_omega_*.csv"))])
    for penalty in "fused", "group":
        peer = peers[f"ssjgl_dss_{penalty}"]
        true, false = (sum(peer["result"]["median_rule"][name]) for name in ("tp", "fp"))
        theirs = EdgeCounts(true, false, sum(peers["true_edges"]) - true)
        # After a timeout the peer's time is that of the rungs it finished, so the ratio is a lower bound.
        seconds = peer["result"]["cumulative_cpu_seconds"]
        same = {name: peer["settings"][name] for name in ("lambda0", "lambda1", "lambda2")}
        same |= {"ladder": peer["settings"]["v0s"], "ridge": peer["settings"]["c"]}
        for label, settings in ("default", {}), ("theirs", same):
            timing = measure(partial(inference.fit, frame, group="class", penalty=penalty, set=settings), repeats)
            ours = count_edges(stacked(timing.result, "selected"), truth)
            row = {"case": case.name, "penalty": penalty, "ladder": label, "true": ours.true, "false": ours.false}
            row |= {"F1": ours.f1, "peer F1": theirs.f1, "s": timing.seconds, "peer s": seconds}
            yield row | {"ratio": seconds / timing.seconds, "peer": peer["status"], "compile s": timing.compilation}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    print(markdown_table(list(convex_errors(arguments.folder))), end="\n\n", flush=True)
    cases = sorted(arguments.folder.glob("cases/joint/*"))
    print(markdown_table([row for case in cases for row in recovery(case, arguments.repeats)]))


if __name__ == "__main__":
    main()
