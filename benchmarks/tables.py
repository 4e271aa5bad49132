"""The tables that the benchmarks fit: a simulated one for each model, and real ones."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer

from benchmarks.scores import EdgeCounts, count_edges
from graphmodels.simulate.adjusted import sparse_network
from graphmodels.simulate.chain import chain_sample
from graphmodels.simulate.clusters import affiliation
from graphmodels.simulate.joint import three_group_power_law
from inference.dataset import standardize

FOLDER_VARIABLE = "GRAPHMODELS_BENCHMARK_DATA"
REVIEW_VARIABLE = "GRAPHMODELS_BENCHMARK_REVIEW"


class Table(NamedTuple):
    """Rows (n, p), the options of ``inference.fit`` that go with them, and the true precision if it is known.

    The option "group" holds each row's group.
    """

    y: np.ndarray
    options: dict[str, Any]
    truth: np.ndarray | None = None

    @property
    def networks(self) -> int:
        return len(set(self.options.get("group", [0])))

    def recovery(self, selected: Any) -> EdgeCounts:
        """Compare a flag for each pair j < k, group after group, with the truth."""
        found, pairs = np.zeros(self.truth.shape, bool), np.triu_indices(self.y.shape[1], 1)
        found[..., *pairs] = np.reshape(np.asarray(selected), (*found.shape[:-2], -1))
        return count_edges(found, self.truth)


def standardised(y: np.ndarray) -> np.ndarray:
    return standardize(y)[0]


def edge_share(truth: np.ndarray) -> float:
    """The share of one network's pairs that are edges."""
    return float(np.mean(truth[np.triu_indices_from(truth, 1)] != 0))


def network(p: int, n: int | None = None, seed: int = 0) -> Table:
    y, truth, _ = sparse_network(seed, n or max(3 * p, 300), p)
    return Table(standardised(y), {}, truth)


def neurons(p: int, n: int | None = None, counts: bool = False) -> Table:
    """A sparse network whose edges are mostly short."""
    rng, (y, _, truth) = np.random.default_rng(0), network(p, n or 5 * p)
    distance = np.triu(np.where(truth != 0, rng.exponential(1.0, (p, p)), rng.uniform(0, 5, (p, p))), 1)
    options = {"pair_covariate": distance + distance.T} | ({"counts": True} if counts else {})
    return Table(rng.poisson(np.exp(1.5 + 0.7 * y)).astype(float) if counts else y, options, truth)


def three_groups(p: int) -> Table:
    y, group, truth = three_group_power_law(0, 150, p)
    return Table(standardised(y), {"group": group}, truth)


def modules(p: int) -> Table:
    """Three clusters, with as many edges a node as the paper has at p = 200."""
    y, _, truth = affiliation(0, 4 * p, p, within=25 / p, between=0.5 / p)
    return Table(y, {"clusters": 3}, truth)


def outcomes(p: int) -> Table:
    sample = chain_sample("ar1", 0, 10 * p, p, p)
    return Table(sample.y, {"predictors": sample.x}, sample.precision)


# Each model's table, and its usual number of variables.
SIMULATED: dict[str, tuple[Callable[[int], Table], int]] = {
    "spike-and-slab": (network, 100),
    "bayesian-glasso": (network, 100),
    "horseshoe": (network, 50),
    "sparse-low-rank": (network, 50),
    "adjusted": (neurons, 100),
    "adjusted counts": (lambda p: neurons(p, counts=True), 100),
    "joint": (three_groups, 50),
    "clusters": (modules, 100),
    "chain": (outcomes, 10),
}
REAL = {
    "stocks": ("spike-and-slab", "adjusted", "clusters"),
    "proteins": ("bayesian-glasso", "horseshoe", "sparse-low-rank"),
    "retina": ("adjusted counts",),
    "genes": ("joint",),
    "gut": ("chain",),
}


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ[FOLDER_VARIABLE]) / f"{name}.csv")


def _real(model: str, name: str) -> Table:
    if name == "retina":
        places = _read("spike_positions")[["x", "y"]].to_numpy()
        distance = np.linalg.norm(places[:, None] - places, axis=-1)
        return Table(_read("spike_counts").to_numpy(float), {"pair_covariate": distance, "counts": True})
    if name == "genes":
        genes = _read("hess_breast_cancer")
        group = pd.factorize(genes.pop("status"))[0]
        return Table(standardised(genes.to_numpy()), {"group": group})
    if name == "gut":
        return Table(_read("gut_Y").to_numpy(), {"predictors": _read("gut_X").to_numpy()})
    if name == "proteins":
        return Table(standardised(np.log(_read("sachs").select_dtypes("number").to_numpy())), {})
    sector = _read("stock_sectors")["sector"].to_numpy(str)
    options = {"adjusted": {"pair_covariate": 1.0 * (sector[:, None] != sector)}, "clusters": {"clusters": 10}}
    return Table(standardised(_read("stock_returns").to_numpy()), options.get(model, {}))


def load(model: str, size: str) -> Table:
    """``size`` is one of :func:`sizes`, or "breast cancer"."""
    if size == "breast cancer":
        return Table(standardised(load_breast_cancer().data), {})
    return _real(model, size) if size in REAL else SIMULATED[model][0](int(size.removeprefix("p = ")))


def sizes(model: str) -> tuple[str, str, str]:
    """The names of a model's usual table, the one with ten times the variables, and its real one."""
    p = SIMULATED[model][1]
    return f"p = {p}", f"p = {10 * p}", next(name for name, models in REAL.items() if model in models)
