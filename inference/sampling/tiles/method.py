"""The steps of a fit by tiles: screen, cut, learn the hyperparameters, and sample every tile."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any, Self

import numpy as np
from pydantic import Field

from inference.dataset import Dataset
from inference.errors import InputError
from inference.estimate import Estimate
from inference.execution import cluster, devices
from inference.execution.checkpoint import Stage
from inference.memory.limits import BATCHED_ENTRIES
from inference.method import Method, Progress, Settings
from inference.options import FILE_OPTIONS, Options
from inference.sampling.run.chains import RunLength
from inference.sampling.run.schedule import EXTENDED_DRAWS, UNTIL_CONVERGED_DRAWS, check_draws
from inference.sampling.tiles.chains import Gaps, Job, Shared, Summary, joined, run_tiles
from inference.sampling.tiles.cut import Tile, cut
from inference.sampling.tiles.learn import learn, share_of_edges
from inference.sampling.tiles.merge import merged
from inference.sampling.tiles.screen import Screened, screen
from inference.specify.settings import COUNT_FLOOR, SpikeSettings
from samplers.tuning import CountStep

FIRST_SLAB_PRECISION = 10.0
# The warm-up of a round of EM, for plain and for latent rows.
SHORT_WARMUP, SHORT_LATENT_WARMUP = 16, 100


def _as_in_mcmc(name: str) -> Any:
    return SpikeSettings.model_fields[name]


class TileSettings(Settings):
    tile_size: int = Field(64, ge=16, description="The nodes of a tile. A hub's tile has this number doubled.")
    largest_tile: int = Field(256, ge=16, description="The most nodes of a hub's tile.")
    edge_probability: float | None = Field(
        None, gt=0, lt=1, description="Fix η, the share of all pairs that are edges."
    )
    slab_precision: float | None = Field(None, gt=0, description=_as_in_mcmc("slab_precision").description)
    slab_shape: tuple[float, ...] = _as_in_mcmc("slab_shape")
    signed: bool = _as_in_mcmc("signed")
    node_blocks: int | None = _as_in_mcmc("node_blocks")
    column_passes: int | None = _as_in_mcmc("column_passes")
    count_step: CountStep = _as_in_mcmc("count_step")
    variance_floor: float | None = _as_in_mcmc("variance_floor")
    zero_inflated: bool = _as_in_mcmc("zero_inflated")

    def for_fit(self, dataset: Dataset, options: Options) -> Self:
        if self.largest_tile < self.tile_size and "largest_tile" in self.model_fields_set:
            raise InputError(f"--set largest_tile={self.largest_tile} is less than the tile_size, {self.tile_size}.")
        floor = COUNT_FLOOR * dataset.counts if self.variance_floor is None else self.variance_floor
        return self.filled(variance_floor=floor, largest_tile=max(self.largest_tile, self.tile_size))


def run(dataset: Dataset, options: Options, settings: TileSettings, progress: Progress) -> Estimate:
    length = _run_length(dataset, options)
    screened = screen(dataset, options, progress)
    tiles, crowded = cut(screened.neighbours, settings.tile_size, settings.largest_tile, options.seed)
    cutter = _Cutter(dataset, screened)
    job = _job(cutter, tiles, options, settings, length)
    warmup = SHORT_LATENT_WARMUP if dataset.has_latent_rows else SHORT_WARMUP
    learned = learn(job, tiles, lambda job, chosen: joined(list(cutter.sampled(job, chosen))), warmup, progress)
    job = job._replace(shared=learned.shared)

    stage = Stage("tiles")
    done: list[Summary] = stage.restore() or []
    count = sum(len(summary.counts["draws"]) for summary in done)

    def so_far() -> list[Summary]:
        done[:] = [joined(done)]
        return done

    progress("Sampling tiles", count, len(tiles))
    for summary in cutter.sampled(job, tiles[count:]):
        done.append(summary)
        count += len(summary.counts["draws"])
        progress("Sampling tiles", count, len(tiles))
        stage.offer(so_far)
    return merged(so_far()[0], tiles, crowded, screened, dataset, job, learned)


def _run_length(dataset: Dataset, options: Options) -> RunLength:
    """A tile starts with a shorter run than a whole network does, since it is extended on its own."""
    warmup = (300 if dataset.has_latent_rows else 50) if options.warmup is None else options.warmup
    draws = options.draws or 250
    most = options.draws or EXTENDED_DRAWS
    if options.until_converged:
        most = options.max_draws or UNTIL_CONVERGED_DRAWS
    check_draws(draws, most)
    return RunLength(options.seed, options.chains, warmup, draws, most, 0, most if options.until_converged else 1000)


class _Cutter:
    """Cuts the tiles' tables out of the whole one, in which the factors' scores are further covariates."""

    def __init__(self, dataset: Dataset, screened: Screened) -> None:
        if screened.factors is not None:
            given = [] if dataset.covariates is None else [dataset.covariates]
            dataset = replace(dataset, covariates=np.hstack([*given, screened.factors.scores]))
        self.dataset = dataset
        self.screened = screened

    def sampled(self, job: Job, tiles: list[Tile]) -> Iterable[Summary]:
        return cluster.map_tasks(run_tiles, job, self._tasks(job, tiles))

    def _tasks(self, job: Job, tiles: list[Tile]) -> Iterator[list[tuple[Tile, Dataset]]]:
        for size, same in groupby(tiles, lambda tile: len(tile.nodes)):
            own = list(same)
            for first in range(0, len(own), job.widths[size]):
                yield [(tile, self._table(tile)) for tile in own[first : first + job.widths[size]]]

    def _table(self, tile: Tile) -> Dataset:
        dataset = self.dataset
        columns = self.screened.order[tile.nodes]
        arrays = {name: getattr(dataset, name) for name in ("values", "exposures", "below", "ordinal", "compositions")}
        own = {name: array[..., columns] for name, array in arrays.items() if array is not None}
        names = tuple(dataset.names[column] for column in columns)
        return replace(dataset, **own, names=names, rows=(), positions=None)


def _job(cutter: _Cutter, tiles: list[Tile], options: Options, settings: TileSettings, length: RunLength) -> Job:
    dataset = cutter.dataset
    unknown = np.ascontiguousarray(dataset.unknown.T)
    gaps = {len(tile.nodes): Gaps(0, 0, 0) for tile in tiles}
    for tile in tiles:
        by_row = unknown[cutter.screened.order[tile.nodes]].sum(0)
        own = (np.count_nonzero(by_row), by_row.max(), by_row.sum())
        gaps[len(tile.nodes)] = Gaps(*np.maximum(gaps[len(tile.nodes)], own).tolist())

    def width(size: int) -> int:
        if devices.on_cpu():
            return 1 if cluster.active() else -(-len(devices.local_devices()) // options.chains)
        rows = 0 if _has_moments(dataset, options) else dataset.n
        fitting = BATCHED_ENTRIES // (options.chains * size * (size + rows))
        return int(np.clip(fitting, 1, sum(len(tile.nodes) == size for tile in tiles)))

    # A worker needs no file and no scheduler, and gets the covariates with its table.
    left_out = dict.fromkeys([*FILE_OPTIONS, "scheduler", "factors"])
    plain = options.model_copy(update=left_out | {"adjust": () if dataset.covariates is None else ("covariates",)})
    of_sweep = SpikeSettings(**settings.model_dump(exclude={"tile_size", "largest_tile"}))
    shared = Shared(share_of_edges(cutter.screened.clear_edges, dataset.p), FIRST_SLAB_PRECISION)
    return Job(plain, of_sweep, length, gaps, {size: width(size) for size in gaps}, shared)


def _has_moments(dataset: Dataset, options: Options) -> bool:
    """Whether a chain works on a scatter matrix alone, and not on every row."""
    by_rows = options.robust or options.lag or options.subject or options.compositional
    return not (by_rows or dataset.has_latent_rows or dataset.missing_cells)


def memory(dataset: Dataset, options: Options, settings: TileSettings) -> float:
    """The peak in bytes: copies of the table in the screening, or else the weighed pairs and one tile's sums."""
    largest = min(settings.largest_tile, dataset.p)
    of_tile = 240.0 * options.chains * largest * (5 * largest + dataset.n)
    of_pairs = 600.0 * dataset.p * min(settings.tile_size, dataset.p)
    return max(64.0 * dataset.n * dataset.p, of_pairs + of_tile)


METHOD = Method(run, TileSettings, memory)
