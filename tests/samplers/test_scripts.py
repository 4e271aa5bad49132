"""What a user's script is promised: any units in float32, a word on discarded sweeps, true draws and likelihoods."""

import re
import threading
import warnings

import arviz as az
import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, Predictive
from numpyro.infer.util import log_density
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import graphmodels as gm
from graphmodels import distributions as gd
from samplers import GraphGibbs, graph_gibbs
from samplers.discards import WATCHER

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 2))
Y = RNG.normal(size=(120, 4)) @ (np.eye(4) + np.diag([0.9, 0, 0.8], 1)) + X[:, :1] * [0, 0, 1, 0] + [3, 0, -5, 1]
GAPPY = np.where(RNG.random(Y.shape) < 0.03, np.nan, Y)
DISTANCE = np.abs(np.arange(4)[:, None] - np.arange(4))
KEY = jax.random.key(0)


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


def test_the_readmes_script_serves_any_units_and_arviz_gets_the_true_likelihood(float32):
    y = Y * [1e12, 1e12, 1e-12, 1e-12]
    mcmc = MCMC(GraphGibbs(gm.spike_and_slab), num_warmup=100, num_samples=300, progress_bar=False)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        mcmc.run(KEY, y)
    draws, idata = mcmc.get_samples(), az.from_numpyro(mcmc, log_likelihood=True)
    probability = draws["edge"].mean(0)
    assert draws["omega"].dtype == jnp.float32 and not mcmc.get_extra_fields()["diverging"].any()
    assert min(probability[0, 1], probability[2, 3]) > 0.95 and probability[:2, 2:].max() < 0.5
    spread = y.std(0)
    omega = np.asarray(draws["omega"], float) * np.outer(spread, spread)
    np.testing.assert_allclose(omega.mean(0), np.linalg.inv(np.corrcoef(y.T)), atol=0.25)
    law = stats.multivariate_normal(draws["mean"][-1] / spread, np.linalg.inv(omega[-1]))
    expected = law.logpdf(y / spread) - np.log(spread).sum()
    np.testing.assert_allclose(idata.log_likelihood["y"][0, -1], expected, atol=1e-3)


