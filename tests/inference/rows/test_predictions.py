"""Predictions and scores under the options for rows, beside the law that the rows were drawn from."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import inference
from inference import GraphEstimator, InputError

P, N = 6, 1200
NAMES = list("abcdef")
SIGMA = np.linalg.inv(np.eye(P) - 0.4 * (np.eye(P, k=1) + np.eye(P, k=-1)))
SLOPES = np.linspace(-0.1, 0.2, P)
SHORT = {"method": "mcmc", "chains": 2, "warmup": 150, "draws": 250}


def heavy(rng, size=N):
    """Rows with 4 degrees of freedom that an age moves, and their true log density."""
    age = rng.normal(50, 10, size)
    law = stats.multivariate_t(np.zeros(P), SIGMA, df=4)
    noise = law.rvs(size, rng)
    return pd.DataFrame(noise + np.outer(age, SLOPES), columns=NAMES).assign(age=age), law.logpdf(noise)


@pytest.mark.parametrize("run", [{"method": "map"}, SHORT], ids=["map", "mcmc"])
def test_expected_outcomes_count_covariates_that_go_with_the_predictors_and_people(run, tmp_path):
    rng = np.random.default_rng(0)
    person = np.arange(N) % 12
    site = rng.choice(["north", "south"], N)
    age = rng.normal(50, 10, N)
    x = pd.DataFrame({"u": age / 10 + rng.normal(size=N) + person / 6, "v": rng.normal(size=N)})
    levels = rng.normal(size=(12, P))
    typical = 1.5 * np.outer(x["u"], SIGMA[0]) + np.outer(age, SLOPES) + 2 * (site == "south")[:, None]
    table = pd.DataFrame(typical + levels[person] + rng.multivariate_normal(np.zeros(P), SIGMA, N), columns=NAMES)
    table = table.assign(age=age, site=site, who=[f"p{k}" for k in person])
    inference.fit(table, predictors=x, adjust=["age", "site"], subject="who", **run).save(tmp_path)
    result = inference.load(tmp_path)

    def error(rows, expected):
        return np.sqrt(np.mean((result.predict(rows).to_numpy() - expected) ** 2))

    new = pd.concat([x, table[["age", "site", "who"]]], axis=1)
    assert error(new, typical + levels[person]) < 0.25
    assert error(new.assign(who="a stranger"), typical + levels.mean(0)) < 0.25
    np.testing.assert_allclose(result.tables["adjustments"].query("covariate == 'age'")["effect"], SLOPES, atol=0.02)
    with pytest.raises(InputError, match="age"):
        result.predict(x)


def test_groups_are_told_apart_by_their_heavy_tailed_laws_given_the_covariates():
    rng = np.random.default_rng(1)
    first, second = heavy(rng)[0], heavy(rng)[0]
    second[NAMES] += 0.8
    result = inference.fit(
        pd.concat([first.assign(g="u"), second.assign(g="v")], ignore_index=True), group="g", robust=True, adjust="age"
    )
    new = heavy(rng, 300)[0]
    new.loc[:9, NAMES] *= 3
    noise = new[NAMES].to_numpy() - np.outer(new["age"], SLOPES)
    truth = softmax([stats.multivariate_t(np.full(P, shift), SIGMA, df=4).logpdf(noise) for shift in (0, 0.8)], axis=0)
    assert np.abs(result.predict(new)["u"] - truth[0]).mean() < 0.04

    del result.run["data"]["degrees_of_freedom"]
    with pytest.raises(InputError, match="does not hold its degrees of freedom. Fit it again"):
        result.predict(new)


def test_the_estimator_scores_heavy_tails_and_covariates_as_their_true_law_does():
    rng = np.random.default_rng(2)
    estimator = GraphEstimator(method="map", options={"robust": True, "adjust": "age"}).fit(heavy(rng)[0])
    new, truth = heavy(rng)
    scores = estimator.score_samples(new)
    assert estimator.precision_.shape == (P, P) and abs(np.mean(scores - truth)) < 0.03 and np.std(scores - truth) < 0.3
    with pytest.raises(InputError, match="only as names of columns of X"):
        GraphEstimator(options={"adjust": new[["age"]]}).fit(new[NAMES])


def test_the_estimator_scores_hidden_factors():
    rng = np.random.default_rng(3)
    loadings = rng.choice([-1.5, 1.5], 24)
    law = stats.multivariate_normal(np.zeros(24), np.eye(24) + np.outer(loadings, loadings))
    options = {"factors": 1, "chains": 2, "warmup": 150, "draws": 250}
    estimator = GraphEstimator(options=options).fit(law.rvs(600, rng))
    new = law.rvs(600, rng)
    assert abs(estimator.score(new) - law.logpdf(new).mean()) < 0.15


def test_a_predictor_that_differs_between_people_links_none_of_their_levels():
    rng = np.random.default_rng(4)
    person = np.arange(N) % 60
    x = pd.DataFrame({"u": 3 * rng.normal(size=60)[person] + rng.normal(size=N), "v": rng.normal(size=N)})
    rows = rng.normal(size=(N, P)) + rng.normal(size=(60, P))[person] + np.outer(x["u"], np.arange(P) < 2)
    result = inference.fit(pd.DataFrame(rows, columns=NAMES).assign(who=person), predictors=x, subject="who")
    assert result.tables["between_edges"]["partial_correlation"].abs().max() < 0.45
