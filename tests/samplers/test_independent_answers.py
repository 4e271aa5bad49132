"""The kernel against answers that share no code with it: importance sampling, quadrature and NUTS."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy import integrate, stats

import graphmodels as gm
from graphmodels.numerics.algebra import inverse
from samplers import GraphGibbs
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.node_block import update_node_block
from samplers.conditionals.counts import CountCells, hamiltonian_rows
from samplers.conditionals.quadratics import RowQuadratics
from tests.joint_distribution import assert_same_law, gaussian_rows, symmetric


def run(kernel, *args, draws=8000, **kwargs):
    mcmc = MCMC(kernel, num_warmup=500, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(0), *args, **kwargs)
    return {name: np.asarray(value, float) for name, value in mcmc.get_samples().items()}


def edge_probabilities_by_enumeration(y, chance, precision):
    """Each of the 8 graphs' evidence, by averaging the likelihood over its prior."""
    rng, pairs, size = np.random.default_rng(1), np.triu_indices(3, 1), 400_000
    graphs, evidence = np.array(list(itertools.product([0, 1], repeat=3))), []
    for graph in graphs:
        omega = np.zeros((size, 3, 3))
        omega[:, pairs[0], pairs[1]] = graph * rng.normal(0, precision**-0.5, (size, 3))
        omega = symmetric(omega) + np.eye(3) * rng.exponential(1, (size, 1, 3))
        omega = omega[(np.linalg.det(omega) > 0) & (np.linalg.det(omega[:, :2, :2]) > 0)]
        likelihood = np.linalg.det(omega) ** (len(y) / 2) * np.exp(-(omega * (y.T @ y)).sum((1, 2)) / 2)
        evidence.append(likelihood.sum() * np.prod(np.where(graph, chance, 1 - chance)))
    return evidence @ graphs / np.sum(evidence)


@pytest.mark.parametrize("node_blocks", [0, 1])
def test_edge_probabilities_of_three_nodes(node_blocks):
    y = np.random.default_rng(0).standard_normal((10, 3)) @ np.array([[1, 0.6, 0.3], [0, 1, 0.3], [0, 0, 1]])
    fixed = {"edge_probability": 0.4, "slab_precision": 2.0, "node_rate": 1.0, "mean": 0.0}
    edge = run(GraphGibbs(gm.spike_and_slab, node_blocks=node_blocks), y, draws=30_000, **fixed)["edge"].mean(0)
    expected = edge_probabilities_by_enumeration(y, 0.4, 2.0)
    assert ((expected > 0.1) & (expected < 0.9)).all()
    np.testing.assert_allclose(edge[np.triu_indices(3, 1)], expected, atol=0.012)


@pytest.mark.parametrize(("model", "missing"), [(gm.bayesian_glasso, True), (gm.horseshoe, False)])
def test_posterior_means_agree_with_nuts(model, missing):
    rng = np.random.default_rng(2)
    y = rng.standard_normal((40, 3)) @ np.array([[1, 0.8, 0.0], [0, 1, -0.7], [0, 0, 1]]) + 1
    if missing:
        y[:4, 0] = y[2:8, 2] = np.nan
    options = {"slab_precision": dist.Gamma(2.0, 0.5)}
    ours, nuts = run(GraphGibbs(model), y, **options), run(NUTS(model, max_tree_depth=7), y, draws=4000, **options)
    assert ours.keys() == nuts.keys()
    for name in ours:
        error = np.hypot(
            *(draws[name].std(0) / effective_sample_size(draws[name][None]) ** 0.5 for draws in (ours, nuts))
        )
        assert (np.abs(ours[name].mean(0) - nuts[name].mean(0)) < 4.5 * error).all(), name