ITEMS = np.column_stack([np.digitize(Y[:, 0], [2.5, 3.5]), Y[:, 1:]])
# Each takes the units of the columns, and gives a model and its arguments.
FAMILIES = {
    "gaussian spike, missing cells": lambda unit: (gm.adjusted, (GAPPY * unit, DISTANCE), {"spike": 0.05}),
    "low rank, items": lambda unit: (
        gm.sparse_low_rank,
        (ITEMS * unit,),
        {"observation": gm.Ordinal(np.arange(4) == 0)},
    ),
    "joint": lambda unit: (gm.joint_spike_and_slab, (GAPPY * unit, np.arange(120) % 2), {}),
    "clusters": lambda unit: (gm.latent_clusters, (Y * unit,), {}),
    "chain": lambda unit: (gm.chain_graph, (GAPPY * unit, X * unit[1:3]), {}),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_chain_in_float32_is_the_same_chain_in_any_units(float32, family):
    """Powers of two change no digit, so the draws and their density must agree closely."""

    def after_three_sweeps(unit):
        model, args, kwargs = FAMILIES[family](unit)
        algorithm = graph_gibbs(model, *args, node_blocks=0, **kwargs)
        state = algorithm.init(None, KEY)
        for key in jax.random.split(KEY, 3):
            state, info = algorithm.step(key, state)
            assert not info.diverging
        assert np.isfinite(log_density(model, args, kwargs, state.position)[0])
        return np.asarray(state.position["omega"], float) * np.outer(unit, unit)

    first = 1 if "items" in family else 2.0**40
    extreme = np.array([first, 2.0**40, 2.0**-40, 2.0**-40])
    np.testing.assert_allclose(after_three_sweeps(extreme), after_three_sweeps(np.ones(4)), atol=1e-3)


def own_model(y):
    omega = numpyro.sample("omega", gd.PrecisionPrior(gd.GaussianSlab(), jnp.ones(4)))
    numpyro.sample("rows", gd.GaussianRows(0.0, omega, len(y)), obs=y)


@pytest.mark.parametrize("model", [gm.spike_and_slab, own_model])
@pytest.mark.parametrize(
    ("unit", "shift", "remedy"),
    [(1e16, 0, "Rescale"), (1e45, 0, "Rescale"), (1e-17, 0, "Rescale"), (1e-60, 0, "Rescale"), (1, 1e9, "Subtract")],
)
def test_what_float32_cannot_hold_is_refused_and_float64_can(model, unit, shift, remedy):
    y = Y * [1, 1, unit, 1] + [0, 0, shift, 0]
    with jax.enable_x64(False), pytest.raises(ValueError, match=f"Column 2 .* float32 .* {remedy}.*jax_enable_x64"):
        graph_gibbs(model, y)
    graph_gibbs(model, y)


def test_large_whole_numbers_do_not_wrap_around(float32):
    y = np.round(Y * 1e11).astype(np.int64)
    with handlers.trace() as trace, handlers.seed(rng_seed=0), handlers.substitute(data={"omega": np.eye(4)}):
        gm.spike_and_slab(y)
    np.testing.assert_allclose(trace["y"]["value"], y, rtol=1e-6)


class FailingSlab(gd.LaplaceSlab):
    """Loses a share of its sweeps."""

    def draw_variance(self, key, distance):
        return jnp.where(jax.random.uniform(key) < 0.3, jnp.nan, jnp.ones_like(distance))


FAILING = {"slab": FailingSlab(), "node_rate": 1.0, "slab_precision": 1.0, "mean": 0.0}


@pytest.mark.parametrize(("chains", "progress_bar"), [(1, True), (2, False)])
def test_a_numpyro_run_that_discarded_sweeps_says_so(chains, progress_bar):
    kernel = GraphGibbs(gm.horseshoe, node_blocks=0)
    mcmc = MCMC(kernel, num_warmup=0, num_samples=200, num_chains=chains, chain_method="vectorized")
    # NumPyro turns the bar off under a test runner.
    mcmc.progress_bar = progress_bar
    with pytest.warns(RuntimeWarning, match="has discarded") as seen:
        mcmc.run(KEY, Y, **FAILING)
        settle()
    most = mcmc.get_extra_fields(group_by_chain=True)["diverging"].sum(1).max()
    # Python shows a repeated warning once.
    messages = list(dict.fromkeys(str(warning.message) for warning in seen if "discarded" in str(warning.message)))
    counts = [int(re.search(r"\d+", message)[0]) for message in messages]
    assert 40 < most < 90
    # A loop in Python is looked at whenever the device allows, and warns again at a tenfold count.
    assert most / 10 < max(counts) <= most and len(counts) <= 3 if progress_bar else counts == [most]


def test_a_step_of_a_loop_in_python_leaves_its_wait_to_a_thread():
    class Busy:
        def is_ready(self):
            return False

        def __array__(self, **_):
            waiting.append(threading.current_thread())
            finished.wait(60)
            return np.array(3)

    waiting, finished = [], threading.Event()
    with pytest.warns(RuntimeWarning, match="discarded 3 of") as seen:
        WATCHER.restart()
        for is_step in (True, True, False):
            WATCHER.see(Busy(), is_step)
        finished.set()
        settle()
    assert len(seen) == 1 and threading.current_thread() not in waiting


def settle():
    if thread := WATCHER.thread:
        thread.join()


def test_reading_a_small_model_keeps_the_factorisations_on_one_thread(monkeypatch):
    def threads_after_reading():
        graph_gibbs(own_model, Y)
        return min(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")

    with threadpool_limits(2, "blas"):
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
        assert threads_after_reading() == 2
        for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
            monkeypatch.delenv(name, raising=False)
        assert threads_after_reading() == 1


def test_a_traced_table_is_read_once_and_a_closed_trace_is_not_used():
    readings = []

    def model(y):
        readings.append(y)
        own_model(y)

    def run(y, start):
        kernel = GraphGibbs(model, node_blocks=0)
        state = start(lambda key: kernel.init(key, 0, None, (y,), {}))(KEY)
        readings.clear()
        return kernel.sample(state, (y,), {}).z

    jax.eval_shape(lambda y: run(y, lambda init: init), Y)
    assert not readings
    jax.eval_shape(lambda y: run(y, jax.jit), Y)
    assert readings


def test_a_blackjax_run_that_discarded_sweeps_says_so():
    algorithm = graph_gibbs(gm.horseshoe, Y, node_blocks=0, **FAILING)
    with pytest.warns(RuntimeWarning, match="has discarded") as seen:
        _, (_, info) = blackjax.util.run_inference_algorithm(KEY, algorithm, 100, initial_position={})
    assert f"discarded {info.diverging.sum()} of" in str(seen.pop(RuntimeWarning).message)


def test_a_new_missing_cell_after_the_warm_up_is_named():
    kernel = GraphGibbs(gm.spike_and_slab)
    state = jax.eval_shape(lambda key: kernel.init(key, 0, None, (Y,), {}), KEY)
    with pytest.raises(ValueError, match=f"{np.isnan(GAPPY).any(1).sum()} of its rows have missing cells.*warmup"):
        kernel.sample(state, (GAPPY,), {})


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (gm.spike_and_slab, {"shape": (5, 3)}),
        (gm.sparse_low_rank, {"shape": (5, 3)}),
        (gm.sparse_low_rank, {"shape": (5, 4), "covariate": DISTANCE}),
        (gm.joint_spike_and_slab, {"shape": (2, 5, 3)}),
        (gm.latent_clusters, {"shape": (5, 3)}),
        (gm.chain_graph, {"y": None, "x": X, "shape": (120, 3), "lasso": gm.LassoRates(9.0, 1.0, 9.0, 1.0, 1.0)}),
    ],
)
def test_running_a_prior_forward_is_never_taken_for_a_draw(model, arguments):
    with pytest.raises(ValueError, match="samplers.prior_predictive"):
        Predictive(model, num_samples=2)(KEY, **arguments)
    with pytest.warns(UserWarning, match="a starting value, not a draw"):
        handlers.seed(model, 0)(**arguments)


