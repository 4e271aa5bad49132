"""A user's model that is made from ``gm.priors`` is the library's model, and the library's kernel samples it."""

from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import MCMC
from numpyro.infer.util import log_density

import graphmodels as gm
from samplers import GraphGibbs, graph_gibbs

LINKS = np.eye(4) + np.diag([0.9, 0, 0.8], 1)
Y = np.random.default_rng(0).normal(size=(120, 4)) @ LINKS * [1, 100, 0.01, 1]
DISTANCE = np.abs(np.arange(4)[:, None] - np.arange(4))
KEY = jax.random.key(0)

CASES = [
    ("spike_and_slab", {}),
    ("spike_and_slab", {"spike": 0.05, "edge_probability": 0.2, "slab_precision": dist.Gamma(2.0, 1.0)}),
    ("bayesian_glasso", {}),
    ("horseshoe", {"slab_precision": 4.0}),
    ("adjusted", {"covariate": DISTANCE}),
    ("sparse_low_rank", {}),
    ("sparse_low_rank", {"covariate": DISTANCE}),
    ("clustered_spike_and_slab", {"num_clusters": 3}),
]


def observe(y, omega, suffix=""):
    mean = numpyro.sample("mean" + suffix, dist.Normal(y.mean(0), 10 * y.std(0)).to_event(1))
    rows = dist.MultivariateNormal(mean, precision_matrix=omega)
    numpyro.sample("y" + suffix, rows.expand([len(y)]), obs=y)


def own_model(prior, **options):
    def model():
        observe(Y, prior(4, variance=Y.var(0), **options))

    return model


def start_of(model):
    """Values of the latent sites. Building the kernel also checks that it can draw every one of them."""
    graph_gibbs(model)
    with pytest.warns(UserWarning, match="starting value"):
        trace = handlers.trace(handlers.seed(model, 0)).get_trace()
    return {name: site["value"] for name, site in trace.items() if site["type"] == "sample" and not site["is_observed"]}


def assert_same_model(own, library, values):
    own_density, own_sites = log_density(own, (), {}, values)
    density, sites = log_density(library, (), {}, values)
    assert list(own_sites) == list(sites)
    assert np.isfinite(density)
    np.testing.assert_allclose(own_density, density, rtol=1e-8)


@pytest.mark.parametrize(("name", "options"), CASES)
def test_a_prior_and_a_normal_likelihood_make_the_librarys_model(name, options):
    own = own_model(getattr(gm.priors, name), **options)
    library = partial(getattr(gm, name), Y, **options)
    assert_same_model(own, library, start_of(own))


def test_the_prior_of_groups_makes_the_librarys_model():
    tables = (Y[:60], Y[60:])
    variances = np.array([table.var(0) for table in tables])

    def own():
        omega = gm.priors.grouped_spike_and_slab(4, 2, variance=variances.mean(0), ridge=1e-6 * variances)
        for g, table in enumerate(tables):
            observe(table, omega[g], f"_{g}")

    library = partial(gm.grouped_spike_and_slab, Y, np.arange(120) // 60)
    assert_same_model(own, library, start_of(own))


def test_graph_gibbs_samples_an_own_model_whose_hyperparameter_is_its_own_site():
    def own():
        share = numpyro.sample("share", dist.Beta(1.0, 1.0))
        observe(Y, gm.priors.spike_and_slab(4, variance=Y.var(0), edge_probability=share))

    mcmc = MCMC(GraphGibbs(own), num_warmup=100, num_samples=300, progress_bar=False)
    mcmc.run(KEY)
    draws = mcmc.get_samples()
    probability = draws["edge"].mean(0)
    assert min(probability[0, 1], probability[2, 3]) > 0.95
    assert probability[:2, 2:].max() < 0.5

    last = {name: values[-1] for name, values in draws.items()}
    own_density, _ = log_density(own, (), {}, last)
    density, _ = log_density(gm.spike_and_slab, (Y,), {}, last | {"edge_probability": last["share"]})
    np.testing.assert_allclose(own_density, density, rtol=1e-8)


@pytest.mark.parametrize(
    ("num_nodes", "options", "message"),
    [
        (Y, {}, "num_nodes is the number"),
        (4, {"variance": np.ones(3)}, "4 nodes"),
        (4, {"variance": np.arange(4)}, "must be positive"),
        (4, {"spike": None, "edge_probability": 0.1}, "need a spike"),
    ],
)
def test_a_prior_names_a_bad_argument(num_nodes, options, message):
    with pytest.raises(ValueError, match=message):
        gm.priors.spike_and_slab(num_nodes, **options)
