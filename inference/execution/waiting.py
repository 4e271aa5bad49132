"""Waiting for a Dask task, and saying so while the cluster has no worker to run it."""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

POLL_SECONDS = 1.0
REMINDER_SECONDS = 600.0
# A batch queue may take days to start a worker.
PATIENCE_SECONDS = 7 * 24 * 3600.0
_logger = logging.getLogger(__name__)


def result_of(future: Any) -> Any:
    """The task's result. A cluster that fails raises an ``OSError`` that says how."""
    from distributed import CancelledError, KilledWorker

    # Dask also waits inside `result` if the worker that held the value is lost, so the watch has its own thread.
    watch = _Watch(future)
    watch.start()
    try:
        return future.result()
    except KilledWorker as error:
        raise ChildProcessError(
            f"A task ended {error.allowed_failures + 1} Dask workers in turn. The usual cause is that they ran out of "
            "memory: see their logs, and give each worker more."
        ) from error
    except CancelledError as error:
        if watch.gave_up:
            hours = PATIENCE_SECONDS / 3600
            raise TimeoutError(f"The Dask cluster has had no workers for {hours:.0f} hours.") from None
        raise ConnectionError("The Dask scheduler was lost or restarted, or it cancelled the fit's tasks.") from error
    finally:
        watch.finished.set()


class _Watch(threading.Thread):
    """Counts the cluster's workers until ``finished`` is set, and cancels the task if there are none for too long."""

    def __init__(self, future: Any) -> None:
        super().__init__(daemon=True)
        self.future = future
        self.finished = threading.Event()
        self.gave_up = False

    def run(self) -> None:
        # If the scheduler is lost, the task's own error says so.
        with suppress(Exception):
            while not self.finished.wait(POLL_SECONDS):
                if not self.future.client.nthreads():
                    self._wait_for_a_worker()

    def _wait_for_a_worker(self) -> None:
        client = self.future.client
        started = time.monotonic()
        next_reminder = 0.0
        while not self.finished.is_set() and not client.nthreads():
            waited = time.monotonic() - started
            if waited >= next_reminder:
                _logger.warning("The Dask cluster at %s has no workers. Waiting for one.", client.scheduler.address)
                next_reminder = waited + REMINDER_SECONDS
            if waited >= PATIENCE_SECONDS:
                self.gave_up = True
                self.future.cancel()
                self.finished.set()
            self.finished.wait(POLL_SECONDS)
