"""The chain graph's sweep. Its prior is drawn here with NumPy, by keeping the positive definite matrices."""

from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import graphmodels as gm
from samplers.engine import read_sweep
from samplers.steps.signal import PROPOSALS, generalized_inverse_gaussian
from tests.joint_distribution import after_sweeps, assert_same_law, fit_statistics, gaussian_rows, symmetric

X = np.array([[1.5, 1.0], [-0.5, 0.3], [0.4, 1.2], [-1.6, -1.1], [0.9, -0.4], [2.0, 1.6]])
MODEL = partial(
    gm.chain_graph,
    x=X,
    node_rate=dist.Gamma(3.0, 6.0),
    slab_precision=dist.Gamma(4.0, 1.5),
    edge_probability=dist.Beta(3.0, 2.0),
    effect_probability=dist.Beta(3.0, 3.0),
    effect_precision=dist.Gamma(4.0, 3.0),
    mean=dist.Normal(0.3, 0.7),
    standardize=False,
)


def prior_draws(rng, tries=12_000, p=2, q=3):
    sites = {
        "node_rate": rng.gamma(3, 1 / 6, (tries, q)),
        "slab_precision": rng.gamma(4, 1 / 1.5, tries),
        "edge_probability": rng.beta(3, 2, tries),
        "effect_probability": rng.beta(3, 3, tries),
        "effect_precision": rng.gamma(4, 1 / 3, (tries, q)),
        "mean": rng.normal(0.3, 0.7, (tries, q)),
    }
    sites["edge"] = symmetric((rng.random((tries, q, q)) < sites["edge_probability"][:, None, None]).astype(int))
    rates = sites["node_rate"][:, :, None] * sites["node_rate"][:, None] * sites["slab_precision"][:, None, None]
    diagonal = np.eye(q) * rng.exponential(1 / sites["node_rate"])[:, None]
    sites["omega"] = symmetric(sites["edge"] * rng.normal(0, rates**-0.5)) + diagonal
    sites["effect"] = (rng.random((tries, p, q)) < sites["effect_probability"][:, None, None]).astype(int)
    sites["psi"] = sites["effect"] * rng.normal(size=(tries, p, q)) / np.sqrt(sites["effect_precision"][:, None])
    definite = np.linalg.eigvalsh(sites["omega"])[:, 0] > 0
    return {name: value[definite] for name, value in sites.items()}


def shifts(sites):
    return (X - X.mean(0)) @ sites["psi"] @ np.linalg.inv(sites["omega"])


def statistics(sites, rows):
    upper = np.triu_indices(3, 1)
    extra = fit_statistics(sites["mean"], sites["omega"], rows - shifts(sites))
    return sites | extra | {"edge": sites["edge"][:, *upper]}


def test_the_sweep_keeps_the_joint_distribution_with_missing_cells():
    rng = np.random.default_rng(0)
    before = prior_draws(rng)
    y = gaussian_rows(rng, before["mean"], before["omega"], len(X)) + shifts(before)
    hidden = np.zeros(y.shape[1:], bool)
    hidden[[0, 3], [1, 2]] = True
    # The hidden cells are part of the joint draw, so the chain starts from them.
    after = after_sweeps(MODEL, before | {"_y_incomplete": y}, np.where(hidden, np.nan, y))
    seen = np.where(hidden, np.nan, y)
    assert_same_law(statistics(before, seen), statistics(after, seen))


def test_the_sweep_keeps_the_joint_distribution_of_counts():
    rng = np.random.default_rng(1)
    before = prior_draws(rng)
    before["log_rate"] = gaussian_rows(rng, before["mean"], before["omega"], len(X)) + shifts(before)
    counts = rng.poisson(np.exp(np.minimum(before["log_rate"], 20))).astype(float)
    # Choosing by the data alone leaves the conditional law of the parameters as it is.
    modest = counts.max((1, 2)) < 1e4
    before = {name: value[modest] for name, value in before.items()}
    after = after_sweeps(partial(MODEL, observation=gm.Counts()), before, counts[modest])
    assert_same_law(statistics(before, before["log_rate"]), statistics(after, after["log_rate"]))


@pytest.mark.parametrize(("power", "rate", "inverse_rate"), [(1, 2, 1e-9), (1, 0.1, 50), (200, 3, 1e5)])
def test_generalized_inverse_gaussian_draws(power, rate, inverse_rate):
    uniform = np.random.default_rng(2).random((20_000, 2, PROPOSALS))
    draw = jax.jit(jax.vmap(generalized_inverse_gaussian, (0, None, None, None)))
    draws = draw(uniform, float(power), float(rate), float(inverse_rate))
    law = stats.geninvgauss(power, (rate * inverse_rate) ** 0.5, scale=(inverse_rate / rate) ** 0.5)
    assert stats.ks_2samp(draws, law.rvs(20_000, random_state=0)).pvalue > 0.001


def test_the_laplace_spikes_are_refused_by_site_name():
    with pytest.raises(ValueError, match="omega.*LassoPrecisionPrior"):
        read_sweep(gm.chain_graph, (np.eye(6, 3), X), {"lasso": gm.LassoRates(10.0, 1.0, 10.0, 1.0, 1.0)})


@pytest.mark.parametrize(
    ("x", "arguments", "message"),
    [
        (X[:4], {}, r"shape \(6, predictors\)"),
        (np.where(X == 0.3, np.nan, X), {}, "Row 1, column 1"),
        (X, {"lasso": gm.LassoRates(10.0, 1.0, 10.0, 1.0, 1.0), "node_rate": 1.0}, "omit"),
    ],
)
def test_bad_arguments_are_named(x, arguments, message):
    with pytest.raises(ValueError, match=message):
        gm.chain_graph(np.eye(6, 3), x, **arguments)
