from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.util import log_density

import graphmodels as gm
from graphmodels.numerics.algebra import symmetric
from graphmodels.simulate.chain import DESIGNS, chain_precision, chain_sample
from inference.modes.em import Parts, ascend, begin
from inference.modes.maximise import Limits
from inference.modes.means import Effects
from inference.modes.methods.chain import residual_spread
from inference.modes.priors.base import Hyperprior
from inference.modes.priors.spike_slab import Mixture, SpikeSlab
from inference.modes.rows import WeightedRows
from inference.modes.schedules import Route
from inference.modes.search import Search
from inference.solvers.chain_preconditioner import invert_small
from inference.solvers.losses import ChainLoss
from inference.solvers.minimise import Effort, minimise
from inference.solvers.orthant import Lasso

N, P, Q = 100, 10, 10
LIMITS = Limits(1e-6, max_condition=np.inf)
ONE_STEP = LIMITS._replace(max_steps=1)


def posed(design, seed, effect_spike, edge_spike, slabs=(1.0, 1.5), diagonal_rate=2.0):
    """The parts and rows, and the same as the arguments of the NumPyro model."""
    y, x, *_ = chain_sample(design, seed, N, P, Q)
    effects = Effects(Mixture(effect_spike, slabs[0], Hyperprior(1.0, float(P * Q))), np.zeros((Q + P, Q)))
    prior = SpikeSlab(Mixture(edge_spike, slabs[1], Hyperprior(1.0, float(Q))), diagonal_rate, np.ones(Q), np.nan)
    rates = gm.LassoRates(effect_spike, slabs[0], edge_spike, slabs[1], diagonal_rate)
    return Parts(prior, None, effects), WeightedRows.of(np.hstack([y, x])), (y, x, rates)


def explored(parts, rows, rungs=10, limits=LIMITS):
    spikes = np.linspace(10, N, rungs).tolist()
    return list(Search(parts, rows, limits, Route.of(effect_spike=spikes, edge_spike=spikes)).rungs())


def sites(state):
    return {"omega": state.network.precision, "psi": state.network.effects} | state.beliefs


@jax.jit
def model_density(values, y, x, rates):
    return log_density(gm.chain_graph, (y, x), {"lasso": rates, "mean": y.mean(0)}, values)[0]


model_gradient = jax.jit(jax.grad(model_density))


@pytest.mark.parametrize("design", DESIGNS)
def test_no_step_lowers_the_models_log_posterior(design):
    state = None
    for spikes in [(10.0, 10.0), (30.0, 20.0), (100.0, 100.0)]:
        parts, rows, data = posed(design, 1, *spikes)
        states = [state or begin(parts, rows)]
        for _ in range(30):
            states.append(state := ascend(parts, rows, states[-1], ONE_STEP))
        densities = np.array([model_density(sites(each), *data) for each in states])
        assert np.diff(densities).min() > -1e-8
        assert densities[-1] > densities[0]


@pytest.mark.parametrize("design", ["ar1", "tree", "dense"])
def test_the_explored_mode_is_stationary_for_the_model(design):
    parts, rows, data = posed(design, 2, 100.0, 100.0)
    final = explored(parts, rows)[-1]
    mode, gradient = sites(final), model_gradient(sites(final), *data)
    assert final.converged and (mode["psi"] == 0).mean() > 0.7
    assert np.abs((gradient["omega"] + gradient["omega"].T)[mode["omega"] != 0]).max() < 1e-3
    assert np.abs(gradient["psi"][mode["psi"] != 0]).max() < 1e-3
    assert abs(gradient["effect_probability"]) < 0.1


def test_the_threshold_removes_an_effect_that_is_a_poor_local_mode():
    parts, rows, _ = posed("star", 3, 100.0, 100.0)
    found = explored(parts, rows)[-1]
    (precision, effects), cov = (found.network.precision, found.network.effects), found.evidence.covs[0]
    score = np.where(effects == 0, cov[Q:, :Q] - cov[Q:, Q:] @ effects @ np.linalg.inv(precision), 0)
    j, k = np.unravel_index(np.abs(np.abs(score) - 0.22).argmin(), score.shape)
    # Two standard errors from zero: deep in the slab, yet not worth its price.
    planted = found._replace(network=found.network._replace(effects=effects.at[j, k].set(score[j, k])))
    assert parts.effects.mixture.probability(score[j, k], found.beliefs["effect_probability"]) > 0.99
    assert ascend(parts, rows, planted, ONE_STEP).network.effects[j, k] == 0


def test_without_penalties_the_mode_is_least_squares():
    parts, rows, (y, x, _) = posed("tree", 4, 1e-12, 1e-12, slabs=(1e-12, 1e-12), diagonal_rate=0.0)
    found = ascend(parts, rows, begin(parts, rows), LIMITS._replace(tolerance=1e-9)).network
    y, x = y - y.mean(0), x - x.mean(0)
    marginal = np.linalg.lstsq(x, y)[0]
    precision = np.linalg.inv(np.cov((y - x @ marginal).T, bias=True))
    np.testing.assert_allclose([found.precision, found.effects], [precision, marginal @ precision], atol=1e-5)


