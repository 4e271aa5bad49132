"""Run chains to a schedule, keeping running summaries and a thinned sample."""

import ctypes
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from inference.execution.checkpoint import Stage
from inference.method import Progress
from inference.sampling.run.advance import Totals
from inference.sampling.run.aim import SHORTEST_WINDOW, WINDOWS, Aim
from inference.sampling.run.batches import Batch, Diagnostics, Nests, diagnose, leaders, merge
from inference.sampling.run.runner import Probe, Runner
from inference.sampling.run.verdict import MCSE_LIMIT, is_indicator, meets_targets, shortfall, worst, worth_extending

BATCHES = 8
MIN_DRAWS = 2 * BATCHES
# Above this many numbers, a batch's moments are held in single precision.
LARGE = 100_000
# Above this R-hat some chain may not have left its start, so the draws so far count as more warm-up.
STILL_WARMING = 1.2
# If a first run would have to be over this many times as long, it serves as more warm-up, to aim the moves anew.
WORTH_AIMING_ANEW = 2
# An aim that has waited must first compile its moves, which pays only if the run would be over this many times as long.
WORTH_COMPILING = 8

NewRunner = Callable[[int, int], Runner]
"""``new_runner(seed, chains)``."""


class RunLength(NamedTuple):
    """How long to run. The draws are doubled, up to ``max_draws`` a chain, while the chains have not converged."""

    seed: int
    chains: int
    warmup: int
    draws: int
    max_draws: int
    keep: int  # at most this many draws of each chain are stored
    patience: int  # from this many draws on, a run that looks hopeless is not extended
    nest: int = 1  # short chains are put in nests of this many, which share their state halfway through the warm-up


@dataclass
class Chains:
    """A run's summaries so far."""

    batches: list[dict[str, Batch]] = field(default_factory=list)
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    stored: list[dict[str, np.ndarray]] = field(default_factory=list)
    warmup: int = 0
    ends: list[int] = field(default_factory=list)
    draws: int = 0
    thinning: int = 1
    diverged: int = 0
    probed: dict[str, np.ndarray] = field(default_factory=dict)  # the sum of what each probe found in the batches
    aim: Aim | None = None
    nest: int = 1

    @cached_property
    def watched(self) -> dict[str, Diagnostics]:
        """The mean and diagnostics of each watched quantity."""
        nests = Nests(self.nest, self.warmup) if self.nest > 1 else None
        return {
            name: diagnose([batch[name] for batch in self.batches], nests, is_indicator(name))
            for name in self.batches[0]
        }

    @property
    def averaged(self) -> dict[str, np.ndarray]:
        """The mean of each averaged quantity."""
        return {name: total / self.draws for name, total in self.sums.items()}

    @cached_property
    def kept(self) -> dict[str, np.ndarray]:
        """The stored draws, (chain, draw, ...). Ask once the run is over: they are moved here, not copied."""
        return {name: np.stack([draw.pop(name) for draw in self.stored], 1) for name in list(self.stored[0])}

    def plan(self, draws: int) -> None:
        """Cut the way to ``draws`` draws a chain into as many batches as there is room for."""
        self.ends = np.linspace(self.draws, draws, BATCHES - len(self.batches) + 1)[1:].round().astype(int).tolist()

    def places(self, count: int) -> list[int]:
        """That many evenly spaced draws of the next batch, the last of which ends it."""
        return np.linspace(self.draws, self.ends[0], count + 1)[1:].round().astype(int).tolist()

    def add_batch(self, totals: Totals) -> None:
        """Close the next planned batch."""
        size = self.ends.pop(0) - self.draws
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
    """The diagnostics need only the chains' average variance."""
    dtype = batch.mean.dtype if batch.mean.size < LARGE else np.float32
    return Batch(batch.size, batch.mean.astype(dtype), batch.variance.mean(0, keepdims=True).astype(dtype))


