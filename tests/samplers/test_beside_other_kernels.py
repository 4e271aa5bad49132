"""The kernel in turn with NUTS or with a user's own step, by joint-distribution tests."""

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, Gibbs

import graphmodels as gm
from graphmodels import distributions as gd
from samplers import GraphGibbs, graph_gibbs
from samplers.reading import read_sweep
from tests.joint_distribution import assert_same_law, fit_statistics, gaussian_rows, symmetric

X = np.array([[1.5], [-0.5], [0.4], [-1.6], [0.9], [2.0]])
CUTS = np.array([-np.inf, -0.5, 0.7, np.inf])
HIDDEN = np.array([[0, 1, 1], [1, 0, 1], [0, 0, 1], [1, 1, 1], [0, 0, 0], [0, 1, 1]], bool)
KEY = jax.random.key(0)


def regression(y, kind):
    """Each row has its own mean, which the kernel cannot draw."""
    slope = numpyro.sample("slope", dist.Normal(0.0, 0.8).expand([3]).to_event(1))
    rate = numpyro.sample("rate", dist.Gamma(4.0, 8.0).expand([3]).to_event(1))
    edge = numpyro.sample("edge", gd.Edges(0.7, 3))
    omega = numpyro.sample("omega", gd.PrecisionPrior(gd.GaussianSlab(), rate, edge=edge))
    rows = gd.GaussianRows(X * slope, omega, len(X))
    if kind == "missing":
        numpyro.sample("y", rows, obs=y)
    elif kind == "counts":
        numpyro.sample("y", gd.PoissonRows(numpyro.sample("latent", rows)), obs=y)
    else:
        bounds = jnp.asarray(CUTS)[y], jnp.asarray(CUTS)[y + 1]
        numpyro.sample("y", gd.CensoredRows(numpyro.sample("latent", rows), *bounds), obs=y)


def joint_draws(kind, tries=12_000):
    rng = np.random.default_rng(0)
    sites = {"slope": rng.normal(0, 0.8, (tries, 3)), "rate": rng.gamma(4, 1 / 8, (tries, 3))}
    sites["edge"] = symmetric((rng.random((tries, 3, 3)) < 0.7).astype(np.int32))
    pairs = sites["edge"] * rng.normal(size=(tries, 3, 3)) / np.sqrt(sites["rate"][:, None] * sites["rate"][..., None])
    sites["omega"] = symmetric(pairs) + np.eye(3) * rng.exponential(1 / sites["rate"])[:, None]
    definite = np.linalg.eigvalsh(sites["omega"])[:, 0] > 0
    sites = {name: value[definite] for name, value in sites.items()}
    rows = gaussian_rows(rng, 0 * sites["slope"], sites["omega"], len(X)) + X * sites["slope"][:, None]
    if kind == "missing":
        return sites, np.where(HIDDEN, np.nan, rows)
    y = rng.poisson(np.exp(np.minimum(rows, 20))) * 1.0 if kind == "counts" else np.digitize(rows, CUTS[1:-1])
    # Choosing by the data alone leaves each replicate a draw from its posterior.
    modest = y.max((1, 2)) < 1e4
    return {name: value[modest] for name, value in (sites | {"latent": rows}).items()}, y[modest]


def assert_keeps_the_law(move, kind):
    before, y = joint_draws(kind)
    after = jax.device_get(jax.jit(lambda *x: jax.lax.map(move, x))(jax.random.split(KEY, len(y)), before, y))

    def statistics(sites):
        residual = sites.get("latent", y) - X * sites["slope"][:, None]
        found = sites | fit_statistics(0 * sites["slope"], sites["omega"], residual)
        return found | {"edge": sites["edge"][:, *np.triu_indices(3, 1)]}

    assert_same_law(statistics(before), statistics(after))


def beside_nuts(model, sites):
    nuts = NUTS(model, step_size=0.15, adapt_step_size=False, adapt_mass_matrix=False, max_tree_depth=4)
    return Gibbs([(GraphGibbs(model, node_blocks=0), sites), (nuts, None)])