def test_the_hessian_product_is_the_derivative_of_the_gradient():
    chain = ChainLoss(posed("ar2", 5, 1.0, 1.0)[1].evidence().covs[0])

    def loss(stack):
        return chain.expand_at(chain.factorise(stack))

    stack, direction = np.random.default_rng(0).normal(size=(2, Q + P, Q))
    stack[:Q], direction[:Q] = stack[:Q] @ stack[:Q].T + np.eye(Q), direction[:Q] + direction[:Q].T
    local = jax.jit(lambda stack: (loss(stack).gradient, loss(stack).hessian(direction)))
    difference = (local(stack + 1e-6 * direction)[0] - local(stack - 1e-6 * direction)[0]) / 2e-6
    np.testing.assert_allclose(local(stack)[1], difference, atol=1e-5)


def test_the_tailored_preconditioner_is_symmetric_and_far_better_than_the_diagonal():
    q, p = 16, 20
    y, x, effects, precision = chain_sample("ar1", 0, 200, p, q)
    stack = np.vstack([np.where(np.abs(precision) > 1e-9, symmetric(precision), 0), effects])
    free = stack != 0
    # A direction for each free entry of Ψ, and each of Ω's upper triangle.
    places = np.argwhere(free & np.vstack([np.triu(np.ones((q, q), bool)), np.ones((p, q), bool)]))
    basis = np.zeros((len(places), q + p, q))
    basis[np.arange(len(places)), *places.T] = 1
    basis[:, :q] = symmetric(basis[:, :q])
    basis /= np.linalg.norm(basis, axis=(1, 2), keepdims=True)

    @jax.jit
    def images(cov, stack, basis):
        local = ChainLoss(cov).expand_at(ChainLoss(cov).factorise(stack))
        tailored = partial(local.tailor(free), free=free)
        return [jax.vmap(function)(basis) for function in (local.hessian, local.precondition, tailored)]

    found = np.array(images(np.cov(np.hstack([y, x]).T), stack, basis))
    np.testing.assert_array_equal(found[2, :, :q], found[2, :, :q].mT)
    assert not found[2][:, ~free].any()
    hessian, diagonal, tailored = np.einsum("fajk,bjk->fab", found, basis)
    np.testing.assert_allclose(tailored, tailored.T, atol=1e-9)
    before, after = (np.linalg.eigvals(own @ hessian).real for own in (diagonal, tailored))
    assert after.min() > 0 and after.max() / after.min() < before.max() / before.min() / 3


def test_newton_steps_under_the_tailored_preconditioner_reach_the_optimum():
    q, p, rate = 16, 20, 0.05
    y, x, *_ = chain_sample("ar1", 0, 200, p, q)
    cov, start = symmetric(np.cov(np.hstack([y, x]).T)), np.eye(q + p, q)
    found = jax.jit(minimise)(ChainLoss(cov), Lasso(rate * (1 - start)), start, Effort(1e-8, 100))[0]
    stack = np.asarray(found.params)
    covariance = np.linalg.inv(stack[:q])
    marginal = stack[q:] @ covariance
    fitted = cov[q:, q:] @ marginal
    gradient = np.vstack([cov[:q, :q] - covariance - marginal.T @ fitted, 2 * (fitted - cov[q:, :q])])
    assert found.converged and (stack[:q] == stack[:q].T).all()
    np.testing.assert_allclose(gradient[stack != 0], -(rate * (1 - start) * np.sign(stack))[stack != 0], atol=1e-6)
    assert np.abs(gradient[stack == 0]).max() < rate + 1e-6


def test_small_matrices_are_inverted_at_any_scale():
    scales = np.geomspace(1e-6, 1e6, 5)
    roots = np.random.default_rng(0).normal(size=(3, 5, 9))
    matrices = roots @ roots.mT
    found = jax.jit(invert_small)(matrices * np.outer(scales, scales))
    np.testing.assert_allclose(found * np.outer(scales, scales), np.linalg.inv(matrices), atol=1e-12)


def test_a_share_survives_an_empty_graph():
    prior, share = Mixture(100.0, 1.0, Hyperprior(1.0, 10.0)), jnp.array(0.5)
    for _ in range(30):
        share = prior.next_share(jnp.zeros(45), share, jnp.ones(45, bool))
    assert share == pytest.approx(1 / 56)
    assert prior.probability(0.2, share) > 0.99


def test_halted_rungs_hand_on_the_cold_start():
    parts, rows, _ = posed("ar1", 6, 100.0, 100.0)
    *rungs, final = explored(parts, rows, 2, LIMITS._replace(max_condition=1.01))
    from_cold = ascend(parts, rows, begin(parts, rows), Limits(1e-3, max_condition=1.01))
    assert all(rung.halted for rung in rungs) and final.converged
    np.testing.assert_allclose(rungs[-1].network.band, from_cold.network.band, atol=1e-9)


def test_a_strong_signal_does_not_trip_the_early_stop():
    parts, rows, (y, _, _) = posed("ar1", 6, 10.0, 10.0)
    # At the start the residuals are Y itself, whose condition number is over twice that at the mode.
    assert np.linalg.cond(y - y.mean(0)) > 20
    state = ascend(parts, rows, begin(parts, rows), LIMITS._replace(max_condition=10.0))
    assert state.converged and not state.halted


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
