"""The kernel as users meet it: in NumPyro's MCMC and Gibbs, in ArviZ and in BlackJAX."""

import arviz as az
import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, Gibbs
from sklearn.datasets import load_breast_cancer

import graphmodels as gm
from graphmodels import distributions as gd
from samplers import GraphGibbs, graph_gibbs

Y = np.random.default_rng(0).standard_normal((80, 4)) @ (np.eye(4) + np.diag([0.9, 0, 0.8], 1))
KEY = jax.random.key(0)


def sample(kernel, *args, chains=1, method="sequential", draws=200, **kwargs):
    mcmc = MCMC(kernel, num_warmup=100, num_samples=draws, num_chains=chains, chain_method=method, progress_bar=False)
    mcmc.run(KEY, *args, **kwargs)
    return mcmc


def assert_finds_the_graph(edge):
    probability = np.reshape(edge, (-1, 4, 4)).mean(0)
    assert min(probability[0, 1], probability[2, 3]) > 0.95 and probability[:2, 2:].max() < 0.6


def test_chain_methods_give_the_same_draws_and_arviz_reads_them():
    runs = [
        sample(GraphGibbs(gm.spike_and_slab), Y, chains=2, method=m) for m in ("sequential", "vectorized", "parallel")
    ]
    omega = [run.get_samples(group_by_chain=True)["omega"] for run in runs]
    assert not np.allclose(omega[0][0], omega[0][1])
    np.testing.assert_allclose(omega[1], omega[0], atol=1e-8)
    np.testing.assert_allclose(omega[2], omega[0], atol=1e-8)
    idata = az.from_numpyro(runs[1], log_likelihood=True)
    assert_finds_the_graph(idata.posterior["edge"].values)
    assert idata.log_likelihood["y"].shape == (2, 200, 80) and not idata.sample_stats["diverging"].any()
    assert float(az.rhat(idata, var_names=["mean"])["mean"].max()) < 1.05


def test_starting_values_are_used_and_a_run_can_go_on():
    kernel, omega = (
        GraphGibbs(gm.spike_and_slab),
        np.eye(4) + 0.1 * np.diag([1, 0, 0], 1) + 0.1 * np.diag([1, 0, 0], -1),
    )
    state = kernel.init(KEY, 0, {"omega": omega, "edge_probability": 0.3}, (Y,), {})
    np.testing.assert_array_equal(state.z["omega"], omega)
    assert state.z["edge"].sum() == 2 and state.z["edge_probability"] == 0.3
    with pytest.raises(ValueError, match="'omgea'"):
        kernel.init(KEY, 0, {"omgea": omega}, (Y,), {})
    with pytest.raises(ValueError, match="not positive definite"):
        kernel.init(KEY, 0, {"omega": -omega}, (Y,), {})
    mcmc = sample(kernel, Y, draws=100)
    mcmc.post_warmup_state = mcmc.last_state
    mcmc.run(mcmc.last_state.rng_key, Y)
    np.testing.assert_allclose(mcmc.get_samples()["omega"], sample(kernel, Y).get_samples()["omega"][100:], atol=1e-8)


def test_traced_arguments_serve_new_data_and_single_precision_is_kept():
    mcmc = MCMC(
        GraphGibbs(gm.spike_and_slab), num_warmup=100, num_samples=16_000, jit_model_args=True, progress_bar=False
    )
    mcmc.run(KEY, Y[:, [0, 2, 1, 3]].astype(np.float32))
    assert mcmc.get_samples()["edge"][:, 0, 2].mean() > 0.95
    mcmc.run(KEY, np.where(Y > 2.5, np.nan, Y).astype(np.float32))
    assert mcmc.get_samples()["omega"].dtype == jnp.float32
    assert_finds_the_graph(mcmc.get_samples()["edge"])


