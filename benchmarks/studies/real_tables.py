"""Default fits of real tables: do they converge, and do other seeds, units and column orders agree?

Usage: python -m benchmarks.studies.real_tables DATA_FOLDER [TABLE ...]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer

import inference
from benchmarks.timing import cpu_seconds, markdown_table
from inference.cli.process import configure_jax

TABLES = ("stock_returns", "bfi", "sachs", "breast_cancer")


def load_table(folder: Path, name: str) -> pd.DataFrame:
    if name == "breast_cancer":
        return load_breast_cancer(as_frame=True).data
    return pd.read_csv(folder / f"{name}.csv").select_dtypes("number")


def compare(name: str, table: pd.DataFrame) -> dict[str, object]:
    rng, columns = np.random.default_rng(0), list(table.columns)
    first = inference.fit(table)
    seconds, second = cpu_seconds(lambda: inference.fit(table, seed=1))
    changed = inference.fit((table * 10.0 ** rng.uniform(-6, 6, len(columns)))[rng.permutation(columns)], seed=2)

    def gap(other: inference.Result) -> float:
        return float(
            (first.matrix("probability") - other.matrix("probability").loc[columns, columns]).abs().max(axis=None)
        )

    runs = [result.diagnostics for result in (first, second, changed)]
    return {
        "table": name,
        "converged": f"{sum(run['converged'] for run in runs)} of 3",
        "draws a chain": ", ".join(str(run["draws"]) for run in runs),
        "worst R-hat": f"{max(run['rhat_max'] for run in runs):.3f}",
        "least ESS": round(min(run["ess_min"] for run in runs)),
        "largest gap, other seed": gap(second),
        "rescaled and reordered": gap(changed),
        "CPU s, compiled": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tables", nargs="*", default=TABLES)
    arguments = parser.parse_args()
    print(markdown_table([compare(name, load_table(arguments.folder, name)) for name in arguments.tables]))


if __name__ == "__main__":
    configure_jax()
    main()
