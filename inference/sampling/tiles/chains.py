"""The chains of some tiles, from their tables to their summaries: one task, here or on a cluster.

A tile's random numbers depend on its own seed alone, so it does not matter which tiles run together.
"""

import threading
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.sharding import Mesh
from threadpoolctl import ThreadpoolController

from graphmodels.distributions.pairs import pack, unpack
from graphmodels.numerics.keys import unrolled
from inference.dataset import Dataset, Scaling
from inference.execution import devices
from inference.execution.programs import KeptJit
from inference.options import Options
from inference.sampling.recorder import DrawRecorder
from inference.sampling.run.aim import Aim
from inference.sampling.run.batches import Batch, Diagnostics, diagnose, merge
from inference.sampling.run.chains import BATCHES, STILL_WARMING, RunLength
from inference.sampling.run.verdict import worst, worth_extending
from inference.sampling.summaries.imputed import LatentGaps
from inference.sampling.tiles.cut import Tile
from inference.specify.sampled import state_model
from inference.specify.settings import SpikeSettings
from samplers import engine
from samplers.parts import Rows
from samplers.priors.slab import SlabPrior
from samplers.reading import read_sweep
from samplers.rows.exact import ExactRows
from samplers.sweep import Sweep
from samplers.tuning import Tuning

# What is summed over the draws, by the axis that comes last: the pairs, the nodes, or one of the rows'.
_OF_PAIRS = ("probability", "precision", "partial_correlation", "partial_square", "positive", "zero", "square")
_OF_NODES = ("diagonal", "mean", "node_rate", "adjustment", "level")
_OF_ROWS = ("tail_weight", "weight", "incomplete_rows")
# NumPyro traces a model on one stack for all threads, and a worker may have several.
_reading = threading.Lock()
_threads = ThreadpoolController()


class Gaps(NamedTuple):
    """The most that any tile of a size lacks. With room for that in each, they all have one shape."""

    rows: int
    of_row: int
    cells: int


class Shared(NamedTuple):
    """The hyperparameters of the whole network, η and g²."""

    edge_probability: float
    slab_precision: float


class Job(NamedTuple):
    """What all tasks have in common."""

    options: Options
    settings: SpikeSettings
    length: RunLength
    gaps: dict[int, Gaps]
    widths: dict[int, int]  # how many tiles of each size run at once
    shared: Shared


class Summary(NamedTuple):
    """What one tile or several found. The last axis of each array runs over the pairs, nodes, cells or tiles."""

    ends: np.ndarray  # (2, pairs): a node of a core, and another node of its tile
    cores: np.ndarray
    watched: dict[str, Diagnostics]
    averaged: dict[str, np.ndarray]
    counts: dict[str, np.ndarray]  # for each tile: its draws, and its core's edges and their squares


def joined(summaries: list[Summary]) -> Summary:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *summaries)


@dataclass(frozen=True)
class _RoomyTuning(Tuning):
    """Gives the rows of ``table`` room for the ``gaps`` of any tile."""

    table: np.ndarray | None = None
    gaps: Gaps = Gaps(0, 0, 0)

    def tuned(self, rows: Rows) -> Rows:
        if not (isinstance(rows, ExactRows) and self.gaps.rows):
            return super().tuned(rows)
        roomy = ExactRows.of_table(jnp.asarray(self.table), rows.name, self.gaps.rows)
        return replace(roomy, most_missing=self.gaps.of_row)


class _Chain(NamedTuple):
    key: Any
    state: engine.GibbsState


@KeptJit
def _start(sweep: Sweep, seed: Array) -> _Chain:
    start_key, key = random.split(unrolled(random.wrap_key_data(seed)))
    return _Chain(random.key_data(key), engine.init(sweep, start_key, {}))


def _record(sweep: Sweep, recorder: DrawRecorder, state: engine.GibbsState) -> tuple[dict, dict]:
    """A draw's means and squares. "square" is what the slab's width is learned from."""
    position = state.position | state.auxiliary
    prior = sweep.prior
    assert isinstance(prior, SlabPrior)
    draw = recorder(sweep, position)
    scaled = prior.law(position).node_scales * position["omega"]
    values = draw.watched | draw.averaged | {"square": pack(scaled**2 / prior.slab_variance(position))}
    means = {name: values[name].astype(sweep.dtype) for name in _OF_PAIRS + _OF_NODES + _OF_ROWS if name in values}
    return means, {name: value**2 for name, value in means.items() if name in draw.watched}


