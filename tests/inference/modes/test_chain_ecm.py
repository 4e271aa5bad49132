import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.util import log_density

import graphmodels as gm
from graphmodels.simulate.chain import DESIGNS, chain_precision, chain_sample
from inference.modes.chain_ecm import Problem, cold_start, ecm_step, log_posterior
from inference.modes.chain_explore import Limits, explore, solve_at
from inference.modes.chain_problem import default_ladders, residual_spread, split_moments
from inference.modes.mixture import Mixture
from inference.solvers.losses import chain_loss

N, P, Q = 100, 10, 10


def posed(design, seed, effect_spike, edge_spike, slabs=(1.0, 1.5)):
    y, x, *_ = chain_sample(design, seed, N, P, Q)
    rows = np.hstack([y - y.mean(0), x - x.mean(0)])
    priors = Mixture(effect_spike, slabs[0], 1.0, float(P * Q)), Mixture(edge_spike, slabs[1], 1.0, float(Q))
    rates = gm.LassoRates(effect_spike, slabs[0], edge_spike, slabs[1], 2.0)
    return Problem(split_moments(rows.T @ rows / N, Q), float(N), *priors, 2.0), (y, x, rates)


@jax.jit
def model_density(mode, y, x, rates):
    sites = {"omega": mode.precision, "psi": mode.effects}
    sites |= {"effect_probability": mode.effect_share, "edge_probability": mode.edge_share}
    return log_density(gm.chain_graph, (y, x), {"lasso": rates, "mean": y.mean(0)}, sites)[0]


step, height, model_gradient = jax.jit(ecm_step), jax.jit(log_posterior), jax.jit(jax.grad(model_density))


@pytest.mark.parametrize("design", DESIGNS)
def test_no_step_lowers_the_models_log_posterior(design):
    mode = None
    for spikes in [(10.0, 10.0), (30.0, 20.0), (100.0, 100.0)]:
        problem, data = posed(design, 1, *spikes)
        modes = [mode or cold_start(problem.moments)]
        for _ in range(30):
            modes.append(mode := step(problem, modes[-1]))
        densities = np.array([model_density(each, *data) for each in modes])
        assert np.diff(densities).min() > -1e-8
        assert densities[-1] > densities[0]
        assert np.ptp(densities - [height(problem, each) for each in modes]) < 1e-7


@pytest.mark.parametrize("design", ["ar1", "tree", "dense"])
def test_the_explored_mode_is_stationary_for_the_model(design):
    problem, data = posed(design, 2, 100.0, 100.0)
    final = explore(problem, *default_ladders(N, 10), Limits()).final
    gradient = model_gradient(final.mode, *data)
    slope = np.vstack([gradient.precision + gradient.precision.T, gradient.effects])
    assert final.converged and (final.mode.effects == 0).mean() > 0.7
    assert np.abs(slope[final.mode.stack != 0]).max() < 1e-3
    assert abs(gradient.effect_share) < 0.1


def test_the_threshold_removes_an_effect_that_is_a_poor_local_mode():
    problem, _ = posed("star", 3, 100.0, 100.0)
    found = explore(problem, *default_ladders(N, 10), Limits()).final.mode
    score = np.where(found.stack == 0, -chain_loss(problem.moments)(found.stack).gradient / 2, 0)[Q:]
    j, k = np.unravel_index(np.abs(np.abs(score) - 0.22).argmin(), score.shape)
    # Two standard errors from zero: deep in the slab, yet not worth its price.
    planted = found._replace(stack=found.stack.at[Q + j, k].set(score[j, k]))
    assert problem.effects.probability(score[j, k], found.effect_share) > 0.99
    assert step(problem, planted).effects[j, k] == 0


