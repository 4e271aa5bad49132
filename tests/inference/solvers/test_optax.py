"""The Newton step keeps optax's contract."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from inference.solvers import Fused, Group, Lasso, PrecisionLoss, proximal_newton
from tests.inference.solvers.test_joint import SIZES, P, example, worst_violation

COVS, SPARSITY, SIMILARITY = example(0)
LOSS = PrecisionLoss(jnp.asarray(COVS), SIZES)
START = jnp.tile(jnp.eye(P), (3, 1, 1))


def optimise(optimiser, steps=80):
    def step(carry, _):
        params, state = carry
        updates, state = optimiser.update(jax.grad(LOSS)(params), state, params)
        return (optax.apply_updates(params, updates), state), None

    return jax.jit(lambda: jax.lax.scan(step, (START, optimiser.init(START)), length=steps)[0])()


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


def test_the_parameters_are_required():
    optimiser = proximal_newton(LOSS, Lasso(SPARSITY))
    with pytest.raises(ValueError, match="needs the parameters"):
        optimiser.update(START, optimiser.init(START))
