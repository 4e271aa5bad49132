import itertools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphmodels.distributions.joint import dissimilarity
from inference import InputError, joint_graphical_lasso
from inference.solvers import Fused, PrecisionLoss, blocks, packing
from inference.solvers.minimise import Effort, minimise
from inference.solvers.packed_model import PackedModel
from inference.solvers.packing import Packing
from inference.solvers.proximal import leaves_zero, pair_penalty, proximal
from inference.solvers.sandwich import sandwich

PENALTIES = ["fused", "group"]
SIZES = np.array([5, 30, 200])
P = 8
proximal_map = jax.jit(proximal, static_argnums=4)
zero_test = jax.jit(leaves_zero, static_argnums=3)


@jax.jit
def hessian_product(covariance, change, moves):
    order = Packing.of(moves)
    return order.unpack(sandwich(covariance, order.pack(change), order))


def violation(entries, gradient, a, b, penalty):
    """The steepest descent of gradient·w + penalty at one pair's entries: not positive just at an optimum."""
    if penalty == "group":
        norm = np.linalg.norm(entries)
        pull = gradient + (b * entries / norm if norm else 0)
        left = np.where(entries == 0, np.maximum(np.abs(pull) - a, 0), pull + a * np.sign(entries))
        return np.linalg.norm(left) - (0 if norm else b)

    def slope(value, step):
        return np.where(value == 0, np.abs(step), np.sign(value) * step)

    # The fused penalty is linear between the rays that raise or lower a set of groups together.
    rays = [sign * np.array(ray) for ray in itertools.product([0, 1], repeat=len(entries)) for sign in (1, -1)]
    return max(
        -(
            gradient @ d
            + np.sum(a * slope(entries, d))
            + b * slope(entries[:, None] - entries, d[:, None] - d).sum() / 2
        )
        for d in rays
    )


def worst_violation(precision, covs, a, b, penalty, lambda0=0.0):
    gradient = SIZES[:, None, None] * (covs - np.linalg.inv(precision))
    a, b = np.broadcast_to(a, (P, P)), np.broadcast_to(b, (P, P))
    pairs = zip(*np.triu_indices(P, 1))
    off = max(violation(precision[:, j, k], gradient[:, j, k], a[j, k], b[j, k], penalty) for j, k in pairs)
    return max(off, np.abs(np.diagonal(gradient, axis1=1, axis2=2) + lambda0).max())


def example(seed):
    rng = np.random.default_rng(seed)
    mixing = np.eye(P) + rng.normal(size=(P, P)) * (rng.random((P, P)) < 0.2)
    rows = [rng.normal(size=(n, P)) @ mixing for n in SIZES]
    a, b = (np.triu(rng.uniform(0, top, (P, P)), 1) for top in (12, 8))
    return np.array([x.T @ x / len(x) for x in rows]), a + a.T, b + b.T


@pytest.mark.parametrize("penalty", PENALTIES)
@given(seed=st.integers(0, 10**6), similarity=st.sampled_from([0.0, 0.1, 0.5, 2.0]))
def test_proximal_map_is_optimal_with_unequal_curvatures(penalty, seed, similarity):
    rng = np.random.default_rng(seed)
    force, curvature, a = rng.normal(size=(5, 6)) * 2, 10 ** rng.uniform(-2, 2, (5, 6)), rng.random((5, 6))
    b = np.full(6, similarity)
    found = np.asarray(proximal_map(force, curvature, a, b, penalty))
    for w, gradient, rates in zip(found.T, (curvature * found - force).T, a.T):
        assert violation(w, gradient, rates, similarity, penalty) < 1e-9
    np.testing.assert_array_equal(zero_test(force, a, b, penalty), found.any(0))


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("seed", range(4))
def test_optimality_conditions_hold_with_exact_zeros_and_ties(penalty, seed):
    covs, a, b = example(seed)
    precision = np.asarray(joint_graphical_lasso(covs, SIZES, a, b, penalty, lambda0=seed / 2))
    assert worst_violation(precision, covs, a, b, penalty, seed / 2) < 1e-4
    np.testing.assert_array_equal(precision, precision.mT)
    assert (precision == 0).any()
    tied = (precision[0] == precision[1]) & (precision[0] != 0)
    assert tied.any() == (penalty == "fused")


@pytest.mark.parametrize("penalty", PENALTIES)
def test_columns_and_groups_on_very_different_scales(penalty):
    covs, a, b = example(5)
    covs *= np.array([1e-2, 1, 1e2])[:, None, None]
    units = np.outer(*[np.logspace(-2, 2, P)] * 2)
    precision = np.asarray(joint_graphical_lasso(covs * units, SIZES, a * units, b * units, penalty, tolerance=1e-10))
    assert worst_violation(np.asarray(joint_graphical_lasso(covs, SIZES, a, b, penalty)), covs, a, b, penalty) < 1e-2
    expected = joint_graphical_lasso(covs, SIZES, a, b, penalty, tolerance=1e-10)
    np.testing.assert_allclose(precision * units, expected, rtol=1e-5, atol=1e-9)


def test_infinite_penalties_forbid_an_edge_and_force_a_tie():
    covs, a, _ = example(0)
    a[0, 1:] = a[1:, 0] = np.inf
    precision = np.asarray(joint_graphical_lasso(covs, SIZES, a, np.inf))
    off = np.triu(precision, 1)
    assert off.any() and not off[:, 0].any()
    np.testing.assert_array_equal(off[0], off[2])


