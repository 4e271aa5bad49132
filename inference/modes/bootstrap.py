"""The weighted Bayesian bootstrap (Newton, Polson and Xu, 2021) of any estimator that JAX can trace."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from graphmodels.numerics.backend import by_platform, jit, namespace
from inference.execution import cluster, devices
from inference.execution.checkpoint import Stage
from inference.modes.rows import WeightedRows

_TAIL = 0.025
_KEPT_ENTRIES = 10_000_000
# On a CPU a batch waits for its slowest member, so vmap pays only for tiny matrices. Larger batched LAPACK calls also
# split over XLA's threads, and two of those at once can deadlock. So batch size times p³ stays under _CPU_WORK.
_CPU_WORK, _ACCELERATOR_ENTRIES, _LARGEST_BATCH = 5000, 2**20, 16
# Devices wait for each other at the end of a call, and one replicate can take fifty times as long as another. So a
# device takes several single replicates in turn, as far as they fit in this many entries.
_MOST_TURNS, _TURN_ENTRIES = 32, 200_000


class Weights(NamedTuple):
    """One replicate's Gamma(1, 1) weights on the rows (n,) and on the log prior, and a key for any other noise."""

    rows: Array
    prior: Array
    key: Array

    def on(self, rows: WeightedRows) -> WeightedRows:
        """The weighted rows. A weight on the prior has the same mode as its inverse on the rows."""
        xp = namespace(self.rows)
        return rows.weighted(xp.asarray(self.rows) / xp.asarray(self.prior))


class Spread(NamedTuple):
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

    summaries: dict[str, Spread]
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
Derivation = Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]]
"""Further arrays, from those of some replicates. Each has a first axis for the replicates."""


def replicate_weights(key: Array, replicate: Array, rows: int, units: Array | None = None) -> Weights:
    """Return the weights of one replicate, which depend on nothing but the key and its number.

    Rows with the same number in ``units``, such as those of one person, share a weight.
    """
    weight_key, spare_key = jax.random.split(jax.random.fold_in(key, replicate))
    weights = jax.random.exponential(weight_key, (rows + 1,))
    return Weights(weights[1:] if units is None else weights[1:][units], weights[0], spare_key)


