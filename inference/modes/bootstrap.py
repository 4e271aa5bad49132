"""The weighted Bayesian bootstrap (Newton, Polson and Xu, 2021) of any estimator that JAX can trace."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_TAIL = 0.025
_KEPT_ENTRIES = 10_000_000
# A batch waits for its slowest member, so vmap pays only while the operations are too small to fill a core.
_BATCH_ENTRIES, _LARGEST_BATCH = 4096, 16


class Weights(NamedTuple):
    """One replicate's Gamma(1, 1) weights on the rows (n,) and on the log prior, and a key for any other noise."""

    rows: Array
    prior: Array
    key: Array


class Summary(NamedTuple):
    """An array's central 95% interval, how often each entry was non-zero, and its first replicates."""

    lower: np.ndarray
    upper: np.ndarray
    frequency: np.ndarray
    draws: np.ndarray

    @property
    def excludes_zero(self) -> np.ndarray:
        return (self.lower > 0) | (self.upper < 0)


class Bootstrap(NamedTuple):
    """A summary of each array that the estimator returned, and the number of replicates that did not converge."""

    summaries: dict[str, Summary]
    replicates: int
    failures: int

    @property
    def warnings(self) -> list[str]:
        if not self.failures:
            return []
        return [
            f"{self.failures} of {self.replicates} bootstrap replicates did not converge; their last iterates count."
        ]


Estimator = Callable[[Weights, Any], tuple[dict[str, Array], Array]]


def replicate_weights(key: Array, replicate: Array, rows: int) -> Weights:
    """Return the weights of one replicate, which depend on nothing but the key and its number."""
    weight_key, spare_key = jax.random.split(jax.random.fold_in(key, replicate))
    weights = jax.random.exponential(weight_key, (rows + 1,))
    return Weights(weights[1:], weights[0], spare_key)


def weighted_moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted mean (p,) and covariance (p, p) of rows (n, p), with the divisor Σ weights."""
    shares = weights / weights.sum()
    mean = shares @ values
    scaled = (values - mean) * jnp.sqrt(shares)[:, None]
    cov = scaled.T @ scaled
    return mean, (cov + cov.T) / 2


def bootstrap(
    estimate: Estimator,
    problem: Any,
    key: Array,
    *,
    rows: int,
    replicates: int,
    weigh_prior: bool = True,
    traced: bool = True,
    batch_size: int | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Bootstrap:
    """Summarise ``estimate(weights, problem)``, which returns named arrays and whether it converged.

    ``problem`` is a pytree of arrays, so an ``estimate`` defined at module level compiles once for each shape.
    Replicates run under ``vmap``, a batch at a time. The quantiles are exact, yet only the tails that they need
    are held; ``draws`` has as many replicates as fit in 80 MB. Without ``weigh_prior`` the prior's weight is 1. An
    ``estimate`` with steps on the host needs ``traced=False``, and gets one replicate at a time.
    """
    run, size = partial(_batch, estimate, rows, weigh_prior, problem, key), 1
    if traced:
        compiled = partial(_compiled_batch, *run.args)
        entries = sum(shape.size for shape in _compiled_batch.eval_shape(*run.args, np.arange(1))[0].values())
        run, size = compiled, batch_size or int(np.clip(_BATCH_ENTRIES // entries, 1, _LARGEST_BATCH))
    tallies: dict[str, _Tally] = {}
    failures = 0
    for done in range(0, replicates, size):
        # The last batch is padded to the same shape, so as not to compile again.
        used = min(size, replicates - done)
        arrays, converged = jax.device_get(run(np.arange(done, done + size)))
        keep = max(_KEPT_ENTRIES // sum(array[0].size for array in arrays.values()), 1)
        failures += int((~converged[:used]).sum())
        for name, array in arrays.items():
            tallies.setdefault(name, _Tally(replicates, keep)).add(array[:used])
        if progress:
            progress("Bootstrap", done + used, replicates)
    return Bootstrap({name: tally.summary() for name, tally in tallies.items()}, replicates, failures)


def _batch(
    estimate: Estimator, rows: int, weigh_prior: bool, problem: Any, key: Array, numbers: Any
) -> tuple[dict[str, Array], Array]:
    def one(number: Array) -> tuple[dict[str, Array], Array]:
        weights = replicate_weights(key, number, rows)
        return estimate(weights if weigh_prior else weights._replace(prior=jnp.ones_like(weights.prior)), problem)

    if len(numbers) == 1:
        # Without vmap a cond runs only the branch that it needs.
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], one(numbers[0]))
    return jax.vmap(one)(numbers)


_compiled_batch = jax.jit(_batch, static_argnums=(0, 1, 2))


class _Tally:
    """Running counts and extreme order statistics of one array."""

    def __init__(self, replicates: int, keep: int) -> None:
        self.replicates, self.keep = replicates, keep
        self.position = _TAIL * (replicates - 1)
        self.depth = int(self.position) + 2
        self.non_zero: Any = 0
        self.extremes: list[np.ndarray] = []
        self.draws: list[np.ndarray] = []

    def add(self, batch: np.ndarray) -> None:
        self.non_zero += (batch != 0).sum(axis=0)
        self.draws.extend(batch[: self.keep - len(self.draws)])
        self.extremes.extend(batch)
        if len(self.extremes) >= 4 * self.depth:
            ordered = np.sort(self.extremes, axis=0)
            self.extremes = list(np.concatenate([ordered[: self.depth], ordered[-self.depth :]]))

    def summary(self) -> Summary:
        ordered = np.sort(self.extremes, axis=0).astype(float)
        near, share = int(self.position), self.position % 1
        far = min(near + 1, len(ordered) - 1)
        lower, upper = ((1 - share) * side[near] + share * side[far] for side in (ordered, ordered[::-1]))
        return Summary(lower, upper, self.non_zero / self.replicates, np.stack(self.draws))
