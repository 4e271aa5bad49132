"""Joint-distribution tests of tied groups, clustered edges and lost counts, with priors drawn here by NumPy."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import logit, softmax

import graphmodels as gm
from graphmodels.distributions import Patterns, TiedPrecisionPrior
from graphmodels.distributions.tied import prevalence_kinds
from graphmodels.sites import override
from samplers.columns import tied_pair
from samplers.columns import whole as whole_column
from samplers.columns.dense import Network
from samplers.columns.entry_prior import EntryPrior
from samplers.conditionals.clusters import PairLikelihood, draw_bonded
from samplers.conditionals.moments import Evidence
from samplers.reading import read_sweep
from samplers.tuning import Tuning
from tests.joint_distribution import after_sweeps, assert_same_law, fit_statistics, gaussian_rows, symmetric

DRAWS, TRIES, ROWS = 3000, 30_000, 3
KIND_SHARES = jnp.array([[0.8, 0.05, 0.15], [0.1, 0.8, 0.1], [0.05, 0.15, 0.8]])
KINDS = jnp.array([0.2, 0.5, 0.3])
COMMON = {
    "mean": dist.Normal(0.3, 0.7),
    "node_rate": dist.Gamma(6.0, 6.0),
    "slab_precision": dist.Gamma(4.0, 2.0),
    "standardize": False,
}


def slab_scales(rng, size):
    """The sites that set the slab's width, each pair's standard deviation, and a function that draws diagonals."""
    sites = {"node_rate": rng.gamma(6, 1 / 6, (TRIES, size)), "slab_precision": rng.gamma(4, 1 / 2, TRIES)}
    rate = sites["node_rate"]
    width = (sites["slab_precision"][:, None, None] * rate[:, :, None] * rate[:, None]) ** -0.5
    return sites, width, lambda ridge=0: rng.exponential(1 / (rate + ridge))[..., None] * np.eye(size)


def positive_definite(sites, accepted=True):
    valid = (np.linalg.eigvalsh(sites["omega"]) > 0).reshape(TRIES, -1).all(1) & accepted
    assert valid.sum() >= DRAWS
    return {name: value[valid][:DRAWS] for name, value in sites.items()}


def differing_roles(rng, shares, groups, size):
    """(groups, TRIES, size, size), drawn again wherever all lack the edge or all share it."""
    roles, waiting = np.zeros((groups, TRIES, size, size), int), np.ones((TRIES, size, size), bool)
    while waiting.any():
        cuts = np.broadcast_to(shares.cumsum(-1), (TRIES, size, size, 3))[waiting][:, :2]
        roles[:, waiting] = (rng.random((groups, len(cuts), 1)) > cuts).sum(-1)
        waiting = (roles == 0).all(0) | (roles == 1).all(0)
    return roles


@pytest.mark.parametrize(("prevalence", "passes"), [(False, 3), (True, 0)])
def test_the_sweep_of_tied_groups_keeps_the_joint_distribution(prevalence, passes):
    rng, groups, size = np.random.default_rng(0), 3, 3
    known = np.where(np.add.outer(np.arange(size), np.arange(size)) == 1, 0.7, np.nan)
    sites, width, diagonal = slab_scales(rng, size)
    sites |= {name: rng.beta(2, 2, TRIES) for name in ("edge_probability", "differ_probability")}
    if prevalence:
        sites["kind_shares"] = rng.dirichlet(np.full(8, 0.3), TRIES)
        kind = (rng.random((*width.shape, 1)) > sites["kind_shares"].cumsum(1)[:, None, None, :-1]).sum(-1)
        role_shares = prevalence_kinds(groups)[kind]
    else:
        sites["role_shares"] = rng.dirichlet([2, 4, 2], TRIES)
        role_shares = sites["role_shares"][:, None, None]
    edge = rng.random(width.shape) < np.where(np.isnan(known), sites["edge_probability"][:, None, None], known)
    differs = rng.random(width.shape) < sites["differ_probability"][:, None, None]
    pattern = symmetric(edge * np.where(differs, differing_roles(rng, role_shares, groups, size), 1))
    values = np.choose(pattern, [0, rng.normal(0, width), rng.normal(0, width, pattern.shape)])
    sites["pattern"] = pattern.swapaxes(0, 1).astype(np.int32)
    sites["omega"] = np.stack([symmetric(own) + diagonal() for own in values], 1)
    before = positive_definite(sites | {f"mean_{g}": rng.normal(0.3, 0.7, (TRIES, size)) for g in range(groups)})
    y = np.concatenate([gaussian_rows(rng, before[f"mean_{g}"], before["omega"][:, g], ROWS) for g in range(groups)], 1)

    def model(y):
        shares = dict.fromkeys(["edge_probability", "differ_probability"], dist.Beta(2.0, 2.0))
        shares |= {"prevalence": True} if prevalence else {"role_shares": dist.Dirichlet(np.array([2.0, 4.0, 2.0]))}
        with override(kind_shares=dist.Dirichlet(np.full(8, 0.3))):
            gm.grouped_spike_and_slab(y, np.repeat(np.arange(groups), ROWS), prior_edges=known, **shares, **COMMON)

    def statistics(sites):
        omega, pattern = sites["omega"], sites["pattern"]
        roles = {f"role {role}": (pattern == role).sum(1) for role in range(3)}
        ties = {"tied": (omega[:, 0] == omega[:, 1]) & (omega[:, 0] != 0), "gap": np.abs(omega[:, 0] - omega[:, 2])}
        own = (sites["kind_shares"] @ prevalence_kinds(groups) - [0, 0, 0.1]) if prevalence else sites["role_shares"]
        ties["own share"] = (own[:, 2] - 0.25) * ((pattern == 2).mean((1, 2, 3)) - 0.04)
        return sites | roles | ties | fit_statistics(sites["mean_2"], omega[:, 2], y[:, -ROWS:])

    after = after_sweeps(model, before, y, Tuning(column_passes=passes), sweeps=8)
    assert_same_law(statistics(before), statistics(after))
    densities = jax.vmap(lambda s: TiedPrecisionPrior(s["node_rate"], 1.0, s["pattern"]).log_prob(s["omega"]))(after)
    assert np.isfinite(densities).all()


@pytest.mark.parametrize(("shares", "kinds"), [(jnp.array([0.3, 0.5, 0.2]), None), (KIND_SHARES, KINDS)])
def test_patterns_are_drawn_with_the_probabilities_that_they_state(shares, kinds):
    law = Patterns(0.8, 0.7, shares, 3, 2, kinds=kinds)
    roles = np.array(list(itertools.product(range(3), repeat=3)))
    stated = np.exp(law.log_prob(roles[..., None, None] * (1 - np.eye(2, dtype=int))))
    drawn = np.asarray(law.sample(jax.random.key(0), (40_000,)))[..., 0, 1]
    assert stated.sum() == pytest.approx(1) and stated[[0, 13]] == pytest.approx([0.2, 0.8 * 0.3])
    np.testing.assert_allclose(np.bincount(drawn @ [9, 3, 1], minlength=27) / len(drawn), stated, atol=0.007)


def test_tied_entries_count_once_and_must_be_equal():
    pattern = np.array([1, 1, 0])[:, None, None] * (1 - np.eye(2, dtype=int))
    law = TiedPrecisionPrior(jnp.ones(2), 4.0, pattern)
    omega = np.eye(2) + 0.3 * pattern
    assert law.log_prob(omega) == pytest.approx(dist.Normal(0, 0.5).log_prob(0.3) - 6)
    for group in range(3):
        assert law.log_prob(omega + 0.1 * (np.arange(3) == group)[:, None, None]) == -np.inf


def test_tied_groups_refuse_node_blocks():
    arguments = (np.random.default_rng(0).normal(size=(8, 3)), np.arange(8) % 2)
    with pytest.raises(ValueError, match="node blocks"):
        read_sweep(gm.grouped_spike_and_slab, arguments, {}, Tuning(node_blocks=1))


def test_the_sweep_of_clustered_edges_and_lost_counts_keeps_the_joint_distribution():
    rng, size, floor, rows = np.random.default_rng(1), 4, 0.1, 4
    known, blocks = np.array([1, -1, -1, -1]), np.array([[0, 1], [1, 2]])
    sites, width, diagonal = slab_scales(rng, size)
    sites |= {"proportions": rng.dirichlet([2, 1], TRIES), "edge_probability": rng.beta(0.7, 1, (TRIES, 3))}
    cluster = np.where(known < 0, rng.random((TRIES, size)) < sites["proportions"][:, 1:], known).astype(np.int32)

    def pair_probabilities(sites):
        index = blocks[sites["cluster"][:, :, None], sites["cluster"][:, None]]
        return sites["edge_probability"][np.arange(len(index))[:, None, None], index]

    sites |= {"cluster": cluster, "mean": rng.normal(0.3, 0.7, (TRIES, size))}
    sites["edge"] = symmetric(rng.random(width.shape) < pair_probabilities(sites)).astype(np.int32)
    sites["omega"] = sites["edge"] * symmetric(rng.normal(0, width)) + diagonal()
    # The floor multiplies the joint density by exp(−rows·floor/2·tr Ω).
    within_floor = rng.exponential(size=TRIES) > rows * floor / 2 * np.trace(sites["omega"], axis1=1, axis2=2)
    before = positive_definite(sites, within_floor)
    log_rate = before["log_rate"] = gaussian_rows(rng, before["mean"], before["omega"], rows)

    lost = np.array([0, 0.2, 0.4, 0.7])
    y = rng.poisson(2.0 * np.exp(np.minimum(log_rate, 40))) * (rng.random(log_rate.shape) > lost)
    y = np.where(np.arange(rows * size).reshape(rows, size) == 5, np.nan, y)
    usable = np.nanmax(y, (1, 2)) < 1e6
    before, y = {name: value[usable] for name, value in before.items()}, y[usable]

    def model(y):
        priors = {"proportions": dist.Dirichlet(np.array([2.0, 1.0])), "edge_probability": dist.Beta(0.7, 1.0)}
        gm.clustered_spike_and_slab(
            y, structure="free", known=known, observation=gm.Counts(2.0, floor, lost), **priors, **COMMON
        )

    def statistics(sites):
        tied = {"edge and block": (sites["edge"] - 0.4) * (pair_probabilities(sites) - 0.4) * (1 - np.eye(size))}
        tied["rate and zero"] = np.where(y == 0, 1, -1) * np.tanh(sites["log_rate"])
        return sites | tied | fit_statistics(sites["mean"], sites["omega"], sites["log_rate"])

    assert_same_law(statistics(before), statistics(after_sweeps(model, before, y, sweeps=8)))


@pytest.mark.parametrize(
    ("spike", "has_signal"),
    [(0.0, False), (0.35, False), (0.0, True), (0.35, True)],
    ids=["a point mass", "a Gaussian spike", "a chain graph's point mass", "a chain graph's Gaussian spike"],
)
def test_uneven_visits_keep_the_joint_distribution_when_a_column_outgrows_its_slots(monkeypatch, spike, has_signal):
    monkeypatch.setattr(whole_column, "SLOTS", 2)
    monkeypatch.setattr(whole_column, "SPARE", 2)
    rng, size = np.random.default_rng(2), 4
    chance = symmetric(np.array([[0, 1, 0.2, 0.5], [0, 0, 0.7, 0], [0, 0, 0, 0.4], [0] * 4]))
    precision, centre = 1 + symmetric(rng.uniform(1, 5, (size, size))), symmetric(rng.normal(0, 0.3, (size, size)))
    # This slab is narrower than the Gaussian spike.
    precision[0, 2] = precision[2, 0] = 10
    edge = symmetric(1.0 * (rng.random((TRIES, size, size)) < chance))
    pairs = np.where(edge, rng.normal(centre, precision**-0.5, edge.shape), rng.normal(0, spike, edge.shape))
    omega = symmetric(pairs) + rng.exponential(1, (TRIES, size, 1)) * np.eye(size)
    kept = positive_definite({"omega": omega, "edge": edge == 1})
    before = Network(kept["omega"], kept["edge"])
    effects = has_signal * rng.normal(0, 0.7, (6, size))
    signal = jnp.asarray(effects.T @ effects) if has_signal else None
    y = gaussian_rows(rng, np.zeros((DRAWS, size)), before.omega, 6) + effects @ np.linalg.inv(before.omega)
    prior = EntryPrior(*map(jnp.asarray, (precision, centre, np.ones(size), logit(chance))))
    prior = prior._replace(spike_precision=jnp.full((size, size), spike**-2) if spike else None)

    def sweeps(inputs):
        key, network, rows = inputs

        def one_sweep(network, key):
            visits = jnp.array([1.7, 0.0, 2.5, 0.6])
            return whole_column.visit_columns(key, network, Evidence(rows.T @ rows, 6.0, signal), prior, visits), None

        return jax.lax.scan(one_sweep, network, jax.random.split(key, 6))[0]

    after = jax.device_get(jax.lax.map(sweeps, (jax.random.split(jax.random.key(0), DRAWS), before, y)))

    def statistics(network):
        tied = {"edge and size": network.edge * np.tanh(network.omega**2)}
        residual = y - effects @ np.linalg.inv(network.omega)
        return network._asdict() | tied | fit_statistics(np.zeros((DRAWS, size)), network.omega, residual)

    assert_same_law(statistics(before), statistics(after))
    assert after.edge[:, 0, 1].all() and not after.edge[:, 1, 3].any()
    assert (after.edge != before.edge)[:, 2, 3].mean() > 0.15
    np.testing.assert_array_equal(after.omega[:, 1, 1], before.omega[:, 1, 1])


def visits(step, start, draws=40_000):
    """The states of a chain."""
    keys = jax.random.split(jax.random.key(0), draws)
    return np.asarray(jax.lax.scan(lambda state, key: (step(key, state),) * 2, start, keys)[1])


@pytest.mark.parametrize(("shares", "kinds"), [(jnp.array([0.15, 0.7, 0.15]), None), (KIND_SHARES, KINDS)])
def test_a_pairs_patterns_are_visited_as_often_as_enumeration_says(shares, kinds):
    pull, curvature, precision = np.array([3.0, 4.0, -1.0]), np.array([9.0, 6.0, 12.0]), 2.0
    law = Patterns(0.7, 0.6, shares, 3, 2, kinds=kinds)
    roles = np.array(list(itertools.product(range(3), repeat=3)))

    def log_evidence(pull, curvature):
        return (pull**2 / (curvature + precision) - np.log1p(curvature / precision)) / 2

    score = log_evidence((roles == 1) @ pull, (roles == 1) @ curvature) + (roles == 2) @ log_evidence(pull, curvature)
    expected = softmax(score + law.log_prob(roles[..., None, None] * (1 - np.eye(2, dtype=int))))
    weights = tied_pair.PatternWeights.of(
        tied_pair.TiedEntries(None, None, None, 0.6, shares, 1.0 if kinds is None else kinds), 3
    )

    def step(key, pattern):
        uniform = jax.random.uniform(key, (3, 5))
        threshold = jax.scipy.special.logit(uniform[2, 1]) - logit(0.7)
        likelihood = tied_pair.PairLaw(pull, curvature, precision)
        return tied_pair.move_pair(uniform, pattern, likelihood, weights, threshold)[0]

    found = np.bincount(visits(step, jnp.zeros(3, int)) @ [9, 3, 1], minlength=27)
    np.testing.assert_allclose(found / found.sum(), expected, atol=0.015)


def test_bonded_clusters_are_visited_as_often_as_enumeration_says():
    edge, chance = np.eye(4, k=1) + np.eye(4, k=-1), np.array([[0.6, 0.2], [0.2, 0.4]])
    log_prior = np.log([[0.3, 0.7]] * 4)
    pairs = PairLikelihood(jnp.stack([edge, 1 - edge]), jnp.log(jnp.stack([chance, 1 - chance])))
    labels = np.array(list(itertools.product(range(2), repeat=4)))
    chances = chance[labels[:, :, None], labels[:, None]]
    expected = softmax(
        np.triu(np.log(np.where(edge, chances, 1 - chances)), 1).sum((1, 2)) + log_prior[0][labels].sum(1)
    )
    drawn = visits(lambda key, cluster: draw_bonded(key, cluster, pairs, log_prior), jnp.zeros(4, jnp.int32), 10_000)
    np.testing.assert_allclose(np.bincount(drawn @ [8, 4, 2, 1], minlength=16) / len(drawn), expected, atol=0.015)
