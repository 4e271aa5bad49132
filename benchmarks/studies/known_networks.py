"""Networks that others made: python -m benchmarks.studies.known_networks FOLDER [CASE ...]

FOLDER has a folder for each case, with data.csv and the true pairs in truth.csv. Each table is fitted as it is, and
with the options that `inspect` advises. The pairs are ranked by their probability.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.covariance import LedoitWolf
from sklearn.metrics import average_precision_score, roc_auc_score

import inference
from benchmarks.timing import markdown_table
from inference.cli.process import configure_jax
from inference.correlations import partial_correlations
from inference.errors import as_arguments
from inference.inspection import inspect_table

RUN = {"chains": 2, "draws": 1000}
# All 36,000 rows of the spikes make the ranking easy.
ROWS = {"spikes_spycon": 3000}


def compare(case: Path, length: dict[str, int]) -> Iterator[dict[str, object]]:
    table = pd.read_csv(case / "data.csv", nrows=ROWS.get(case.name))
    edges = set(map(frozenset, pd.read_csv(case / "truth.csv")[["source", "target"]].to_numpy()))
    numbers = table.select_dtypes("number")
    first, second = np.triu_indices(numbers.shape[1], 1)
    true = [frozenset(pair) in edges for pair in zip(numbers.columns[first], numbers.columns[second])]

    def scored(method: str, strength: np.ndarray) -> dict[str, object]:
        ranking = strength[first, second]
        scores = {"AUROC": roc_auc_score(true, ranking), "average precision": average_precision_score(true, ranking)}
        return {"case": case.name, "method": method} | {name: f"{score:.3f}" for name, score in scores.items()}

    shrunk = LedoitWolf().fit((numbers - numbers.mean()) / numbers.std()).precision_
    yield scored("Ledoit-Wolf partial correlation", np.abs(partial_correlations(shrunk)))
    advised = inspect_table(table, {}).suggested
    for options in [{}, advised] if advised else [{}]:
        run = {} if options.get("method") == "map" else length
        result = inference.fit(table, **options, **run)
        probability = result.matrix("probability").loc[numbers.columns, numbers.columns]
        about_run = {name: result.diagnostics.get(name) for name in ("converged", "warmup", "draws")}
        yield scored(as_arguments(options) or "no option", probability.to_numpy()) | about_run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seeds", type=int, help="make this many fits of the default length, in place of a short one")
    arguments = parser.parse_args()
    folders = [arguments.folder / name for name in arguments.cases] or sorted(arguments.folder.iterdir())
    lengths = [{"seed": seed} for seed in range(arguments.seeds)] if arguments.seeds else [RUN]
    print(markdown_table([row for case in folders for length in lengths for row in compare(case, length)]))


if __name__ == "__main__":
    configure_jax()
    main()
