"""Whether the hard posteriors converge: python -m benchmarks.convergence [TEXT ...] [--data FOLDER] [--review FOLDER]

A simulated table is sampled until it converges, and compared with its own mode. A stored table is sampled with two
seeds, which are compared with each other. Each TEXT selects the cases whose name holds it.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, average_precision_score, f1_score

import inference
from inference.cli.process import configure_jax

# The chains get a device for each core, as under the command, only if this precedes the import of JAX.
configure_jax()

from benchmarks.distance import near_network  # noqa: E402
from graphmodels.simulate.chain import chain_sample  # noqa: E402
from graphmodels.simulate.clusters import affiliation  # noqa: E402
from graphmodels.simulate.joint import three_group_power_law  # noqa: E402

Row = dict[str, Any]
Options = dict[str, Any]

UNTIL_CONVERGED = {"until_converged": True, "max_draws": 4000}
FAR_APART = 0.2
DISTANCE_TABLES = 3


def pairs_of(precision: np.ndarray) -> np.ndarray:
    """Which pairs are edges, in the order of edges.csv."""
    return precision[..., *np.triu_indices(precision.shape[-1], 1)].ravel() != 0


def sampled(table: Any, options: Options) -> tuple[inference.Result, Row]:
    started = time.perf_counter()
    result = inference.fit(table, method="mcmc", **options)
    shown = (
        "converged",
        "rhat_max",
        "ess_min",
        "mcse_max",
        "warmup",
        "draws",
        "column_passes",
        "node_blocks",
        "unsettled_pairs",
    )
    row = {"seconds": time.perf_counter() - started} | {name: result.diagnostics[name] for name in shown}
    return result, row | {"warnings": [text[:150] for text in result.warnings]}


def beside_mode(table: Any, truth: np.ndarray, model: Options, extra: Options) -> tuple[inference.Result, Row]:
    result, row = sampled(table, model | UNTIL_CONVERGED | extra)
    mode = inference.fit(table, method="map", **model)
    row["F1"] = f1_score(pairs_of(truth), result.edges["selected"])
    row["F1 of the mode"] = f1_score(pairs_of(truth), mode.edges["selected"])
    return result, row


def groups(extra: Options) -> Row:
    sample = three_group_power_law(0, p=50)
    table = pd.DataFrame(sample.y).add_prefix("x").assign(group=sample.group)
    return beside_mode(table, sample.precision, {"group": "group"}, extra)[1]


def clusters(extra: Options) -> Row:
    sample = affiliation(0, n=400, p=100)
    result, row = beside_mode(sample.y, sample.precision, {"clusters": 3}, extra)
    return row | {"adjusted Rand index": adjusted_rand_score(sample.cluster, result.nodes["cluster"])}


def chain(size: tuple[int, int, int], extra: Options) -> Row:
    sample = chain_sample("ar1", 0, *size)
    result, row = beside_mode(sample.y, sample.precision, {"predictors": sample.x}, extra)
    return row | {"F1 of effects": f1_score(sample.effects.ravel() != 0, result.effects["selected"])}


def distance(extra: Options) -> Row:
    """Average precision with no positions, with them, and with the true prior probabilities."""
    scores = []
    for seed in range(DISTANCE_TABLES):
        sample = near_network(seed)
        priors: dict[str, Options] = {
            "no positions": {},
            "the paper's bins": {"pair_covariate": sample.distance, "set": {"bins": "paper"}},
            "fine bins": {"pair_covariate": sample.distance},
            "the true prior": {"prior_edges": sample.prior},
        }
        length = {"counts": True, "chains": 2, "warmup": 300, "draws": 500}
        fits = {name: inference.fit(sample.counts, **length | prior | extra) for name, prior in priors.items()}
        truth = pairs_of(sample.precision)
        scores.append({name: average_precision_score(truth, fit.edges["probability"]) for name, fit in fits.items()})
    mean = pd.DataFrame(scores).mean()
    gain = mean - mean["no positions"]
    return {"average precision": mean.to_dict(), "share of the gain": (gain / gain["the true prior"]).to_dict()}


def two_seeds(table: Any, options: Options, extra: Options, truth: np.ndarray | None = None) -> Row:
    (first, row), (second, other) = (sampled(table, options | extra | {"seed": seed}) for seed in (0, 1))
    gap = (first.edges["probability"] - second.edges["probability"]).abs()
    row |= {"second seed": {name: other[name] for name in ("seconds", "converged", "rhat_max", "draws")}}
    row |= {"selected": int(first.edges["selected"].sum()), "largest gap": gap.max()}
    row["far apart"] = int((gap > FAR_APART).sum())
    if "settled" in first.edges:
        row["unsettled"] = [int((fit.edges["settled"] == 0).sum()) for fit in (first, second)]
        row["far apart but settled"] = [int(fit.edges["settled"][gap > FAR_APART].sum()) for fit in (first, second)]
    row["warnings"] = [[warning[:80] for warning in fit.warnings] for fit in (first, second)]
    if truth is not None:
        scores = [average_precision_score(truth, fit.edges["probability"]) for fit in (first, second)]
        row["average precision"] = np.mean(scores)
    return row


def review(folder: Path, extra: Options) -> Row:
    truth = pairs_of(np.loadtxt(folder / "true_edges.csv", delimiter=","))
    return two_seeds(folder / "data.csv", {}, extra, truth)


def count_tables(data: Path) -> Iterator[tuple[str, Callable[[Options], Row]]]:
    counts = {"counts": True, "factors": "auto"}
    sites = pd.read_csv(data / "barents_covariates.csv", index_col=0)
    fish = pd.read_csv(data / "barents_counts.csv", index_col=0).assign(effort=sites.pop("effort"))
    stations = {"offset": "effort", "adjust": sites, "lag": 1, "until_converged": True}
    yield "counts, Barents", partial(two_seeds, fish, counts | stations)
    leaves = pd.read_csv(data / "oaks_covariates.csv", index_col=0)[["tree", "orientation"]]
    oaks = {"offset": data / "oaks_offsets.csv", "compositional": True, "adjust": leaves}
    yield "counts, oaks", partial(two_seeds, data / "oaks_counts.csv", counts | oaks)
    yield "counts, American Gut", partial(two_seeds, data / "amgut_counts.csv", {"ordinal": "all"})
    yield "counts, V1 and V2", partial(two_seeds, data / "v1v2_counts.csv", counts)
    yield "retina", partial(retina, data)


def retina(data: Path, extra: Options) -> Row:
    options = {"counts": True, "positions": data / "spike_positions.csv", "set": {"zero_inflated": True}}
    result, row = sampled(data / "spike_counts.csv", options | extra)
    moments = result.tables["count_moments"]
    for name in "variance", "zeros":
        ratio = moments[f"model_{name}"] / moments[name]
        row |= {f"{name}, median ratio": ratio.median(), f"{name} within a factor of 2": ratio.between(0.5, 2).mean()}
    return row | {"selected": int(result.edges["selected"].sum())}


def cases(data: Path | None, reviews: Path | None) -> Iterator[tuple[str, Callable[[Options], Row]]]:
    yield "groups", groups
    yield "clusters", clusters
    for size in (400, 60, 30), (1000, 100, 100):
        yield f"chain, {size[2]} outcomes", partial(chain, size)
    yield "distance", distance
    for folder in sorted(reviews.iterdir()) if reviews else ():
        yield f"review, {folder.name}", partial(review, folder)
    if data:
        yield from count_tables(data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=[""], metavar="TEXT")
    parser.add_argument("--data", type=Path, help="the folder of real tables")
    parser.add_argument("--review", type=Path, help="a folder of folders, each with data.csv and true_edges.csv")
    parser.add_argument("--options", type=json.loads, default={}, help="more options of the sampled fits, as JSON")
    arguments = parser.parse_args()
    for name, case in cases(arguments.data, arguments.review):
        if any(text in name for text in arguments.only):
            row = pd.Series({"case": name} | case(arguments.options))
            print(row.to_json(double_precision=3, force_ascii=False), flush=True)


if __name__ == "__main__":
    main()
