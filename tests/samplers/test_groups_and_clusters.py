"""Joint-distribution tests. The priors are drawn here with NumPy, by rejection, using no normalising constant."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC

from graphmodels import Counts
from graphmodels.models.clusters import latent_clusters
from graphmodels.models.joint import joint_spike_and_slab
from samplers import GraphGibbs
from samplers.columns.exchange import CellPrior, _Places, exchange_edges
from samplers.columns.groups import ColumnValues, GroupColumn, GroupNetworks
from samplers.conditionals.moments import Evidence
from samplers.tuning import Tuning
from tests.joint_distribution import after_sweeps, assert_same_law, fit_statistics, gaussian_rows, symmetric

DRAWS, TRIES, ROWS = 3000, 20_000, 3
COMMON = {"mean": dist.Normal(0.3, 0.7), "standardize": False}
RATES = {"lambda0": 0.6, "lambda1": 1.2, "lambda2": 0.5, "spike": 0.25}


def pair_entries(rng, a, b, groups, penalty):
    entries, waiting = np.zeros((a.size, groups)), np.arange(a.size)
    while len(waiting):
        w = entries[waiting] = rng.laplace(size=(len(waiting), groups)) / a.ravel()[waiting, None]
        fused = np.abs(w[:, None] - w[..., None]).sum((1, 2)) / 2
        unlike = fused if penalty == "fused" else np.linalg.norm(w, axis=1)
        waiting = waiting[rng.exponential(size=len(w)) < b.ravel()[waiting] * unlike]
    return np.moveaxis(entries.reshape(*a.shape, groups), -1, 1)


def positive_definite(sites):
    valid = (np.linalg.eigvalsh(sites["omega"]) > 0).reshape(TRIES, -1).all(1)
    assert valid.sum() >= DRAWS
    return {name: value[valid][:DRAWS] for name, value in sites.items()}


def joint_prior(rng, groups, size, penalty, form):
    sites, on = {}, {"edge": 1, "differ": 1}
    for name in list(on)[: ["plain", "single", "double"].index(form)]:
        rate = sites[f"{name}_probability"] = rng.beta(2, 3, TRIES)
        on[name] = sites[name] = symmetric(rng.random((TRIES, size, size)) < rate[:, None, None]).astype(np.int32)
    ones = np.ones((TRIES, size, size))
    a = ones * RATES["lambda1"] / np.where(on["edge"], 1, RATES["spike"])
    b = ones * RATES["lambda2"] / np.where(on["edge"] * on["differ"], 1, RATES["spike"])
    diagonal = rng.exponential(2 / RATES["lambda0"], (TRIES, groups, size, 1)) * np.eye(size)
    sites["omega"] = symmetric(pair_entries(rng, a, b, groups, penalty)) + diagonal
    return positive_definite(sites | {f"mean_{g}": rng.normal(0.3, 0.7, (TRIES, size)) for g in range(groups)})


@pytest.mark.parametrize(
    ("penalty", "form", "groups", "counts"),
    [("fused", "double", 3, False), ("group", "single", 2, True)],
)
def test_joint_sweep_keeps_the_joint_distribution(penalty, form, groups, counts):
    rng = np.random.default_rng(0)
    before = joint_prior(rng, groups, 3, penalty, form)
    rows = [gaussian_rows(rng, before[f"mean_{g}"], before["omega"][:, g], ROWS) for g in range(groups)]
    y = np.concatenate(rows, axis=1)
    if counts:
        # Choosing replicates by their data alone leaves each a draw from its posterior.
        y = rng.poisson(2 * np.exp(np.minimum(y, 40))).astype(float)
        usable = y.max((1, 2)) < 1e6
        before |= {f"log_rate_{g}": own for g, own in enumerate(rows)}
        before, y = {name: value[usable] for name, value in before.items()}, y[usable]

    def model(y):
        priors = dict.fromkeys(["edge_probability", "differ_probability"], dist.Beta(2.0, 3.0)) | COMMON | RATES
        group, observation = np.repeat(np.arange(groups), ROWS), Counts(2.0) if counts else None
        joint_spike_and_slab(y, group, penalty=penalty, form=form, observation=observation, **priors)

    def statistics(sites):
        omega, last = sites["omega"], groups - 1
        found = fit_statistics(sites[f"mean_{last}"], omega[:, last], sites.get(f"log_rate_{last}", y[:, -ROWS:]))
        found["gap"] = np.abs(omega[:, 0] - omega[:, 1])
        if "edge" in sites:
            found["edge_and_size"] = (sites["edge"] - 0.5) * np.abs(omega).sum(1)
        if "differ" in sites:
            found["differ_and_gap"] = (sites["edge"] * sites["differ"] - 0.5) * found["gap"]
        return sites | found

    assert_same_law(statistics(before), statistics(after_sweeps(model, before, y, Tuning(column_passes=1), sweeps=8)))


def test_exchanges_alone_keep_the_joint_distribution():
    rng, groups, size, rows = np.random.default_rng(1), 2, 4, 8
    spread = np.array([1.0, 0.4, 2.5, 1.0])
    weights = symmetric(np.moveaxis(rng.dirichlet([3, 1, 1], (size, size)), -1, 0)) + np.eye(size) / 3
    weights[:, 0, 1] = weights[:, 1, 0] = 0, 0.5, 0.5
    cells = symmetric((rng.random((TRIES, 1, size, size)) > weights.cumsum(0)[:2]).sum(1)).astype(np.int32)
    entries = pair_entries(rng, np.array([8.0, 1.5, 1.5])[cells], np.array([2.0, 2.0, 0.3])[cells], groups, "fused")
    omega = symmetric(entries) + rng.exponential(3, (TRIES, groups, size, 1)) * np.eye(size)
    before = GroupNetworks(**positive_definite({"omega": omega / np.outer(spread, spread), "pattern": cells[:, None]}))
    y = np.stack([gaussian_rows(rng, np.zeros((DRAWS, size)), before.omega[:, g], rows) for g in range(groups)], 1)
    prior = CellPrior(jnp.log(weights), jnp.asarray(spread), spread**2 / 3)

    def move(inputs):
        key, networks, own = inputs
        evidence = Evidence(own.mT @ own, jnp.full(groups, 1.0 * rows))
        return exchange_edges(key, networks, evidence, prior, jnp.array([5.0, 0.0, 6.5, 3.0]))

    def statistics(networks):
        tied = {"edge and size": (networks.pattern - 0.5) * np.abs(networks.omega), "sign": networks.omega > 0}
        return networks._asdict() | tied | fit_statistics(np.zeros((DRAWS, size)), networks.omega[:, 0], y[:, 0])

    after = jax.device_get(jax.lax.map(move, (jax.random.split(jax.random.key(0), DRAWS), before, y)))
    assert_same_law(statistics(before), statistics(after))
    assert after.pattern[:, 0, 0, 1].all()


def test_an_exchange_is_weighed_by_the_likelihood_of_the_whole_column():
    """The two entries' effects on each other are too faint for the test above."""
    rng, size = np.random.default_rng(2), 4
    factors = rng.normal(size=(2, size, 2)) * (np.arange(size) > 0)[:, None]
    reduced, rate, scatter = factors @ factors.mT, np.array([[1.0], [3.0]]), rng.normal(size=(2, size))
    values = rng.normal(size=(2, size)) * (np.arange(size) > 0)
    arrays = (0, reduced, 0 * scatter, 0 * scatter, rate, rate * np.diagonal(reduced, axis1=1, axis2=2), scatter)
    column = GroupColumn(*map(jnp.asarray, arrays))
    entries = ColumnValues(jnp.array([[0, 1, 0, 0]]), jnp.asarray(values), column.times(values))
    places = _Places.of(column, CellPrior(jnp.zeros((3, size, size)), jnp.arange(1.0, 5), None), entries, 1)

    def log_likelihood(w):
        return -np.einsum("gi,gik,gk", rate * w, reduced, w) / 2 - np.vdot(scatter, w)

    for k in 2, 3:
        moved = values.copy()
        moved[:, 1], moved[:, k] = places.leaving[:, k], places.arriving[:, k]
        root = np.exp(places.log_total) * places.weights[k] / places.weights.sum()
        assert 2 * np.log(root) == pytest.approx(log_likelihood(moved) - log_likelihood(values))