def test_without_penalties_the_mode_is_least_squares():
    problem, (y, x, _) = posed("tree", 4, 1e-12, 1e-12, slabs=(1e-12, 1e-12))
    mode = solve_at(problem._replace(diagonal_rate=0.0), cold_start(problem.moments), Limits(1e-9), True).mode
    y, x = y - y.mean(0), x - x.mean(0)
    marginal = np.linalg.lstsq(x, y)[0]
    precision = np.linalg.inv(np.cov((y - x @ marginal).T, bias=True))
    np.testing.assert_allclose(mode.stack, np.vstack([precision, marginal @ precision]), atol=1e-5)


def test_the_hessian_product_is_the_derivative_of_the_gradient():
    loss = chain_loss(posed("ar2", 5, 1.0, 1.0)[0].moments)
    stack, direction = np.random.default_rng(0).normal(size=(2, Q + P, Q))
    stack[:Q], direction[:Q] = stack[:Q] @ stack[:Q].T + np.eye(Q), direction[:Q] + direction[:Q].T
    local = jax.jit(lambda stack: (loss(stack).gradient, loss(stack).hessian(direction)))
    difference = (local(stack + 1e-6 * direction)[0] - local(stack - 1e-6 * direction)[0]) / 2e-6
    np.testing.assert_allclose(local(stack)[1], difference, atol=1e-5)


def test_a_share_survives_an_empty_graph():
    prior, share = Mixture(100.0, 1.0, 1.0, 10.0), jnp.array(0.5)
    for _ in range(30):
        share = prior.next_share(jnp.zeros(45), share, jnp.ones(45, bool))
    assert share == pytest.approx(1 / 56)
    assert prior.probability(0.2, share) > 0.99


def test_abandoned_rungs_hand_on_the_cold_start():
    problem, _ = posed("ar1", 6, 100.0, 100.0)
    found = explore(problem, *default_ladders(N, 2), Limits(max_condition=1.01))
    from_cold = solve_at(problem, cold_start(problem.moments), Limits(1e-3, max_condition=1.01), True)
    assert found.rungs.abandoned.all() and found.final.converged
    np.testing.assert_allclose(found.rungs.mode.stack[-1], from_cold.mode.stack, atol=1e-9)


def test_a_strong_signal_does_not_trip_the_early_stop():
    problem, _ = posed("ar1", 6, 10.0, 10.0)
    # At the start the residuals are Y itself, whose condition number is over twice that at the mode.
    assert np.linalg.cond(problem.moments.outcomes) ** 0.5 > 20
    run = solve_at(problem, cold_start(problem.moments), Limits(max_condition=10.0), True)
    assert run.converged and not run.abandoned


@pytest.mark.parametrize(("n", "p"), [(400, 10), (60, 200)])
def test_the_residual_spread_leaves_out_what_predictors_explain(n, p):
    rng = np.random.default_rng(7)
    x = rng.normal(size=(n, 3)) @ rng.normal(size=(3, p)) + 0.1 * rng.normal(size=(n, p))
    x = (x - x.mean(0)) / x.std(0)
    y = 10 * x[:, :20].mean(1, keepdims=True) + rng.normal(size=(n, 2)) * [1, 3]
    np.testing.assert_allclose(residual_spread(y - y.mean(0), x), [1, 3], rtol=0.3)


@pytest.mark.parametrize(
    ("design", "edges"), list(zip(DESIGNS, [29, 57, 2 * 105, 29, 30, 29, 435])), ids=lambda value: str(value)
)
def test_the_designs_have_their_graphs(design, edges):
    precision = chain_precision(design, 30, 1)
    assert np.count_nonzero(np.triu(precision, 1)) == edges
    assert np.linalg.eigvalsh(precision).min() > 0


def test_tree_draws_have_the_g_wishart_trace():
    traces = [np.trace(chain_precision("tree", 4, seed)) for seed in range(600)]
    # Under G-Wishart(δ, I) the trace is χ² with δq + 2·edges degrees of freedom.
    assert np.mean(traces) == pytest.approx(3 * 4 + 2 * 3, abs=0.8)
