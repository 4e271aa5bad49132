"""One clear error for the many ways in which the host or a device says that its memory has run out."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from inference.storage import checkpoint_folder

# XLA has no class for this error. It gives a status in capitals, and then the words of its allocator or of CUDA.
_XLA_REPORT = re.compile(r"[A-Z_]+: .*(?i:out.of.memory|failed to allocate|alloc_failed|bad_alloc)", re.DOTALL)
_LONGEST_CAUSE = 200


@contextmanager
def explained(task: str, checkpoint: Path | None) -> Iterator[None]:
    """Raise a ``MemoryError`` that says what to do, if ``task`` runs out of memory."""
    try:
        yield
    except Exception as error:
        if not _is_out_of_memory(error):
            raise
        cause = str(error).partition("\n")[0][:_LONGEST_CAUSE].rstrip(".")
        sentences = [
            f"{task} ran out of memory ({cause})." if cause else f"{task} ran out of memory.",
            "Use fewer variables or --chains, or more memory; in place of a GPU, --device cpu may have enough.",
        ]
        if checkpoint is not None and checkpoint_folder.has_work(checkpoint.expanduser()):
            sentences.append(f"The work so far is in {checkpoint}: with more memory, repeat the fit with --resume.")
        raise MemoryError(" ".join(sentences)) from error


def _is_out_of_memory(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    if isinstance(error, RuntimeError) or type(error) is ValueError:
        return _XLA_REPORT.match(str(error)) is not None
    return isinstance(error, MemoryError)
