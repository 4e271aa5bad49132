import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.covariance import empirical_covariance, log_likelihood
from sklearn.utils.estimator_checks import check_estimator

from inference import GraphEstimator, InputError
from tests.inference import toy


def test_scikit_learns_checks_pass(monkeypatch):
    # The checks fit a dozen shapes, and a real method would compile for each.
    toy.install(monkeypatch)
    results = check_estimator(GraphEstimator(method="map"), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 35


def test_scores_are_gaussian_log_densities_of_the_observed_cells(monkeypatch):
    toy.install(monkeypatch)
    estimator, rows = GraphEstimator().fit(toy.chain_table()), toy.chain_table(5, seed=1)
    scatter = empirical_covariance(rows - estimator.location_, assume_centered=True)
    assert estimator.score(rows) == pytest.approx(log_likelihood(scatter, estimator.precision_))
    marginal = multivariate_normal(estimator.location_[1:], estimator.covariance_[1:, 1:])
    np.testing.assert_allclose(estimator.score_samples(rows.assign(a=np.nan)), marginal.logpdf(rows[["b", "c", "d"]]))
    assert estimator.result_.nodes["node"].tolist() == list("abcd")


@pytest.mark.parametrize("parameters", [{"model": "chain"}, {"options": {"transform": "log"}}])
def test_fits_that_the_score_would_misjudge_are_refused(parameters):
    with pytest.raises(InputError, match="GraphEstimator takes"):
        GraphEstimator(**parameters).fit(toy.chain_table())
