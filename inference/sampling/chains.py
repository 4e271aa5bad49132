"""Run chains to a schedule, keeping running summaries and a thinned sample."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jax import random
from threadpoolctl import ThreadpoolController

from inference.methods import Progress
from inference.sampling import advance as compiled
from inference.sampling.advance import Recorder, Totals
from inference.sampling.batches import Batch, Diagnostics, diagnose, merge
from inference.sampling.verdict import worth_extending
from samplers import sweep as engine

BATCHES = 8
MIN_DRAWS = 2 * BATCHES
# Sweeps of each chain between two updates of the progress bar.
PROGRESS_EVERY = 25
# Above this many numbers, a batch's moments are held in single precision.
LARGE = 100_000


class Schedule(NamedTuple):
    """How long to run. The draws are doubled, up to ``max_draws`` a chain, while the chains have not converged."""

    seed: int
    chains: int
    warmup: int
    draws: int
    max_draws: int
    keep: int  # at most this many draws of each chain are stored


@dataclass
class Chains:
    """A run's summaries so far."""

    batches: list[dict[str, Batch]] = field(default_factory=list)
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    stored: list[dict[str, np.ndarray]] = field(default_factory=list)
    draws: int = 0
    thinning: int = 1
    diverged: int = 0

    @cached_property
    def watched(self) -> dict[str, Diagnostics]:
        """The mean and diagnostics of each watched quantity."""
        return {name: diagnose([batch[name] for batch in self.batches]) for name in self.batches[0]}

    @property
    def averaged(self) -> dict[str, np.ndarray]:
        """The mean of each averaged quantity."""
        return {name: total / self.draws for name, total in self.sums.items()}

    @cached_property
    def kept(self) -> dict[str, np.ndarray]:
        """The stored draws, (chain, draw, ...). Ask once the run is over: they are moved here, not copied."""
        return {name: np.stack([draw.pop(name) for draw in self.stored], 1) for name in list(self.stored[0])}

    def add_batch(self, size: int, totals: Totals) -> None:
        means = {name: np.asarray(total) / size for name, total in totals.watched.items()}
        self.batches.append(
            {
                name: _compact(Batch(size, mean, np.maximum(np.asarray(totals.squares[name]) / size - mean**2, 0)))
                for name, mean in means.items()
            }
        )
        self.sums = {
            name: self.sums.get(name, 0) + np.asarray(total).mean(0) for name, total in totals.averaged.items()
        }
        self.draws += size
        self.diverged += int(np.sum(totals.diverged))
        self.__dict__.pop("watched", None)

    def make_room(self, keep: int) -> None:
        """Halve the batches, and the stored draws if need be, so that as many draws again take no more memory."""
        pairs = zip(self.batches[::2], self.batches[1::2])
        self.batches = [{name: _compact(merge([a[name], b[name]])) for name in a} for a, b in pairs]
        if 2 * self.draws // self.thinning > keep:
            self.stored, self.thinning = self.stored[1::2], 2 * self.thinning


def _compact(batch: Batch) -> Batch:
    if batch.mean.size < LARGE:
        return batch
    return Batch(batch.size, batch.mean.astype(np.float32), batch.variance.astype(np.float32))


class Runner:
    """The chains of one sweep, on their devices."""

    def __init__(self, sweep: engine.Sweep, recorder: Recorder, seed: int, chains: int) -> None:
        self.mesh = compiled.chain_mesh(chains)
        self.sweep, self.recorder = compiled.everywhere(self.mesh, (sweep, recorder))
        self.shapes = compiled.record_shapes(sweep, recorder)
        keys = jax.vmap(lambda chain: random.split(random.fold_in(random.key(seed), chain)))(np.arange(chains))
        states = [engine.init(sweep, key, {}) for key in keys[:, 0]]
        self.keys, self.states = compiled.by_chain(
            self.mesh, (keys[:, 1], jax.tree.map(lambda *x: np.stack(x), *states))
        )
        self.sweeps = 0
        # A sweep's matrices are too small to gain from BLAS threads, and the chains need the cores.
        self._threads = ThreadpoolController()
        self.totals = self._zeros()

    def use(self, sweep: engine.Sweep) -> None:
        """Go on with another sweep of the same shapes."""
        self.sweep = compiled.everywhere(self.mesh, sweep)

    def _zeros(self) -> Totals:
        return compiled.by_chain(self.mesh, compiled.empty_totals(self.shapes, len(self.keys), self.sweep.dtype))

    def run_to(self, stop: int) -> dict[str, jax.Array]:
        """Run until every chain has made ``stop`` sweeps, and return what is kept of the last."""
        arguments = (self.sweep, self.recorder, self.keys, self.states, self.totals, self.sweeps, stop)
        with self._threads.limit(limits=1, user_api="blas"):
            self.states, self.totals, kept = jax.block_until_ready(compiled.advance(self.mesh, *arguments))
        self.sweeps = stop
        return kept

    def take_totals(self) -> Totals:
        """The sums since the last call."""
        totals, self.totals = jax.device_get(self.totals), self._zeros()
        return totals


def run_chains(sweep: engine.Sweep, recorder: Recorder, schedule: Schedule, progress: Progress) -> Chains:
    """Warm up, sample, and sample on as far as ``schedule`` allows while the chains have not converged."""
    runner = Runner(sweep, recorder, schedule.seed, schedule.chains)
    chains = Chains(thinning=-(-schedule.draws // schedule.keep))
    while runner.sweeps < schedule.warmup:
        progress("Warming up", runner.sweeps, schedule.warmup)
        runner.run_to(min(runner.sweeps + PROGRESS_EVERY, schedule.warmup))
        progress("Warming up", runner.sweeps, schedule.warmup)
    runner.take_totals()
    target = schedule.draws
    while True:
        for end in np.linspace(chains.draws, target, BATCHES - len(chains.batches) + 1)[1:].round().astype(int):
            _run_batch(
                runner,
                chains,
                schedule.warmup,
                int(end),
                lambda done, total=target: progress("Sampling", done, total),
            )
        if not worth_extending(chains.watched, schedule.max_draws / target):
            return chains
        chains.make_room(schedule.keep)
        target *= 2


def _run_batch(runner: Runner, chains: Chains, warmup: int, end: int, report: Callable[..., None]) -> None:
    done = chains.draws
    while done < end:
        done = min(end, done + PROGRESS_EVERY, (done // chains.thinning + 1) * chains.thinning)
        kept = runner.run_to(warmup + done)
        if done % chains.thinning == 0:
            chains.stored.append({name: np.array(value) for name, value in kept.items()})
        report(done)
    chains.add_batch(end - chains.draws, runner.take_totals())
