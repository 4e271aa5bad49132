"""The options of `find_mode`: an optimiser, a ladder, a start and a path. The default solver is the reference."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

import graphmodels as gm
import inference
from graphmodels.simulate.chain import chain_sample
from inference import bootstrap, find_mode
from inference.solvers import proximal_newton

N, P = 500, 6
OMEGA = np.eye(P) - 0.4 * (np.eye(P, k=1) + np.eye(P, k=-1))
SPLIT = OMEGA * np.kron(np.eye(2), np.ones((3, 3)))
RNG = np.random.default_rng(0)
Y, APART = (RNG.multivariate_normal(np.ones(P), np.linalg.inv(own), N) for own in (OMEGA, SPLIT))
HIDDEN = Y + RNG.normal(size=(N, 1))
GROUPS = np.vstack([Y, APART]), np.repeat([0, 1], N)
OUTCOMES, X, _, _ = chain_sample("ar1", 0, 300, 4, P)
X = (X - X.mean(0)) / X.std(0)
RATES = gm.LassoRates(300.0, 1.0, 300.0, 3.0, 3.0)
LADDER = {"effect_spike": [10.0, 100.0, 300.0], "edge_spike": [30.0, 300.0]}

MODELS = {
    "spike-and-slab": (gm.spike_and_slab_lasso, (np.where(RNG.random(Y.shape) < 0.1, np.nan, Y),), {}),
    "graphical lasso": (gm.bayesian_glasso, (Y * np.linspace(1, 30, P),), {}),
    "low rank": (gm.sparse_low_rank, (HIDDEN,), {"node_rate": 1.0, "slab_precision": 2000.0, "trace_rate": 100.0}),
    "fused": (gm.joint_spike_and_slab, GROUPS, {}),
    "group": (gm.joint_spike_and_slab, GROUPS, {"penalty": "group"}),
    "clusters": (gm.latent_clusters, (APART, 2), {"cluster_rate": np.array([20.0, 80.0])}),
    "chain": (gm.chain_graph, (OUTCOMES, X), {"lasso": RATES}),
}


def assert_same(one, other, atol=1e-4):
    for name, value in one.sites.items():
        np.testing.assert_allclose(other.sites[name], value, atol=atol, rtol=1e-4, err_msg=name)
        np.testing.assert_array_equal(other.sites[name] == 0, value == 0, err_msg=name)


def member(mode, index):
    return jax.tree.map(lambda leaf: leaf[index], mode)


@pytest.mark.parametrize("name", MODELS)
def test_adam_finds_the_default_mode_and_a_step_of_zero_goes_nowhere(name):
    model, args, kwargs = MODELS[name]
    default = find_mode(model, *args, **kwargs)
    search = jax.jit(lambda rate: find_mode(model, *args, optimizer=optax.adam(rate), max_steps=600, **kwargs))
    found = search(0.02)
    assert default.converged and found.converged
    assert_same(default, found)
    graph = default.sites.get("sparse", default.sites["omega"])
    assert (graph == 0).any() and np.triu(graph, 1).any()
    if name == "fused":
        ties = [mode.sites["omega"][0] == mode.sites["omega"][1] for mode in (default, found)]
        assert (ties[0] == ties[1]).all() and (ties[0] & (graph[0] != 0)).any()
    stuck = search(0.0)
    assert not stuck.converged and not np.triu(stuck.sites["omega"], 1).any()


@pytest.mark.parametrize(("name", "ladder"), [("spike-and-slab", [40.0, 400.0]), ("low rank", None), ("chain", LADDER)])
def test_a_step_of_zero_leaves_a_given_start(name, ladder):
    model, args, kwargs = MODELS[name]
    start = {"omega": OMEGA + 0.01} | ({"psi": np.full((4, P), 0.001)} if name == "chain" else {})
    mode = find_mode(model, *args, optimizer=optax.sgd(0.0), init_params=start, ladder=ladder, max_steps=3, **kwargs)
    assert not mode.converged
    for site, value in start.items():
        np.testing.assert_array_equal(mode.sites[site], value)


@pytest.mark.parametrize("name", ["low rank", "fused", "clusters"])
def test_a_mode_is_its_own_start(name):
    model, args, kwargs = MODELS[name]
    mode = find_mode(model, *args, **kwargs)
    again = find_mode(model, *args, init_params=mode.sites, **kwargs)
    assert again.converged and float(again.log_density) == pytest.approx(float(mode.log_density), abs=1e-5)
    assert_same(mode, again)


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lbfgs(),
        optax.sgd(optax.warmup_cosine_decay_schedule(0.0, 0.1, 5, 400), momentum=0.8),
        lambda loss, penalty: optax.chain(proximal_newton(loss, penalty), optax.clip(0.1)),
    ],
    ids=["line search", "schedule", "our own in a chain"],
)
def test_other_optimisers_reach_the_graphical_lasso(optimizer):
    mode = find_mode(gm.bayesian_glasso, Y, node_rate=1.0, slab_precision=800.0, mean=Y.mean(0), optimizer=optimizer)
    expected = inference.graphical_lasso(np.cov(Y.T, bias=True), np.where(np.eye(P), 2, 40) / N)
    assert mode.converged
    np.testing.assert_allclose(mode.sites["omega"], expected, atol=1e-4)
    np.testing.assert_array_equal(mode.sites["omega"] == 0, expected == 0)


def test_learning_rates_under_vmap_and_a_reckless_one_stays_positive_definite():
    def search(rate):
        return find_mode(gm.spike_and_slab_lasso, Y, optimizer=optax.sgd(rate), max_steps=200)

    modes = jax.jit(jax.vmap(search))(jnp.array([0.05, 1e3, np.nan]))
    assert modes.converged.tolist() == [True, False, False]
    assert np.linalg.eigvalsh(modes.sites["omega"]).min() > 0 and np.isfinite(modes.log_density).all()


def test_each_rung_of_a_grid_is_a_mode_with_the_models_density():
    def search(spikes, **options):
        return find_mode(gm.chain_graph, OUTCOMES, X, lasso=RATES, ladder=LADDER | {"edge_spike": spikes}, **options)

    spikes = jnp.array([[30.0, 300.0], [60.0, 200.0]])
    modes = jax.jit(jax.vmap(lambda own: search(own, return_path=True)))(spikes)
    sites, _, converged = modes
    assert modes.path.sites["psi"].shape == (2, 3, 2, 4, P) and modes.path.converged.all() and converged.all()
    np.testing.assert_array_equal(modes.ladder["edge_spike"], spikes)
    np.testing.assert_array_equal(modes.path.sites["omega"][:, -1, -1], sites["omega"])
    for place in (0, 0, 1), (1, 1, 0), (1, 2, 1):
        rung = member(modes.path, place)
        rates = RATES._replace(effect_spike=LADDER["effect_spike"][place[1]], edge_spike=spikes[place[0], place[2]])

        def density(values, rates=rates):
            return log_density(gm.chain_graph, (OUTCOMES, X), {"lasso": rates}, values)[0]

        value, slope = jax.value_and_grad(density)(rung.sites)
        assert float(rung.log_density) == pytest.approx(float(value), abs=1e-7)
        assert np.abs(np.where(rung.sites["psi"] == 0, 0, slope["psi"])).max() < 1e-2

    # The table is that of `fit`, whose prior on the mean is flat.
    settings = {"effect_ladder": LADDER["effect_spike"], "edge_ladder": LADDER["edge_spike"]}
    result = inference.fit(OUTCOMES, predictors=X, standardize=False, set=settings)
    np.testing.assert_allclose(sites["psi"][0].ravel(), result.effects.effect, atol=1e-4)


def test_conditional_exploration_holds_one_matrix_at_a_time():
    ladder = dict(reversed(LADDER.items()))
    mode = find_mode(gm.chain_graph, OUTCOMES, X, lasso=RATES, ladder=ladder, conditional=True, return_path=True)
    assert list(mode.ladder) == list(LADDER)
    omega, psi = mode.path.sites["omega"], mode.path.sites["psi"]
    assert mode.path.converged.tolist() == [True] * 6
    assert (omega[:3] == np.eye(P)).all() and np.triu(omega[3], 1).any() and (psi[3] == psi[4]).all()
    settings = {"effect_ladder": LADDER["effect_spike"], "edge_ladder": LADDER["edge_spike"]}
    result = inference.fit(OUTCOMES, predictors=X, standardize=False, method="dcpe", set=settings)
    np.testing.assert_allclose(mode.sites["psi"].ravel(), result.effects.effect, atol=1e-4)


def test_a_bootstrap_of_a_path_of_penalties_under_adam():
    penalties = np.array([200.0, 40.0, 5.0])
    options = {"ladder": {"slab_precision": penalties**2 / 2}, "optimizer": optax.adam(0.02), "return_path": True}
    modes = bootstrap(jax.random.key(0), gm.bayesian_glasso, Y, replicates=3, node_rate=1.0, mean=Y.mean(0), **options)
    assert modes.path.sites["omega"].shape == (3, 3, P, P) and modes.path.converged.all()
    weights = np.asarray(
        jax.random.exponential(jax.random.split(jax.random.fold_in(jax.random.key(0), 1))[0], (N + 1,))
    )
    scatter = (Y - Y.mean(0)).T * weights[1:] @ (Y - Y.mean(0))
    for rung, penalty in enumerate(penalties):
        expected = inference.graphical_lasso(
            scatter / weights[1:].sum(), np.where(np.eye(P), 2, penalty) / weights[1:].sum()
        )
        np.testing.assert_allclose(modes.path.sites["omega"][1, rung], expected, atol=1e-4)


def test_the_low_rank_mode_is_that_of_fit():
    y = (HIDDEN - HIDDEN.mean(0)) / HIDDEN.std(0)
    result = inference.fit(y, model="sparse-low-rank", method="map", set={"penalty": 0.06, "trace_penalty": 0.2})
    # With so small a node rate, the diagonal's prior is flat.
    small = 1e-6
    rates = {"slab_precision": (N * 0.06 / small) ** 2 / 2, "trace_rate": N * 0.2 / 2 / small}
    mode = find_mode(gm.sparse_low_rank, y, node_rate=small, mean=np.zeros(P), **rates)
    assert (
        mode.converged and np.linalg.matrix_rank(mode.sites["low_rank"] / small, 1e-8) == result.diagnostics["rank"] > 0
    )
    np.testing.assert_allclose(mode.sites["sparse"][np.triu_indices(P, 1)], result.edges.precision, atol=1e-4)


def test_clusters_are_those_of_fit_at_the_same_rates():
    default = inference.fit(APART, clusters=2, method="map", set={"penalty": 0.1})
    rates = default.diagnostics["cluster_rate"]
    stated = inference.fit(APART, clusters=2, method="map", set={"cluster_rate": rates})
    mode = find_mode(gm.latent_clusters, APART, 2, cluster_rate=np.array(rates))
    assert rates == pytest.approx([50, 60]) and stated.diagnostics["converged"]
    np.testing.assert_allclose(stated.edges.precision, mode.sites["omega"][np.triu_indices(P, 1)], atol=1e-4)
    # Algorithm 1 has no prior on the diagonal, and its own scales in the E-step.
    np.testing.assert_allclose(default.edges.precision, stated.edges.precision, atol=0.02)
    with pytest.raises(inference.InputError, match="needs 2 rates"):
        inference.fit(APART, clusters=2, method="map", set={"cluster_rate": [1, 2, 3]})
    with pytest.raises(inference.InputError, match="cannot go with --set ratio"):
        inference.fit(APART, clusters=2, method="map", set={"cluster_rate": rates, "ratio": 2})


def test_a_keyword_that_the_model_declares_goes_to_the_model():
    seen = []

    def model(y, ladder, max_steps=7):
        seen.append((ladder, max_steps))
        gm.spike_and_slab_lasso(y)

    mode = find_mode(handlers.condition(model, {}), Y, ladder=None, max_steps=-1)
    assert mode.converged and mode.path is None and set(seen) == {(None, -1)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": "adam"}, "must be an optax transformation"),
        ({"max_steps": 0}, "at least 1"),
        ({"ladder": {"effect_spike": [9.0]}}, "no ladder of 'effect_spike'. It takes 'spike'"),
        ({"ladder": {"spike": []}}, r"list of rungs.*\(0,\)"),
        ({"ladder": {"spike": [1.0, 50.0]}}, "at least the slab's rate 2"),
        ({"ladder": [9.0, np.nan]}, "must be finite"),
        ({"conditional": True}, "needs a chain graph"),
        ({"init_params": {"psi": 1.0}}, "has 'psi'.*'omega'"),
        ({"init_params": {"omega": np.eye(3)}}, r"\(3, 3\).*\(6, 6\)"),
        ({"init_params": {"omega": -OMEGA}}, "positive definite"),
        ({"init_params": {"edge_probability": 1.5}}, "outside the support"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        find_mode(gm.spike_and_slab_lasso, Y, **options)


FORBIDDEN = np.where(np.eye(P, k=1) + np.eye(P, k=-1), 0, np.nan)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("fused", {"ladder": [30.0, 400.0]}, "is a width"),
        ("clusters", {"init_params": {"cluster": np.arange(P) % 2}}, "needs 'omega' too"),
        ("chain", {"prior_edges": FORBIDDEN, "init_params": {"omega": OMEGA}}, r"\[0, 1\], which the prior forbids"),
    ],
)
def test_an_option_that_would_mislead_this_model_is_refused(name, options, message):
    model, args, kwargs = MODELS[name]
    with pytest.raises(ValueError, match=message):
        find_mode(model, *args, **kwargs, **options)


def test_a_rung_replaces_a_matrix_of_slab_precisions():
    fixed = {"node_rate": 1.0, "slab_precision": np.full((P, P), 500.0)}
    assert_same(find_mode(gm.bayesian_glasso, Y, **fixed), find_mode(gm.bayesian_glasso, Y, ladder=[10, 500], **fixed))
