"""Telling a script that its chain has discarded sweeps, without making a step wait.

A script's loop has no hook at its end, and a callback in the sweep would stall an accelerator. But JAX rebuilds a
chain's state whenever compiled code hands it back to Python, so a tally in that state can look at itself then.

A look has to wait for the device. That costs nothing at the end of a compiled loop. A result that follows closely on
another is a step of a loop in Python, and is left to a thread.
"""

import threading
import time
import warnings
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.distributions.base import is_concrete

# A result that comes within this many seconds of the last one is a step of the same loop.
PAUSE = 0.5
# Such a loop warns again only when the count has grown by this factor.
GROWTH = 10


class _Watcher:
    """Looks at the tallies that come back to Python. While the device is busy, only the latest one waits its turn."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._returned = -float("inf")
        self._reported = 0
        self._waiting: Array | None = None
        self.thread: threading.Thread | None = None

    def restart(self) -> None:
        """A new chain begins."""
        self._returned = -float("inf")

    def see(self, total: Array, is_step: bool) -> None:
        """``is_step`` says that the tally is known to come from a single sweep."""
        is_first = time.monotonic() - self._returned > PAUSE
        if is_first:
            self._reported = 0
        if total.is_ready() or (is_first and not is_step):  # type: ignore[attr-defined]
            self._look(total)
        else:
            self._leave(total)
        self._returned = time.monotonic()

    def _leave(self, total: Array) -> None:
        with self._lock:
            self._waiting = total
            if self.thread is None:
                self.thread = threading.Thread(target=self._watch, name="graphmodels discards")
                self.thread.start()

    def _watch(self) -> None:
        while (total := self._next()) is not None:
            # The loop may have donated this buffer to its next step, whose tally then takes over. And a warning that
            # is turned into an error can stop nothing here, so it is left to the script's own next look.
            try:
                self._look(total)
            except (RuntimeError, RuntimeWarning):
                self._reported = 0
            time.sleep(PAUSE / 10)

    def _next(self) -> Array | None:
        with self._lock:
            total = self._waiting
            self._waiting = None
            if total is None:
                self.thread = None
            return total

    def _look(self, total: Array) -> None:
        count = int(np.array(total).max(initial=0))
        if count == 0 or count < GROWTH * self._reported:
            return
        self._reported = count
        warnings.warn(
            f"A chain of GraphGibbs has discarded {count} of its sweeps so far, because they lost all numerical "
            "precision, so its draws may be biased. `diverging` marks them. Use float64, with "
            'jax.config.update("jax_enable_x64", True), and look for columns that are duplicates or sums of others, '
            "for priors far from the table's units, and for missing cells that have a weight or that the chain was "
            "not started with.",
            RuntimeWarning,
            stacklevel=3,
        )


WATCHER = _Watcher()


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class Discards:
    """How many of a chain's sweeps were discarded."""

    total: Array

    def tree_flatten(self) -> tuple[tuple[Array], None]:
        return (self.total,), None

    @classmethod
    def of_new_chain(cls, total: Array) -> "Discards":
        WATCHER.restart()
        return cls(total)

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any]) -> "Discards":
        return cls.seen(leaves[0], is_step=False)

    @classmethod
    def seen(cls, total: Any, is_step: bool) -> "Discards":
        """The tally, which is looked at if it is a result. JAX also rebuilds pytrees around shapes and axis numbers."""
        is_result = isinstance(total, jax.Array) and is_concrete(total) and total.dtype == jnp.int32
        if is_result and total.is_fully_addressable and not total.is_deleted():
            WATCHER.see(total, is_step)
        return cls(total)