def test_float32_under_jit_and_vmap_agrees():
    covs, _, _ = example(1)
    batched = jax.jit(
        jax.vmap(lambda level: joint_graphical_lasso(covs.astype(np.float32), SIZES, level, 2.0, "group"))
    )
    found = batched(jnp.array([4.0, 20.0]))
    assert found.dtype == np.float32
    for level, precision in zip([4.0, 20.0], found):
        np.testing.assert_allclose(
            precision, joint_graphical_lasso(covs, SIZES, level, 2.0, "group"), rtol=5e-3, atol=1e-3
        )


def test_blocks_are_solved_apart_and_put_back():
    covs, _, _ = example(2)
    order = np.random.default_rng(0).permutation(33 * P)
    shuffled = (..., *np.ix_(order, order))
    with mock.patch.object(blocks, "_minimise", wraps=blocks._minimise) as solve:
        precision = joint_graphical_lasso(np.kron(np.eye(33), covs)[shuffled], SIZES, 6.0, 2.0)
    assert max(call.args[0].cov.shape[-1] for call in solve.call_args_list) < 33 * P
    expected = np.kron(np.eye(33), joint_graphical_lasso(covs, SIZES, 6.0, 2.0))[shuffled]
    np.testing.assert_allclose(precision, expected, atol=1e-6)


@pytest.mark.parametrize("share", [0.01, 0.3])
def test_the_hessian_product_by_rows_and_by_matrices(share):
    rng = np.random.default_rng(0)
    covariance, change = (values + values.mT for values in rng.normal(size=(2, 2, 160, 160)))
    moves = np.triu(rng.random((160, 160)) < share)
    moves |= moves.T | np.eye(160, dtype=bool)
    np.testing.assert_allclose(
        moves * hessian_product(covariance, moves * change, moves), moves * (covariance @ (moves * change) @ covariance)
    )


@pytest.mark.parametrize("groups", [1, 3, 7])
def test_sums_over_few_and_many_groups(groups):
    force, a = np.random.default_rng(0).normal(size=(2, groups, 200))
    a, b = np.abs(a), np.full(200, 0.3)
    expected = np.sum(a * np.abs(force), axis=0) + b * dissimilarity(force, "fused")
    np.testing.assert_allclose(jax.jit(pair_penalty, static_argnums=3)(force, a, b, "fused"), expected)
    moves = np.asarray(zero_test(force, a, b, "fused"))
    sets = np.array(list(itertools.product([0, 1], repeat=groups)))
    gains = np.abs(sets @ force) - sets @ a - np.outer(sets.sum(1) * (groups - sets.sum(1)), b)
    np.testing.assert_array_equal(moves, gains.max(0) > 0)


def test_carrying_the_diagonal_parts_an_edge_from_its_nodes():
    cov = np.array([[[4.0, 1.9], [1.9, 1.0]]])

    @jax.jit
    def hessian(precision):
        local = PrecisionLoss(cov, np.ones(1)).expand(precision)
        model = PackedModel.of(
            "group", Packing.of(jnp.ones((2, 2), bool)), local, precision, 0 * precision, 0 * precision[0]
        )
        return jax.vmap(model.curved)(jnp.eye(3)[:, None])[:, 0], model.entries.curvature[0]

    found, curvature = hessian(np.linalg.inv(cov))
    np.testing.assert_allclose(np.diagonal(found), curvature)
    np.testing.assert_allclose([found[2, :2], found[:2, 2]], 0, atol=1e-10)


def test_an_accelerator_reaches_the_same_optimum(request, monkeypatch):
    covs, a, b = example(0)
    on_cpu = joint_graphical_lasso(covs, SIZES, a, b)
    request.getfixturevalue("as_accelerator")
    # A problem that fits in one chunk has the same form on every device.
    monkeypatch.setattr(packing, "_CHUNK", 16)
    start = np.tile(np.eye(P), (len(SIZES), 1, 1))
    solve = jax.jit(lambda covs: minimise(PrecisionLoss(covs, SIZES), Fused(a, b), start, Effort(1e-8, 200))[0])
    found = np.asarray(solve(covs).params)
    assert worst_violation(found, covs, a, b, "fused") < 1e-4
    np.testing.assert_array_equal(found == 0, on_cpu == 0)
    np.testing.assert_allclose(found, on_cpu, atol=1e-6)


def test_a_run_that_stops_early_says_so():
    covs, a, b = example(0)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert not joint_graphical_lasso(covs, SIZES, a, b, max_steps=2, full_output=True).converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covs": np.eye(2)}, r"\(groups, p, p\)"),
        ({"covs": [np.eye(2), np.eye(3)]}, "one shape"),
        ({"covs": [np.eye(2), np.diag([1, 0])]}, r"covs\[1\].*variance"),
        ({"covs": [np.eye(2), [[1, 2], [2, 1]]]}, r"covs\[1\].*semi-definite"),
        ({"sizes": [5]}, "2 covariances"),
        ({"sizes": [5, 0]}, "sizes must be positive"),
        ({"lambda1": -1}, "lambda1 is negative"),
        ({"lambda2": [[0, 1], [2, 0]]}, r"lambda2 is not symmetric at \[0, 1\]"),
        ({"lambda0": np.nan}, "lambda0"),
        ({"penalty": "ridge"}, "'fused', 'group'"),
        ({"penalty": "lasso"}, "lambda2 must be 0"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        joint_graphical_lasso(**{"covs": [np.eye(2)] * 2, "sizes": [5, 5], "lambda1": 1, "lambda2": 1} | change)
