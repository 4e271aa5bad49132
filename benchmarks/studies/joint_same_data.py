"""The joint model under the paper's prior beside its authors' R scripts, on the same data sets and ladders.

FOLDER holds */{data.csv, true_omega_*.csv, peer.json}. A run that the scripts did not finish is left out.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.studies.joint_simulations import paper, scores
from benchmarks.timing import markdown_table
from graphmodels.simulate.joint import GroupedSample


def compare(case: Path) -> Iterator[dict[str, object]]:
    frame = pd.read_csv(case / "data.csv")
    group = frame.pop("class").to_numpy()
    truth = np.array([np.loadtxt(path, delimiter=",") for path in sorted(case.glob("true_omega_*.csv"))])
    peers = json.loads((case / "peer.json").read_text())
    for penalty in "fused", "group":
        peer = peers[f"ssjgl_dss_{penalty}"]
        if peer["status"] != "finished":
            continue
        settings = peer["settings"]
        options = paper(1 / np.array(settings["v0s"]), lambda2=settings["lambda2"], ridge=settings["c"])
        ours = scores(GroupedSample(frame.to_numpy(), group, truth), options | {"penalty": penalty})
        edges = peer["result"]["median_rule"]
        theirs = {"true": sum(edges["tp"]), "false": sum(edges["fp"])}
        theirs["Frobenius"] = sum(peer["result"]["frobenius_error"])
        both = {name: f"{ours[name]:.3g} ({theirs[name]:.3g})" for name in theirs}
        yield {"case": case.name, "penalty": penalty} | both


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    cases = sorted(parser.parse_args().folder.glob("*/peer.json"))
    print(markdown_table([row for path in cases for row in compare(path.parent)]))


if __name__ == "__main__":
    main()
