"""Trust that needs no truth: python -m benchmarks.studies.halves DATA_FOLDER [TABLE ...]

Each real table is cut into two random halves, which are fitted alone at --fdr 0.05. Of the edges that one half selects,
this reports how many have the same sign in the other, and how many are selected there. A bias that both halves share
repeats too, so these figures can show that a fit is noisy, and never that it is true.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import inference
from benchmarks.timing import markdown_table
from inference.cli.process import configure_jax

RUN = {"fdr": 0.05, "chains": 2, "warmup": 300, "draws": 400}
COUNTS = {"counts": True}
READS = {"counts": True, "compositional": True}
RANKS = {"ordinal": "all"}


class Case(NamedTuple):
    """A file, the options that all its fits have, and those of each fit."""

    file: str
    fits: dict[str, dict[str, Any]]
    common: dict[str, Any] = {}
    keeps_together: str | None = None  # a column of people, or "time"


def cases(folder: Path) -> dict[str, Case]:
    def companion(name: str, *columns: str) -> pd.DataFrame:
        table = pd.read_csv(folder / f"{name}.csv")
        return table[list(columns)] if columns else table

    fish = {"adjust": companion("barents_covariates")}
    oaks = {"adjust": companion("oaks_covariates", "sample", "tree", "orientation")}
    offsets = COUNTS | {"offset": companion("oaks_offsets")}
    laws = {"--counts": COUNTS, "--ordinal all": RANKS}
    total = {"--counts --offset total": COUNTS | {"offset": "total"}}
    reads = {"--counts --compositional": READS, "--ordinal all": RANKS}
    return {
        "stocks": Case("stock_returns", {"plain": {}, "--robust --factors auto": {"robust": True, "factors": "auto"}}),
        "bfi": Case("bfi", {"plain": {}, "--ordinal all": RANKS}, {"drop": "gender,education,age"}),
        "wenchuan": Case("wenchuan", {"plain": {}, "--ordinal all": RANKS}),
        "sachs": Case("sachs", {"plain": {}, "--transform log": {"transform": "log"}}, {"adjust": "condition"}),
        "breast cancer": Case("hess_breast_cancer", {"plain": {}}, {"adjust": "status"}),
        "diary": Case("diary", {"--lag 1": {"lag": 1}}, {"subject": "person", "time": "day,beep"}, "person"),
        "fMRI": Case("fmri", {"plain": {}, "--lag 2": {"lag": 2}}, {"adjust": "WM,Vent,Brain"}, "time"),
        "caddisflies": Case("trichoptera_counts", laws, {"id": "night", "min_prevalence": 0.2}),
        "fish": Case(
            "barents_counts", {"--counts --offset": COUNTS | {"offset": "effort"}, "--ordinal all": RANKS}, fish
        ),
        "oaks": Case(
            "oaks_counts",
            {
                "--counts --offset": offsets,
                "--counts --offset --compositional": offsets | READS,
                "--ordinal all": RANKS,
            },
            oaks,
        ),
        "gut": Case("amgut_counts", total | reads),
        "V1 and V2": Case("v1v2_counts", laws, {"factors": "auto"}),
        "retina": Case("spike_counts", laws),
    }


def split(table: pd.DataFrame, keeps_together: str | None) -> list[pd.DataFrame]:
    """Two halves of one size, where no person is in both, and a series stays in one piece."""
    rng = np.random.default_rng(0)
    if keeps_together in table:
        is_first = table[keeps_together].isin(rng.permutation(table[keeps_together].unique())[::2])
        return [table[is_first], table[~is_first]]
    order = np.arange(len(table)) if keeps_together else rng.permutation(len(table))
    return [table.iloc[np.sort(rows)] for rows in np.split(order[: len(order) // 2 * 2], 2)]


def fit_half(half: pd.DataFrame, options: dict[str, Any]) -> pd.DataFrame:
    """The edges by pair. A column that is constant in this half is left out."""
    own = {name: value.loc[half.index] for name, value in options.items() if isinstance(value, pd.DataFrame)}
    result = inference.fit(half, **{"min_prevalence": 0} | options | own, **RUN)
    return result.edges.set_index(["source", "target"])


def agreement(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, object]:
    """Over the selections of both halves, among the pairs that both have."""
    first, second = first.align(second, join="inner", axis=0)
    selected = np.array([first["selected"], second["selected"]]) == 1
    # An edge that no draw of the other half has, has no sign there.
    has_same_sign = (first["partial_correlation"] * second["partial_correlation"] > 0).to_numpy()
    total = selected.sum()
    if not total:
        return {"edges": 0}
    shares = {"same sign": (selected & has_same_sign).sum(), "selected again": 2 * selected.all(0).sum()}
    return {"edges": round(total / 2)} | {name: f"{count / total:.0%}" for name, count in shares.items()}


def compare(folder: Path, names: list[str]) -> Iterator[dict[str, object]]:
    for name, case in cases(folder).items():
        if names and name not in names:
            continue
        halves = split(pd.read_csv(folder / f"{case.file}.csv"), case.keeps_together)
        for label, options in case.fits.items():
            row = {"table": name, "fit": label} | agreement(*(fit_half(half, case.common | options) for half in halves))
            print(row, flush=True)
            yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tables", nargs="*")
    arguments = parser.parse_args()
    print(markdown_table(list(compare(arguments.folder, arguments.tables))))


if __name__ == "__main__":
    configure_jax()
    main()
