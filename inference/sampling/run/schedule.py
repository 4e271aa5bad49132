"""How long the chains of a fit run, and how much memory they take."""

import numpy as np

from inference.dataset import Dataset
from inference.errors import InputError
from inference.options import Options
from inference.sampling.run.advance import Draw
from inference.sampling.run.chains import MIN_DRAWS, RunLength
from inference.specify.settings import SamplingSettings
from samplers.rows.counts import MANY_ZEROS

STORED_DRAWS = 1000
STORED_BYTES = 150e6
# Above this many nodes a sweep takes a tenth of a second or more, so runs are shorter and are not extended unasked.
MANY_NODES = 300
EXTENDED_DRAWS = 8000
SLOW_EXTENDED_DRAWS = 16_000
UNTIL_CONVERGED_DRAWS = 128_000
# This many chains or more make short runs. With fewer draws than the third, they are judged in nests of the fourth.
MANY_CHAINS, SHORT_DRAWS, LONG_DRAWS, NEST = 128, 50, 200, 16
# A short run is doubled, with its warm-up, up to this many draws.
EXTENDED_SHORT_DRAWS = 400


def _max_draws(dataset: Dataset, options: Options) -> int | None:
    if options.until_converged:
        return options.max_draws or UNTIL_CONVERGED_DRAWS
    extended = SLOW_EXTENDED_DRAWS if _is_slow(dataset) else EXTENDED_DRAWS
    extended = EXTENDED_SHORT_DRAWS if options.chains >= MANY_CHAINS else extended
    return options.draws or (None if dataset.p > MANY_NODES else extended)


def _is_slow(dataset: Dataset) -> bool:
    """A zero count says little of its log rate, so a chain takes long to forget how it started those."""
    return bool(dataset.counts and np.mean(dataset.values == 0) > MANY_ZEROS)


def check_draws(draws: int, max_draws: int) -> None:
    """Refuse a run that is too short to judge, or that starts beyond its bound."""
    if draws < MIN_DRAWS:
        raise InputError(f"--draws must be at least {MIN_DRAWS}, or the chains cannot be checked.")
    if max_draws < draws:
        raise InputError(f"--max-draws is {max_draws}, but the run starts with {draws} draws. Lower --draws too.")


def schedule_for(dataset: Dataset, options: Options, settings: SamplingSettings, shapes: Draw) -> RunLength:
    """The run that the options ask for. With no ``--draws``, it is extended while the chains have not converged."""
    latent = dataset.has_latent_rows
    is_slow = _is_slow(dataset)
    warmup = options.warmup if options.warmup is not None else 1000 if is_slow else 300 if latent else 200
    has_many = options.chains >= MANY_CHAINS
    draws = options.draws or (SHORT_DRAWS if has_many else 1000 if is_slow else 500)
    nest = NEST if has_many and draws < LONG_DRAWS and warmup > 0 else 1
    max_draws = _max_draws(dataset, options) or draws
    check_draws(draws, max_draws)
    default = max(4, int(min(STORED_DRAWS, STORED_BYTES / shapes.kept_bytes) / options.chains))
    keep = max_draws if settings.keep == "all" else settings.keep or default
    patience = max_draws if options.until_converged else 1000 if latent else 2000
    return RunLength(options.seed, options.chains, warmup, draws, max_draws, keep, patience, nest)


def sampling_memory(dataset: Dataset, options: Options, settings: SamplingSettings) -> float:
    """An estimate of a run's peak memory in bytes."""
    matrix = 8.0 * dataset.p**2
    cells = 8.0 * dataset.n * dataset.p
    kept = (_max_draws(dataset, options) or 1000) if settings.keep == "all" else settings.keep
    stored = max(STORED_BYTES, 4 * options.chains * matrix) if kept is None else 1.2 * kept * options.chains * matrix
    latent = dataset.has_latent_rows or bool(np.isnan(dataset.values).any())
    # Weights, lags and factors make each chain work on all rows, as latent cells do.
    latent |= options.has_structure or options.compositional
    groups = len(dataset.group_names)
    matrices = 30 + (20 + groups * (groups + 30)) * options.chains
    return 6e8 + 2 * stored + matrices * matrix + (20 + 4 * options.chains if latent else 4) * cells