@partial(KeptJit, static=2)
def _advance(mesh: Mesh, batched: bool, lanes: tuple) -> tuple[_Chain, tuple[dict, dict, Array]]:
    """Each lane is one chain of one tile. It runs from stop to stop, and sums up the draws of each leg."""

    def one_lane(_: None, lane: tuple[Sweep, DrawRecorder, _Chain, Array]) -> tuple:
        sweep, recorder, chain, stops = lane

        def one_sweep(number: Array, carry: tuple) -> tuple:
            state, info = engine.step(
                sweep, random.fold_in(unrolled(random.wrap_key_data(chain.key)), number), carry[0]
            )
            return state, jax.tree.map(jnp.add, carry[1], (*_record(sweep, recorder, state), info.diverging))

        def one_leg(state: engine.GibbsState, ends: tuple[Array, Array]) -> tuple:
            zeros = jax.tree.map(jnp.zeros_like, _record(sweep, recorder, state))
            return lax.fori_loop(*ends, one_sweep, (state, (*zeros, jnp.int32(0))))

        sums: tuple
        state, sums = lax.scan(one_leg, chain.state, (stops[:-1], stops[1:]))
        return _Chain(chain.key, state), sums

    return devices.map_on(mesh, one_lane, None, lanes, batched)


@dataclass
class _Run:
    """One tile's chains, and the batches of their draws so far."""

    job: Job
    tile: Tile
    dataset: Dataset
    scaling: Scaling
    sweep: Sweep
    recorder: DrawRecorder
    chains: _Chain
    stops: np.ndarray | None  # of the next call, whose first leg is warm-up; None once the run is over
    aim: Aim | None
    batches: list[dict[str, Batch]] = field(default_factory=list)
    watched: dict[str, Diagnostics] = field(default_factory=dict)
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    draws: int = 0
    diverged: int = 0

    @classmethod
    def of(cls, job: Job, tile: Tile, dataset: Dataset) -> "_Run":
        """The pairs of the core have the share of edges of the whole network, and the rim learns its own."""
        settings = job.settings
        gaps = job.gaps[dataset.p]
        known = np.full((dataset.p, dataset.p), np.nan)
        known[: tile.core] = known[:, : tile.core] = job.shared.edge_probability
        model = state_model(replace(dataset, prior_edges=known), job.options, settings)
        model = model.given(edge_probability=None, slab_precision=job.shared.slab_precision)
        moves = {name: getattr(settings, name) for name in ("node_blocks", "column_passes", "count_step")}
        with _reading:
            tuning = _RoomyTuning(**moves, table=model.table, gaps=gaps)
            sweep = read_sweep(model.function, (model.table,), model.arguments, tuning)
        # A tile's warm-up is too short to correct the plan, so all of that is kept.
        aim = Aim.first(sweep, job.length.chains, settings, most=np.inf)
        sweep = jax.device_get(sweep if aim is None else sweep.with_visits(aim.visits))
        recorder = DrawRecorder(None, dataset.ordinal, (_latent_gaps(dataset, gaps),))
        seeds = np.random.SeedSequence([job.length.seed, tile.number]).generate_state(2 * job.length.chains)
        chains = _stacked([_start(sweep, seed) for seed in seeds.reshape(-1, 2)])
        stops = _stops(0, job.length.warmup, job.length.draws)
        return cls(job, tile, dataset, model.scaling, sweep, recorder, chains, stops, aim)

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """The places of each pair that the core has with itself or with the rim."""
        return np.nonzero(np.arange(self.tile.core)[:, None] < np.arange(self.dataset.p))

    def take(self, chains: _Chain, sums: tuple[dict, dict, np.ndarray]) -> None:
        """Take in the ``sums`` (chains, legs, ...) of a call, and plan as many draws again if they are needed."""
        assert self.stops is not None
        totals, squares, diverged = sums
        sizes = np.diff(self.stops)[1:]
        batches: list[dict[str, Batch]] = [{} for _ in sizes]
        for name in squares:
            first, second = (self._own(name, part[name][:, 1:]).astype(float) for part in (totals, squares))
            for leg, size in enumerate(sizes):
                mean = first[:, leg] / size
                batches[leg][name] = Batch(int(size), mean, np.maximum(second[:, leg] / size - mean**2, 0))
        if self.batches:
            both = self.batches + batches
            batches = [{name: merge([a[name], b[name]]) for name in a} for a, b in zip(both[::2], both[1::2])]
        self.chains = chains
        self.batches = batches
        self.watched = {name: diagnose([batch[name] for batch in batches]) for name in squares}
        for name in totals.keys() - squares.keys() | {"diagonal"}:
            self.sums[name] = self.sums.get(name, 0) + totals[name][:, 1:].sum(1, dtype=float).mean(0)
        self.draws += int(sizes.sum())
        self.diverged += int(diverged[:, 1:].sum())

        length = self.job.length
        room = length.max_draws / self.draws
        if room < 2 or not worth_extending(self.watched, room, self.draws < length.patience):
            self.stops = None
            return
        # A first run that falls short serves as more warm-up, and shows where whole-column updates are needed.
        aim = self.aim if self.stops[0] == 0 and self.aim is not None and not self.aim.waits else None
        if aim is not None:
            self._aim(aim)
        if aim is not None or worst(self.watched, "rhat").value > STILL_WARMING:
            self.stops = _stops(self.stops[-1], 0, 2 * self.draws)
            self.batches, self.sums, self.draws = [], {}, 0
        else:
            self.stops = _stops(self.stops[-1], 0, self.draws)

    def _aim(self, aim: Aim) -> None:
        """Only the core's pairs and nodes ask for updates."""
        size = self.dataset.p
        of_pairs = np.zeros((len(Diagnostics._fields), size, size))
        first, second = self.pairs
        of_pairs[:, first, second] = self.watched["probability"]
        of_nodes = np.pad(self.watched["diagonal"], [(0, 0), (0, size - self.tile.core)])
        watched = {"probability": Diagnostics(*pack(of_pairs + of_pairs.mT)), "diagonal": Diagnostics(*of_nodes)}
        visits = aim.after_run(watched, self.job.length.chains * self.draws).visits
        self.sweep = jax.device_get(self.sweep.with_visits(visits))

    def _own(self, name: str, values: np.ndarray) -> np.ndarray:
        """The entries of a quantity that this tile answers for, along the last axis."""
        if name in _OF_PAIRS:
            places = unpack(np.arange(values.shape[-2] * values.shape[-1]).reshape(values.shape[-2:]))
            return values.reshape(*values.shape[:-2], -1)[..., places[self.pairs]]
        if name == "adjustment":
            # The factors' scores come after the user's covariates, and have no names.
            values = values[..., : len(self.dataset.covariate_names), :]
        return values[..., : self.tile.core] if name in _OF_NODES else values[..., None]

    def summary(self) -> Summary:
        """In the units of the tile's model, with the way back from them."""
        tile = self.tile
        core = slice(tile.core)
        means = {name: total / self.draws for name, total in self.sums.items()}
        filled = self._filled(means.pop("incomplete_rows", None))
        averaged = {"far_diagonal": means.pop("diagonal")[self.pairs[1]]}
        averaged |= {name: self._own(name, mean) for name, mean in means.items()}
        averaged |= {"center": self.scaling.center[core], "scale": self.scaling.scale[core], "filled": filled}

        counts = {"draws": np.array([self.draws]), "diverged": np.array([self.diverged])}
        # An edge with the rim is shared with another tile.
        halves = np.where(self.pairs[1] < tile.core, 1.0, 0.5)
        counts["edges"] = self.watched["probability"].mean[None] @ halves
        counts["squares"] = averaged.pop("square")[None] @ halves
        return Summary(tile.nodes[np.array(self.pairs)], tile.nodes[core], self.watched, averaged, counts)

    def _filled(self, recorded: np.ndarray | None) -> np.ndarray:
        """The means of the core's unknown cells in the user's units, column after column."""
        unknown = self.dataset.unknown
        table = np.zeros(unknown.shape)
        if recorded is not None and self.dataset.has_latent_rows:
            table[unknown] = recorded[: unknown.sum()]
        elif recorded is not None:
            table[self.sweep.groups[0].rows.index] = recorded
        return self.scaling.values(table).T[: self.tile.core][unknown.T[: self.tile.core]]


