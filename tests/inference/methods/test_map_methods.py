"""The map methods of the classic models. All use 30 variables, so that each solver compiles once."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from sklearn.covariance import graphical_lasso

import inference
from inference import InputError
from inference.modes import paths
from inference.solvers.low_rank import solve_low_rank
from inference.solvers.minimise import Effort
from tests.inference.imputation import conditional_means

N, P = 1000, 30
RNG = np.random.default_rng(0)
OMEGA = np.eye(P) + 0.3 * (np.eye(P, k=1) + np.eye(P, k=-1))
TRUTH = OMEGA[np.triu_indices(P, 1)]
DATA = pd.DataFrame(RNG.multivariate_normal(np.zeros(P), np.linalg.inv(OMEGA), N) * 2 + 1).add_prefix("v")
CONFOUNDED = DATA + RNG.normal(size=(N, 2)) @ RNG.normal(size=(2, P))
GAPS = RNG.random((N, P)) < 0.1
MODELS = ["bayesian-glasso", "spike-and-slab", "sparse-low-rank"]


def fit(model, data=DATA, **options):
    return inference.fit(data, model=model, method="map", **options)


def f1(result):
    found = result.edges.selected
    return 2 * found[TRUTH != 0].sum() / (found.sum() + np.count_nonzero(TRUTH))


@pytest.mark.parametrize("model", MODELS)
def test_the_default_finds_the_graph_in_any_units_and_has_a_bootstrap(model):
    result, units = fit(model, bootstrap=20), np.logspace(-4, 4, P)
    edges = result.edges
    assert result.diagnostics["converged"] and not result.warnings and f1(result) > 0.85
    np.testing.assert_allclose(edges.precision, TRUTH / 4, atol=0.05)
    np.testing.assert_allclose(fit(model, DATA * units).edges.partial_correlation, edges.partial_correlation, atol=1e-6)
    assert edges.frequency[TRUTH != 0].min() > 0.9 > 0.2 > edges.frequency[TRUTH == 0].mean()
    assert ((edges.lower < edges.precision) & (edges.precision < edges.upper))[TRUTH != 0].mean() > 0.9
    assert len(result.plot("path", Figure().subplots()).lines) > edges.selected.sum()


def test_the_scores_are_the_extended_bic_and_the_held_out_deviance():
    values = ((DATA - DATA.mean()) / DATA.std(ddof=0)).to_numpy()

    def deviance(training, test):
        precision = graphical_lasso(np.cov(training.T, bias=True), 0.1, tol=1e-9, enet_tol=1e-10)[1]
        test = test - training.mean(0)
        return np.sum(test @ precision * test) - len(test) * np.linalg.slogdet(precision)[1]

    ebic = fit("bayesian-glasso", set={"penalty": [0.1, 0.3]}).tables["scores"].iloc[1]
    assert ebic.score == pytest.approx(deviance(values, values) + ebic.edges * np.log(N * P**2), abs=0.01)
    validated = fit("bayesian-glasso", set={"penalty": [0.1, 0.3], "criterion": "cv"})
    total = sum(deviance(values[~out], values[out]) for out in paths.held_out_rows(N, 5, 0))
    assert validated.tables["scores"].score[1] == pytest.approx(total / N, abs=1e-4)
    assert "smallest tried" in validated.warnings[0]


def test_the_adaptive_lasso_has_less_bias():
    errors = [np.abs(fit("bayesian-glasso", set={"adaptive": k}).edges.precision - TRUTH / 4).sum() for k in (0, 1)]
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize("model", MODELS)
def test_missing_cells_are_imputed_and_leave_the_graph(model):
    result = fit(model, DATA.mask(GAPS), bootstrap=10)
    edges, imputed = result.edges, result.tables["imputed"]
    assert result.diagnostics["converged"] and not result.warnings and f1(result) > 0.8
    assert edges.frequency[TRUTH != 0].min() > 0.9 > 0.2 > edges.frequency[TRUTH == 0].mean()
    # Filling in the columns' means would leave all of this error.
    best = conditional_means(DATA.mask(GAPS).to_numpy(), 1.0, 4 * np.linalg.inv(OMEGA))
    assert np.std(imputed.value - best) < 0.35 * np.std(best)


def test_with_missing_cells_the_held_out_deviance_is_that_of_the_observed_ones():
    table, held = DATA.mask(GAPS), paths.held_out_rows(N, 2, 0)
    found = fit("bayesian-glasso", table, standardize=False, set={"penalty": [0.4, 1], "criterion": "cv", "folds": 2})
    total = -N * P * np.log(2 * np.pi)
    for out in held:
        trained = fit("bayesian-glasso", table[~out], standardize=False, set={"penalty": 0.4})
        cov, residuals = np.linalg.inv(trained.matrix()), table[out].to_numpy() - trained.nodes["mean"].to_numpy()
        for row, seen in zip(residuals, ~GAPS[out]):
            total -= 2 * stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(row[seen])
    assert found.tables["scores"].score[1] == pytest.approx(total / N, abs=1e-3)


def test_prior_edges_forbid_and_force():
    prior = pd.DataFrame({"source": ["v0", "v0"], "target": ["v1", "v9"], "probability": [0.0, 1.0]})
    edges = fit("spike-and-slab", prior_edges=prior).edges.set_index(["source", "target"])
    assert edges.loc[[("v0", "v1"), ("v0", "v9")], ["selected", "probability"]].to_numpy().tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize(("rows", "level", "trace"), [(N, 0.03, 0.3), (15, 0.2, 1.0)])
def test_the_low_rank_solution_meets_its_optimality_conditions(rows, level, trace):
    cov, penalty = np.corrcoef(CONFOUNDED[:rows].T), level * (1 - np.eye(P))
    found = solve_low_rank(cov, penalty, trace, jnp.eye(P), Effort(1e-8))
    gradient = cov - np.linalg.inv(found.sparse - found.low_rank)
    zero, multiplier = found.sparse == 0, trace * np.eye(P) - gradient
    assert found.converged and zero.any() and 0 < found.rank == np.linalg.matrix_rank(found.low_rank, 1e-9)
    assert np.abs(gradient + penalty * np.sign(found.sparse))[~zero].max() < 1e-7
    assert np.abs(gradient[zero]).max() < level + 1e-7
    assert min(np.linalg.eigvalsh(multiplier).min(), np.linalg.eigvalsh(found.low_rank).min()) > -1e-7
    assert np.abs(multiplier @ found.low_rank).max() < 1e-7


def test_hidden_factors_are_taken_out():
    result = fit("sparse-low-rank", CONFOUNDED)
    assert 2 <= result.diagnostics["rank"] == result.tables["loadings"].shape[1] - 1 <= 4
    assert f1(result) > f1(fit("bayesian-glasso", CONFOUNDED)) + 0.3


def test_trace_penalties_that_only_add_noise_are_skipped_unless_they_are_listed():
    result = fit("sparse-low-rank", DATA)
    tried = result.tables["scores"].trace_penalty.unique()
    listed = tried[0] * (tried[1] / tried[0]) ** np.arange(10)
    whole = fit("sparse-low-rank", DATA, set={"trace_penalty": listed.tolist()})
    assert len(tried) < whole.tables["scores"].trace_penalty.nunique() == 10
    assert result.tables["scores"].score.min() == pytest.approx(whole.tables["scores"].score.min())
    assert result.edges.selected.equals(whole.edges.selected)


@pytest.mark.parametrize("model", MODELS)
def test_fewer_rows_than_variables(model):
    result = fit(model, DATA[:10])
    assert result.diagnostics["converged"] and result.edges.selected.sum() < P


def test_bad_requests_are_named():
    with pytest.raises(InputError, match="needs rows"):
        fit("bayesian-glasso", DATA.cov(), sample_size=N, set={"criterion": "cv"})
    with pytest.raises(InputError, match="more rows than variables"):
        fit("bayesian-glasso", DATA[:10], set={"penalty": 0})
    with pytest.raises(InputError, match="ladder must rise"):
        fit("spike-and-slab", set={"ladder": [100, 10]})
