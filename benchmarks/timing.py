"""Timing and table helpers that the benchmarks share."""

import math
import os
import resource
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

Row = dict[str, Any]
_COMPILE_EVENTS = "/jax/core/compile/"


class Timing(NamedTuple):
    """The seconds of a call without compilation, those of compilation, and what was returned."""

    seconds: float
    compilation: float
    result: Any


def clock() -> float:
    """The CPU time of this process, or the wall time where an accelerator does the work."""
    return time.process_time() if jax.default_backend() == "cpu" else time.perf_counter()


def cpu_seconds(call: Callable[[], Any]) -> tuple[float, Any]:
    """Return the time of one call by :func:`clock`, and its result."""
    start = clock()
    result = jax.block_until_ready(call())
    return clock() - start, result


def measure(call: Callable[[], Any], repeats: int = 3, patience: float = 20) -> Timing:
    """Time a first call, and the best of ``repeats`` more unless each would take over ``patience`` seconds.

    Compilation is the time for which JAX says that it was tracing, lowering or compiling in the first call.
    """
    starts: list[float] = []
    spans: list[float] = []

    def begin(event: str, *_: Any, **__: Any) -> None:
        if event.startswith(_COMPILE_EVENTS):
            starts.append(clock())

    def end(event: str, *_: Any, **__: Any) -> None:
        if event.startswith(_COMPILE_EVENTS):
            start = starts.pop()
            # The spans nest, and only the outermost counts.
            if not starts:
                spans.append(clock() - start)

    jax.monitoring.register_scalar_listener(begin)
    jax.monitoring.register_event_time_span_listener(end)
    first, result = cpu_seconds(call)
    jax.monitoring.unregister_scalar_listener(begin)
    jax.monitoring.unregister_event_time_span_listener(end)
    compilation = math.fsum(spans)
    again = [cpu_seconds(call)[0] for _ in range(repeats if first - compilation < patience else 0)]
    return Timing(min(again, default=first - compilation), compilation, result)


def whole_process(command: Sequence[str], environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """The wall seconds and the peak gigabytes of a command."""
    start = time.perf_counter()
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def peak_memory_gb() -> float:
    """Return the largest resident size so far of this process (Linux reports it in KiB)."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


@cache
def matmul_rate() -> float:
    """Operations a second in the product of two float64 matrices of size 1,000."""
    matrix, product = jax.device_put(np.ones((1000, 1000))), jax.jit(lambda x: x @ x)
    return 2e9 / measure(lambda: product(matrix), 5).seconds


def costs(compilation: float, operations: float, seconds: float) -> Row:
    """The columns that every table has. Call it before a peer runs, whose memory would count too."""
    memory = peak_memory_gb()
    return {"compile s": compilation, "GB": memory, "% of matmul": 100 * operations / seconds / matmul_rate()}


def run_r(script: str, *arguments: object, timeout: float = 1800) -> str:
    """Run R code, which reads ``commandArgs(TRUE)``, and return what it printed."""
    command = ["Rscript", "-e", script, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=timeout).stdout


def cell(value: object) -> str:
    """A float has three significant digits, and what was not measured is a dash."""
    if not isinstance(value, float):
        return "–" if value is None else str(value)
    return "–" if math.isnan(value) else f"{float(f'{value:.3g}'):,g}"


def markdown_table(rows: Sequence[Mapping[str, object]]) -> str:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns), *([cell(row.get(name)) for name in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