@pytest.mark.parametrize("kind", ["missing", "counts", "ordinal"])
def test_the_kernel_beside_nuts_keeps_the_joint_distribution(kind):
    kernel = beside_nuts(regression, ["rate", "edge", "omega"] + ["latent"] * (kind != "missing"))

    def move(arguments):
        key, given, y = arguments
        state = kernel.init(key, 0, given, (y, kind), {})
        return jax.lax.fori_loop(0, 4, lambda _, state: kernel.sample(state, (y, kind), {}), state).z

    assert_keeps_the_law(move, kind)


def test_a_blackjax_step_is_exact_from_a_position_alone():
    """BlackJAX's own recipe for Gibbs sampling builds each algorithm and its state anew for every step."""

    def move(arguments):
        key, position, y = arguments
        slope = position.pop("slope")
        algorithm = graph_gibbs(numpyro.handlers.condition(regression, {"slope": slope}), y, "missing", node_blocks=0)
        state, _ = algorithm.step(key, algorithm.init(position, key))
        # Any exact step for the slope would do. This one proposes from its prior.
        proposal = 0.8 * jax.random.normal(jax.random.fold_in(key, 11), (3,))
        old, new = (gd.GaussianRows(X * own, state.position["omega"], 6).log_prob(y).sum() for own in (slope, proposal))
        accepted = jnp.log(jax.random.uniform(jax.random.fold_in(key, 12))) < new - old
        return state.position | {"slope": jnp.where(accepted, proposal, slope)}

    assert_keeps_the_law(move, "missing")


def test_gibbs_starts_ordinal_items_inside_their_levels():
    """``Gibbs`` hands each block a draw from the prior as its start, which the levels rule out."""
    rows = np.random.default_rng(1).normal(size=(150, 3)) @ (np.eye(3) + np.diag([1.0, 0], 1))
    own = ["node_rate", "edge_probability", "edge", "omega", "mean", "latent"]
    mcmc = MCMC(beside_nuts(gm.spike_and_slab, own), num_warmup=100, num_samples=200, progress_bar=False)
    mcmc.run(KEY, np.digitize(rows, CUTS[1:-1]), observation=gm.Ordinal())
    probability = mcmc.get_samples()["edge"].mean(0)
    assert probability[0, 1] > 0.95 and probability[0, 2] < 0.5
    assert "y" not in getattr(az.from_numpyro(mcmc, log_likelihood=True), "log_likelihood", {})


@pytest.mark.parametrize("family", ["chain", "joint", "clusters"])
def test_every_family_draws_a_rows_missing_cells_together(family):
    y, omega = np.random.default_rng(2).normal(size=(6, 3)), np.array([[2, 0.5, -1], [0.5, 2, 1.2], [-1, 1.2, 3]])
    y[5, 1:] = np.nan
    mean = level = np.array([0.3, -1.0, 2.0])
    position = {"omega": omega, "mean": level, "psi": np.array([[1.0, 0, -2]])}
    if family == "chain":
        sweep, name = read_sweep(gm.chain_graph, (y, X), {}), "_y_incomplete"
        mean = level + ((X - X.mean()) @ position["psi"] @ np.linalg.inv(omega))[5]
    elif family == "joint":
        sweep, name = read_sweep(gm.joint_spike_and_slab, (y, np.arange(6) % 2), {}), "_y_1_incomplete"
        position = {"omega": np.stack([np.eye(3), omega]), "mean_0": 0 * level, "mean_1": level}
    else:
        sweep, name = read_sweep(gm.latent_clusters, (y,), {}), "_y_incomplete"
    refresh = jax.jit(jax.vmap(type(sweep).refresh, (None, 0, None)))
    drawn = np.asarray(refresh(sweep, jax.random.split(KEY, 40_000), position)[name][:, 0])
    covariance = np.linalg.inv(omega[1:, 1:])
    np.testing.assert_array_equal(drawn[:, 0], y[5, 0])
    np.testing.assert_allclose(
        drawn[:, 1:].mean(0), mean[1:] - covariance @ omega[1:, 0] * (y[5, 0] - mean[0]), atol=0.02
    )
    np.testing.assert_allclose(np.cov(drawn[:, 1:].T), covariance, atol=0.02)
