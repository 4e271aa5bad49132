"""Every sampled default finds a network of 50 variables, in both precisions, as users compile it.

The other tests are small, and run without XLA's optimisations. A sampler can pass them all and still fail here.
"""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import inference
from graphmodels.simulate.adjusted import sparse_network
from inference.specify.combinations import MODELS

NODES, ROWS, SWEEPS = 50, 1200, 400
SAMPLE = sparse_network(1, ROWS, NODES)
TABLE = pd.DataFrame(SAMPLE.rows).add_prefix("v")
SPREAD = np.sqrt(np.diag(SAMPLE.precision))
TRUTH = -(SAMPLE.precision / np.outer(SPREAD, SPREAD))[np.triu_indices(NODES, 1)]


def fits():
    """The table and the options of each fit. All of them have the network `TRUTH`."""
    rng = np.random.default_rng(2)
    predictors = pd.DataFrame(rng.normal(size=(ROWS, 2)), columns=["dose", "age"])
    effects = 0.5 * np.eye(2, NODES)
    shifts = predictors.to_numpy() @ effects @ np.linalg.inv(SAMPLE.precision)
    positions = pd.DataFrame({"node": TABLE.columns, "x": rng.random(NODES), "y": rng.random(NODES)})
    scores = TABLE / TABLE.std()
    return {
        "spike-and-slab": (TABLE, {}),
        "bayesian-glasso": (TABLE, {"model": "bayesian-glasso"}),
        "horseshoe": (TABLE, {"model": "horseshoe"}),
        "sparse-low-rank": (TABLE, {"model": "sparse-low-rank"}),
        "adjusted": (TABLE, {"positions": positions}),
        "joint": (TABLE.assign(arm=["a", "b"] * (ROWS // 2)), {"group": "arm"}),
        "clusters": (TABLE, {"clusters": 2}),
        "chain": (TABLE + shifts, {"predictors": predictors}),
        "counts": (np.exp(3 + scores).apply(rng.poisson), {"counts": True}),
        "ordinal": (scores.apply(np.digitize, bins=np.linspace(-1.5, 1.5, 6)), {"ordinal": "all"}),
    }


def figures(table, options, precision):
    result = inference.fit(table, method="mcmc", precision=precision, chains=2, warmup=100, draws=100, **options)
    found = result.edges["partial_correlation"].to_numpy().reshape(-1, len(TRUTH))
    is_selected = result.edges["selected"].to_numpy().reshape(found.shape) == 1
    return {
        "has gaps": bool(result.edges[["lower", "upper", "partial_lower", "partial_upper"]].isna().any(axis=None)),
        "discarded": int(result.diagnostics["diverged_sweeps"]),
        "found": float(is_selected[:, abs(TRUTH) > 0.15].mean()),
        "false": float(is_selected[:, TRUTH == 0].mean()),
        "slope": float((found @ TRUTH).mean() / (TRUTH @ TRUTH)),
        "largest error": float(abs(found - TRUTH).max()),
    }


@pytest.fixture(scope="module", params=[32, 64])
def measured(request):
    """XLA reads its flags once, so the fits run in a process of their own."""
    # The workers leave no core for compiling in parallel.
    environment = os.environ | {"XLA_FLAGS": "--xla_cpu_parallel_codegen_split_count=1"}
    command = [sys.executable, "-m", "tests.test_realistic_size", str(request.param)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout) | {"precision": request.param}


@pytest.mark.parametrize("name", fits())
def test_the_network_is_recovered(measured, name):
    own = measured[name]
    # Single precision cannot hold the most nearly singular draws of a low-rank part.
    most_discarded = 0.1 * SWEEPS if (name, measured["precision"]) == ("sparse-low-rank", 32) else 0
    assert own["discarded"] <= most_discarded and not own["has gaps"]
    assert own["found"] > 0.95 and own["false"] < 0.02
    assert 0.7 < own["slope"] < 1.05 and own["largest error"] < 0.15


def test_every_sampled_model_is_among_them():
    assert MODELS.keys() <= fits().keys()


if __name__ == "__main__":
    precision = int(sys.argv[1])
    print(json.dumps({name: figures(*fit, precision) for name, fit in fits().items()}))
