import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers
from scipy import integrate, stats

from graphmodels.distributions.joint import log_normalizer
from graphmodels.models.clusters import latent_clusters
from graphmodels.models.joint import joint_spike_and_slab
from graphmodels.simulate.clusters import affiliation
from graphmodels.simulate.joint import three_group_power_law, two_group_ar1


@pytest.mark.parametrize("penalty", ["fused", "group"])
@pytest.mark.parametrize(("a", "b"), [(1.0, 1.0), (40.0, 0.5), (0.05, 30.0), (2.0, 0.0)])
def test_normalizer_matches_quadrature_for_two_groups(penalty, a, b):
    def along_ray(angle):
        x, y = np.cos(angle), np.sin(angle)
        return (a * (abs(x) + abs(y)) + b * (abs(x - y) if penalty == "fused" else 1)) ** -2

    expected = integrate.quad(along_ray, 0, 2 * np.pi, points=np.arange(1, 8) * np.pi / 4, limit=200)[0]
    assert np.exp(log_normalizer(jnp.array(a), jnp.array(b), 2, penalty)) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("penalty", ["fused", "group"])
def test_normalizer_matches_simulation_for_five_groups(penalty):
    w = np.random.default_rng(0).laplace(0, 1 / 3, (200_000, 5))
    unlike = np.abs(w[:, None] - w[..., None]).sum((1, 2)) / 2 if penalty == "fused" else np.linalg.norm(w, axis=1)
    expected = (2 / 3) ** 5 * np.exp(-0.4 * unlike).mean()
    assert np.exp(log_normalizer(jnp.array(3.0), jnp.array(0.4), 5, penalty)) == pytest.approx(expected, rel=0.01)


def test_cluster_prior_counts_each_pair_once_in_standard_units():
    y, omega = np.random.default_rng(0).normal(size=(9, 3)) * [1, 10, 100], np.eye(3) + 0.2
    values = {"cluster": jnp.array([0, 0, 1]), "cluster_rate": jnp.array([2.0, 5.0])}
    site = handlers.trace(handlers.substitute(handlers.seed(latent_clusters, 0), values)).get_trace(y)["omega"]
    spread = y.std(0)
    units = np.outer(spread, spread)
    pairs = stats.laplace.logpdf(0.2, scale=[1 / 2, 1 / 5, 1 / 5]).sum() + 3 * stats.expon.logpdf(1.2, scale=2)
    assert site["fn"].log_prob(omega / units) == pytest.approx(pairs + np.log(units[np.triu_indices(3)]).sum())


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (joint_spike_and_slab, {"group": [0, 0, 0, 1]}, "Group 1 has fewer than two rows"),
        (joint_spike_and_slab, {"group": [0, 1]}, "y has 4 rows"),
        (joint_spike_and_slab, {}, "each row's group"),
        (joint_spike_and_slab, {"group": [0, 0, 1, 1], "spike": 2.0}, "at most 1"),
        (joint_spike_and_slab, {"group": [0, 0, 1, 1], "penalty": "ridge"}, "'fused' or 'group'"),
        (latent_clusters, {"num_clusters": 4}, "number of nodes, 3"),
        (latent_clusters, {"known": [0, 2, -1]}, "from 0 to 1"),
        (latent_clusters, {"structure": "free", "cluster_rate": np.ones(2)}, r"needs \(3,\)"),
    ],
)
def test_bad_arguments_are_named(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        handlers.seed(model, 0)(np.random.default_rng(0).normal(size=(4, 3)), **arguments)


def test_ar1_design_has_the_stated_covariances():
    y, group, precision = two_group_ar1(0, n=20_000, p=11)
    for own, length, rho in (0, 10, 0.7), (1, 5, 0.9):
        expected = np.eye(11)
        expected[:length, :length] = rho ** np.abs(np.subtract.outer(range(length), range(length)))
        np.testing.assert_allclose(np.linalg.inv(precision[own]), expected, atol=1e-10)
        np.testing.assert_allclose(np.cov(y[group == own].T), expected, atol=0.04)


def test_power_law_design_follows_the_g_wishart_law():
    precision = np.array([three_group_power_law(seed, n=1, p=30).precision[0] for seed in range(150)])
    cov = np.linalg.inv(precision)
    np.testing.assert_allclose(np.diagonal(cov, axis1=1, axis2=2), 1)
    # Each edge of a tree is a clique, whose covariance is inverse Wishart with 4 degrees of freedom.
    assert stats.kstest(cov[np.triu(precision, 1) != 0] ** 2, stats.beta(0.5, 1.5).cdf).pvalue > 0.01


def test_affiliation_design_has_the_stated_densities():
    _, cluster, precision = affiliation(0, n=2)
    same, linked = cluster[:, None] == cluster, (precision != 0) & ~np.eye(200, dtype=bool)
    assert linked[same].mean() == pytest.approx(0.125, abs=0.015)
    assert linked[~same].mean() == pytest.approx(0.0025, abs=0.0015)
    np.testing.assert_allclose(np.diag(np.linalg.inv(precision)), 1)
