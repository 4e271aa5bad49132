"""Whether groups differ where their partial correlations do: python -m benchmarks.studies.group_differences

Each table has two groups of one random network. In the second group, some edges are removed and as many are halved,
and each column is multiplied by a number of its own. The other partial correlations are the same in both.
"""

import argparse

import numpy as np
import pandas as pd

import inference
from benchmarks import unplain

NODES, CHANGED = 20, 3
CUTS = (-1.0, -0.3, 0.3, 1.0)
FITS = {
    "map": {"method": "map"},
    "mcmc": {"method": "mcmc"},
    "ordinal": {"method": "mcmc", "ordinal": "all"},
    "counts": {"method": "mcmc", "counts": True},
}


def two_networks(rng: np.random.Generator, changed: int) -> np.ndarray:
    """Two precision matrices with a unit diagonal."""
    first = unplain.network(rng, NODES)
    first /= first[0, 0]
    edges = np.transpose(np.nonzero(np.triu(first, 1)))
    while True:
        second = first.copy()
        for place, (j, k) in enumerate(rng.permutation(edges)[: 2 * changed]):
            second[j, k] = second[k, j] = first[j, k] / 2 if place < changed else 0
        if np.linalg.eigvalsh(second)[0] > 0.05:
            return np.stack([first, second])


def observed(rng: np.random.Generator, omega: np.ndarray, rows: int, kind: str, units: np.ndarray) -> pd.DataFrame:
    latent = unplain.plain_rows(rng, omega, rows)
    if kind == "ordinal":
        return (latent / latent.std()).apply(np.digitize, bins=CUTS)
    if kind == "counts":
        return np.exp(2 + 0.6 * latent * units**0.2).apply(rng.poisson)
    return latent * units


def one_table(seed: int, rows: int, kind: str, changed: int, compare: str) -> pd.DataFrame:
    """The differences of one fit, with the true ones."""
    rng = np.random.default_rng([seed, rows])
    omegas = two_networks(rng, changed)
    units = [np.ones(NODES), np.exp(rng.normal(size=NODES))]
    groups = [observed(rng, omega, rows, kind, own) for omega, own in zip(omegas, units)]
    table = pd.concat([own.assign(group=name) for own, name in zip(groups, "ab")], ignore_index=True)
    result = inference.fit(table, group="group", seed=seed, set={"compare": compare}, **FITS[kind])
    return result.differences.assign(truth=(omegas[1] - omegas[0])[np.triu_indices(NODES, 1)])


def scores(differences: pd.DataFrame) -> dict[str, float]:
    differs = differences["truth"] != 0
    selected = differences["selected"] == 1
    found = {
        "true": differs.sum(),
        "found": (selected & differs).sum(),
        "false": (selected & ~differs).sum(),
        "expected false": (1 - differences["probability"][selected]).sum(),
        "wrong sign": (selected & differs & (differences["partial_difference"] * differences["truth"] <= 0)).sum(),
    }
    if "partial_lower" in differences:
        is_inside = differences["truth"].between(differences["partial_lower"], differences["partial_upper"])
        found["true inside interval"] = is_inside[differs].mean()
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=10)
    parser.add_argument("--rows", type=int, nargs="+", default=[200, 1000, 5000])
    parser.add_argument("--kinds", nargs="+", default=list(FITS), choices=FITS)
    parser.add_argument("--changed", type=int, default=CHANGED)
    parser.add_argument("--compare", default="partial", choices=["partial", "precision"])
    given = parser.parse_args()
    for kind in given.kinds:
        for rows in given.rows:
            fits = [one_table(seed, rows, kind, given.changed, given.compare) for seed in range(given.tables)]
            figures = ", ".join(f"{name} {value:.3g}" for name, value in scores(pd.concat(fits)).items())
            print(f"{kind}, {rows} rows a group: {figures}", flush=True)
