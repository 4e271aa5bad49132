"""A joint-distribution test in the manner of Geweke, with independent replicates.

If (θ, y) is an exact draw from a model and θ' follows from θ by sweeps on y, then (θ', y) is an exact draw too. So
any statistic has the same mean before and after the sweeps.
"""

import jax
import jax.numpy as jnp
import numpy as np

from samplers import engine
from samplers.reading import read_sweep


def after_sweeps(model, draws, data, tuning=None, sweeps=12, with_own=False):
    """Start a chain at each of ``draws`` (site name -> (N, ...)), on ``model(data[i])``; where the chains end."""

    def one(arguments):
        key, given, own_data = arguments
        sweep = read_sweep(model, (own_data,), {}, tuning)
        keys = jax.random.split(key, sweeps + 1)
        start = engine.init(sweep, keys[0], given)
        state, info = jax.lax.scan(lambda state, key: engine.step(sweep, key, state), start, keys[1:])
        return state.position | (state.auxiliary if with_own else {}), info.diverging.any()

    keys = jax.random.split(jax.random.key(0), len(jax.tree.leaves(draws)[0]))
    moved, diverged = jax.jit(lambda *x: jax.lax.map(one, x))(keys, *jax.tree.map(jnp.asarray, (draws, data)))
    assert not diverged.any()
    return jax.device_get(moved)


def assert_same_law(before, after, limit=4.5):
    """Paired tests on the first two moments of the ranks of every entry (name -> (N, ...)); each name must move."""
    for name, first in before.items():
        first, second = (np.reshape(x, (len(x), -1)).astype(float) for x in (first, after[name]))
        assert (first != second).mean() > 0.02, f"{name} hardly moves"
        for entry, (a, b) in enumerate(zip(first.T, second.T)):
            pooled = np.sort(np.concatenate([a, b]))
            a, b = (
                (np.searchsorted(pooled, x) + np.searchsorted(pooled, x, "right")) / len(pooled) - 1 for x in (a, b)
            )
            for power in (1, 2):
                change = b**power - a**power
                z = change.mean() / (change.std() + 1e-12) * len(change) ** 0.5
                assert abs(z) < limit, f"{name}[{entry}], moment {power}: z = {z:.1f}"


def gaussian_rows(rng, mean, omega, rows):
    """(N, rows, p) draws for (N, p) means and (N, p, p) precisions."""
    noise = rng.standard_normal((*omega.shape[:-1], rows))
    return mean[:, None] + np.linalg.solve(np.linalg.cholesky(omega).swapaxes(-1, -2), noise).swapaxes(-1, -2)


def fit_statistics(mean, omega, y):
    """Statistics that tie the parameters to the data, (N, ...): a sweep that ignored y would fail on them."""
    residual = np.nan_to_num(y - mean[:, None])
    scatter = residual.swapaxes(-1, -2) @ residual
    return {"fit": omega * scatter, "misfit": (omega * scatter).sum((1, 2)), "log_det": np.linalg.slogdet(omega)[1]}


def symmetric(values):
    """Symmetric matrices with the strict upper triangle of ``values``, and a zero diagonal."""
    return np.triu(values, 1) + np.triu(values, 1).swapaxes(-1, -2)
