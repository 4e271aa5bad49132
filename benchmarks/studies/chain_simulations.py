"""Table 1 and Table S2 of Shen, Solís-Lemus and Deshpande for cgSSL, and the coverage of its bootstrap intervals.

    python -m benchmarks.studies.chain_simulations [--repeats N] [--large-repeats N] [--bootstrap B]

Each repeat draws a new Ψ, X and, in the random designs, Ω. As in the paper's tables, the error of Ψ is its mean
square, that of Ω its squared Frobenius norm, and precision is averaged over the runs that select something.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import inference
from benchmarks.studies.repeats import repeat, study_parser
from benchmarks.timing import cpu_seconds, markdown_table, peak_memory_gb
from graphmodels.simulate.chain import DESIGNS, ChainSample, chain_sample

SMALL, LARGE = (100, 10, 10), (400, 100, 30)


def recovery(name: str, found: Any, truth: np.ndarray) -> dict[str, float]:
    found = np.asarray(found, bool)
    hits = (found & (truth != 0)).sum()
    return {
        f"{name} sen.": hits / np.count_nonzero(truth),
        f"{name} prec.": hits / found.sum() if found.any() else np.nan,
    }


def parts(result: inference.Result, sample: ChainSample) -> list[tuple[str, pd.DataFrame, np.ndarray]]:
    pairs = np.triu_indices(len(sample.precision), 1)
    return [("Ψ", result.tables["effects"], sample.effects.ravel()), ("Ω", result.edges, sample.precision[pairs])]


def mode_scores(sample: ChainSample, **options: Any) -> dict[str, float]:
    seconds, result = cpu_seconds(lambda: inference.fit(sample.y, predictors=sample.x, **options))
    (_, effects, psi), (_, edges, omega) = parts(result, sample)
    diagonal = result.tables["nodes"]["precision"] - np.diag(sample.precision)
    return (
        recovery("Ψ", effects["selected"], psi)
        | {"Ψ error": ((effects["effect"] - psi) ** 2).mean()}
        | recovery("Ω", edges["selected"], omega)
        | {"Ω error": 2 * ((edges["precision"] - omega) ** 2).sum() + (diagonal**2).sum()}
        | {"converged": float(result.diagnostics["converged"]), "seconds": seconds}
    )


def interval_scores(sample: ChainSample, **options: Any) -> dict[str, float]:
    seconds, result = cpu_seconds(lambda: inference.fit(sample.y, predictors=sample.x, **options))
    scores = {}
    for name, table, truth in parts(result, sample):
        covered = ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()
        scores |= recovery(name, (table["lower"] > 0) | (table["upper"] < 0), truth)
        scores |= {f"{name} coverage": covered.mean(), f"{name} non-zero": covered[truth != 0].mean()}
    return scores | {"seconds": seconds}


def study(
    title: str, score: Any, size: tuple[int, int, int], repeats: int, scheduler: str | None, **options: Any
) -> None:
    """Print a row of means for each design. A first fit, which compiles, is not counted."""
    if not repeats:
        return
    score(chain_sample("star", 0, *size), **options)
    rows = []
    for design in DESIGNS:
        samples = (chain_sample(design, seed, *size) for seed in range(1000, 1000 + repeats))
        runs = pd.DataFrame(repeat(partial(score, **options), samples, scheduler))
        rows.append({"design": design} | runs.mean().to_dict())
    print(f"\n{title}: (n, p, q) = {size}, {repeats} repeats, {options}\n\n{markdown_table(rows)}", flush=True)


def main() -> None:
    parser = study_parser(__doc__, repeats=40)
    parser.add_argument("--large-repeats", type=int, default=5, help="data sets of each design for Table 1")
    parser.add_argument("--bootstrap", type=int, default=100, help="replicates, on a fifth of the data sets")
    parser.add_argument("--standardize", action="store_true", help="scale the outcomes, which the paper does not")
    arguments = parser.parse_args()
    common = {"standardize": arguments.standardize, "scheduler": arguments.scheduler}
    resampled = common | {"bootstrap": arguments.bootstrap}
    study("Table S2, DPE", mode_scores, SMALL, arguments.repeats, **common)
    study("Table S2, DCPE", mode_scores, SMALL, arguments.repeats, method="dcpe", **common)
    for scheme in ("plain", "jittered"):
        study(
            "Table S2, intervals",
            interval_scores,
            SMALL,
            arguments.repeats // 5,
            set={"bootstrap_scheme": scheme},
            **resampled,
        )
    study("Table 1, DPE", mode_scores, LARGE, arguments.large_repeats, **common)
    study("Table 1, intervals", interval_scores, LARGE, arguments.large_repeats // 5, **resampled)
    print(f"\nPeak memory: {peak_memory_gb():.2f} GB")


if __name__ == "__main__":
    main()
