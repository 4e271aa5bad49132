"""One run of the command line: set up the process, fit, save and print."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from inference import out_of_memory
from inference.cli import cache
from inference.cli.display import progress_bars, show_result
from inference.errors import InputError, printable
from inference.fitting import fit
from inference.options import Source
from inference.storage import checkpoint_folder, program_folder
from inference.storage.lock import locked
from inference.storage.result_folder import check_destination, read_record

if TYPE_CHECKING:
    from inference.method import Progress
    from inference.result import Result

# Nothing in a fit imports these, so two threads never import one package at once.
_WRITERS = ("jinja2", "networkx")
# XLA then compiles small loops as one function, which saves up to a sixth of the time of small models on a CPU.
WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000"


def fit_and_save(data: Source, out: Path, options: dict[str, Any]) -> None:
    programs = configure_jax()
    # Importing and tracing make millions of objects that all live on, so frequent collections only cost time.
    gc.set_threshold(100_000)
    place = check_destination(out)
    folder = Path(options.get("checkpoint") or place.with_name(f"{place.name}.checkpoint")).expanduser()
    if folder.resolve().is_relative_to(place) and read_record(place) is None:
        raise InputError(f"--checkpoint {folder} lies within --out, which must stay empty until the result is saved.")
    # A result folder is replaced as a whole, so its lock lies beside it.
    lock = place.with_name(f".{place.name}.lock")
    with locked(lock, out, "--out"), checkpoint_folder.reserved(folder), cache.repairing():
        with program_folder.using(programs):
            result = _fit_with_progress(data, options, folder)
        with out_of_memory.explained("Saving the result", folder):
            result.save(out)
        # Windows deletes no file that another program has open, and a checkpoint that stays does no harm.
        with suppress(PermissionError):
            checkpoint_folder.discard(folder)
    show_result(result, out)
    # On its way out, Python would search all those objects for garbage.
    atexit.register(gc.freeze)


def _fit_with_progress(data: Source, options: dict[str, Any], folder: Path) -> Result:
    try:
        with progress_bars() as progress, _loading_writers(progress) as progress:
            return fit(data, progress=progress, **options | {"checkpoint": folder})
    except KeyboardInterrupt:
        if checkpoint_folder.has_work(folder):
            advice = f"Interrupted. The work so far is in {folder}: repeat the command with --resume."
            print(printable(advice), file=sys.stderr)
        raise


@contextmanager
def _loading_writers(progress: Progress) -> Iterator[Progress]:
    """From the first sign of progress, import what saving needs, while this thread waits for XLA."""
    loader = threading.Thread(target=_import_writers, daemon=True)

    def report(stage: str, done: int, total: int) -> None:
        if loader.ident is None:
            loader.start()
        progress(stage, done, total)

    yield report
    if loader.ident is not None:
        loader.join()


def _import_writers() -> None:
    # Any fault shows again when the module is needed.
    with suppress(Exception):
        for name in _WRITERS:
            import_module(name)


def configure_jax() -> Path | None:
    """Set JAX's options through the environment, so that it need not be imported yet. The user's own values win.

    Returns the cache's folder, if it is this command that keeps it private and small.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {WHOLE_LOOPS}".strip()
    defaults = {
        "JAX_ENABLE_X64": "1",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        # Only profilers read the Python stack that each operation carries, and lowering it takes time.
        "JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS": "0",
    }
    if "xla_force_host_platform_device_count" not in flags:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        defaults["JAX_NUM_CPU_DEVICES"] = str(cores)
    managed = None
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache.private_folder()):
        defaults["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        if "JAX_COMPILATION_CACHE_MAX_SIZE" not in os.environ:
            cache.trim(folder)
            managed = folder
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    return managed
