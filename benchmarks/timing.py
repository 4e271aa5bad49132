"""Timing and table helpers that the benchmarks share."""

import resource
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    """CPU seconds of the best warm call, the extra seconds that the first call took, and what was returned."""

    seconds: float
    compilation: float
    result: Any


def cpu_seconds(call: Callable[[], Any]) -> tuple[float, Any]:
    """Return the process CPU time of one call, and its result."""
    start = time.process_time()
    result = jax.block_until_ready(call())
    return time.process_time() - start, result


def measure(call: Callable[[], Any], repeats: int = 3) -> Timing:
    """Time a first call, which compiles, and then the best of ``repeats`` more."""
    first, result = cpu_seconds(call)
    best = min(cpu_seconds(call)[0] for _ in range(repeats))
    return Timing(best, max(first - best, 0.0), result)


def peak_memory_gb() -> float:
    """Return the largest resident size of this process so far (Linux reports it in kB)."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run_r(script: str, *arguments: object, timeout: float = 1800) -> str:
    """Run R code, which reads ``commandArgs(TRUE)``, and return what it printed."""
    command = ["Rscript", "-e", script, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=timeout).stdout


def markdown_table(rows: Sequence[Mapping[str, object]]) -> str:
    """Lay out rows with equal keys as a Markdown table, floats to three significant digits."""
    lines = [list(rows[0]), ["---"] * len(rows[0])]
    lines += [[f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row.values()] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