def summarise(
    estimate: Estimator,
    problem: object,
    key: Array,
    *,
    rows: int,
    replicates: int,
    units: np.ndarray | None = None,
    weigh_prior: bool = True,
    traced: bool = True,
    derive: Derivation = lambda arrays: {},
    batch_size: int | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Bootstrap:
    """Summarise ``estimate(weights, problem)``, which returns named arrays and whether it converged.

    ``problem`` is a pytree of arrays, so an ``estimate`` defined at module level compiles once for each shape.
    Replicates run under ``vmap``, a batch at a time. The quantiles are exact, yet only the tails that they need
    are held; ``draws`` has as many replicates as fit in 80 MB. Without ``weigh_prior`` the prior's weight is 1. An
    ``estimate`` with steps on the host needs ``traced=False``, and gets one replicate at a time. What
    ``derive`` makes of the replicates is summarised too, and keeps only its first replicate.
    """
    job = _Batching(estimate, rows, weigh_prior, 0, 1, 1)
    if traced:
        shapes = jax.eval_shape(partial(_batch, job), ((problem, units), key), np.arange(1))[0].values()
        entries = sum(shape.size for shape in shapes)
        room = _CPU_WORK // entries**1.5 if devices.on_cpu() else _ACCELERATOR_ENTRIES // entries
        size = batch_size or int(np.clip(room, 1, _LARGEST_BATCH))
        # A replicate with a matrix for each group makes batched calls of its own.
        alone = cluster.active() or (devices.on_cpu() and any(shape.ndim > 3 for shape in shapes))
        turns = int(np.clip(_TURN_ENTRIES // entries, 1, _MOST_TURNS)) if size == 1 else 1
        job = job._replace(batch=size, turns=turns, lanes=1 if alone else len(devices.local_devices()))
    stride = max(job.batch, 1) * job.turns * job.lanes
    stage = Stage("bootstrap")
    tallies = dict[str, _Tally]()
    failures = 0
    start = 0
    if saved := stage.restore():
        tallies = {name: _Tally(**state) for name, state in saved["tallies"].items()}
        failures = saved["failures"]
        start = saved["done"]
        _add_derived(tallies, derive, start)
    firsts = range(start, replicates, stride)
    results = cluster.map_tasks(partial(_run, job), ((problem, units), jax.random.key_data(key), replicates), firsts)
    for first, (arrays, converged) in zip(firsts, results):
        # The last batch is padded to the same shape, so as not to compile again.
        done = min(first + stride, replicates)
        keep = max(_KEPT_ENTRIES // sum(array[0].size for array in arrays.values()), 1)
        failures += int((~converged[: done - first]).sum())
        for name, array in arrays.items():
            tallies.setdefault(name, _Tally(replicates, keep)).add(array[: done - first])
        for name, array in derive({name: array[: done - first] for name, array in arrays.items()}).items():
            tallies.setdefault(name, _Tally(replicates, 1)).add(array)
        if progress:
            progress("Bootstrap", done, replicates)
        stage.offer(partial(_state, tallies, failures, done))
    return Bootstrap({name: tally.summary() for name, tally in tallies.items()}, replicates, failures)


class _Batching(NamedTuple):
    """Each of ``lanes`` devices takes ``turns`` batches in a call; a ``batch`` of 0 is one replicate, not traced."""

    estimate: Estimator
    rows: int
    weigh_prior: bool
    batch: int
    turns: int
    lanes: int


def _add_derived(tallies: dict[str, "_Tally"], derive: Derivation, done: int) -> None:
    """A checkpoint may lack a derived array. That is then summarised without the replicates that were not stored."""
    first = next(iter(tallies.values()))
    counted = first.replicates - done + len(first.draws)
    stored = {name: np.stack(tally.draws) for name, tally in tallies.items()}
    for name, array in derive(stored).items():
        if name not in tallies:
            tallies[name] = _Tally(counted, 1)
            tallies[name].add(array)


def _state(tallies: dict[str, "_Tally"], failures: int, done: int) -> dict[str, Any]:
    return {"tallies": {name: vars(tally) for name, tally in tallies.items()}, "failures": failures, "done": done}


def _run(job: _Batching, given: tuple[tuple, Array, int], first: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    shared = (given[0], jax.random.wrap_key_data(given[1]))
    if not job.batch:
        return jax.device_get(_batch(job, shared, np.array([first])))
    numbers = first + np.arange(job.lanes * job.turns * job.batch)
    order = _dealt(job, shared[1], numbers, given[2])
    batches = numbers[order].reshape(-1, job.batch)
    results = jax.device_get(_spread_batches(devices.mesh_for(job.lanes), job, (shared, given[2]), batches))
    return jax.tree.map(lambda leaf: np.concatenate(leaf)[np.argsort(order)], results)


def _dealt(job: _Batching, key: Array, numbers: np.ndarray, replicates: int) -> np.ndarray:
    """An order of ``numbers`` in which each device's share takes about as long, with the padding shared out too.

    The lighter a replicate's prior, the denser and slower its fit. So the replicates are ranked by that weight, and
    dealt to the devices there and back again.
    """
    ranked = np.arange(len(numbers))
    if job.lanes == 1 or job.turns == 1:
        return ranked
    if job.weigh_prior:
        weights = np.asarray(_prior_weights(key, numbers, job.rows))
        ranked = np.argsort(np.where(numbers < replicates, weights, np.inf))
    turns = ranked.reshape(job.turns, job.lanes)
    turns[1::2] = turns[1::2, ::-1]
    return turns.T.ravel()


@jit(static_argnums=2)
def _prior_weights(key: Array, numbers: np.ndarray, rows: int) -> Array:
    return lax.map(lambda number: replicate_weights(key, number, rows).prior, numbers)


@jit(static_argnums=(0, 1))
def _spread_batches(
    mesh: Mesh, job: _Batching, bounded: tuple, numbers: Array | np.ndarray
) -> tuple[dict[str, Array], Array]:
    def unless_padding(bounded: tuple, numbers: Array) -> tuple[dict[str, Array], Array]:
        shared, replicates = bounded
        run = partial(_batch, job, shared, numbers)
        return lax.cond(numbers[0] < replicates, run, lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(run)))

    return devices.map_on(mesh, unless_padding, bounded, numbers, batched=False)


def _batch(job: _Batching, shared: tuple[tuple, Array], numbers: Array | np.ndarray) -> Any:
    """The estimates of these replicates, ``job.batch`` at a time under ``vmap``."""
    (problem, units), key = shared

    def one(number: Array) -> Any:
        weights = replicate_weights(key, number, job.rows, units)
        return job.estimate(
            weights if job.weigh_prior else weights._replace(prior=jnp.ones_like(weights.prior)), problem
        )

    # Without vmap a cond runs only the branch that it needs.
    if len(numbers) == 1:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], one(numbers[0]))
    return lax.map(one, numbers, batch_size=job.batch if job.batch > 1 else None)


@jit(static_argnames=("estimate", "rows", "replicates"))
def all_replicates(estimate: Callable, problem: object, key: Array, rows: int, replicates: int) -> Any:
    """The replicates that :func:`summarise` would see if the prior had no weight, all at once and traceable."""

    def in_batches(size: int) -> Any:
        return _batch(_Batching(estimate, rows, False, size, 1, 1), ((problem, None), key), jnp.arange(replicates))

    # A CPU gains nothing from batches, and their remainder would double its time to compile.
    return by_platform(partial(in_batches, 1), partial(in_batches, _LARGEST_BATCH))


@dataclass
class _Tally:
    """Running counts and extreme order statistics of one array."""

    replicates: int
    keep: int
    non_zero: np.ndarray | int = 0
    extremes: list[np.ndarray] = field(default_factory=list)
    draws: list[np.ndarray] = field(default_factory=list)

    @property
    def position(self) -> float:
        return _TAIL * (self.replicates - 1)

    @property
    def depth(self) -> int:
        return int(self.position) + 2

    def add(self, batch: np.ndarray) -> None:
        self.non_zero += (batch != 0).sum(axis=0)
        self.draws.extend(batch[: self.keep - len(self.draws)])
        self.extremes.extend(batch)
        if len(self.extremes) >= 4 * self.depth:
            ordered = np.sort(self.extremes, axis=0)
            self.extremes = list(np.concatenate([ordered[: self.depth], ordered[-self.depth :]]))

    def summary(self) -> Spread:
        ordered = np.sort(self.extremes, axis=0).astype(float)
        near = int(self.position)
        share = self.position % 1
        far = min(near + 1, len(ordered) - 1)
        lower, upper = ((1 - share) * side[near] + share * side[far] for side in (ordered, ordered[::-1]))
        return Spread(lower, upper, np.divide(self.non_zero, self.replicates), np.stack(self.draws))
