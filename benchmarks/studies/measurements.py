"""Whether the network is true when the table is not the amounts: python -m benchmarks.studies.measurements P

Each random network is fitted from 400 clean rows, and from those rows as shares, as reads, diluted, and with 30% of
each column under a limit. A band-passed series of 2,000 rows stands beside a clean table of as many rows as its band
holds.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import inference
from benchmarks import unplain
from inference.cli.process import configure_jax

ROWS, SCANS, RATE = 400, 2000, 0.05
KINDS: dict[str, tuple[Any, dict[str, Any]]] = {
    "shares": (unplain.shares, {"compositional": True}),
    "reads": (unplain.reads, {"compositional": True, "counts": True}),
    "diluted": (unplain.diluted, {"compositional": True}),
    "under limits": (unplain.under_limits, {"below_limit": 0, "transform": "log"}),
}
BAND = "band-passed"


def scores(kind: str, result: inference.Result, clean: inference.Result, true: np.ndarray) -> dict[str, Any]:
    """Kept is the share of the clean fit's true edges that this fit has too."""
    selected, plain = (own.edges["selected"].to_numpy() == 1 for own in (result, clean))
    false, when_clean = ((own & ~true).sum() / max(own.sum(), 1) for own in (selected, plain))
    return {
        "kind": kind,
        "false": false,
        "when clean": when_clean,
        "excess": false - when_clean,
        "kept": selected[plain & true].mean(),
        "advice left": bool(result.run["assumptions"] or clean.run["assumptions"]),
        "too dense": any("only if it is sparse" in warning for warning in result.warnings),
    }


def of_network(seed: int, p: int, kinds: list[str], run: dict[str, Any]) -> Iterator[dict[str, Any]]:
    rng, true, table = unplain.study_table(seed, p, ROWS)
    tables = {kind: spoil(rng, table) for kind, (spoil, _) in KINDS.items()}
    clean = inference.fit(table, **run)
    for kind in filter(KINDS.__contains__, kinds):
        yield scores(kind, inference.fit(tables[kind], **KINDS[kind][1], **run), clean, true)
    if BAND in kinds:
        rng, true, table = unplain.study_table(seed, p, SCANS)
        filtered = inference.fit(unplain.band_passed(rng, table), filtered=True, **run)
        yield scores(BAND, filtered, inference.fit(table[: filtered.run["data"]["independent_rows"]], **run), true)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("p", type=int)
    parser.add_argument("--tables", type=int, default=20)
    parser.add_argument("--kinds", nargs="+", choices=[*KINDS, BAND], default=[*KINDS, BAND])
    parser.add_argument("--draws", type=int, default=300, help="of each of two chains")
    arguments = parser.parse_args()
    records = []
    for seed in range(arguments.tables):
        run = {"fdr": RATE, "seed": seed, "chains": 2, "warmup": 200, "draws": arguments.draws}
        records += of_network(seed, arguments.p, arguments.kinds, run)
    by_kind = pd.DataFrame(records).groupby("kind", sort=False)
    print(by_kind.mean().assign(**{"error of excess": by_kind["excess"].sem()}).round(3).to_string())


if __name__ == "__main__":
    configure_jax()
    main()
