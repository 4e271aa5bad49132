"""Write the simulated tables in configs/data: python configs/make_data.py"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent / "data"
P = 12
RING = [(j, (j + 1) % P) for j in range(P)]


def precision_of(pairs: list[tuple[int, int]], partial: float = 0.4) -> np.ndarray:
    precision = np.eye(P)
    for j, k in pairs:
        precision[j, k] = precision[k, j] = -partial
    return precision


def rows(rng: np.random.Generator, precision: np.ndarray, n: int, prefix: str) -> pd.DataFrame:
    values = rng.multivariate_normal(np.zeros(P), np.linalg.inv(precision), n, method="cholesky")
    return pd.DataFrame(values, columns=[f"{prefix}{j + 1}" for j in range(P)])


def tables(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    ring = rows(rng, precision_of(RING), 200, "x")
    common_input = rows(rng, precision_of(RING), 400, "x") + 1.2 * rng.normal(size=(400, 1))

    grid = [(j, j + 1) for j in range(P) if j % 4 < 3] + [(j, j + 4) for j in range(P - 4)]
    spikes = np.exp(2.5 + 0.5 * rows(rng, precision_of(grid, 0.29), 300, "unit")).apply(rng.poisson)
    electrodes = pd.DataFrame({"unit": spikes.columns, "x": 400 * (np.arange(P) % 4), "y": 400 * (np.arange(P) // 4)})

    healthy = rows(rng, precision_of(RING), 150, "gene").assign(status="healthy")
    ill = rows(rng, precision_of([*RING[1:6], *RING[7:], (0, 6)]), 150, "gene").assign(status="ill")

    wheel = [(0, j) for j in range(1, 6)] + [(1, 2), (3, 4)]
    modules = rows(rng, precision_of(wheel + [(j + 6, k + 6) for j, k in wheel], 0.32), 300, "gene")

    samples = [f"s{i + 1}" for i in range(200)]
    covariates = pd.DataFrame({"age": rng.normal(60, 10, 200), "bmi": rng.normal(25, 3, 200)}, samples)
    covariates["diet"] = rng.choice(["mixed", "vegan"], 200)
    direct = np.zeros((200, P))
    direct[:, 0], direct[:, 6] = 0.08 * (covariates["age"] - 60), -1.5 * (covariates["diet"] == "vegan")
    taxa = (rows(rng, precision_of(RING), 200, "taxon") + direct @ np.linalg.inv(precision_of(RING))).set_axis(samples)
    return {
        "ring": ring,
        "common_input": common_input,
        "spikes": spikes,
        "electrodes": electrodes,
        "patients": pd.concat([healthy, ill]),
        "modules": modules,
        "taxa": taxa.reset_index(names="sample"),
        "covariates": covariates.reset_index(names="sample"),
    }


if __name__ == "__main__":
    for name, table in tables(np.random.default_rng(0)).items():
        table.to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.2f")
