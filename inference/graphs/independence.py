"""Are sets of variables, such as the neurons of two brain areas, independent of each other? (Supplement D.1.)"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.scipy.linalg import solve_triangular
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from inference.errors import InputError
from inference.graphs.trend import full_rank_covariance

BATCH_BYTES = 2**25


class IndependenceTest(NamedTuple):
    """The Kullback-Leibler statistic (D.1), its p-values by three methods, and the two bootstrap null samples."""

    statistic: float
    p_values: dict[str, float]
    null: dict[str, np.ndarray]


def block_independence_test(
    values: ArrayLike, blocks: Sequence[Hashable], *, counts: bool = False, replicates: int = 1000, seed: int = 0
) -> IndependenceTest:
    """Test that all covariances between columns of different ``blocks`` (a label for each column) are zero.

    "trial_bootstrap" resamples the rows of each block independently. "parametric_bootstrap" draws Gaussian rows with
    those covariances set to zero. "likelihood_ratio" is the Gaussian χ² test with Bartlett's correction. ``counts``
    takes square roots first. Rows with a missing cell are left out.

    Args:
        values: (n, p), the table.
        blocks: (p,), the label of each column.
        counts: whether the table holds counts.
        replicates: the size of each bootstrap.
        seed: that of both bootstraps.

    >>> rng = np.random.default_rng(0)
    >>> values = rng.standard_normal((100, 4)) + rng.standard_normal((100, 1))
    >>> block_independence_test(values, ["V1", "V1", "V2", "V2"], replicates=99).p_values["trial_bootstrap"]
    0.01
    """
    rows, _ = full_rank_covariance(values, counts)
    labels = list(dict.fromkeys(blocks))
    if len(blocks) != rows.shape[1] or len(labels) < 2:
        raise InputError(f"Need a label for each of the {rows.shape[1]} columns, and at least two different ones.")
    if replicates < 1:
        raise InputError(f"replicates must be at least 1, not {replicates}.")
    codes = np.array([labels.index(label) for label in blocks])
    rows = (rows - rows.mean(0)) / rows.std(0)
    with jax.enable_x64(True):
        statistic = float(_divergence(rows, codes[:, None] == codes))
        null = jax.device_get(_resample(random.key(seed), rows, codes, len(labels), replicates))
    # A resample with a singular covariance is as far from independence as can be.
    p_values = {name: float((1 + (~(draws < statistic)).sum()) / (1 + replicates)) for name, draws in null.items()}
    p_values = {name: p_values[name] for name in ("trial_bootstrap", "parametric_bootstrap")}
    return IndependenceTest(statistic, p_values | {"likelihood_ratio": _likelihood_ratio(rows, codes)}, null)


@jax.jit
def _divergence(rows: Array, same: Array) -> Array:
    covariance = jnp.cov(rows.T, bias=True)
    # Two batched LAPACK calls that can run side by side may deadlock XLA's CPU thread pool, so all go in one call.
    root, null_root = jnp.linalg.cholesky(jnp.stack([covariance, covariance * same]))
    ratio = solve_triangular(root, null_root, lower=True)
    return ((ratio**2).sum() - len(ratio)) / 2 - jnp.log(jnp.diag(ratio)).sum()


@partial(jax.jit, static_argnames=("blocks", "replicates"))
def _resample(key: Array, rows: Array, codes: Array, blocks: int, replicates: int) -> dict[str, Array]:
    same = codes[:, None] == codes

    def replicate(key: Array) -> dict[str, Array]:
        trial_key, normal_key = random.split(key)
        trials = random.randint(trial_key, (len(rows), blocks), 0, len(rows))[:, codes]
        # The statistic does not change under linear maps within blocks, so independent columns stand for any null.
        tables = jnp.stack([jnp.take_along_axis(rows, trials, 0), random.normal(normal_key, rows.shape)])
        return dict(zip(("trial_bootstrap", "parametric_bootstrap"), jax.vmap(_divergence, (0, None))(tables, same)))

    batch = max(
        d for d in range(1, replicates + 1) if replicates % d == 0 and (d == 1 or d * rows.size * 8 <= BATCH_BYTES)
    )
    return lax.map(replicate, random.split(key, replicates), batch_size=batch)


def _likelihood_ratio(rows: np.ndarray, codes: np.ndarray) -> float:
    correlation = np.corrcoef(rows.T)
    sizes = np.bincount(codes)
    size = len(codes)
    log_ratio = np.linalg.slogdet(correlation * (codes[:, None] == codes))[1] - np.linalg.slogdet(correlation)[1]
    squares = size**2 - (sizes**2).sum()
    cubes = size**3 - (sizes**3).sum()
    return float(chdtrc(squares / 2, (len(rows) - 1.5 - cubes / (3 * squares)) * log_ratio))