def own_model(y, probability=None, precision=lambda g2: g2):
    probability = numpyro.sample("sparsity", probability or dist.Beta(2.0, 3.0))
    edge = numpyro.sample("links", gd.Edges(probability, 4))
    width = numpyro.sample("width", dist.Gamma(3.0, 1.0))
    omega = numpyro.sample("k", gd.PrecisionPrior(gd.LaplaceSlab(), jnp.ones(4), precision(width), edge=edge))
    numpyro.deterministic("degree", edge.sum(1))
    with numpyro.plate("rows", len(y)):
        numpyro.sample("obs", dist.MultivariateNormal(jnp.zeros(4), precision_matrix=omega), obs=y)


def test_nuts_around_the_kernel_agrees_with_its_own_conjugate_steps():
    alone = sample(GraphGibbs(own_model), Y, draws=3000).get_samples()
    blocks = [(GraphGibbs(own_model), ["k", "links"]), (NUTS(own_model), None)]
    around = sample(Gibbs(blocks), Y, chains=2, method=jax.vmap, draws=1000).get_samples()
    assert_finds_the_graph(around["links"])
    for name in ("sparsity", "width", "degree"):
        assert (np.abs(alone[name].mean(0) - around[name].mean(0)) < 0.2 * alone[name].std(0)).all(), name


def with_extra(extra):
    def model(y):
        with numpyro.handlers.trace() as trace:
            own_model(y)
        extra(trace)

    return model


@pytest.mark.parametrize(
    ("model", "site"),
    [
        (lambda y: own_model(y, probability=dist.Uniform()), "sparsity"),
        (lambda y: own_model(y, precision=lambda width: width**-2), "width"),
        (with_extra(lambda _: numpyro.sample("stray", dist.Normal())), "stray"),
        (with_extra(lambda t: numpyro.sample("z", dist.Normal(t["width"]["value"]), obs=1.0)), "width"),
        (with_extra(lambda t: numpyro.factor("penalty", -t["k"]["value"].sum())), "k"),
        (numpyro.handlers.scale(own_model, 2.0), "k"),
    ],
)
def test_a_model_that_cannot_be_served_is_refused_by_site_name(model, site):
    with pytest.raises(ValueError, match=f"site '{site}'"):
        GraphGibbs(model).init(KEY, 0, None, (Y,), {})


def test_the_block_update_refuses_a_point_mass():
    with pytest.raises(ValueError, match="point mass"):
        GraphGibbs(gm.spike_and_slab, update="block").init(KEY, 0, None, (Y,), {})


def test_blackjax_runs_the_sweep():
    algorithm = graph_gibbs(gm.spike_and_slab, Y)
    assert isinstance(algorithm, blackjax.base.SamplingAlgorithm)
    _, (states, info) = blackjax.util.run_inference_algorithm(KEY, algorithm, 300, initial_position={})
    assert_finds_the_graph(states.position["edge"][100:])
    assert not info.diverging.any()


def test_without_data_the_kernel_draws_the_prior():
    fixed = {"edge_probability": 0.5, "slab_precision": 1.0, "node_rate": 1.0}
    draws = sample(GraphGibbs(gm.spike_and_slab), draws=20_000, shape=(0, 2), **fixed).get_samples()
    rng = np.random.default_rng(1)
    definite = np.mean(rng.standard_normal(10**6) ** 2 < rng.exponential(size=(2, 10**6)).prod(0))
    assert draws["edge"][:, 0, 1].mean() == pytest.approx(definite / (1 + definite), abs=0.015)
    assert draws["mean"].std() == pytest.approx(10, rel=0.03)


def test_collinear_data_gets_node_block_moves_and_mixes():
    y = load_breast_cancer().data[:, [0, 2, 3, 20, 22, 23, 1, 21]]

    def slowest(node_blocks):
        omega = sample(GraphGibbs(gm.spike_and_slab, node_blocks=node_blocks), y, draws=1000).get_samples()["omega"]
        return effective_sample_size(np.diagonal(omega, axis1=1, axis2=2)[None]).min()

    assert slowest(None) > 150 > 10 * slowest(0)
