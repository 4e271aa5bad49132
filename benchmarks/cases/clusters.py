"""The cluster model on stored cases, beside the authors' R package, and on a real table.

FOLDER holds cases/clusters/*/{data.csv, true_omega.csv, true_clusters.csv, peer.json}, and in data/ the files
stock_returns.csv and stock_sectors.csv.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, average_precision_score

import inference
from benchmarks.timing import markdown_table, measure
from inference.result import Result


def path_scores(result: Result, truth: np.ndarray) -> dict[str, float]:
    """Average precision of the order in which edges enter, the F1 of the estimate, and the best F1 on the path."""
    true, entry = truth[np.triu_indices(len(truth), 1)] != 0, result.edges["entry_penalty"].to_numpy()

    def f1(found: np.ndarray) -> float:
        return float(2 * np.sum(found & true) / (found.sum() + true.sum()))

    best = max(f1(entry >= level) for level in result.tables["penalties"]["penalty"])
    chosen = f1(result.edges["selected"].to_numpy() == 1)
    return {"average precision": float(average_precision_score(true, entry)), "F1": chosen, "best F1": best}


def recovery(case: Path, repeats: int) -> dict[str, object]:
    peer = json.loads((case / "peer.json").read_text())["simone_clustering"]
    labels = np.loadtxt(case / "true_clusters.csv")
    timing = measure(partial(inference.fit, pd.read_csv(case / "data.csv"), clusters=len(set(labels))), repeats)
    row = {"case": case.name} | path_scores(timing.result, np.loadtxt(case / "true_omega.csv", delimiter=","))
    row |= {"peer's average precision": peer["average_precision"]}
    row |= {"ARI": adjusted_rand_score(labels, timing.result.nodes["cluster"]), "s": timing.seconds}
    return row | {
        "peer s": peer["cpu_seconds"],
        "ratio": peer["cpu_seconds"] / timing.seconds,
        "compile s": timing.compilation,
    }


def stocks(folder: Path) -> None:
    sectors = pd.read_csv(folder / "stock_sectors.csv", index_col="ticker")["sector"]
    for clusters in 10, "auto":
        nodes = inference.fit(folder / "stock_returns.csv", clusters=clusters).nodes
        index = adjusted_rand_score(sectors[nodes["node"]], nodes["cluster"])
        print(f"Stocks, --clusters {clusters}: {nodes['cluster'].nunique()} clusters, adjusted Rand index {index:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    cases = sorted(arguments.folder.glob("cases/clusters/*"))
    print(markdown_table([recovery(case, arguments.repeats) for case in cases]), end="\n\n")
    stocks(arguments.folder / "data")


if __name__ == "__main__":
    main()