def test_node_block_moves_alone_preserve_the_posterior():
    # In a whole sweep, the column update would hide much of a bias in these moves.
    rng, count = np.random.default_rng(3), 12
    edge = symmetric(rng.random((60_000, 4, 4)) < 0.6)
    omega = edge * symmetric(rng.normal(-0.4, 0.6, edge.shape)) + np.eye(4) * rng.exponential(1, (len(edge), 1, 4))
    kept = np.flatnonzero(np.linalg.eigvalsh(omega)[:, 0] > 0)[:6000]
    edge, omega = edge[kept], omega[kept]
    y = gaussian_rows(rng, np.zeros((len(kept), 4)), omega, count)
    ones = jnp.ones((4, 4))
    prior = EntryPrior(ones / 0.36, -0.4 * ones, ones[0], np.log(1.5) * ones)

    def chain(start):
        key, omega, edge, scatter = start

        def move(state, key):
            nodes = jax.random.permutation(jax.random.fold_in(key, 0), 4)[:3]
            return update_node_block(
                jax.random.fold_in(key, 1), nodes, *state, scatter, jnp.array(1.0 * count), prior
            ), None

        return jax.lax.scan(move, (omega, edge, inverse(omega)), jax.random.split(key, 10))[0]

    scatter = y.swapaxes(1, 2) @ y
    moved, present, covariance = jax.lax.map(chain, (jax.random.split(jax.random.key(0), len(y)), omega, edge, scatter))
    assert np.median(np.abs(moved @ covariance - np.eye(4))) < 1e-10
    assert_same_law(
        *(
            {"omega": o, "edge": e, "edges": e.sum((1, 2)), "fit": o * scatter}
            for o, e in ((omega, edge), (moved, present))
        )
    )


EXTREMES = [  # count, exposure, prior centre, prior precision
    (0, 1, 0, 1),
    (0, 1, -30, 0.01),
    (0, 1e5, 5, 0.05),
    (0, 0, 2, 4),
    (1, 1, 0, 1e6),
    (3, 1, 1, 20),
    (2, 1e-3, -8, 0.2),
    (1e5, 1, 0, 1),
    (1e7, 1, -5, 0.1),
    (1e7, 1e9, 3, 500),
]


def test_log_rates_match_quadrature_at_extreme_inputs():
    count, exposure, centre, precision = jnp.array(EXTREMES, float).T[..., None]
    cells = CountCells(count, exposure)

    def draw(x, key):
        new = cells.draw(jax.random.uniform(key, (2, *x.shape)), centre, precision, x)
        return new, (new != x).mean(1)

    start = jnp.tile(cells.guess(centre), 20_000)
    draws, moved = jax.lax.scan(draw, start, jax.random.split(jax.random.key(0), 15))
    assert moved[-1].min() > 0.7
    for (z, e, nu, omega), x in zip(EXTREMES, np.asarray(draws)):
        grid = np.linspace(x.mean() - 12 * x.std(), x.mean() + 12 * x.std(), 40_001)
        log_density = z * grid - e * np.exp(grid) - omega * (grid - nu) ** 2 / 2
        assert max(log_density[0], log_density[-1]) < log_density.max() - 15
        cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), grid, initial=0)
        assert stats.kstest(np.interp(x, grid, cdf / cdf[-1]), "uniform").pvalue > 1e-4, (z, e, nu, omega)


def test_hamiltonian_rows_preserve_the_law_of_the_log_rates():
    rng, covariance = np.random.default_rng(4), 0.2 * np.eye(5) + 2
    rows = rng.multivariate_normal(np.full(5, -1.0), covariance, 20_000)
    cells = CountCells(jnp.array(rng.poisson(np.exp(rows)), float), jnp.ones_like(rows))
    moved, _ = jax.lax.scan(
        lambda x, key: (
            hamiltonian_rows(key, cells, x, RowQuadratics.of_normal(x + 1, jnp.linalg.inv(covariance)), 10),
            None,
        ),
        jnp.array(rows),
        jax.random.split(jax.random.key(0), 5),
    )
    assert_same_law(*({"x": x, "contrast": x[:, 0] - x[:, 1], "fit": np.exp(x) - cells.counts} for x in (rows, moved)))


def test_ordinal_correlation_matches_importance_sampling():
    y = np.repeat([[0.0, 0], [0, 1], [1, 0], [1, 1]], [15, 5, 5, 15], axis=0)
    options = {"observation": gm.Ordinal(), "slab": gm.distributions.GaussianSlab(), "slab_precision": 1.0}
    omega = run(GraphGibbs(gm.bayesian_glasso), y, draws=40_000, node_rate=1.0, mean=0.0, **options)["omega"]
    # Both cuts are at 0, so the likelihood is that of Sheppard's quadrant probabilities.
    rng = np.random.default_rng(5)
    rho = rng.standard_normal(10**6) / np.sqrt(rng.exponential(size=(2, 10**6)).prod(0))
    rho = rho[np.abs(rho) < 1]
    agree = 0.5 + np.arcsin(rho) / np.pi
    expected = np.average(rho, weights=agree**30 * (1 - agree) ** 10)
    assert np.mean(-omega[:, 0, 1] / np.sqrt(omega[:, 0, 0] * omega[:, 1, 1])) == pytest.approx(expected, abs=0.01)
