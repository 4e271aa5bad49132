"""The chain graph's sweep. Its prior is drawn here with NumPy, by keeping the positive definite matrices."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import logit

import graphmodels as gm
from samplers.columns.dense import PROPOSALS, generalized_inverse_gaussian
from samplers.joint_moves import flips as following
from samplers.reading import read_sweep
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


def test_followed_flips_alone_keep_the_joint_distribution(monkeypatch):
    # The block then leaves out an outcome and a predictor.
    monkeypatch.setattr(following, "BLOCK_SIZE", 2)
    rng = np.random.default_rng(3)
    x = 3 * rng.normal(size=(len(X), 3))
    before = prior_draws(rng, p=3)
    y = gaussian_rows(rng, 0 * before["mean"], before["omega"], len(x)) + x @ before["psi"] @ np.linalg.inv(
        before["omega"]
    )
    rates = before["node_rate"]
    of_pairs = (1 - np.eye(3)) * rates[:, :, None] * rates[:, None] * before["slab_precision"][:, None, None]
    precision = np.concatenate([of_pairs, np.ones((3, 1)) * before["effect_precision"][:, None]], axis=1)
    odds = [np.ones((3, 3)) * logit(before[name])[:, None, None] for name in ("edge_probability", "effect_probability")]
    prior = following.FlipPrior(precision, -np.eye(6, 3) * rates[:, None], np.concatenate(odds, axis=1))
    plan = following.FollowedFlips(jnp.ones((6, 3)), following.FLIPS)

    def move(inputs):
        key, entries, own_y, own_prior = inputs
        return plan.step(
            key, entries, following.Products(len(x), own_y.T @ own_y, x.T @ own_y, jnp.asarray(x.T @ x)), own_prior
        )

    def summary(entries):
        residual = y - x @ entries[:, 3:] @ np.linalg.inv(entries[:, :3])
        return {"entries": entries, "present": entries != 0} | fit_statistics(0 * rates, entries[:, :3], residual)

    entries = np.concatenate([before["omega"], before["psi"]], axis=1)
    moved = jax.lax.map(move, (jax.random.split(jax.random.key(0), len(y)), entries, y, prior))
    assert_same_law(summary(entries), summary(np.asarray(moved)))


def test_followed_flips_are_planned_only_where_predictors_explain_nearly_all():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(50, 2)), rng.normal(size=(50, 3))
    for size, is_planned in (1, False), (20, True):
        mean = read_sweep(gm.chain_graph, (noise + size * x[:, :1], x), {}).groups[0].mean
        assert mean.follows_flips == is_planned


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
