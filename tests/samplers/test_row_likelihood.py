"""Each row's likelihood with its latent variables integrated out, against quadrature and SciPy's laws."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import log_likelihood as conditional_likelihood
from scipy import stats

import graphmodels as gm
from graphmodels import distributions as gd
from samplers import GraphGibbs, log_likelihood

KEY = jax.random.key(0)
OMEGA = np.array([[1.2, -0.7], [-0.7, 0.9]])
COVARIANCE = np.linalg.inv(OMEGA)
MEAN = np.array([0.4, -0.3])
COUNTS = np.array([[0, 0], [3, 1], [40, np.nan], [0, 12], [1, 1]])
DRAWS = {"omega": np.tile(OMEGA, (2, 10, 1, 1)), "mean": np.tile(MEAN, (2, 10, 1)), "freedom": np.full((2, 10), 4.0)}
ROBUST = gm.RowStructure(robust=True)
STEP = 0.04
LINE = np.arange(-24, 12, STEP)


def assert_agrees(found, expected):
    """The mean is right, and the errors tell how much the estimates of the 20 equal draws scatter."""
    values, errors = (np.asarray(own["y"]).reshape(20, -1) for own in found)
    assert found.values["y"].shape == (2, 10, len(expected)) and errors.max() < 0.15
    typical = np.sqrt((errors**2).mean(0))
    assert (abs(values.mean(0) - expected) < 4 * typical / 20**0.5 + 2e-3).all()
    assert (abs(values.std(0) - typical) < 0.6 * typical + 1e-9).all()


def by_quadrature(prior, of_cell):
    density = prior.pdf(np.stack(np.meshgrid(LINE, LINE, indexing="ij"), -1))
    sides = [[np.ones_like(LINE) if np.isnan(count) else of_cell(count) for count in row] for row in COUNTS]
    return np.log([first @ density @ second * STEP**2 for first, second in sides])


@pytest.mark.parametrize("rows", [None, ROBUST])
def test_counts(rows):
    found = log_likelihood(KEY, gm.horseshoe, DRAWS, COUNTS, observation=gm.Counts(2.0), rows=rows, num_particles=4000)
    prior = stats.multivariate_t(MEAN, COVARIANCE, 4) if rows else stats.multivariate_normal(MEAN, COVARIANCE)
    expected = by_quadrature(prior, lambda count: stats.poisson.pmf(count, 2 * np.exp(LINE)))
    assert_agrees(found, expected)


def test_cells():
    def model(y):
        omega = gm.priors.horseshoe(2)
        shape = numpyro.sample("freedom", dist.Gamma(2.0))
        z = numpyro.sample("z", dist.MultivariateNormal(MEAN, precision_matrix=omega).expand([len(y)]))
        numpyro.sample("y", gd.Cells(z, lambda x: dist.NegativeBinomialLogits(shape, x)), obs=y)

    prior = stats.multivariate_normal(MEAN, COVARIANCE)
    expected = by_quadrature(prior, lambda count: stats.nbinom.pmf(count, 4, 1 / (1 + np.exp(LINE))))
    assert_agrees(log_likelihood(KEY, model, DRAWS, COUNTS, num_particles=500), expected)


@pytest.mark.parametrize(("rows", "ordinal"), [(None, [True, True]), (ROBUST, [True, False])])
def test_ordinal_items(rows, ordinal):
    y = COUNTS / 4
    observation = gm.Ordinal(np.array(ordinal))
    found = log_likelihood(KEY, gm.horseshoe, DRAWS, y, observation=observation, rows=rows, num_particles=2000)
    prior = stats.multivariate_t(MEAN, COVARIANCE, 4) if rows else stats.multivariate_normal(MEAN, COVARIANCE)
    expected = []
    for lower, upper in zip(*np.clip(observation.bounds(y), -60, 60)):
        middles = (np.arange(1000) + 0.5) / 1000
        points = np.meshgrid(*(low + middles * (high - low) for low, high in zip(lower, upper)))
        expected.append(np.log(prior.pdf(np.stack(points, -1)).mean() * np.prod((upper - lower)[upper > lower])))
    assert_agrees(found, expected)


def test_tails_covariates_and_factors_have_a_closed_form_which_arviz_gets_too():
    x = np.arange(5.0)[:, None]
    options = {"rows": gm.RowStructure(robust=True, adjust=x, factors=1)}
    own = {"adjustment": np.array([[0.5, -1]]), "loadings": np.array([[0.8, 0.3]])}
    draw = own | {"omega": OMEGA, "mean": MEAN, "freedom": 4.0}
    found = log_likelihood(KEY, gm.horseshoe, draw, COUNTS, **options)
    means = MEAN + options["rows"].covariates @ own["adjustment"]
    scale = COVARIANCE + own["loadings"].T @ own["loadings"]
    expected = [
        stats.multivariate_t(mean[seen], scale[seen][:, seen], 4).logpdf(row[seen])
        for mean, row, seen in zip(means, COUNTS, ~np.isnan(COUNTS))
    ]
    np.testing.assert_allclose(found.values["y"], expected)
    assert not found.errors["y"].any()

    with numpyro.handlers.trace() as sites, numpyro.handlers.seed(rng_seed=0), numpyro.handlers.substitute(data=draw):
        gm.horseshoe(COUNTS, **options)
    draw = {name: site["value"] for name, site in sites.items() if not site["is_observed"]}
    as_arviz = conditional_likelihood(GraphGibbs(gm.horseshoe).model, draw, COUNTS, batch_ndims=0, **options)
    np.testing.assert_allclose(as_arviz["y"], expected)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        ({"omega": OMEGA}, {}, "the site 'mean', which is not among the samples"),
        (DRAWS | {"omega": OMEGA}, {}, r"The samples of 'omega' have shape \(2, 2\), not \(2, 10, 2, 2\)"),
        (DRAWS, {"observation": gm.Counts(), "rows": gm.RowStructure(lag=1)}, "With lags, a row of 'y'"),
    ],
)
def test_what_cannot_be_given_is_named(samples, options, message):
    with pytest.raises(ValueError, match=message):
        log_likelihood(KEY, gm.horseshoe, samples, COUNTS, **options)