def _release_freed_memory() -> None:
    """glibc holds on to freed arrays of a few megabytes in each thread, which at p = 1,000 adds up to hundreds."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def _afresh(earlier: Chains, warmup: int, draws: int, keep: int) -> Chains:
    chains = Chains(
        warmup=warmup, thinning=-(-draws // keep), diverged=earlier.diverged, aim=earlier.aim, nest=earlier.nest
    )
    chains.plan(draws)
    return chains


def _started(
    runners: Sequence[NewRunner], schedule: RunLength, aim: Aim | None, saved: dict[str, Any] | None
) -> tuple[Runner, Chains]:
    """The ``saved`` run, under the first runner whose shapes it has; or else a new run."""
    for new_runner in runners if saved else ():
        runner = new_runner(schedule.seed, schedule.chains)
        if saved and runner.restore(saved["runner"]):
            return runner, Chains(**saved["chains"])
    chains = _afresh(Chains(aim=aim, nest=schedule.nest), schedule.warmup, schedule.draws, schedule.keep)
    return runners[0](schedule.seed, schedule.chains), chains


def _warm_up(runner: Runner, chains: Chains, schedule: RunLength) -> None:
    """Make a stride of the warm-up. In a run's first one, each window but the first aims the moves anew."""
    done = runner.sweeps
    halfway = chains.warmup // 2
    window = max(chains.warmup // WINDOWS, SHORTEST_WINDOW)
    window_end = (done // window + 1) * window
    is_aiming = chains.aim is not None and not chains.aim.waits and chains.warmup == schedule.warmup
    aim = chains.aim if is_aiming else None
    stop = min(done + runner.stride, chains.warmup, chains.warmup if aim is None else window_end)
    if chains.nest > 1 and done == halfway:
        runner.copy_states(leaders(schedule.chains, chains.nest))
    if chains.nest > 1 and done < halfway:
        stop = min(stop, halfway)
    runner.run_to(stop)
    if stop not in (window_end, chains.warmup):
        return
    totals = runner.take_totals()
    if aim is not None and stop == window_end > window:
        chains.aim = aim.after_window(totals, window)
        runner.aim(chains.aim.visits)


def _is_badly_aimed(chains: Chains, schedule: RunLength, sweeps: int) -> bool:
    """Whether other visits would do more for a run that has not converged than more draws would."""
    if chains.aim is None:
        return False
    if chains.aim.waits:
        of_network = {name: chains.watched[name] for name in ("probability", "diagonal")}
        return shortfall(of_network) * chains.draws > WORTH_COMPILING * schedule.draws
    is_first = sweeps == schedule.warmup + schedule.draws
    return is_first and (worst(chains.watched, "mcse").value / MCSE_LIMIT) ** 2 > WORTH_AIMING_ANEW


def _extended(runner: Runner, chains: Chains, schedule: RunLength) -> Chains:
    """The plan for a run that has not converged: as many draws again, or a new run for which this was the warm-up."""
    draws = chains.draws
    is_nested = chains.nest > 1
    is_warming = is_nested or worst(chains.watched, "rhat").value > STILL_WARMING
    is_badly_aimed = _is_badly_aimed(chains, schedule, runner.sweeps)
    if not (is_warming or is_badly_aimed):
        chains.make_room(schedule.keep)
        chains.plan(2 * draws)
        return chains
    if chains.aim is not None and (is_badly_aimed or not chains.aim.waits):
        chains.aim = chains.aim.after_run(chains.watched, schedule.chains * draws)
        runner.aim(chains.aim.visits)
    # Nests start anew from where they are, and get as long again to forget it.
    warmup = 2 * runner.sweeps if is_nested else runner.sweeps
    return _afresh(chains, warmup, draws if is_badly_aimed and not is_nested else 2 * draws, schedule.keep)


def run_chains(
    runners: Sequence[NewRunner],
    schedule: RunLength,
    progress: Progress,
    probes: Mapping[str, Probe],
    aim: Aim | None = None,
) -> Chains:
    """Warm up, sample, and sample on as far as ``schedule`` allows while the chains have not converged.

    A new run takes the first of ``runners``; a checkpoint of an earlier release may need one of the others.
    ``aim`` is where the moves go at first, if the warm-up is to aim them.
    """
    stage = Stage("chains")
    runner, chains = _started(runners, schedule, aim, stage.restore())
    if not isinstance(chains.probed, dict):
        # An earlier checkpoint holds the sum of the first probe alone.
        chains.probed = {} if chains.probed is None else dict(zip(probes, [chains.probed]))
    if chains.aim is not None:
        runner.aim(chains.aim.visits)
    looks_in_batch = max((probe.looks for probe in probes.values()), default=1)

    def checkpoint() -> dict[str, Any]:
        return {"runner": runner.state(), "chains": {part.name: getattr(chains, part.name) for part in fields(chains)}}

    def take_probes(names: Iterable[str]) -> None:
        for name in names:
            found = runner.look(probes[name].find, chains.nest)
            with np.errstate(invalid="ignore"):
                chains.probed[name] = probes[name].add(chains.probed[name], found) if name in chains.probed else found

    while chains.ends:
        if runner.sweeps < chains.warmup:
            progress("Warming up", runner.sweeps, chains.warmup)
            _warm_up(runner, chains, schedule)
            progress("Warming up", runner.sweeps, chains.warmup)
            stage.offer(checkpoint)
            continue
        warmup = chains.warmup
        done = runner.sweeps - warmup
        total = chains.ends[-1]
        looks = chains.places(looks_in_batch)
        stop = min(done + runner.stride, *(place for place in looks if place > done))
        keep_at = [warmup + draw for draw in range(done + 1, stop + 1) if draw % chains.thinning == 0]
        chains.stored += runner.run_to(warmup + stop, keep_at)
        if stop in looks:
            take_probes(probes)
        if stop == chains.ends[0]:
            chains.add_batch(runner.take_totals())
            _release_freed_memory()
            # A doubling often overshoots, so an extended run may end after three quarters of its batches.
            if total > schedule.draws and len(chains.ends) == BATCHES // 4 and meets_targets(chains.watched):
                chains.ends = []
                total = stop
        room = schedule.max_draws / total
        if stop == total and room >= 2 and worth_extending(chains.watched, room, total < schedule.patience):
            chains = _extended(runner, chains, schedule)
        progress("Sampling", stop, total)
        stage.offer(checkpoint)
    # A checkpoint of an earlier release has no probes.
    take_probes([name for name in probes if name not in chains.probed])
    return chains
