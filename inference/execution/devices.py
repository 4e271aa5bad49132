"""Choosing the platform and precision, and spreading independent work over the local devices."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from inference.errors import InputError

_AXIS = "work"
_workers_platform: ContextVar[str | None] = ContextVar("workers_platform", default=None)


@contextmanager
def computing_on(platform: str | None, precision: int) -> Iterator[None]:
    """Compute on this platform, or on JAX's default one, in floats of this many bits and with full products."""
    device = None if platform is None else first_device(platform)
    if device is None and platform not in (None, workers_platform()):
        raise InputError(missing_device(platform, "JAX"))
    with (
        jax.enable_x64(precision == 64),
        jax.default_device(device or jax.default_device.value),
        jax.default_matmul_precision("highest"),
    ):
        yield


def first_device(platform: str) -> Any:
    """This process's first device of the platform, or None."""
    try:
        return jax.local_devices(backend=platform)[0]
    except RuntimeError:
        return None


def missing_device(platform: str | None, seeker: str) -> str:
    return (
        f"--device {platform} was asked for, but {seeker} finds no such device, only {jax.default_backend()}. "
        "A GPU needs its driver and JAX's build for it: pip install 'graphmodels-jax[gpu]', which adds 'jax[cuda12]'."
    )


@contextmanager
def workers_on(platform: str | None) -> Iterator[None]:
    """Have a cluster's workers compute on this platform, which this process then need not have."""
    token = _workers_platform.set(platform)
    try:
        yield
    finally:
        _workers_platform.reset(token)


def workers_platform() -> str | None:
    return _workers_platform.get()


def local_devices() -> list[Any]:
    """The local devices of the platform in use."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=getattr(chosen, "platform", chosen))


def on_cpu() -> bool:
    """Whether small operations in turn are cheap. An accelerator wants a few large ones instead."""
    platform = workers_platform() or local_devices()[0].platform
    return platform == "cpu"


def mesh_for(items: int) -> Mesh:
    """As many local devices as share ``items`` evenly."""
    devices = local_devices()
    return Mesh(np.array(devices[: max(d for d in range(1, len(devices) + 1) if items % d == 0)]), (_AXIS,))


def free_memory(mesh: Mesh) -> float:
    """The bytes that JAX can still allocate on the fullest device. A CPU reports none: the host's limit covers it."""
    reports = [device.memory_stats() or {} for device in mesh.devices.flat]
    free = [report["bytes_limit"] - report.get("bytes_in_use", 0) for report in reports if report.get("bytes_limit")]
    return min(free, default=math.inf)


def spread(mesh: Mesh, tree: Any) -> Any:
    """Share out the first axis of the arrays among the devices."""
    return jax.device_put(tree, NamedSharding(mesh, PartitionSpec(_AXIS)))


def everywhere(mesh: Mesh, tree: Any) -> Any:
    """Put a copy of the arrays on every device."""
    return jax.device_put(tree, NamedSharding(mesh, PartitionSpec()))


def map_on(mesh: Mesh, function: Callable, shared: Any, items: Any, batched: bool) -> Any:
    """``function(shared, item)`` along the first axis of ``items``. Call it under ``jit``.

    Each device takes its items in turn or, if ``batched``, under ``vmap``, where every loop waits for the slowest.
    """

    def on_device(shared: Any, items: Any) -> Any:
        return jax.vmap(partial(function, shared))(items) if batched else lax.map(partial(function, shared), items)

    specs = (PartitionSpec(), PartitionSpec(_AXIS))
    return jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)(shared, items)
