"""Running independent tasks on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax

from inference.errors import InputError
from inference.execution import devices
from inference.execution.waiting import result_of

CONNECT_SECONDS = 10
_client: ContextVar[Any] = ContextVar("client", default=None)


@contextmanager
def using(scheduler: Any) -> Iterator[None]:
    """Send tasks to ``scheduler``: an address, a ``Client``, or None for no cluster."""
    client = scheduler if scheduler is None or hasattr(scheduler, "submit") else _connect(str(scheduler))
    token = _client.set(client)
    try:
        yield
    finally:
        _client.reset(token)
        if client is not scheduler:
            client.close()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package with its extra [cluster].") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None


def active() -> bool:
    return _client.get() is not None


def map_tasks(function: Callable[[Any, Any], Any], shared: Any, items: Iterable) -> Iterator:
    """``function(shared, item)`` for each item, in order: on the cluster if there is one, and here if not.

    The function must depend on its arguments alone. Dask then repeats the tasks of a worker that dies, and the
    results do not depend on the workers. Arguments and results travel as NumPy arrays.
    """
    client = _client.get()
    if client is None:
        yield from (function(shared, item) for item in items)
        return
    if client.status == "closed":
        raise ConnectionError("The connection to the Dask scheduler is closed.")
    # A task, unlike scattered data, can be run again when the worker that held its value is lost.
    held = client.submit(_Sealed, _Sealed(jax.device_get(shared)), pure=False)
    platform = devices.workers_platform()
    precision = 64 if jax.enable_x64.value else 32
    ahead = 4 * max(sum(client.nthreads().values()), 4)
    waiting = deque[Any]()
    for item in items:
        waiting.append(client.submit(_run, _Sealed(function), held, _Sealed(item), platform, precision, pure=False))
        if len(waiting) >= ahead:
            yield result_of(waiting.popleft())
    while waiting:
        yield result_of(waiting.popleft())


class _Sealed:
    """Keeps Dask from looking for tasks inside tuples and dictionaries."""

    def __init__(self, value: Any) -> None:
        self.value: Any = value.value if isinstance(value, _Sealed) else value


def _run(function: _Sealed, shared: _Sealed, item: _Sealed, platform: str | None, precision: int) -> Any:
    if platform is not None and devices.first_device(platform) is None:
        raise InputError(devices.missing_device(platform, "JAX on a Dask worker"))
    with devices.computing_on(platform, precision):
        return jax.device_get(function.value(shared.value, item.value))
