"""The gene networks of patients with and without a complete response (Ambroise, Chiquet and Matias, Figure 3).

FOLDER holds hess_breast_cancer.csv, with `status` and the log intensities of 26 genes (Hess et al. 2006), and
hess_peer.json, with the networks that simone 0.1-4 finds. The paper states no penalties, so those of the package's
demonstration are used, on unscaled intensities as there.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import inference
from benchmarks.timing import markdown_table
from inference.result import Result

HUBS = frozenset({"SCUBE2", "IGFBP4"})
Edges = set[frozenset[str]]


def fit(genes: pd.DataFrame, clusters: int, peer: dict[str, Any]) -> Result:
    """Our fit at the penalties of one of the peer's runs."""
    settings = {"penalty": peer["rho"], "ratio": peer["multipliers"]["inter"]}
    return inference.fit(genes, clusters=clusters, standardize=False, set=settings)


def describe(edges: Edges, clusters: pd.Series) -> dict[str, object]:
    """What the paper says of a network: its hubs, and how SCUBE2 and IGFBP4 are related."""
    degrees = pd.Series(sorted(gene for edge in edges for gene in edge)).value_counts()
    largest = ", ".join(f"{gene} {degree}" for gene, degree in degrees.head(3).items())
    together = clusters[list(HUBS)].nunique() == 1
    return {"edges": len(edges), "largest degrees": largest, "linked": HUBS in edges, "same cluster": together}


def compare(genes: pd.DataFrame, peer: dict[str, Any]) -> list[dict[str, object]]:
    """A row for our network, and one for the peer's."""
    result = fit(genes, 2, peer)
    selected = result.edges.query("selected == 1")
    ours = set(map(frozenset, zip(selected["source"], selected["target"])))
    theirs = set(map(frozenset, peer["edges"]))
    own_row = describe(ours, result.nodes.set_index("node")["cluster"])
    own_row["edges in both"] = len(ours & theirs)
    own_row["clusters left of 4"] = fit(genes, 4, peer).nodes["cluster"].nunique()
    return [{"fit": "ours"} | own_row, {"fit": "simone"} | describe(theirs, pd.Series(peer["clusters"]))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    patients = pd.read_csv(folder / "hess_breast_cancer.csv")
    peers = json.loads((folder / "hess_peer.json").read_text())["results"]["raw_intensity"]
    rows = []
    for status, own in patients.groupby("status"):
        genes = np.exp(own.drop(columns="status"))
        for peer in peers[status]["runs"]:
            if peer["name"].startswith("demo"):
                label = {"patients": status, "ρ": round(peer["rho"])}
                rows += [label | row for row in compare(genes, peer)]
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
