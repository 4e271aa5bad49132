"""Impute hidden log mortality rates from the residuals of a Lee-Carter model (Li, McCormick and Clark, Table 1).

FOLDER holds france_log_mortality.csv, from the Human Mortality Database: `sex`, `year`, and a column for each age.
As in the paper there are 51 years, and for each sex 25 rates are hidden in each of 25 of them.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import inference
from benchmarks.studies.repeats import mean_and_error, repeat, study_parser, summary
from benchmarks.timing import markdown_table
from inference.result import Result

YEARS, HIDDEN_YEARS, HIDDEN_AGES = 51, 25, 25
PAPER = {"prior": "paper", "lambda0": 1, "lambda1": 0.01, "lambda2": 0.01, "ridge": 0.01, "share": False}
PAPER_LADDER = list(0.01 / np.linspace(5.01, 100.01, 20))


def lee_carter(rates: np.ndarray) -> np.ndarray:
    """The least-squares a_age + b_age · k_year, by filling the gaps from the fit until it stands."""
    fitted = np.broadcast_to(np.nanmean(rates, axis=0), rates.shape)
    for _ in range(500):
        filled = np.where(np.isnan(rates), fitted, rates)
        left, values, right = np.linalg.svd(filled - filled.mean(0), full_matrices=False)
        before, fitted = fitted, filled.mean(0) + values[0] * np.outer(left[:, 0], right[0])
        if np.abs(fitted - before).max() < 1e-7:
            return fitted
    raise RuntimeError("The Lee-Carter fit did not converge.")


def nonzero(result: Result) -> int:
    return int((result.edges["precision"] != 0).sum())


def lasso_with(edges: int, fit: Callable[..., Result]) -> Result:
    """The fused graphical lasso with this many edges to within 5%, or the nearest of six tries."""
    level, tries = 30.0, []
    for _ in range(6):
        tries.append(fit(form="plain", lambda1=level, lambda2=1.0))
        excess = max(nonzero(tries[-1]), 1) / edges
        if abs(excess - 1) <= 0.05:
            break
        # On these residuals the number of edges falls about as the fourth power of the penalty.
        level *= excess**0.25
    return min(tries, key=lambda result: abs(nonzero(result) - edges))


def one_split(frame: pd.DataFrame, seed: int) -> dict[str, dict[str, float]]:
    rng, rates = np.random.default_rng(seed), frame.filter(like="age_").to_numpy()
    hidden, residuals = np.zeros(rates.shape, bool), np.zeros(rates.shape)
    for rows in frame.groupby("sex").indices.values():
        for row in rng.choice(rows, HIDDEN_YEARS, replace=False):
            hidden[row, rng.choice(rates.shape[1], HIDDEN_AGES, replace=False)] = True
        residuals[rows] = rates[rows] - lee_carter(np.where(hidden, np.nan, rates)[rows])
    table = pd.DataFrame(np.where(hidden, np.nan, residuals)).add_prefix("age_").assign(sex=frame["sex"].to_numpy())

    def fit(**settings: Any) -> Result:
        return inference.fit(table, group="sex", set=settings)

    def score(result: Result) -> dict[str, float]:
        error = np.mean((result.tables["imputed"]["value"] - residuals[hidden]) ** 2)
        return {"MSE": error, "edges": nonzero(result), "converged": result.run["diagnostics"]["converged"]}

    paper = fit(**PAPER, ladder=PAPER_LADDER)
    plain = lasso_with(nonzero(paper), fit)
    return {
        "Lee-Carter alone (i.i.d.)": {"MSE": np.mean(residuals[hidden] ** 2), "edges": 0, "converged": True},
        "FGL with as many edges as DSS-FGL": score(plain),
        "DSS-FGL": score(paper),
        "default": score(fit(compare="precision")),
    }


def main() -> None:
    parser = study_parser(__doc__, repeats=20)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    frame = pd.read_csv(arguments.folder / "france_log_mortality.csv")
    frame = frame[frame["year"] > frame["year"].max() - YEARS]
    splits = repeat(partial(one_split, frame), range(arguments.repeats), arguments.scheduler)
    tables = {name: pd.DataFrame([split[name] for split in splits]) for name in splits[0]}
    baseline = next(iter(tables.values()))["MSE"]
    rows = []
    for name, table in tables.items():
        reduction = mean_and_error(100 * (1 - table["MSE"] / baseline))
        rows.append({"method": name} | summary(table) | {"reduction, %": reduction})
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
