import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro import handlers
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats

import graphmodels as gm
from graphmodels import distributions as gd
from graphmodels.distributions.pairs import pack, unpack
from graphmodels.observations import lognormal_moments

Y = np.random.default_rng(0).standard_normal((6, 3))
OMEGA = np.array([[2.0, -0.5, 0], [-0.5, 1.5, 0.3], [0, 0.3, 1]])
EDGE = (OMEGA != 0) - np.eye(3, dtype=int)
PAIRS = np.triu_indices(3, 1)


def sites_of(model, *args, **kwargs):
    return handlers.trace(handlers.seed(model, 0)).get_trace(*args, **kwargs)


def test_the_adjusted_log_density_is_the_papers_product():
    covariate, bins = np.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]]), np.array([0, 1, 0])
    alpha, f, g, eta = np.array([1.0, 0.7, 1.3]), np.array([-0.2, 0.1]), np.array([2.0, 3.0]), np.array([0.6, 0.2])
    fixed = {"node_rate": alpha**2, "slab_mean": f, "slab_precision": g**2, "edge_probability": eta, "mean": 0.0}
    options = {"slab": gd.LaplaceSlab(), "spike": 0.1, "standardize": False} | fixed
    ours, _ = log_density(gm.adjusted, (Y, covariate), options, {"omega": OMEGA, "edge": EDGE})
    scales = np.outer(alpha, alpha)[PAIRS]
    slab = eta[bins] * stats.laplace.pdf(OMEGA[PAIRS], f[bins] / scales, 1 / (2**0.5 * scales * g[bins]))
    pairs = np.where(EDGE[PAIRS], slab, (1 - eta[bins]) * stats.norm.pdf(OMEGA[PAIRS], 0, 0.1))
    diagonal = stats.expon.logpdf(np.diag(OMEGA), scale=alpha**-2)
    rows = stats.multivariate_normal(cov=np.linalg.inv(OMEGA)).logpdf(Y)
    assert ours == pytest.approx(np.log(pairs).sum() + diagonal.sum() + rows.sum(), abs=1e-4)


def test_the_precision_prior_has_no_mass_off_its_support():
    prior = gd.PrecisionPrior(gd.GaussianSlab(), jnp.ones(3), edge=EDGE)
    assert np.isfinite(prior.log_prob(OMEGA))
    assert prior.log_prob(OMEGA + 0.1) == prior.log_prob(OMEGA - np.eye(3)) == -np.inf


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["concrete", "traced"])
def test_missing_cells_are_integrated_out(wrap):
    y, mean, covariance = Y.copy(), np.array([0.5, 0, -1]), np.linalg.inv(OMEGA)
    y[0, 1] = y[1, :2] = y[2] = np.nan
    expected = [
        stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(row[seen]) if seen.any() else 0
        for row, seen in zip(y, ~np.isnan(y))
    ]
    np.testing.assert_allclose(wrap(gd.GaussianRows(mean, jnp.array(OMEGA), 6).log_prob)(y), expected, atol=1e-12)


def test_predictive_draws_follow_the_given_precision():
    draws = {"omega": OMEGA[None], "edge": EDGE[None], "mean": np.ones((1, 3))}
    y = Predictive(gm.spike_and_slab, draws)(jax.random.key(0), shape=(40_000, 3))["y"][0]
    np.testing.assert_allclose(np.cov(y.T), np.linalg.inv(OMEGA), atol=0.03)


def test_the_moment_start_recovers_log_rates_behind_exposures():
    rng, covariance = np.random.default_rng(1), np.linalg.inv(OMEGA) / 2
    exposure = rng.uniform(1, 10, (100_000, 1)) * np.ones(3)
    counts = rng.poisson(exposure * np.exp(rng.multivariate_normal([0, 1, -1], covariance, len(exposure))))
    mean, found = lognormal_moments(counts * 1.0, exposure)
    np.testing.assert_allclose(mean, [0, 1, -1], atol=0.02)
    np.testing.assert_allclose(found, covariance, atol=0.03)
    assert np.linalg.eigvalsh(lognormal_moments(np.eye(3) * [1, 0, 9], np.ones((3, 3)))[1]).min() > 0


@given(st.integers(2, 12))
def test_packing_keeps_every_pair(size):
    matrix = np.random.default_rng(size).random((2, size, size))
    matrix, off = matrix + matrix.swapaxes(1, 2), ~np.eye(size, dtype=bool)
    np.testing.assert_array_equal(unpack(pack(matrix))[:, off], matrix[:, off])


def test_covariate_bins_for_ties_and_categories():
    place = np.repeat([0, 1, 5, 9, 20, 31], [9, 1, 1, 1, 1, 1])
    distance = np.abs(place[:, None] - place)
    bins = gm.covariate_bins(distance)
    assert set(bins[distance == 0]) == {0} and (np.diff(bins.ravel()[distance.ravel().argsort()]) >= 0).all()
    assert set(bins.ravel()) == set(range(bins.max() + 1))
    np.testing.assert_array_equal(gm.covariate_bins(np.where(distance > 0, "other", "home")), distance > 0)


def test_each_function_is_fixed_constant_or_a_step_function():
    sites = sites_of(gm.adjusted, Y, 1 - EDGE, varying=["eta"], slab_mean=0.0, diagonal_rate=dist.Gamma(1.0))
    shapes = {name: site["value"].shape for name, site in sites.items()}
    assert "slab_mean" not in shapes
    assert (shapes["slab_precision"], shapes["edge_probability"], shapes["diagonal_rate"]) == ((), (2,), (3,))


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (gm.spike_and_slab, Y[0], {}, "shape"),
        (gm.spike_and_slab, None, {}, "shape="),
        (gm.spike_and_slab, np.where(Y > 1, np.inf, Y), {}, "Row 2, column 0"),
        (gm.spike_and_slab, Y, {"spike": -1.0}, "standard deviation"),
        (gm.spike_and_slab, Y, {"prior_edges": np.full((3, 3), 1.5)}, r"1.5 at \(0, 1\)"),
        (gm.spike_and_slab, Y, {"prior_edges": np.triu(np.ones((3, 3)))}, "not symmetric"),
        (gm.spike_and_slab, Y, {"prior_edges": np.ones((2, 2))}, "3 nodes"),
        (gm.spike_and_slab, Y, {"slab_precision": -1.0}, "slab_precision"),
        (gm.horseshoe, Y, {"prior_edges": np.ones((3, 3))}, "need a spike"),
        (gm.spike_and_slab, np.array([[1, 2], [3, 0.5]]), {"observation": gm.Counts()}, "Row 1, column 1 holds 0.5"),
        (gm.spike_and_slab, np.array([[1, -2], [3, 5]]), {"observation": gm.Counts()}, "Row 0, column 1 holds -2"),
        (gm.adjusted, Y, {"covariate": np.ones((4, 4))}, "4 nodes"),
        (gm.adjusted, Y, {"covariate": np.triu(np.ones((3, 3)))}, r"\(0, 1\)"),
    ],
)
def test_bad_arguments_are_named(model, y, options, message):
    with pytest.raises(ValueError, match=message):
        sites_of(model, y, **options)