def run_tiles(job: Job, tiles: list[tuple[Tile, Dataset]]) -> Summary:
    """Sample tiles of one size, each until it has converged or may run no longer."""
    # A tile's matrices are too small to gain from BLAS threads, and the chains need the cores.
    with _threads.limit(limits=1, user_api="blas"):
        runs = [_Run.of(job, tile, dataset) for tile, dataset in tiles]
        while waiting := [run for run in runs if run.stops is not None]:
            # A tile of nearly collinear columns has moves on blocks of nodes, and so another program.
            shape: object = jax.tree.structure(waiting[0].sweep)
            _advance_runs(job, [run for run in waiting if shape == jax.tree.structure(run.sweep)])
        return joined([run.summary() for run in runs])


def _advance_runs(job: Job, runs: list[_Run]) -> None:
    """Lanes that have no tile repeat the first one and make no sweep, so that every call has the same shapes."""
    chains = job.length.chains
    width = job.widths[runs[0].dataset.p]
    lanes = []
    for place in range(width):
        run = runs[place] if place < len(runs) else runs[0]
        stops = run.stops if place < len(runs) else _stops(0, 0, 0)
        sweep, recorder, stops = _stacked([(run.sweep, run.recorder, stops)] * chains)
        lanes.append((sweep, recorder, run.chains, stops))
    mesh = devices.mesh_for(width * chains)
    stacked = devices.spread(mesh, jax.tree.map(lambda *parts: np.concatenate(parts), *lanes))
    results = jax.device_get(_advance(mesh, not devices.on_cpu(), stacked))
    for place, run in enumerate(runs):
        run.take(*jax.tree.map(lambda part, first=place * chains: part[first : first + chains], results))


def _latent_gaps(dataset: Dataset, gaps: Gaps) -> LatentGaps | None:
    """The tile's unknown latent cells, and then the first cell as often as another tile has more."""
    if not (dataset.has_latent_rows and gaps.cells):
        return None
    rows, columns = (np.pad(index, (0, gaps.cells - len(index))) for index in np.nonzero(dataset.unknown))
    return LatentGaps.of(dataset, rows, columns)


def _stops(start: int, warmup: int, draws: int) -> np.ndarray:
    return np.append(start, np.linspace(0, draws, BATCHES + 1).round() + start + warmup).astype(np.int32)


def _stacked(trees: list) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)
