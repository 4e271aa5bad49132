import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, random
from jax.scipy.linalg import solve_triangular

from graphmodels.numerics import algebra
from graphmodels.numerics.backend import at, jit, one_kernel, put
from graphmodels.numerics.keys import light, unrolled
from inference.solvers import Fused, Group


def test_the_light_keys_of_neighbouring_seeds_and_their_descendants_differ_and_draw_independently():
    def family(seed):
        children = random.split(light(random.key(seed)), 16)
        return jax.vmap(lambda child: jax.vmap(lambda k: random.fold_in(child, k))(jnp.arange(16)))(children)

    keys = jax.vmap(family)(jnp.arange(256))
    assert len(np.unique(np.asarray(random.key_data(keys)).reshape(-1, 2), axis=0)) == keys.size
    drawn = np.asarray(jax.vmap(random.normal)(keys.ravel())).reshape(keys.shape)
    assert abs(drawn.mean()) < 4 / 256 and drawn.var() == pytest.approx(1, abs=0.025)
    for neighbours in (*(np.roll(drawn, 1, axis) for axis in range(3)), np.roll(drawn, 1, 1).swapaxes(1, 2)):
        assert abs((drawn * neighbours).mean()) < 4 / 256


def test_unrolled_keys_give_the_numbers_of_jax():
    def numbers(key):
        first, second = random.split(random.fold_in(key, 7))
        bits = jax.vmap(lambda key: random.bits(key, (2, 3), "uint8"))(random.split(second, 4))
        return random.uniform(first, (5,)), random.uniform(first, (), "float32"), bits

    np.testing.assert_equal(jax.device_get(numbers(unrolled(random.key(3)))), jax.device_get(numbers(random.key(3))))


def test_the_inverse_by_halves(monkeypatch):
    monkeypatch.setattr(algebra, "_HALVED_FROM", 4)
    matrix = np.cov(np.random.default_rng(0).normal(size=(11, 40)))
    found = jax.jit(lambda x: algebra.inverse(x))(matrix)
    np.testing.assert_allclose(found, np.linalg.inv(matrix), atol=1e-12)
    np.testing.assert_array_equal(found, found.T)


@pytest.mark.parametrize("size", [1, 2, 9])
def test_one_kernel_changes_nothing_even_if_its_loop_or_arguments_vanish(size):
    def sums(x):
        unread, empty = jnp.zeros(3), x[:0]

        def add(i, total):
            return put(total, i, at(total, i) + at(total, i - 1) + 0 * unread[0] + empty.sum())

        return one_kernel(lambda: lax.fori_loop(1, size, add, x), size)

    rows = np.arange(2.0 * size).reshape(2, size)
    np.testing.assert_array_equal(jit(sums)(rows[1]), rows[1].cumsum())
    np.testing.assert_array_equal(jax.vmap(sums)(rows), rows.cumsum(1))


@pytest.mark.parametrize("size", [3, 20, 40])
def test_factors_and_their_derivatives_are_those_of_jax_in_any_batch(size):
    rows = np.random.default_rng(0).normal(size=(2, 5, size, 2 * size))

    def misfit(cholesky, solve, rows):
        root = cholesky(rows @ rows.T)
        return jnp.sum(solve(root, rows[:, 0], lower=True, trans=1) ** 2) + jnp.log(jnp.diag(root)).sum()

    def batched(*functions):
        return jax.jit(jax.vmap(jax.vmap(jax.value_and_grad(lambda rows: misfit(*functions, rows)))))(rows)

    value, gradient = batched(algebra.cholesky, algebra.solve_triangular)
    expected = [jax.value_and_grad(misfit, 2)(jnp.linalg.cholesky, solve_triangular, own) for own in rows[1]]
    np.testing.assert_allclose(value[1], [own[0] for own in expected])
    np.testing.assert_allclose(gradient[1], [own[1] for own in expected], atol=1e-10)


def lapack_operands(function, *arguments):
    """The shapes of the matrices in the LAPACK calls of a program."""
    calls = [line for line in jax.jit(function).lower(*arguments).as_text().splitlines() if "@lapack_" in line]
    return {re.search(r": \(tensor<([\dx]+)xf", call).group(1) for call in calls}


def test_no_large_factorisation_is_batched_on_a_cpu():
    stack = jnp.broadcast_to(jnp.eye(100), (8, 100, 100))
    assert lapack_operands(jax.vmap(jnp.linalg.cholesky), stack) == {"8x100x100"}
    assert lapack_operands(algebra.log_det, stack) == {"100x100"}
    assert lapack_operands(jax.vmap(jax.grad(lambda x: algebra.inverse(x).sum())), stack) == {"100x100"}
    assert lapack_operands(algebra.log_det, stack[:, :4, :4]) == {"8x4x4"}


def test_records_with_the_same_fields_never_share_compiled_code():
    assert jax.tree.structure(Fused(1.0, 2.0)) != jax.tree.structure(Group(1.0, 2.0))
    assert jax.tree.map(lambda value: 2 * value, Group(1.0, 2.0)) == Group(2.0, 4.0)
    root = Path(__file__).parents[2]
    sources = [path for package in ("graphmodels", "samplers", "inference") for path in (root / package).rglob("*.py")]
    assert [path.name for path in sources if "register_dataclass" in path.read_text(encoding="utf-8")] == ["trees.py"]
