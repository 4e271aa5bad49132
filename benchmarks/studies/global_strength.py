"""How often the intervals of comparison.csv hold the truth: python -m benchmarks.studies.global_strength

Each table has two groups of one random network, each with units of its own. The second group has the same law, or has
lost two edges, or has every edge at 80% of its size. All tables have one shape, so each kind of fit compiles once.
"""

import argparse

import numpy as np
import pandas as pd

import inference
from benchmarks import unplain
from benchmarks.studies.group_differences import CUTS
from inference.results.centrality import measure_groups
from inference.results.comparison import comparison_table

NODES = 8
LAWS = ("same", "two edges lost", "all edges weaker")
CHAINS = {"method": "mcmc", "chains": 2, "draws": 300}
FITS = {"mcmc": CHAINS, "ordinal": CHAINS | {"ordinal": "all"}, "bootstrap": {"bootstrap": 20}}


def two_networks(rng: np.random.Generator, law: str) -> np.ndarray:
    """The partial correlations of both groups."""
    while True:
        omega = unplain.network(rng, NODES)
        first = np.eye(NODES) - omega / omega[0, 0]
        second = first * (0.8 if law == "all edges weaker" else 1.0)
        edges = np.argwhere(np.triu(first))
        if law == "two edges lost":
            j, k = rng.permutation(edges)[:2].T
            second[j, k] = second[k, j] = 0
        if len(edges) > 2 and np.linalg.eigvalsh(np.eye(NODES) - second)[0] > 0.05:
            return np.stack([first, second])


def one_table(seed: int, rows: list[int], kind: str, law: str) -> dict[str, float]:
    rng = np.random.default_rng([seed, LAWS.index(law)])
    partials = two_networks(rng, law)
    groups = []
    for name, partial, size in zip("ab", partials, rows):
        values = unplain.plain_rows(rng, np.eye(NODES) - partial, size) * np.exp(rng.normal(size=NODES))
        if kind == "ordinal":
            values = (values / values.std()).apply(np.digitize, bins=CUTS)
        groups.append(values.assign(group=name))
    result = inference.fit(pd.concat(groups, ignore_index=True), group="group", seed=seed, **FITS[kind])
    any_difference = result.tables["any_difference"]["probability"].item()
    scores = {"probability of any difference": any_difference, "that over 0.95": any_difference > 0.95}
    comparison = result.tables["comparison"].set_index("measure")
    if "lower" not in comparison:
        return scores
    strengths = np.abs(partials[0]).sum(1) - np.abs(partials[1]).sum(1)
    truth = strengths.sum() / 2
    whole = comparison.loc["global_strength"]
    nodes = comparison.loc["strength"]
    narrow = comparison_table(result, measure_groups(result), None).iloc[0]
    return scores | {
        "covered": whole["lower"] <= truth <= whole["upper"],
        "covered before widening": narrow["lower"] <= truth <= narrow["upper"],
        "excludes zero": whole["lower"] * whole["upper"] > 0,
        "width": whole["upper"] - whole["lower"],
        "nodes covered": ((nodes["lower"] <= strengths) & (strengths <= nodes["upper"])).mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=50)
    parser.add_argument("--rows", type=int, nargs=2, default=[400, 250])
    parser.add_argument("--kinds", nargs="+", default=["mcmc"], choices=FITS)
    given = parser.parse_args()
    for kind in given.kinds:
        for law in LAWS:
            means = pd.DataFrame([one_table(seed, given.rows, kind, law) for seed in range(given.tables)]).mean()
            print(f"{kind}, {law}:", ", ".join(f"{name} {value:.3g}" for name, value in means.items()), flush=True)
