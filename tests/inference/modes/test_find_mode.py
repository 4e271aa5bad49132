import re

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from sklearn.metrics import adjusted_rand_score

import graphmodels as gm
import inference
from graphmodels.distributions import GaussianRows, LassoPrecisionPrior, SpikeSlabLasso
from graphmodels.simulate.chain import chain_sample
from graphmodels.simulate.clusters import affiliation
from inference import bootstrap, find_mode

N, P = 500, 6
OMEGA = np.eye(P) - 0.4 * (np.eye(P, k=1) + np.eye(P, k=-1))
RNG = np.random.default_rng(0)
Y = RNG.multivariate_normal(np.ones(P), np.linalg.inv(OMEGA), N)
PAIRS = np.triu_indices(P, 1)


def own_model(y, share_prior=dist.Beta(1.0, 6.0), width=lambda share: 700.0):  # noqa: B008
    share = numpyro.sample("share", share_prior)
    precision = numpyro.sample("precision", LassoPrecisionPrior(SpikeSlabLasso(share, width(share), 2.0), 0.5, P))
    level = numpyro.sample("level", dist.Normal(0.0, 10.0).expand([P]).to_event())
    numpyro.sample("table", GaussianRows(level, precision, len(y)), obs=y)


def test_eight_weightings_recover_a_chain_under_jit_and_vmap_in_float32():
    with jax.enable_x64(False):
        weights = jax.random.exponential(jax.random.key(0), (8, N))
        modes = jax.jit(jax.vmap(lambda w: find_mode(gm.spike_and_slab_lasso, Y, row_weights=w)))(weights)
    omega = np.asarray(modes.sites["omega"])
    assert modes.converged.all() and omega.dtype == np.float32 and len(np.unique(modes.log_density)) == 8
    assert (omega[:, OMEGA != 0] != 0).all() and (omega[:, OMEGA == 0] != 0).mean() < 0.05
    np.testing.assert_allclose(omega.mean(0), OMEGA, atol=0.15)


def test_no_factorisation_is_batched_where_that_could_hang_a_cpu():
    batched = jax.jit(jax.vmap(lambda y: find_mode(gm.spike_and_slab_lasso, y)))
    calls = re.findall(r"custom_call @lapack.*", batched.lower(np.zeros((8, 20, 100))).as_text())
    assert any("<100x100xf64>" in call for call in calls)
    assert {size for call in calls for size in re.findall(r"<([\dx]+)x100x100xf64>", call)} <= {"1"}


def test_whole_weights_repeat_rows_and_units_do_not_matter():
    counts, units = RNG.multinomial(N, np.ones(N) / N), np.logspace(-3, 3, P)
    fixed = {"standardize": False, "mean": dist.Normal(0.0, 10.0)}
    weighted = find_mode(gm.spike_and_slab_lasso, Y, row_weights=counts, **fixed)
    repeated = find_mode(gm.spike_and_slab_lasso, np.repeat(Y, counts, axis=0), **fixed)
    jax.tree.map(lambda one, other: np.testing.assert_allclose(one, other, atol=1e-6), weighted, repeated)
    plain, scaled = (find_mode(gm.spike_and_slab_lasso, y).sites["omega"] for y in (Y, Y * units))
    np.testing.assert_allclose(scaled * np.outer(units, units), plain, atol=1e-5)
    np.testing.assert_allclose(inference.fit(Y, method="map").edges.precision, plain[PAIRS], atol=1e-5)


def test_a_users_model_keeps_its_names():
    mode = find_mode(own_model, Y)
    assert mode.converged and set(mode.sites) == {"share", "precision", "level"}
    np.testing.assert_array_equal(mode.sites["precision"] != 0, OMEGA != 0)


def test_replicates_have_the_sampling_spread_and_depend_on_their_number_alone():
    many = bootstrap(jax.random.key(0), gm.spike_and_slab_lasso, Y, replicates=150)
    assert many.converged.all() and many.sites["mean"].shape == (150, P)
    np.testing.assert_allclose(many.sites["mean"].std(0), Y.std(0) / N**0.5, rtol=0.2)
    assert np.diagonal(many.sites["omega"], 1, 1, 2).std(0).mean() == pytest.approx(N**-0.5, rel=0.25)
    weights = jax.random.exponential(jax.random.split(jax.random.fold_in(jax.random.key(0), 7))[0], (N + 1,))[1:]
    seventh = find_mode(gm.spike_and_slab_lasso, Y, row_weights=weights)
    np.testing.assert_allclose(many.sites["omega"][7], seventh.sites["omega"], atol=1e-6)


