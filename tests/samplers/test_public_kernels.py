"""Each public kernel against something independent, under `jit` and `vmap`."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, wrightomega

from samplers import kernels
from samplers.conditionals.log_rate import envelope_of
from tests.joint_distribution import assert_same_law, fit_statistics, gaussian_rows, symmetric

KEY = jax.random.key(0)
P, ROWS = 3, 4
PAIRS = np.triu_indices(P, 1)
# Only the upper triangles count.
SLAB = {
    "entry_precision": np.array([[0, 1.0, 4.0], [9, 0, 0.5], [9, 9, 0]]),
    "entry_mean": 0.3,
    "diagonal_rate": np.array([0.5, 0.3, 0.8]),
}
LOGITS = np.array([[0, 1.0, -0.5], [9, 0, 0.3], [9, 9, 0]])
GRAPH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


def joint_draws(chance, spike, tries=9000):
    rng = np.random.default_rng(0)
    edge = symmetric((rng.random((tries, P, P)) < chance).astype(int))
    noise = rng.normal(size=edge.shape)
    slab = SLAB["entry_mean"] + noise / np.sqrt(SLAB["entry_precision"] + np.eye(P))
    omega = symmetric(np.where(edge, slab, spike * noise))
    omega += np.eye(P) * rng.exponential(1 / SLAB["diagonal_rate"], (tries, 1, P))
    definite = np.linalg.eigvalsh(omega)[:, 0] > 0
    return omega[definite], edge[definite], gaussian_rows(rng, np.zeros((definite.sum(), P)), omega[definite], ROWS)


@pytest.mark.parametrize(
    ("by_column", "update", "spike", "graph"),
    [
        (False, "block", None, None),
        (False, "collapsed", 0.0, None),
        (False, "collapsed", 0.2, None),
        (False, "collapsed", 0.0, GRAPH),
        (True, "collapsed", 0.0, None),
        (True, "block", 0.2, None),
    ],
)
def test_an_update_of_omega_keeps_the_joint_distribution(by_column, update, spike, graph):
    is_drawn = spike is not None and graph is None
    omega, edge, y = joint_draws(expit(LOGITS) if is_drawn else 1 if graph is None else graph, spike or 0)
    options = SLAB | {"update": update, "spike": spike or 0, "edge_logits": LOGITS if is_drawn else None}

    def chain(key, omega, edge, y):
        def step(state, inputs):
            own = options | {"edge": None if spike is None else state.edge}
            if by_column:
                return kernels.update_column(*inputs, state.omega, y.T @ y, ROWS, **own), state.diverging
            return kernels.update_precision(inputs[0], state.omega, y.T @ y, ROWS, **own), state.diverging

        start = kernels.Moved(omega, edge.astype(jnp.int32), jnp.array(False))
        return jax.lax.scan(step, start, (jax.random.split(key, 9), jnp.arange(9) % P))

    moved, diverging = jax.device_get(jax.jit(jax.vmap(chain))(jax.random.split(KEY, len(y)), omega, edge, y))

    def statistics(omega, edge):
        found = {"omega": omega} | fit_statistics(0 * y[:, 0], omega, y)
        return found | {"edge": edge[:, *PAIRS], "both": (edge * omega)[:, *PAIRS]} if is_drawn else found

    assert not diverging.any()
    assert_same_law(statistics(omega, edge), statistics(moved.omega, moved.edge))
    if not is_drawn:
        np.testing.assert_array_equal(moved.edge, edge)
    if spike == 0:
        np.testing.assert_array_equal(moved.omega[:, *PAIRS] != 0, moved.edge[:, *PAIRS])


def test_a_column_leaves_the_others_and_a_lost_update_leaves_all():
    omega = np.eye(P) + 0.2 * GRAPH
    options = SLAB | {"edge_logits": LOGITS, "spike": 0.2, "edge": GRAPH, "update": "block"}
    moved = kernels.update_column(KEY, 1, omega, np.eye(P), ROWS, **options)
    assert (moved.omega[1] != omega[1]).all() and not moved.diverging
    np.testing.assert_array_equal(moved.omega[::2, ::2], omega[::2, ::2])
    lost = kernels.update_column(KEY, 1, -omega, np.eye(P), ROWS, **options)
    assert lost.diverging and (lost.omega == -omega).all() and (lost.edge == GRAPH).all()


def test_a_spike_that_is_traced_may_be_a_point_mass():
    def pairs(spike):
        moved = kernels.update_precision(KEY, np.eye(P), np.eye(P), ROWS, edge_logits=-50.0, spike=spike, **SLAB)
        return moved.omega[PAIRS]

    found = jax.jit(pairs)
    assert not found(0.0).any() and found(0.1).all()


def test_laplace_precisions_are_inverse_gaussian_and_levy_at_zero():
    omega = np.array([[1, -0.3, 0], [-0.3, 1, 2.0], [0, 2.0, 9]])
    rate = np.array([[0, 2.0, 3.0], [0, 0, 0.5], [0, 0, 0]])
    draw = jax.vmap(lambda key: kernels.draw_laplace_precisions(key, omega, rate))
    drawn = np.asarray(draw(jax.random.split(KEY, 20_000)))
    assert np.isfinite(drawn).all() and (drawn == drawn.mT).all()
    for j, k in zip(*PAIRS):
        shape = rate[j, k] ** 2
        law = stats.invgauss(1 / abs(omega[j, k] * rate[j, k]), scale=shape) if omega[j, k] else stats.levy(0, shape)
        assert stats.kstest(drawn[:, j, k], law.cdf).pvalue > 1e-3


COUNTS = [0, 1, 3, 20, 1e3, 1e5, 1e7]
VARIANCES = [0.001, 0.03, 1, 25]
CELLS = np.array(
    [
        (count, mean, variance)
        for count, variance in itertools.product(COUNTS, VARIANCES)
        for mean in (-8, 0, np.log(count + 0.5) - 3 * variance**0.5, np.log(count + 0.5) + 3 * variance**0.5)
    ]
)


def about_the_mode(count, mean, variance):
    """The mode, the Poisson mean there, a grid of steps from it, and the density relative to its peak."""
    rate = wrightomega(np.log(variance) + mean + count * variance).real / variance
    mode = np.log(rate)
    width = (rate + 1 / variance) ** -0.5
    steps = np.linspace(-min(9 * variance**0.5, 9 * width + 40 / rate), 9 * width, 40_001)
    log_density = count * steps - rate * np.expm1(steps) - steps * (steps + 2 * (mode - mean)) / (2 * variance)
    return mode, rate, steps, np.exp(log_density)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_rejection_sampler_matches_quadrature(dtype):
    count, mean, variance = CELLS.T.astype(dtype)
    drawn = np.asarray(kernels.draw_log_rate(KEY, np.tile(count, (10_000, 1)), mean, variance))
    assert drawn.dtype == dtype
    levels = []
    for cell, own in zip(CELLS, drawn.T):
        mode, _, steps, density = about_the_mode(*cell)
        levels.append(np.interp(own - mode, steps, (density.cumsum() - density / 2) / density.sum()))
        assert stats.kstest(levels[-1], "uniform").pvalue > 1e-5, cell
    assert stats.kstest(np.ravel(levels), "uniform").statistic < 0.002


def test_the_envelope_accepts_most_proposals_everywhere():
    _, rates, steps, densities = map(np.array, zip(*(about_the_mode(*cell) for cell in CELLS)))
    bound = envelope_of(rates, 1 / CELLS[:, 2])
    acceptance = np.trapezoid(densities, steps) / (
        bound.right - bound.left + 1 / bound.left_rate + 1 / bound.right_rate
    )
    assert acceptance.min() > 0.85 and acceptance.max() < 1


def test_a_cell_without_a_density_ends_as_nan_and_a_missing_count_follows_its_prior():
    drawn = kernels.draw_log_rate(KEY, np.full((5000, 2), [np.nan, 1]), np.array([3.0, np.nan]), 4.0)
    assert np.isnan(drawn[:, 1]).all() and stats.kstest(drawn[:, 0], stats.norm(3, 2).cdf).pvalue > 1e-3


def test_an_update_of_log_rates_keeps_the_joint_distribution():
    rng = np.random.default_rng(1)
    omega = np.array([[2, 1.2, 0], [1.2, 2, -0.9], [0, -0.9, 1]])
    loc = rng.normal([0, 3, -1], 1, (8000, P))
    exposure = rng.choice([0, 0.5, 4], loc.shape)
    before = loc + rng.multivariate_normal(np.zeros(P), np.linalg.inv(omega), len(loc))
    counts = np.where(rng.random(loc.shape) < 0.1, np.nan, rng.poisson(exposure * np.exp(before)))
    after = before
    for key in jax.random.split(KEY, 3):
        after = np.asarray(kernels.update_log_rates(key, after, counts, loc, omega, exposure))

    def statistics(x):
        misfit = (np.nan_to_num(counts) - exposure * np.exp(x)) * ~np.isnan(counts)
        return {"x": x - loc, "products": (x - loc) @ omega * (x - loc), "misfit": misfit}

    assert_same_law(statistics(before), statistics(after))


EYE = np.eye(P)
GOOD = {
    kernels.update_precision: {"omega": EYE, "scatter": EYE, "num_rows": 5, "entry_precision": 1, "diagonal_rate": 1},
    kernels.draw_laplace_precisions: {"omega": EYE, "rate": 1.0},
    kernels.draw_log_rate: {"count": np.ones(P), "mean": 0.0, "variance": 1.0},
    kernels.update_log_rates: {"log_rate": EYE, "counts": EYE, "loc": 0.0, "omega": EYE, "exposure": 1.0},
}
GOOD[kernels.update_precision] |= {"entry_mean": 0, "edge": GRAPH, "edge_logits": 0, "spike": 0}
GOOD[kernels.update_column] = GOOD[kernels.update_precision] | {"j": 0}


@pytest.mark.parametrize(("kernel", "name"), [(kernel, name) for kernel, own in GOOD.items() for name in own])
def test_a_wrong_shape_is_named(kernel, name):
    with pytest.raises(ValueError, match="^mean has" if name == "count" else f"^{name} (has|must)"):
        kernel(KEY, **GOOD[kernel] | {name: np.ones((2, 4))} | ({"mean": EYE} if name == "count" else {}))


@pytest.mark.parametrize(
    ("kernel", "wrong", "message"),
    [
        (kernels.update_precision, {"entry_precision": 0.0}, "entry_precision must be positive"),
        (kernels.update_precision, {"spike": 0.1 * GRAPH}, "spike must be 0 for all pairs"),
        (kernels.update_precision, {"update": "block"}, "cannot leave a point mass"),
        (kernels.update_precision, {"update": "gibbs"}, "update must be one of"),
        (kernels.update_column, {"j": P}, "j must be from 0 to 2"),
        (kernels.draw_log_rate, {"count": -1}, "count must be zero or more"),
        (kernels.draw_log_rate, {"variance": 0}, "variance must be positive"),
    ],
)
def test_a_wrong_value_is_named(kernel, wrong, message):
    with pytest.raises(ValueError, match=message):
        kernel(KEY, **GOOD[kernel] | wrong)
