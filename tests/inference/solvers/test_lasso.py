import doctest

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, sqrtm
from sklearn.covariance import graphical_lasso as sklearn_lasso
from sklearn.datasets import load_breast_cancer

from inference import InputError, graphical_lasso
from inference.solvers import Lasso, lasso
from inference.solvers.blocks import pack_blocks
from inference.solvers.losses import ChainLoss
from inference.solvers.minimise import Effort, minimise

P = 30
OFF = 1 - np.eye(P)


def correlation(seed, n=90, p=P):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(n, p))
    rows[:, 1:] += 0.6 * rows[:, :-1]
    return np.corrcoef(rows.T)


def violation(cov, penalty, precision, explained=0):
    """The optimality conditions, written apart from the solver's own test of them."""
    precision = np.asarray(precision)
    np.linalg.cholesky(precision)
    scale = np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
    fitted = np.linalg.inv(precision * scale) * scale
    gradient = cov - fitted - fitted @ (explained + 0 * cov) @ fitted
    at_zero = np.abs(gradient) - penalty
    elsewhere = np.abs(gradient + np.where(precision == 0, 0, penalty) * np.sign(precision))
    return (np.where(precision == 0, at_zero, elsewhere) / scale).max()


@given(seed=st.integers(0, 1000), n=st.sampled_from([5, 20, 200]), level=st.floats(0.01, 0.8))
def test_weighted_problems_meet_the_optimality_conditions(seed, n, level):
    weights = np.random.default_rng(seed).uniform(0.2, 1, (P, P))
    cov, penalty = correlation(seed, n), level * (weights + weights.T) / 2
    precision = graphical_lasso(cov, penalty)
    assert violation(cov, penalty, precision) < 1e-7
    np.testing.assert_array_equal(precision, precision.T)


def test_the_accelerators_method_meets_them_too(as_accelerator):
    # No other test has this size, so it is traced anew.
    cov = correlation(0, p=13)
    assert violation(cov, 0.1 * OFF[:13, :13], graphical_lasso(cov, 0.1)) < 1e-7


def test_a_scalar_penalty_agrees_with_scikit_learn():
    cov = correlation(0)
    expected = sklearn_lasso(cov, 0.15, tol=1e-10, enet_tol=1e-12)[1]
    precision = graphical_lasso(cov, 0.15)
    np.testing.assert_allclose(precision, expected, atol=1e-6)
    np.testing.assert_array_equal(precision == 0, expected == 0)


@pytest.mark.parametrize("level", [0.02, 1e-4, 0.0])
def test_collinear_columns(level):
    cov = np.corrcoef(load_breast_cancer().data.T)
    assert violation(cov, level * OFF, graphical_lasso(cov, level)) < 1e-7


@pytest.mark.parametrize("level", [1e-5, 0.1])
def test_variances_that_differ_by_eight_orders(level):
    scale = np.logspace(-2, 2, P)
    cov = correlation(1) * np.outer(scale, scale)
    assert violation(cov, level * OFF, graphical_lasso(cov, level)) < 1e-7


def test_a_warm_start_saves_steps_and_may_hold_forbidden_edges():
    cov = correlation(2)
    cold = graphical_lasso(cov, 0.05, full_output=True)
    assert graphical_lasso(cov, 0.05, start=cold.precision, full_output=True).steps < cold.steps / 3
    penalty = np.where(np.abs(np.subtract.outer(range(P), range(P))) == 1, np.inf, 0.05 * OFF)
    precision = graphical_lasso(cov, penalty, start=cold.precision)
    assert not np.diag(precision, 1).any()
    assert violation(cov, penalty, precision) < 1e-7


def test_jit_and_vmap_agree_with_single_calls():
    cov, levels = correlation(3), jnp.array([0.03, 0.2, 2.0])
    together = jax.jit(jax.vmap(lambda level: graphical_lasso(cov, level)))(levels)
    np.testing.assert_allclose(together, [graphical_lasso(cov, level) for level in levels], atol=1e-7)


def test_the_type_of_the_input_is_kept_without_x64():
    cov = correlation(4)
    with jax.enable_x64(False):
        double, single = graphical_lasso(cov, 0.1), graphical_lasso(cov.astype(np.float32), 0.1)
    assert (double.dtype, single.dtype) == (np.float64, np.float32)
    assert violation(cov, 0.1 * OFF, double) < 1e-7
    np.testing.assert_allclose(single, double, atol=2e-3)


def test_running_out_of_steps_is_reported_and_stays_definite():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        fit = graphical_lasso(correlation(5, n=8), 0.001, max_steps=2, full_output=True)
    assert not fit.converged
    assert np.linalg.eigvalsh(fit.precision).min() > 0


def test_a_problem_without_an_optimum_does_not_pass_as_solved():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        graphical_lasso(correlation(5, n=8), 0.0)


def test_blocks_are_solved_apart_and_put_back():
    cov = block_diag(*[correlation(seed, 500, size) for seed, size in enumerate([140, 100, 40])], np.eye(20))
    order = np.random.default_rng(0).permutation(300)
    cov, penalty = cov[np.ix_(order, order)], 0.2 * (1 - np.eye(300))
    assert [(len(members), size) for members, size in pack_blocks(np.abs(cov) > penalty)] == [(140, 150), (140, 150)]
    precision = graphical_lasso(cov, penalty)
    assert violation(cov, penalty, precision) < 1e-7
    assert violation(cov, 1.1 * penalty, graphical_lasso(cov, 1.1 * penalty, start=precision)) < 1e-7


def test_the_inverse_term_against_its_closed_form_and_its_conditions():
    cov, effects = correlation(6), np.random.default_rng(6).normal(size=(5, P))
    explained, root = effects.T @ effects, sqrtm(cov)
    middle = np.eye(P) + sqrtm(np.eye(P) + 4 * root @ explained @ root)
    loss, start = ChainLoss(block_diag(cov, np.eye(5))), np.vstack([np.eye(P), effects])

    @jax.jit
    def with_effects_fixed(level):
        penalty = Lasso(level * np.vstack([OFF, effects**2]), movable=np.arange(P + 5)[:, None] < P)
        return minimise(loss, penalty, start, Effort(1e-8))[0]

    free = with_effects_fixed(0.0)
    np.testing.assert_allclose(free.params[:P], np.linalg.solve(root, np.linalg.solve(root, middle).T) / 2, atol=1e-6)
    sparse = with_effects_fixed(0.3)
    assert sparse.converged and (sparse.params == 0).any() and (sparse.params[P:] == effects).all()
    assert violation(cov, 0.3 * OFF, sparse.params[:P], explained) < 1e-7


@pytest.mark.parametrize(
    ("cov", "penalty", "message"),
    [
        (np.ones((3, 2)), 0.1, "square"),
        ([[1, np.nan], [np.nan, 1]], 0.1, r"not finite at \[0, 1\]"),
        ([[1, 0.5], [0.2, 1]], 0.1, "cov is not symmetric"),
        ([[1, 2], [2, 1]], 0.1, "semi-definite"),
        ([[1, 0], [0, 0]], 0.1, r"constant columns\) at \[1, 1\]"),
        (np.eye(2), -1, "negative"),
        (np.eye(2), np.ones((3, 3)), "penalty has shape"),
        (np.eye(2), [[0, 1], [2, 0]], "penalty is not symmetric"),
    ],
)
def test_bad_input_is_named(cov, penalty, message):
    with pytest.raises(InputError, match=message):
        graphical_lasso(cov, penalty)


def test_the_documented_example():
    outcome = doctest.testmod(lasso)
    assert outcome.attempted and not outcome.failed
