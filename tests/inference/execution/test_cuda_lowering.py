"""Every kernel and solver lowers for CUDA, in full precision and with no call back to the host. No GPU is used."""

import re

import jax
import numpy as np
import pytest

import graphmodels as gm
import inference
from graphmodels.numerics import algebra
from graphmodels.numerics.backend import full_precision, jit
from inference.solvers.low_rank import solve_low_rank
from inference.solvers.minimise import Effort
from samplers import GraphGibbs, graph_gibbs

Y = np.random.default_rng(0).poisson(3.0, (24, 4)) * 1.0
W = np.abs(np.arange(4)[:, None] - np.arange(4))
COV, PENALTY = np.cov(Y.T), 0.1 * (1 - np.eye(4))


def assert_lowers(function, *arguments):
    exported = jax.export.export(jax.jit(lambda *x: jax.tree.leaves(function(*x))), platforms=["cuda"])(*arguments)
    program = exported.mlir_module()
    calls = set(re.findall(r"custom_call @([\w.$]+)", program))
    assert not [name for name in calls if "callback" in name or "lapack" in name]
    products = re.findall(r"stablehlo\.(?:dot|convolution).*", program)
    assert products
    assert not [line for line in products if line.count("HIGHEST") != 2], "a product may be rounded"


@pytest.mark.parametrize(
    ("model", "arguments", "options"),
    [
        (gm.adjusted, (Y, W), {"observation": gm.Counts(), "node_blocks": 1}),
        (gm.horseshoe, (Y,), {"observation": gm.Ordinal(), "spike": 0.1, "update": "block"}),
        (gm.sparse_low_rank, (Y, W), {}),
        (gm.chain_graph, (Y[:, :2], Y[:, 2:]), {}),
        (gm.joint_spike_and_slab, (Y, np.arange(24) % 2), {}),
        (gm.grouped_spike_and_slab, (Y, np.arange(24) % 2), {}),
        (gm.latent_clusters, (Y, 2), {}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_kernels(model, arguments, options):
    algorithm = graph_gibbs(model, *arguments, **options)
    state = jax.eval_shape(algorithm.init)
    assert_lowers(lambda key, *parts: algorithm.step(key, type(state)(*parts)), jax.random.key(0), *state)


@pytest.mark.parametrize(
    "solver",
    [
        lambda cov: inference.graphical_lasso(cov, 0.1),
        lambda cov: inference.find_mode(gm.chain_graph, cov, COV, lasso=gm.LassoRates(9.0, 1.0, 9.0, 1.0, 1.0)),
        lambda cov: solve_low_rank(cov, PENALTY, 0.1, np.eye(4), Effort(1e-8, 100)),
        lambda cov: inference.joint_graphical_lasso(jax.numpy.stack([cov, cov]), [9, 9], 0.1, 0.1, penalty="fused"),
        lambda cov: inference.joint_graphical_lasso(jax.numpy.stack([cov, cov]), [9, 9], 0.1, 0.1, penalty="group"),
    ],
    ids=["lasso", "chain", "low-rank", "fused", "group"],
)
def test_solvers(solver):
    assert_lowers(solver, COV)


def test_a_warm_start_that_is_inverted_in_halves():
    cov = np.eye(algebra._HALVED_FROM, dtype=np.float32)
    assert_lowers(lambda cov: inference.graphical_lasso(cov, 0.1, start=cov), cov)


def test_a_users_numpyro_loop_in_float32():
    kernel = GraphGibbs(gm.spike_and_slab)

    def run(key):
        state = kernel.init(key, 0, None, (Y,), {})
        return kernel.sample(state, (Y,), {}).z

    with jax.enable_x64(False):
        assert_lowers(run, jax.random.key(0))


def test_full_precision_overrides_the_caller_and_does_not_outlast_the_call():
    def square(x):
        return x @ x

    with jax.default_matmul_precision("tensorfloat32"):
        assert_lowers(full_precision(square), COV)
        assert_lowers(jax.grad(lambda x: jit(square)(x).sum()), COV)
    assert jax.config.jax_default_matmul_precision is None
    with pytest.raises(AssertionError, match="may be rounded"):
        assert_lowers(square, COV)


def test_a_host_callback_would_be_noticed():
    with pytest.raises((ValueError, NotImplementedError, AssertionError)):
        assert_lowers(lambda x: jax.pure_callback(np.sin, x, jit(jax.numpy.matmul)(x, x)), COV)
