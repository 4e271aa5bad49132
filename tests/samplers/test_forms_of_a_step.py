"""Two forms of one step make the same move from the same random numbers, and an accelerator's has few turns."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import graphmodels as gm
from benchmarks import steps
from graphmodels.numerics.algebra import inverse, segment_sums
from samplers import graph_gibbs
from samplers.columns.dense import Network
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.node_block import update_node_block
from samplers.columns.relabel import BlockOdds, relabel
from samplers.columns.whole import visit_columns
from samplers.conditionals import conjugate
from samplers.conditionals.moments import Evidence

SIZE, ROWS = 6, 30
OMEGA = jnp.eye(SIZE) - 0.4 * (jnp.eye(SIZE, k=1) + jnp.eye(SIZE, k=-1))
Y = np.random.default_rng(0).multivariate_normal(np.zeros(SIZE), np.linalg.inv(OMEGA), ROWS)
EVIDENCE = Evidence(jnp.asarray(Y.T @ Y), jnp.asarray(1.0 * ROWS))
ONES = jnp.ones((SIZE, SIZE))
PRIOR = EntryPrior(3 + jnp.add.outer(*[jnp.arange(SIZE)] * 2) * ONES, -0.1 * ONES, ONES[0], 0.5 * ONES)


def after_ten(move):
    keys = jax.random.split(jax.random.key(0), 10)
    return np.asarray(jax.lax.scan(lambda omega, key: (move(key, omega), None), OMEGA, keys)[0])


def node_block(key, omega):
    edge = (omega != 0) & ~jnp.eye(SIZE, dtype=bool)
    return update_node_block(key, jnp.array([4, 1, 2, 3]), omega, edge, inverse(omega), *EVIDENCE[:2], PRIOR)[0]


def whole_columns(key, omega):
    return visit_columns(key, Network(omega, (omega != 0) & ~jnp.eye(SIZE, dtype=bool)), EVIDENCE, PRIOR, ONES[0]).omega


@pytest.mark.parametrize("move", [node_block, whole_columns])
def test_an_accelerator_moves_as_a_cpu_does(move, request):
    on_cpu = after_ten(move)
    request.getfixturevalue("as_accelerator")
    np.testing.assert_allclose(after_ten(move), on_cpu, atol=1e-9)
    assert np.any((on_cpu != 0) != (OMEGA != 0))


def test_a_pass_over_many_clusters_is_not_made_one_kernel():
    """Its largest sum reads Q²·p numbers. XLA would refuse to compile that within a single kernel."""
    size, count = 42, 10
    ones = jnp.ones((size, size))
    odds = BlockOdds(jnp.zeros((size, count)), jnp.eye(count) - 3, ones > 0)
    evidence, prior = Evidence(50 * jnp.eye(size), jnp.asarray(50.0)), EntryPrior(ones, 0 * ones, ones[0], -ones)
    start = jnp.eye(size), jnp.zeros(size, jnp.int32)
    omega, cluster = jax.jit(relabel)(jax.random.key(0), *start, evidence, prior, odds)
    assert np.linalg.eigvalsh(omega)[0] > 0 and len(np.unique(cluster)) > 1


def test_an_accelerator_draws_the_node_rates_that_a_cpu_draws_in_turn(request):
    rng = np.random.default_rng(0)
    old, own, shape = rng.uniform(1, 3, (3, SIZE))
    coupling = np.abs(np.asarray(OMEGA) - np.eye(SIZE))
    gamma, uniform = rng.gamma(2 * shape[:, None], size=(SIZE, 8)), rng.random((SIZE, 2, 8))

    def both():
        centred = conjugate.draw_centred_node_rates(*map(jnp.asarray, (gamma[:, 0], old, own, coupling)))
        return centred, conjugate.draw_node_rates(
            *map(jnp.asarray, (gamma, uniform, old, shape, own, coupling, -coupling))
        )

    on_cpu = both()
    request.getfixturevalue("as_accelerator")
    np.testing.assert_allclose(both(), on_cpu, rtol=1e-12)
    assert not np.allclose(on_cpu[0], gamma[:, 0] / (own + coupling @ old))


def test_the_counter_multiplies_nested_loops_and_knows_an_open_one():
    def column(_, x):
        x = jax.lax.fori_loop(jnp.int32(0), jnp.int32(3), lambda _, x: x + 1, x)
        return jax.lax.while_loop(lambda x: x < 9, lambda x: 2 * x, x)

    assert steps.count_steps(lambda x: jax.lax.fori_loop(0, 5, column, x), 1.0) == (5 * (1 + 3 + 1), 5)


def test_a_sweep_with_a_node_block_has_a_few_turns_for_each_column_on_cuda():
    assert 40 < steps.cases(40)["with a node block"]().turns < 4 * 40


def test_an_accelerators_sums_by_segment_are_right(as_accelerator):
    rng = np.random.default_rng(0)
    values, segment = rng.normal(size=(37, 2, 3)), rng.choice([1, 2, 4, 5], 37)
    expected = [values[segment == own].sum(0) for own in range(7)]
    np.testing.assert_allclose(segment_sums(values, segment, 7), expected)


@pytest.mark.parametrize("model", [gm.clustered_spike_and_slab, gm.latent_clusters])
def test_a_sweep_on_cuda_adds_no_floats_by_scatter(model):
    """A GPU would add them in no fixed order, and a resumed run would differ."""

    def additions(function, *arguments):
        text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        scatters = re.findall(r'"stablehlo.scatter".*?unique_indices = (\w+).*?\^bb0.*?\n\s*(.*?)\n', text, re.S)
        return sum(unique == "false" and "stablehlo.add" in body and "<f" in body for unique, body in scatters)

    y = np.random.default_rng(0).normal(size=(20, 4))
    algorithm = graph_gibbs(model, y, rows=gm.RowStructure(subject=np.arange(20) // 4, robust=True))
    assert additions(lambda index: jax.ops.segment_sum(y, index, 3), np.zeros(20, int)) == 1
    assert additions(algorithm.step, jax.random.key(0), jax.eval_shape(algorithm.init)) == 0
