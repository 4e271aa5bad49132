"""Limits on size, and the estimate of memory that is made before a fit starts."""

import os
from contextlib import suppress
from pathlib import Path

from inference.dataset import Dataset
from inference.errors import InputError
from inference.options import Options

MAX_VARIABLES = 20_000
MAX_CELLS = 500_000_000
GIGABYTE = 1e9
# Python, JAX and its compiler.
_BASE = 0.7 * GIGABYTE
# The bytes, their text and the grid of cells.
BYTES_PER_TEXT_BYTE = 8
# A row of the edge table, with the copies made while it is built and written.
_BYTES_PER_PAIR = 160


def check_size(n: int, p: int, options: Options) -> None:
    """Refuse a table beyond the limits, or one whose mere result would not fit in memory."""
    if p > MAX_VARIABLES:
        raise InputError(
            f"The data has {p:,} variables, and the limit is {MAX_VARIABLES:,}. Keep those that vary most, "
            "or use --transpose if the variables are in rows."
        )
    if n * p > MAX_CELLS:
        raise InputError(f"The data has {n * p:,} cells, and the limit is {MAX_CELLS:,}. Use fewer rows or variables.")
    check_memory(_BASE + 32 * n * p + _BYTES_PER_PAIR * p * p / 2, options)


def estimate_memory(dataset: Dataset, options: Options, method_bytes: float | None = None) -> float:
    """A fit's peak in bytes: the process, the data and the result, and the method's own estimate or a general one."""
    cells = dataset.n * dataset.p
    entries = max(len(dataset.group_names), 1) * dataset.p**2
    if method_bytes is None:
        copies = options.chains if options.method == "mcmc" else 1
        latent = dataset.counts or dataset.ordinal is not None
        method_bytes = 8 * copies * (20 * entries + 12 * cells * latent)
    tables = _BYTES_PER_PAIR / 2 * entries * (1 + max(len(dataset.group_names) - 1, 0) / 2)
    return _BASE + 32 * cells + tables + method_bytes


def check_memory(needed: float, options: Options) -> None:
    allowed = options.max_memory * GIGABYTE if options.max_memory else machine_memory()
    if needed > allowed:
        source = "--max-memory allows" if options.max_memory else "this machine has"
        ways = "fewer --chains, --method map, " if options.method == "mcmc" else ""
        raise InputError(
            f"This fit needs about {needed / GIGABYTE:.1f} GB of memory, and {source} {allowed / GIGABYTE:.1f} GB. "
            f"Use {ways}fewer variables, or a larger --max-memory GB to try anyway."
        )


def machine_memory() -> float:
    """Bytes of physical memory, or the container's limit if that is lower; infinite where neither is known."""
    sizes = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            sizes.append(int(Path(limit).read_text()))
    return min(sizes)
