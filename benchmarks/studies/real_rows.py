"""Whether the network is true when the rows are not plain: python -m benchmarks.studies.real_rows P [--tables N]

Each table has 400 rows of a random network. It is fitted as it is, and again after each way of spoiling its rows, with
the option that suits. With --data FOLDER, the real diary and fMRI tables in it are cut into unrelated blocks instead.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import inference
from benchmarks import unplain
from inference.data.prepare import prepare
from inference.options import parse_options
from inference.specify.assumptions import check_assumptions
from inference.specify.combinations import resolve

ROWS, RATE = 400, 0.05
COVARIATES = ["age", "site"]
# The options that suit each kind of table.
REMEDIES: dict[str, dict[str, Any]] = {
    "clean, with spare options": {"robust": True, "factors": "auto"},
    "heavy tails": {"robust": True},
    "wild rows": {"robust": True},
    "time series": {"lag": 1},
    "people": {"subject": "person"},
    "factors": {"factors": "auto"},
    "hidden batches": {"factors": "auto"},
    "covariates": {"adjust": COVARIATES},
    "all at once": {"robust": True, "adjust": COVARIATES, "factors": "auto"},
}


def advice(table: Any) -> set[str]:
    """The options that the check of a plain fit names. Covariates are dropped, as a user would drop them."""
    options = resolve(parse_options({"drop": COVARIATES if "age" in getattr(table, "columns", ()) else None}))
    dataset, reading = prepare(table, options)
    findings = check_assumptions(dataset, options, reading.aside) or []
    return {finding.option.split()[0].removeprefix("--") for finding in findings}


def simulated(p: int, tables: int) -> pd.DataFrame:
    records = []
    for seed in range(tables):
        rng, true, clean = unplain.study_table(seed, p, ROWS)
        for kind, options in ({"clean": {}} | REMEDIES).items():
            table = unplain.KINDS[kind](rng, clean) if kind in unplain.KINDS else clean
            result = inference.fit(table, fdr=RATE, seed=seed, **options)
            selected = result.edges["selected"].to_numpy() == 1
            if kind == "clean":
                found_when_clean = selected & true
            records.append(
                {
                    "kind": kind,
                    "false discovery rate": (selected & ~true).sum() / max(selected.sum(), 1),
                    "clean edges kept": selected[found_when_clean].mean(),
                    "right advice": advice(table) == (set(options) if kind in unplain.KINDS else set()),
                    "advice left": bool(result.run["assumptions"]),
                    "converged": result.diagnostics["converged"],
                }
            )
    return pd.DataFrame(records).groupby("kind", sort=False).mean()


def clean_designs(p: int, tables: int) -> pd.Series:
    """The share of plain tables that get any advice."""
    shares = {}
    for design, rows in [("hubs", ROWS), ("cluster", ROWS), ("random", p // 2), ("hubs", p // 2)]:
        generators = [np.random.default_rng([seed, p, rows]) for seed in range(tables)]
        drawn = [unplain.plain_rows(rng, unplain.network(rng, p, design), rows) for rng in generators]
        shares[f"{design}, {rows} rows"] = np.mean([bool(advice(table)) for table in drawn])
    return pd.Series(shares, name="any advice")


def diary_blocks(folder: Path) -> pd.DataFrame:
    """Four copies of the items. In each, a row has the answers of another person, at the same day and beep."""
    diary = pd.read_csv(folder / "diary.csv").dropna()
    items = list(diary.columns[3:])
    people = diary["person"].unique()
    blocks = []
    for copy in range(4):
        stand_in = dict(zip(people, np.roll(people, copy * len(people) // 4), strict=True))
        block = diary.assign(person=diary["person"].map(stand_in))
        block["step"] = block.groupby("person").cumcount()
        blocks.append(block.set_index(["person", "step"])[items].add_prefix(f"{copy}:"))
    return pd.concat(blocks, axis=1, join="inner").sort_index().reset_index().drop(columns="step")


def fmri_blocks(folder: Path) -> pd.DataFrame:
    """The regions of the left side, and those of the right half a recording later."""
    fmri = pd.read_csv(folder / "fmri.csv")
    left, right = (fmri.filter(regex=f"^{side}") for side in "LR")
    shifted = pd.DataFrame(np.roll(right, len(right) // 2, axis=0), columns=right.columns)
    return pd.concat([left.add_prefix("0:"), shifted.add_prefix("1:")], axis=1)


def real_blocks(folder: Path) -> pd.DataFrame:
    diary, fmri = diary_blocks(folder), fmri_blocks(folder)
    fits = [
        ("diary", diary, {}),
        ("diary", diary, {"subject": "person"}),
        ("diary", diary, {"subject": "person", "lag": 1}),
    ]
    fits += [("fmri", fmri, {}), ("fmri", fmri, {"lag": 1}), ("fmri", fmri, {"lag": 2})]
    records = []
    for name, table, options in fits:
        result = inference.fit(table, fdr=RATE, **options)
        edges = result.edges[result.edges["selected"] == 1]
        across = int((edges["source"].str[0] != edges["target"].str[0]).sum())
        named = " ".join(finding["option"] for finding in result.run["assumptions"])
        counts = {"within": len(edges) - across, "across": across, "advice": named}
        records.append({"table": name, "options": options} | counts | {"converged": result.diagnostics["converged"]})
    return pd.DataFrame(records)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("p", type=int, nargs="?", default=30)
    parser.add_argument("--tables", type=int, default=20)
    parser.add_argument("--data", type=Path)
    given = parser.parse_args()
    if given.data:
        print(real_blocks(given.data).to_string(index=False))
    else:
        print(simulated(given.p, given.tables).round(3).to_string())
        print(clean_designs(given.p, given.tables).to_string())
