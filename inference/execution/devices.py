"""Choosing the platform and precision, and spreading independent work over the local devices."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from inference.errors import InputError

_AXIS = "work"


@contextmanager
def computing_on(platform: str | None, precision: int) -> Iterator[None]:
    """Compute on this platform, or on JAX's default one, in floats of this many bits."""
    try:
        device = jax.default_device.value if platform is None else jax.local_devices(backend=platform)[0]
    except RuntimeError:
        raise InputError(
            f"--device {platform} was asked for, but JAX finds no such device, only {jax.default_backend()}. "
            "A GPU needs its driver and JAX's build for it: pip install 'jax[cuda12]'."
        ) from None
    with jax.enable_x64(precision == 64), jax.default_device(device):
        yield


def local_devices() -> list[Any]:
    """The local devices of the platform in use."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=getattr(chosen, "platform", chosen))


def on_cpu() -> bool:
    """Whether small operations in turn are cheap. An accelerator wants a few large ones instead."""
    return local_devices()[0].platform == "cpu"


def mesh_for(items: int) -> Mesh:
    """As many local devices as share ``items`` evenly."""
    devices = local_devices()
    return Mesh(np.array(devices[: max(d for d in range(1, len(devices) + 1) if items % d == 0)]), (_AXIS,))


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
