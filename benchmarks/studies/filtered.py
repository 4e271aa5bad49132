"""Whether the network of a filtered series is true: python -m benchmarks.studies.filtered P [--tables N]

Each series has 2,000 rows of a random network. Beside it stands a clean table of as many rows as the band holds.
"""

import argparse

import numpy as np
import pandas as pd

import inference
from benchmarks import unplain

ROWS, RATE = 2000, 0.05


def simulated(p: int, tables: int) -> pd.DataFrame:
    records = []
    for seed in range(tables):
        rng = np.random.default_rng([seed, p])
        omega = unplain.network(rng, p)
        true = omega[np.triu_indices(p, 1)] != 0
        clean = unplain.plain_rows(rng, omega, ROWS)
        run = {"fdr": RATE, "seed": seed, "chains": 2}
        filtered = inference.fit(unplain.band_passed(rng, clean), filtered=True, **run)
        plain = inference.fit(clean[: filtered.run["data"]["independent_rows"]], **run)
        for kind, result in ("clean", plain), ("band-passed", filtered):
            selected = result.edges["selected"].to_numpy() == 1
            scores = {"false share": (selected & ~true).sum() / max(selected.sum(), 1), "found": selected[true].mean()}
            records.append({"kind": kind, "advice left": bool(result.run["assumptions"])} | scores)
    return pd.DataFrame(records).groupby("kind", sort=False).agg(["mean", "sem"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("p", type=int)
    parser.add_argument("--tables", type=int, default=20)
    arguments = parser.parse_args()
    print(simulated(arguments.p, arguments.tables).round(3).to_string())


if __name__ == "__main__":
    main()
