"""A conjugate Wishart posterior as a method: it exercises everything around the methods, and compiles nothing."""

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.stats import wishart

import inference
from inference import catalog
from inference.correlations import partial_correlations
from inference.dataset import standardize
from inference.estimate import Entries, Estimate
from inference.method import Method, Settings


class ToySettings(Settings):
    ridge: float = Field(1.0, gt=0, description="The prior's weight.")
    ladder: tuple[float, ...] = Field((), description="Unused but for its type.")


def run(dataset, options, settings, progress):
    scores, scaling = standardize(dataset.values, options.standardize, dataset.groups)
    parts = [scores[dataset.groups == k] for k in range(len(dataset.group_names))] or [scores]
    rng = np.random.default_rng(options.seed)
    omega = np.stack(
        [
            wishart(len(z) + dataset.p, np.linalg.inv(z.T @ z + settings.ridge * np.eye(dataset.p))).rvs((2, 50), rng)
            for z in parts
        ],
        axis=2,
    )
    groups = dataset.group_names or None
    omega = scaling.precision(omega if groups else omega[:, :, 0])
    progress("Drawing", 100, 100)
    probability = np.mean(np.abs(partial_correlations(omega)) > 0.25, axis=(0, 1))
    edges = Entries(omega.mean(axis=(0, 1)), probability > 0.5, probability)
    draws = {
        "posterior": {"omega": omega, "first": omega.reshape(2, 50, -1)[..., 0]},
        "log_likelihood": {"y": rng.normal(-3, 0.1, (2, 50, dataset.n))},
    }
    tables = {"imputed": pd.DataFrame(dataset.values, columns=dataset.names)}
    diagnostics = {"converged": np.True_, "rhat_max": np.float64(1.0), "ess_min": 100, "undefined": np.nan}
    return Estimate(edges, draws=draws, tables=tables, diagnostics=diagnostics, prior_probability=0.5)


METHOD = Method(run, ToySettings)


def install(monkeypatch):
    monkeypatch.setattr(catalog, "load_method", lambda model, method: METHOD)


def fit(data, **options):
    from pytest import MonkeyPatch

    with MonkeyPatch.context() as patch:
        install(patch)
        return inference.fit(data, **options)


def chain_table(n=200, names="abcd", seed=0):
    """Each column is the one before plus noise, so the true graph is a path."""
    noise = np.random.default_rng(seed).normal(size=(n, len(names)))
    return pd.DataFrame(noise.cumsum(axis=1), columns=list(names))