KNOWN, BLOCKS = np.array([1, -1, -1, -1]), np.array([[0, 1], [1, 2]])
CLUSTERS = partial(
    latent_clusters,
    structure="free",
    known=KNOWN,
    diagonal_rate=0.4,
    proportions=dist.Dirichlet(np.array([2.0, 1.0])),
    cluster_rate=dist.Gamma(2.0, 0.5),
    **COMMON,
)


def pair_rates(sites):
    index = BLOCKS[sites["cluster"][:, :, None], sites["cluster"][:, None]]
    return sites["cluster_rate"][np.arange(len(index))[:, None, None], index]


def cluster_prior(rng, size=4):
    sites = {"proportions": rng.dirichlet([2, 1], TRIES), "cluster_rate": rng.gamma(2, 2, (TRIES, BLOCKS.max() + 1))}
    cluster = np.where(KNOWN < 0, rng.random((TRIES, size)) < sites["proportions"][:, 1:], KNOWN)
    sites |= {"cluster": cluster.astype(np.int32), "mean": rng.normal(0.3, 0.7, (TRIES, size))}
    diagonal = rng.exponential(1 / 0.4, (TRIES, size, 1)) * np.eye(size)
    return positive_definite(sites | {"omega": symmetric(rng.laplace(0, 1 / pair_rates(sites))) + diagonal})


def test_cluster_sweep_keeps_the_joint_distribution():
    rng = np.random.default_rng(1)
    before = cluster_prior(rng)
    y = gaussian_rows(rng, before["mean"], before["omega"], ROWS)

    def statistics(sites):
        scaled = {"scaled": pair_rates(sites) * np.abs(sites["omega"]) * (1 - np.eye(4))}
        return sites | scaled | fit_statistics(sites["mean"], sites["omega"], y)

    assert_same_law(statistics(before), statistics(after_sweeps(CLUSTERS, before, y, sweeps=8)))


def test_the_kernel_finds_a_groups_own_edge_in_the_tables_units():
    rng = np.random.default_rng(2)
    y = rng.normal(size=(500, 3))
    y[:300, 1] += y[:300, 0]
    y[0, 0] = np.nan
    mcmc = MCMC(GraphGibbs(joint_spike_and_slab), num_warmup=100, num_samples=200, progress_bar=False)
    mcmc.run(jax.random.key(0), y * [1, 100, 1], np.repeat(["a", "b"], [300, 200]))
    mean = {name: np.mean(draws, axis=0) for name, draws in mcmc.get_samples().items()}
    assert mean["edge"][0, 1] > 0.95 and mean["differ"][0, 1] > 0.95 and mean["edge"][0, 2] < 0.3
    np.testing.assert_allclose(100 * mean["omega"][:, 0, 1], [-1, 0], atol=0.25)
