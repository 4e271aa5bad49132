"""Our solvers keep optax's contract."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import inference
from inference.solvers import Fused, Group, Lasso, LowRankLoss, PrecisionLoss, coordinate_descent, proximal_newton
from tests.inference.solvers.test_joint import SIZES, P, example, worst_violation

COVS, SPARSITY, SIMILARITY = example(0)
LOSS = PrecisionLoss(jnp.asarray(COVS), SIZES)
START = jnp.tile(jnp.eye(P), (3, 1, 1))


def optimise(optimiser, steps=80, loss=LOSS, start=START):
    def step(carry, _):
        params, state = carry
        updates, state = optimiser.update(jax.grad(loss)(params), state, params)
        return (optax.apply_updates(params, updates), state), None

    return jax.jit(lambda: jax.lax.scan(step, (start, optimiser.init(start)), length=steps)[0])()


@pytest.mark.parametrize(("kind", "penalty"), [("fused", Fused), ("group", Group)])
def test_a_damped_chain_reaches_the_optimum(kind, penalty):
    params, state = optimise(optax.chain(proximal_newton(LOSS, penalty(SPARSITY, SIMILARITY)), optax.scale(0.5)))
    assert state[0].residual < 1e-9
    # Half steps only approach a zero or a tie.
    assert worst_violation(np.round(params, 8), COVS, SPARSITY, SIMILARITY, kind) < 1e-4


def test_a_term_that_is_added_to_the_gradient_moves_the_optimum():
    params, _ = optimise(optax.chain(optax.add_decayed_weights(0.5), proximal_newton(LOSS, Lasso(SPARSITY))))
    params = np.asarray(params)
    assert worst_violation(params, COVS + 0.5 * params / SIZES[:, None, None], SPARSITY, 0.0, "group") < 1e-6
    assert worst_violation(params, COVS, SPARSITY, 0.0, "group") > 0.1
    assert (params == 0).any()


def test_coordinate_descent_composes_and_takes_a_ridge_from_the_gradient():
    loss, penalty = PrecisionLoss(jnp.asarray(COVS[0]), 50.0), Lasso(5.0 * (1 - jnp.eye(P)))
    optimiser = optax.chain(
        optax.add_decayed_weights(0.5), coordinate_descent(loss, penalty), optax.clip_by_global_norm(1)
    )
    params, state = optimise(optimiser, 40, loss, START[0])
    expected = inference.graphical_lasso(COVS[0] + 0.5 * np.asarray(params) / 50, 0.1)
    assert state[1].residual < 1e-8 and (params == 0).any()
    np.testing.assert_allclose(params, expected, atol=1e-6)
    assert np.abs(params - inference.graphical_lasso(COVS[0], 0.1)).max() > 1e-3
    with pytest.raises(ValueError, match="Use proximal_newton"):
        coordinate_descent(LOSS, penalty)


def test_the_low_rank_loss_has_its_gradient_and_serves_the_newton_step():
    loss = LowRankLoss(jnp.asarray(COVS[0] + 0.5), 0.3)
    direction = jnp.asarray(COVS[1])
    difference = (loss(START[0] + 1e-6 * direction) - loss(START[0] - 1e-6 * direction)) / 2e-6
    assert float(jnp.vdot(jax.grad(loss)(START[0]), direction)) == pytest.approx(float(difference), rel=1e-6)
    params, state = optimise(proximal_newton(loss, Lasso(0.1 * (1 - jnp.eye(P)))), 30, loss, START[0])
    assert state.residual < 1e-8 and loss(params) < PrecisionLoss(loss.cov)(params) - 0.1


def test_the_parameters_are_required():
    optimiser = proximal_newton(LOSS, Lasso(SPARSITY))
    with pytest.raises(ValueError, match="needs the parameters"):
        optimiser.update(START, optimiser.init(START))
