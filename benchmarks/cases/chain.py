"""Chain graph recovery and speed beside the authors' package mSSL, on saved cases.

    taskset -c 0 python -m benchmarks.cases.chain FOLDER [--method dcpe]

Each subfolder holds X.csv, Y.csv, true_psi.csv, true_omega.csv, and mSSL's estimates and CPU time in peer.json.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import inference
from benchmarks.timing import markdown_table, measure


def f1(found: np.ndarray, truth: np.ndarray) -> float:
    found, truth = np.abs(found) > 1e-10, np.abs(truth) > 1e-10
    return float(2 * (found & truth).sum() / (found.sum() + truth.sum()))


def compare(folder: Path, method: str) -> dict[str, object]:
    y, x = (pd.read_csv(folder / f"{name}.csv") for name in "YX")
    psi, omega = (np.loadtxt(folder / f"true_{name}.csv", delimiter=",") for name in ("psi", "omega"))
    peer = json.loads((folder / "peer.json").read_text())["dpe" if method == "map" else method]
    finished, pairs = peer["status"] == "ok", np.triu_indices(len(omega), 1)
    timing = measure(partial(inference.fit, y, predictors=x, method=method), 1)
    return {
        "case": folder.name,
        "F1 Ψ": f1(timing.result.effects["selected"].to_numpy(), psi.ravel()),
        "mSSL Ψ": f1(np.array(peer["psi"]), psi) if finished else np.nan,
        "F1 Ω": f1(timing.result.edges["selected"].to_numpy(), omega[pairs]),
        "mSSL Ω": f1(np.array(peer["omega"])[pairs], omega[pairs]) if finished else np.nan,
        "compilation (s)": timing.compilation,
        "ours (s)": timing.seconds,
        "mSSL (s)": float(peer["cpu_seconds" if finished else "timeout_seconds"]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", choices=["map", "dcpe"], default="map")
    arguments = parser.parse_args()
    rows = [compare(path.parent, arguments.method) for path in sorted(arguments.folder.glob("*/peer.json"))]
    print(markdown_table(rows))
    table = pd.DataFrame(rows)
    for label, part in {"that mSSL finished": table.dropna(), "with its time limit for the others": table}.items():
        theirs, ours = part["mSSL (s)"].sum(), part["ours (s)"].sum()
        print(f"{len(part)} cases, {label}: {theirs:.0f} s / {ours:.2f} s = {theirs / ours:.0f}×")
    print("Mean F1 where mSSL finished:", table.dropna().iloc[:, 1:5].mean().round(3).to_dict())


if __name__ == "__main__":
    main()
