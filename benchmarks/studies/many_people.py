"""Whether one person's edge stays theirs: python -m benchmarks.studies.many_people FOLDER

FOLDER has NetSim's third simulation (Smith et al. 2011): data.csv with a column `subject`, the true pairs in truth.csv,
and in truth_moral.csv those too that share a child. One person gets an edge between two regions that have none.
"""

import argparse
import json
import time
from pathlib import Path

import pandas as pd

import inference
from inference.cli.process import configure_jax

PLANTED, SLOPE = ("n3", "n14"), 0.7


def pairs(table: pd.DataFrame) -> set[frozenset[str]]:
    return set(map(frozenset, table[["source", "target"]].to_numpy()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--options", type=json.loads, default={}, help="more options of the fit, as JSON")
    arguments = parser.parse_args()
    table, true, moral = (pd.read_csv(arguments.folder / f"{name}.csv") for name in ("data", "truth", "truth_moral"))
    assert frozenset(PLANTED) not in pairs(moral)
    source, target = PLANTED
    person = table["subject"].iloc[0]
    table[target] += SLOPE * table[source] * (table["subject"] == person)

    started = time.process_time()
    result = inference.fit(table, group="subject", **arguments.options)
    common = pairs(result.tables["common_edges"].query("selected == 1"))
    holders = set(result.edges.query("selected == 1 and source == @source and target == @target")["group"])
    print(f"The common network has {len(common & pairs(true))} of the {len(true)} true edges.")
    print(f"It has {len(common - pairs(moral))} outside the moral graph.")
    print(f"The planted edge is selected in its person: {person in holders}; and in {len(holders - {person})} others.")
    print(f"Converged: {result.diagnostics['converged']}, in {time.process_time() - started:.0f} CPU seconds.")


if __name__ == "__main__":
    configure_jax()
    main()
