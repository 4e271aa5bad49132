import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import inference
from graphmodels.simulate.chain import chain_sample
from inference import InputError
from tests.compilations import compilations
from tests.inference.imputation import conditional_means

SAMPLE = chain_sample("ar1", 0, 300, 10, 10)
Y = pd.DataFrame(SAMPLE.y + 5).add_prefix("y")
X = pd.DataFrame(SAMPLE.x * 3 - 1).add_prefix("x")
EDGES, EFFECTS = SAMPLE.precision[np.triu_indices(10, 1)], SAMPLE.effects.ravel() / 3


def fit(y=Y, x=X, **options):
    return inference.fit(y, predictors=x, **options)


def assert_recovers(result):
    assert result.diagnostics["converged"]
    assert result.effects.selected[np.abs(EFFECTS) > 0.15].all() and result.effects.selected[EFFECTS == 0].sum() <= 1
    assert result.edges.selected[EDGES != 0].all() and result.edges.selected[EDGES == 0].sum() <= 2
    np.testing.assert_allclose(result.effects.effect, EFFECTS, atol=0.15)
    np.testing.assert_allclose(result.edges.precision, EDGES, atol=0.4)


def assert_predicts(result):
    expected = 5 + SAMPLE.x @ SAMPLE.effects @ np.linalg.inv(SAMPLE.precision)
    assert np.sqrt(((result.predict(X) - expected) ** 2).to_numpy().mean()) < 0.25


def test_exploration_recovers_the_truth_in_the_users_units(tmp_path):
    fit().save(tmp_path)
    result = inference.load(tmp_path)
    assert_recovers(result)
    assert_predicts(result)
    assert len(result.tables["exploration"]) == 100
    assert len(result.plot("effect_path", Figure().subplots()).lines) > result.effects.selected.sum()


def test_conditional_exploration_climbs_one_ladder_at_a_time():
    # Its first stage takes Ω = I, so it is meant for designs like the star.
    y, x, effects, _ = chain_sample("star", 0, 300, 10, 10)
    result = fit(y, x, method="dcpe")
    rungs = result.tables["exploration"]
    assert not rungs.edges[:10].any() and rungs.edges[10:].any() and rungs.effects[9:].nunique() == 1
    assert result.diagnostics["converged"]
    np.testing.assert_allclose(result.effects.effect, effects.ravel(), atol=0.35)


def test_the_graph_depends_on_neither_units_nor_order_and_compiles_once():
    first, units = fit(), np.logspace(-4, 4, 10)
    with compilations() as compiled:
        second = fit((Y * units).iloc[:, ::-1], (X * units).iloc[:, ::-1])
    assert not compiled
    effects = second.effects.effect.to_numpy()[::-1] * np.outer(units, units).ravel()
    np.testing.assert_allclose(effects, first.effects.effect, atol=1e-4)
    for column in ("selected", "partial_correlation"):
        np.testing.assert_allclose(second.matrix(column).iloc[::-1, ::-1], first.matrix(column), atol=1e-4)


def test_the_lasso_is_cross_validated_and_casts_a_wider_net():
    result = fit(set={"prior": "lasso", "folds": 3})
    scores = result.tables["scores"]
    best = scores.loc[scores.score.idxmin()]
    assert (best.effect_penalty, best.penalty) == (result.diagnostics["effect_penalty"], result.diagnostics["penalty"])
    assert scores.effect_penalty.min() < best.effect_penalty < scores.effect_penalty.max()
    assert result.effects.selected.sum() > np.count_nonzero(EFFECTS)
    assert_predicts(result)


@pytest.mark.parametrize("scheme", ["rows", "jittered"])
def test_bootstrap_intervals_cover_and_select(scheme):
    result = fit(bootstrap=100, set={"bootstrap_scheme": scheme, "select": "interval"})
    effects, strong = result.effects, np.abs(EFFECTS) > 0.15
    assert result.diagnostics["bootstrap_failures"] == 0
    assert ((effects.lower <= EFFECTS) & (effects.upper >= EFFECTS))[strong].mean() >= 0.75
    assert (effects.selected == ((effects.lower > 0) | (effects.upper < 0))).all()
    assert effects.frequency[strong].min() > 0.9 > 0.1 > effects.frequency[EFFECTS == 0].median()
    assert ((effects.upper > effects.lower)[EFFECTS == 0].mean() > 0.9) == (scheme == "jittered")
    assert result.draws["bootstrap"]["psi"].shape == (1, 100, 10, 10)


@pytest.mark.parametrize("options", [{"bootstrap": 10}, {"method": "dcpe"}, {"set": {"prior": "lasso", "folds": 2}}])
def test_missing_outcomes_are_imputed_from_predictors_and_neighbours(options):
    y, x, effects, precision = chain_sample("star", 0, 300, 10, 10)
    gappy, cov = np.where(np.random.default_rng(0).random(y.shape) < 0.1, np.nan, y), np.linalg.inv(precision)
    result, whole = fit(gappy, x, **options), fit(y, x, **options | {"bootstrap": None})
    assert result.diagnostics["converged"] and not result.diagnostics.get("bootstrap_failures")
    assert result.effects.selected[np.abs(effects.ravel()) > 0.5].all()
    # The lasso shrinks the effects of a complete table too.
    np.testing.assert_allclose(
        result.effects.effect, whole.effects.effect if "set" in options else effects.ravel(), atol=0.45
    )
    np.testing.assert_allclose(result.edges.partial_correlation, whole.edges.partial_correlation, atol=0.2)
    best = conditional_means(gappy, x @ effects @ cov, cov)
    assert np.std(result.tables["imputed"].value - best) < 0.2 * np.std(best)


def test_missing_outcomes_leave_the_network():
    assert_recovers(fit(Y.mask(np.random.default_rng(0).random(Y.shape) < 0.05)))


def test_text_predictors_become_indicators_that_predict():
    x = X.assign(x0=np.where(np.arange(300) % 2, "treated", "control"))
    result = fit(Y.assign(y0=Y.y0 + 3 * (x.x0 == "treated")), x)
    assert result.effects.query("predictor == 'x0=treated' and outcome == 'y0'").selected.item()
    rows = x.iloc[[0, 0]].assign(x0=["control", "treated"])
    assert np.diff(result.predict(rows).y0).item() == pytest.approx(3, abs=0.6)
    with pytest.raises(InputError, match="never saw: 'Control'"):
        result.predict(rows.assign(x0="Control"))


def test_running_out_of_steps_is_reported():
    result = fit(set={"max_steps": 1, "rungs": 2})
    assert not result.diagnostics["converged"]
    assert any("did not converge in 1 steps" in warning for warning in result.warnings)


def test_sampling_recovers_the_truth_and_imputes():
    result = fit(Y.mask(np.eye(300, 10, dtype=bool)), method="mcmc", chains=2)
    assert_recovers(result)
    assert_predicts(result)
    assert np.abs(result.tables["imputed"].value - np.diag(Y)).max() < 2.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": {"effect_ladder": [50, 10]}}, "effect_ladder must rise"),
        ({"set": {"edge_ladder": 0.5}}, "slab's rate 3"),
        ({"set": {"select": "interval"}}, "--bootstrap"),
        ({"set": {"penalty": 3}}, "does not apply"),
        ({"set": {"prior": "lasso", "folds": 301}}, "too few"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)
