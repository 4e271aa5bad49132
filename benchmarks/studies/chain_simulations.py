"""The simulations of Shen, Solís-Lemus and Deshpande for cgSSL: Tables 1, S2 and S3, and the sensitivity study.

Each repeat draws a new Ψ, X and, in the random designs, Ω. As in the paper's tables, the error of Ψ is its mean
square, that of Ω its squared Frobenius norm, and precision is averaged over the runs that select something.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import inference
from benchmarks.studies.repeats import repeat, study_parser, summary
from benchmarks.timing import markdown_table
from graphmodels.simulate.chain import DESIGNS, ChainSample, chain_sample

SMALL, MEDIUM, LARGE = (100, 10, 10), (100, 20, 30), (400, 100, 30)
# The paper states an exponential prior on the diagonal of Ω, but its authors' scripts leave that prior flat.
AUTHORS = {"diagonal_rate": 0}
REPLICATES = 100
Scores = dict[str, float]


def fit(sample: ChainSample, settings: dict[str, Any], **options: Any) -> inference.Result:
    """The fit of the authors' scripts, which do not scale the outcomes, but for these ``settings``."""
    return inference.fit(sample.y, predictors=sample.x, standardize=False, set=AUTHORS | settings, **options)


def recovery(name: str, found: pd.Series, truth: np.ndarray) -> Scores:
    hits = np.count_nonzero(found & (truth != 0))
    return {
        f"{name} sensitivity": hits / np.count_nonzero(truth),
        f"{name} precision": hits / found.sum() if found.any() else np.nan,
    }


def parts(result: inference.Result, sample: ChainSample) -> list[tuple[str, pd.DataFrame, np.ndarray]]:
    pairs = np.triu_indices(len(sample.precision), 1)
    return [("Ψ", result.tables["effects"], sample.effects.ravel()), ("Ω", result.edges, sample.precision[pairs])]


def mode_scores(sample: ChainSample, settings: dict[str, Any], method: str = "map") -> Scores:
    result = fit(sample, settings, method=method)
    (_, effects, psi), (_, edges, omega) = parts(result, sample)
    diagonal = result.tables["nodes"]["precision"] - np.diag(sample.precision)
    scores = recovery("Ψ", effects["selected"] == 1, psi)
    scores["Ψ error"] = ((effects["effect"] - psi) ** 2).mean()
    scores |= recovery("Ω", edges["selected"] == 1, omega)
    scores["Ω error"] = 2 * ((edges["precision"] - omega) ** 2).sum() + (diagonal**2).sum()
    return scores | {"converged": result.diagnostics["converged"]}


def f1_scores(sample: ChainSample, settings: dict[str, Any]) -> Scores:
    result = fit(sample, settings)
    scores = {}
    for name, table, truth in parts(result, sample):
        hits = table["selected"][truth != 0].sum()
        scores[f"{name} F1"] = 2 * hits / (table["selected"].sum() + np.count_nonzero(truth))
    return scores | {"converged": result.diagnostics["converged"]}


def interval_scores(sample: ChainSample, settings: dict[str, Any]) -> Scores:
    result = fit(sample, settings, bootstrap=REPLICATES)
    scores = {}
    for name, table, truth in parts(result, sample):
        covered = ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()
        scores |= recovery(name, (table["lower"] > 0) | (table["upper"] < 0), truth)
        scores |= {f"{name} coverage": covered.mean(), f"{name} coverage, non-zero": covered[truth != 0].mean()}
    return scores


class Row(NamedTuple):
    """A row of a table: which data sets, and how each is fitted and scored."""

    label: str
    design: str
    size: tuple[int, int, int]
    score: Callable[[ChainSample], Scores]


def each_design(size: tuple[int, int, int], score: Callable[[ChainSample], Scores]) -> list[Row]:
    return [Row(design, design, size, score) for design in DESIGNS]


def sensitivity() -> list[Row]:
    """Section S3.1, under its names. Each row changes one thing."""
    n = LARGE[0]

    def spikes(factor: float) -> dict[str, list[float]]:
        effect_ladder = factor * np.linspace(10, n, 10)
        edge_ladder = factor * np.linspace(0.1 * n, n, 10)
        return {"effect_ladder": effect_ladder.tolist(), "edge_ladder": edge_ladder.tolist()}

    variants: dict[str, dict[str, Any]] = {
        "default": {},
        "grid_5": {"rungs": 5},
        "grid_20": {"rungs": 20},
        # The text gives ξ₁ = n/100, which is the default. A tenth of it matches the change of λ₁.
        "small_slab": {"effect_slab": 0.1, "edge_slab": n / 1000},
        "small_spike": spikes(0.1),
        "large_spike": spikes(10),
        "unif": {"effect_prior": (1, 1), "edge_prior": (1, 1)},
    }
    return [Row(label, "star", LARGE, partial(f1_scores, settings=own)) for label, own in variants.items()]


def intervals(scheme: str) -> list[Row]:
    return each_design(SMALL, partial(interval_scores, settings={"bootstrap_scheme": scheme}))


DPE = partial(mode_scores, settings={})
DCPE = partial(mode_scores, settings={}, method="dcpe")
STATED_DIAGONAL = partial(mode_scores, settings={"diagonal_rate": None})
# Where the share of edges has fallen to zero, the prior on Ω is a plain lasso at the spike's rate.
NO_SLAB = partial(mode_scores, settings={"edge_prior": (1, 1e100)})
TABLES = {
    "1": each_design(LARGE, DPE),
    "diagonal": [Row(design, design, LARGE, STATED_DIAGONAL) for design in ("ar1", "tree")],
    "S2": each_design(SMALL, DPE),
    "S2-dcpe": each_design(SMALL, DCPE),
    "S3": each_design(MEDIUM, DPE),
    "S3-dcpe": each_design(MEDIUM, DCPE),
    "S3-no-slab": [Row("block", "block", MEDIUM, NO_SLAB)],
    "sensitivity": sensitivity(),
    "plain": intervals("plain"),
    "rows": intervals("rows"),
    "jittered": intervals("jittered"),
}


def main() -> None:
    parser = study_parser(__doc__, repeats=20)
    parser.add_argument("tables", nargs="+", choices=TABLES, help="the last three are the bootstrap's schemes")
    parser.add_argument("--ranges", action="store_true", help="also print each score's least and greatest value")
    arguments = parser.parse_args()
    seeds = range(1000, 1000 + arguments.repeats)
    for name in arguments.tables:
        means, ranges = [], []
        for row in TABLES[name]:
            samples = (chain_sample(row.design, seed, *row.size) for seed in seeds)
            runs = pd.DataFrame(repeat(row.score, samples, arguments.scheduler))
            means.append({name: row.label} | summary(runs))
            spans = {score: f"{own.min():.3g} to {own.max():.3g}" for score, own in runs.items()}
            ranges.append({name: row.label} | spans)
        print(markdown_table(means), end="\n\n", flush=True)
        if arguments.ranges:
            print(markdown_table(ranges), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