@pytest.mark.parametrize("family", ["network", "chain"])
def test_a_chain_without_rows_gives_prior_draws_for_predictive(family):
    model = gm.spike_and_slab if family == "network" else gm.chain_graph

    def arguments(rows):
        return {"y": None, "shape": (rows, 3), "edge_probability": 0.9} | ({"x": X[:rows]} if family == "chain" else {})

    mcmc = MCMC(GraphGibbs(model), num_warmup=50, num_samples=300, progress_bar=False)
    mcmc.run(KEY, **arguments(0))
    draws = mcmc.get_samples()
    y = Predictive(model, draws)(KEY, **arguments(50))["y"]
    assert y.shape == (300, 50, 3) and np.isfinite(y).all() and not mcmc.get_extra_fields()["diverging"].any()
    assert (draws["omega"][:, 0, 1] != 0).mean() == draws["edge"][:, 0, 1].mean() > 0.5


def test_arviz_gets_ordinal_data_but_no_likelihood_of_zero():
    mcmc = MCMC(GraphGibbs(gm.spike_and_slab), num_warmup=5, num_samples=10, progress_bar=False)
    mcmc.run(KEY, np.round(Y), observation=gm.Ordinal())
    idata = az.from_numpyro(mcmc, log_likelihood=True)
    assert "y" not in getattr(idata, "log_likelihood", {})
    np.testing.assert_array_equal(idata.observed_data["y"], np.round(Y))
    assert mcmc.sampler.model == gm.spike_and_slab
