"""The settings that every sampled method has, and the schedule that follows from them."""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

import graphmodels as gm
from graphmodels.observations import Observation
from inference.data.dataset import Dataset, Scaling, standardize
from inference.errors import InputError
from inference.methods import Settings
from inference.options import Options
from inference.sampling.advance import Record
from inference.sampling.chains import MIN_DRAWS, Schedule
from samplers.steps.column import Update
from samplers.tuning import Tuning

SAMPLING_OPTIONS = frozenset(
    {"chains", "warmup", "draws", "until_converged", "max_draws", "fdr", "delta", "standardize", "counts", "offset"}
)
STORED_DRAWS = 1000
STORED_BYTES = 150e6
# Above this many nodes a sweep takes a tenth of a second or more, so runs are shorter and are not extended unasked.
MANY_NODES = 300
EXTENDED_DRAWS, UNTIL_CONVERGED_DRAWS = 8000, 128_000


class SamplingSettings(Settings):
    keep: PositiveInt | Literal["all"] | None = Field(
        None, description="Draws of each chain to store. By default 1,000 in all, or as many as fit in 150 MB."
    )
    signed: bool = Field(False, description="Select edges by the probability of their sign; --fdr is then FDR*.")
    update: Update = Field("collapsed", description="The column update: collapsed, or the papers' block.")
    node_blocks: NonNegativeInt | None = Field(
        None,
        description="Joint moves on sets of nodes in each sweep. By default chosen from how collinear the data is.",
    )

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.update, self.node_blocks)


def _max_draws(dataset: Dataset, options: Options) -> int | None:
    if options.until_converged:
        return options.max_draws or UNTIL_CONVERGED_DRAWS
    return options.draws or (None if dataset.p > MANY_NODES else EXTENDED_DRAWS)


def schedule_for(dataset: Dataset, options: Options, settings: SamplingSettings, shapes: Record) -> Schedule:
    """The run that the options ask for. With no ``--draws``, it is extended while the chains have not converged."""
    if options.draws is not None and options.draws < MIN_DRAWS:
        raise InputError(f"--draws must be at least {MIN_DRAWS}, or the chains cannot be checked.")
    latent = dataset.counts or dataset.ordinal is not None
    warmup = options.warmup if options.warmup is not None else 1000 if latent else 200
    draws = options.draws or (1000 if latent else 500)
    max_draws = _max_draws(dataset, options) or draws
    if max_draws < draws:
        raise InputError(f"--max-draws is {max_draws}, but the run starts with {draws} draws. Lower --draws too.")
    default = max(4, int(min(STORED_DRAWS, STORED_BYTES / shapes.kept_bytes) / options.chains))
    keep = max_draws if settings.keep == "all" else settings.keep or default
    patience = max_draws if options.until_converged else 1000 if latent else 2000
    return Schedule(options.seed, options.chains, warmup, draws, max_draws, keep, patience)


def sampling_memory(dataset: Dataset, options: Options, settings: SamplingSettings) -> float:
    """An estimate of a run's peak memory in bytes."""
    matrix, cells = 8.0 * dataset.p**2, 8.0 * dataset.n * dataset.p
    kept = (_max_draws(dataset, options) or 1000) if settings.keep == "all" else settings.keep
    stored = max(STORED_BYTES, 4 * options.chains * matrix) if kept is None else 1.2 * kept * options.chains * matrix
    latent = dataset.counts or dataset.ordinal is not None or bool(np.isnan(dataset.values).any())
    return 6e8 + 2 * stored + (30 + 20 * options.chains) * matrix + (20 + 4 * options.chains if latent else 4) * cells


def observed(dataset: Dataset, options: Options) -> tuple[np.ndarray, Observation, Scaling]:
    """The table to give a model, how it is observed, and the way back to the user's units.

    Counts and ordinal columns stay as they are: their Gaussian rows have no units.
    """
    if dataset.counts:
        exposure = 1.0 if dataset.exposures is None else dataset.exposures
        return dataset.values, gm.Counts(exposure), Scaling(np.zeros(dataset.p), np.ones(dataset.p))
    values, scaling = standardize(dataset.values, scale=options.standardize)
    if dataset.ordinal is None:
        return values, gm.Gaussian(), scaling
    scaling = Scaling(np.where(dataset.ordinal, 0, scaling.center), np.where(dataset.ordinal, 1, scaling.scale))
    return values, gm.Ordinal(dataset.ordinal), scaling