def test_the_graphical_lasso_of_traced_tables_with_and_without_gaps():
    fixed = {"node_rate": 1.0, "slab_precision": 800.0, "mean": Y.mean(0)}
    tables = np.stack([Y, np.where(RNG.random(Y.shape) < 0.1, np.nan, Y)])
    modes = jax.jit(jax.vmap(lambda y: find_mode(gm.bayesian_glasso, y, **fixed)))(tables)
    expected = inference.graphical_lasso(np.cov(Y.T, bias=True), np.where(np.eye(P), 2, 40) / N)
    assert modes.converged.all() and set(modes.sites) == {"omega"}
    np.testing.assert_allclose(modes.sites["omega"][0], expected, atol=1e-5)
    assert 1e-3 < np.abs(modes.sites["omega"][1] - expected).max() < 0.1


def test_weights_follow_the_rows_of_interleaved_groups():
    group, counted = np.arange(N) % 2, np.arange(N) < 400
    y = np.where(counted[:, None], Y, RNG.normal(size=Y.shape) + 3)
    search = jax.vmap(lambda w: find_mode(gm.joint_spike_and_slab, y, group, row_weights=w, standardize=False))
    modes = jax.jit(search)(1.0 * counted[None])
    assert modes.converged.all()
    np.testing.assert_allclose(modes.sites["mean_1"][0], Y[1:400:2].mean(0), atol=1e-3)
    np.testing.assert_array_equal(modes.sites["edge"][0][PAIRS], OMEGA[PAIRS] != 0)
    np.testing.assert_allclose(modes.sites["omega"][0], [OMEGA] * 2, atol=0.25)


def test_clusters_are_found_under_jit_and_vmap():
    y, cluster, truth = affiliation(0, n=1500, p=30, within=0.6, between=0.02)
    modes = jax.jit(jax.vmap(lambda w: find_mode(gm.latent_clusters, y, 3, row_weights=w)))(np.ones((1, 1500)))
    within, between = modes.sites["cluster_rate"][0]
    # One variable has two edges into its own cluster and one into another, and may be put in either.
    assert adjusted_rand_score(np.delete(cluster, 12), np.delete(modes.sites["cluster"][0], 12)) == 1
    assert modes.converged.all() and between > within
    # The learned rate between clusters is so high at the mode that no edge across them is left; see docs/api.md.
    together = modes.sites["cluster"][0][:, None] == modes.sites["cluster"][0]
    np.testing.assert_allclose(modes.sites["omega"][0], together * truth, atol=0.2 * truth.max())


def test_the_traced_walk_of_a_chain_graph_ends_where_that_of_fit_does():
    y, x, effects, _ = chain_sample("ar1", 0, 300, 10, 10)
    x, rates = (x - x.mean(0)) / x.std(0), gm.LassoRates(300.0, 1.0, 300.0, 3.0, 3.0)
    modes = jax.jit(jax.vmap(lambda w: find_mode(gm.chain_graph, y, x, lasso=rates, row_weights=w)))(jnp.ones((1, 300)))
    result = inference.fit(y, predictors=x, standardize=False)
    assert modes.converged.all()
    np.testing.assert_allclose(modes.sites["psi"][0].ravel(), result.effects.effect, atol=1e-4)
    np.testing.assert_allclose(modes.sites["psi"][0], effects, atol=0.45)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (gm.spike_and_slab, {}, "site 'edge'.*spike_and_slab_lasso"),
        (gm.horseshoe, {}, "site 'omega'.*Laplace slab"),
        (own_model, {"share_prior": dist.Uniform()}, "site 'share'.*Beta"),
        (own_model, {"width": lambda share: 100 / share}, "site 'share'.*'precision' depends on it"),
        (gm.latent_clusters, {"observation": gm.Ordinal()}, "site 'latent'"),
        (lambda y: numpyro.sample("x", dist.Normal()), {}, r"latent site whose law.*\['x'\]"),
        (gm.spike_and_slab_lasso, {"row_weights": np.ones(3)}, "500 rows"),
        (gm.spike_and_slab_lasso, {"row_weights": -np.ones(N)}, "not negative"),
        (gm.spike_and_slab_lasso, {"spike": 1.0}, "slab ≤ spike"),
        (lambda y: gm.joint_spike_and_slab(2 * y, np.arange(N) % 2), {"row_weights": np.ones(N)}, "cannot be matched"),
    ],
)
def test_what_cannot_be_served_is_named(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        find_mode(model, Y, **keywords)
