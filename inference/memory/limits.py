"""Limits on size, and the estimate of memory that is made before a fit starts."""

from inference.dataset import Dataset
from inference.errors import InputError, NeedsOption
from inference.memory import machine
from inference.options import Options

MAX_VARIABLES = 20_000
MAX_CELLS = 500_000_000
# A number of variables to suggest, which is sampled in seconds and can still be drawn.
USUAL_VARIABLES = 100
GIGABYTE = 1e9
# Python, JAX and its compiler.
_BASE = 0.7 * GIGABYTE
# A bootstrap's stored replicates, and the report's figures.
_STORED_AND_DRAWN = 0.2 * GIGABYTE
# The bytes, their text and the grid of cells.
BYTES_PER_TEXT_BYTE = 8
# A row of the edge table, with the copies made while it is built and written.
_BYTES_PER_PAIR = 160
# Sampling the whole posterior of more variables than this takes many minutes.
MANY_VARIABLES = 1000
# An accelerator runs as many tiles at once as have this many entries and cells, over all their chains.
BATCHED_ENTRIES = 2**21
_TILES_ON_DEVICE = 80 * BATCHED_ENTRIES


def check_size(n: int, p: int, options: Options) -> None:
    """Refuse a table beyond the limits, or one whose mere result would not fit in memory."""
    if p > MAX_VARIABLES:
        raise NeedsOption(
            f"The data has {p:,} variables, and the limit is {MAX_VARIABLES:,}. Keep those that vary most with "
            f"--most-variable {USUAL_VARIABLES}, or use --transpose if the variables are in rows.",
            {"most_variable": USUAL_VARIABLES},
        )
    if n * p > MAX_CELLS:
        raise InputError(f"The data has {n * p:,} cells, and the limit is {MAX_CELLS:,}. Use fewer rows or variables.")
    check_memory(_BASE + 32 * n * p + _BYTES_PER_PAIR * p * p / 2 * (options.method != "tiles"), options, p)


def estimate_memory(dataset: Dataset, options: Options, method_bytes: float | None = None) -> float:
    """A fit's peak in bytes: the process, the data and the result, and the method's own estimate or a general one."""
    cells = dataset.n * dataset.p
    entries = max(len(dataset.group_names), 1) * dataset.p**2
    if method_bytes is None:
        copies = options.chains if options.method == "mcmc" else 1
        method_bytes = _STORED_AND_DRAWN + 8 * copies * _working_numbers(dataset)
    tables = _BYTES_PER_PAIR / 2 * entries * (1 + max(len(dataset.group_names) - 1, 0) / 2)
    # Tiles count the pairs that they weigh in their own estimate.
    return _BASE + 32 * cells + tables * (options.method != "tiles") + method_bytes


def estimate_device_memory(dataset: Dataset, options: Options, chains: int) -> float:
    """The bytes on a device that runs this many chains at once. Stored draws and tables stay on the host."""
    if options.method == "tiles":
        return _TILES_ON_DEVICE * options.precision / 8
    copies = chains if options.method == "mcmc" else 1
    numbers = dataset.n * dataset.p + copies * _working_numbers(dataset)
    return numbers * options.precision / 8


def _working_numbers(dataset: Dataset) -> int:
    """The numbers that one chain or one optimiser holds while it works."""
    entries = max(len(dataset.group_names), 1) * dataset.p**2
    return 20 * entries + 12 * dataset.n * dataset.p * dataset.has_latent_rows


def check_memory(needed: float, options: Options, p: int = 0) -> None:
    """Refuse a fit that needs too much. Its number of variables ``p`` decides whether tiles are advised."""
    allowed = allowed_memory(options)
    if needed <= allowed:
        return
    if options.max_memory:
        source = "--max-memory allows"
    elif allowed < machine.physical_memory():
        source = "this job or container has"
    else:
        source = "this machine has"
    tiles = "--method tiles, " if suits_tiles(p, options) else ""
    raise InputError(
        f"This fit needs about {needed / GIGABYTE:.1f} GB of memory, and {source} {allowed / GIGABYTE:.1f} GB. "
        f"Use {tiles}{_savings(options)}, or a larger --max-memory GB to try anyway."
    )


def check_device_memory(needed: float, free: float, options: Options) -> None:
    """Refuse a fit that its accelerator cannot hold, unless --max-memory has set another bound."""
    if needed > free and not options.max_memory:
        raise InputError(
            f"This fit needs about {needed / GIGABYTE:.1f} GB on the GPU, which has {free / GIGABYTE:.1f} GB free. "
            f"Use --device cpu, {_savings(options)}, or --max-memory GB to try anyway."
        )


def suits_tiles(p: int, options: Options) -> bool:
    """Whether to advise --method tiles for a table of ``p`` variables."""
    holds_matrix = options.sample_size or options.prior_edges is not None
    return p > MANY_VARIABLES and options.model == "spike-and-slab" and options.method != "tiles" and not holds_matrix


def _savings(options: Options) -> str:
    fewer = "fewer variables (--most-variable N)"
    return f"fewer --chains, --method map, {fewer}" if options.method == "mcmc" else fewer


def allowed_memory(options: Options) -> float:
    """The bytes that --max-memory allows, or else those of the machine."""
    return options.max_memory * GIGABYTE if options.max_memory else machine_memory()


def machine_memory() -> float:
    """Bytes of physical memory, or the limit of the container or batch job if that is lower; infinite if unknown."""
    return min(machine.physical_memory(), machine.cgroup_memory(), machine.slurm_memory())
