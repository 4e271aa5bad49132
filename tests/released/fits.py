"""The fits that each release saved, each as a config, an interrupted checkpoint and a result folder."""

from typing import Any, NamedTuple


class Fit(NamedTuple):
    """The keys of a config, and the stage of the progress bar at which the fit was interrupted."""

    config: dict[str, Any]
    stage: str | None = None
    """None for a fit that is one path of solves. It was interrupted at its last step."""


def sampled(model: str, data: str = "table.csv", stage: str = "Sampling", **keys: Any) -> Fit:
    run = {"chains": 2, "warmup": 100, "draws": 400}
    settings = {"keep": 8} | keys.pop("set", {})
    return Fit({"data": data, "model": model, "method": "mcmc"} | run | keys | {"set": settings}, stage)


def mode(model: str, data: str = "table.csv", **keys: Any) -> Fit:
    stage = "Bootstrap" if "bootstrap" in keys else None
    return Fit({"data": data, "model": model, "method": "map"} | keys, stage)


FIRST = {
    "spike-and-slab-mcmc": sampled("spike-and-slab"),
    "spike-and-slab-map": mode("spike-and-slab"),
    "bayesian-glasso-mcmc": sampled("bayesian-glasso"),
    "bayesian-glasso-map": mode("bayesian-glasso"),
    "horseshoe-mcmc": sampled("horseshoe"),
    "adjusted-mcmc": sampled("adjusted", positions="positions.csv"),
    "adjusted-empirical-bayes": sampled(
        "adjusted", stage="Empirical Bayes", method="empirical-bayes", pair_covariate="areas.csv"
    ),
    "sparse-low-rank-mcmc": sampled("sparse-low-rank"),
    "sparse-low-rank-map": mode("sparse-low-rank"),
    "joint-map": mode("joint", "groups.csv", group="status"),
    "joint-mcmc": sampled("joint", "groups.csv", group="status"),
    "clusters-map": mode("clusters", clusters="auto"),
    "clusters-mcmc": sampled("clusters", clusters=2),
    "chain-map": mode("chain", predictors="predictors.csv"),
    "chain-dcpe": mode("chain", method="dcpe", predictors="predictors.csv"),
    "chain-mcmc": sampled("chain", predictors="predictors.csv"),
    "warm-up": sampled("spike-and-slab", stage="Warming up", fdr=0.1, seed=1),
    "counts": sampled("spike-and-slab", "counts.csv", counts=True, offset="hours"),
    "ordinal": sampled("spike-and-slab", "items.csv", ordinal=["a", "b"]),
    "missing-cells": sampled("spike-and-slab", "gaps.csv", drop=["status"], prior_edges="known.csv"),
    "bootstrap": mode("bayesian-glasso", bootstrap=128),
    "joint-bootstrap": mode("joint", "groups.csv", group="status", bootstrap=6),
    "joint-plain-missing-cells": mode("joint", "gaps.csv", group="status", set={"form": "plain"}),
    "clusters-bootstrap": mode("clusters", known_clusters="areas.csv", bootstrap=6),
    "chain-bootstrap": mode("chain", method="dcpe", predictors="predictors.csv", bootstrap=128),
}

DIARY = {"robust": True, "adjust": ["age"], "subject": "person", "lag": 1, "time": ["day"]}
RECODED = {"long": "sample,item,answer", "missing": ["-99"], "most_variable": 4, "keep": ["a"], "min_prevalence": 0.1}

SECOND = FIRST | {
    "rows-mcmc": sampled("spike-and-slab", "diary.csv", drop=["status"], **DIARY),
    "rows-map": mode("spike-and-slab", "diary.csv", drop=["status"], **DIARY),
    "rows-joint-bootstrap": mode("joint", "diary.csv", group="status", bootstrap=6, **DIARY),
    "factors": sampled("spike-and-slab", "driven.csv", factors="auto"),
    "no-factors": sampled("spike-and-slab", "diluted.csv", factors="auto"),
    "chain-lag": mode("chain", lag=1),
    "zero-inflated": sampled("spike-and-slab", "counts.csv", counts=True, offset="hours", set={"zero_inflated": True}),
    "long-table": mode("spike-and-slab", "long.csv", **RECODED),
    "levels": sampled("spike-and-slab", "words.csv", levels=["never", "seldom", "often"], ordinal=["a"]),
}

# Under each release's commit.
FITS = {"8b45f82": FIRST, "ede9e9c": SECOND}
