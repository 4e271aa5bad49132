"""A name for everything that decides what a function traces to. If in doubt there is none, and nothing is reused."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from jax.sharding import Mesh

from inference.storage.program_folder import STARTED

_PACKAGES = ("graphmodels", "samplers", "inference")
_LIBRARIES = ("jax", "jaxlib", "numpyro", "numpy", "scipy")
_CONTAINERS = (tuple, list, dict, type(None))


class _UnknownError(Exception):
    """A value's text would not tell it from every other, or its code is not ours."""


def of_call(function: Callable, settings: tuple, structure: Any, types: tuple, has_64_bits: bool) -> str | None:
    """The name of ``function`` with static ``settings``, on a pytree of this ``structure`` with leaves of ``types``."""
    options = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "NUMPYRO_")))
    try:
        call = (_own_name(function), _plain(settings), _nodes(structure), types, has_64_bits, _software())
    except (_UnknownError, OSError):
        return None
    return hashlib.sha256(repr((call, options)).encode()).hexdigest()


def _own_name(code: Any) -> str:
    if code.__module__.partition(".")[0] not in _PACKAGES or "<" in code.__qualname__:
        raise _UnknownError
    return f"{code.__module__}:{code.__qualname__}"


def _plain(value: Any) -> Any:
    """A value whose ``repr`` is the same in every process."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (tuple, list):
        return type(value)(map(_plain, value))
    if isinstance(value, Mesh):
        return {"mesh": value.axis_names, "devices": [(own.id, own.device_kind) for own in value.devices.flat]}
    if isinstance(value, type):
        return {"class": _own_name(value)}
    raise _UnknownError


def _nodes(structure: Any) -> Any:
    node = structure.node_data()
    if node is None:
        return "leaf"
    kind, settings = node
    name = kind.__name__ if kind in _CONTAINERS else _own_name(kind)
    return name, _plain(settings), [_nodes(child) for child in structure.children()]


@cache
def _software() -> tuple[str, ...]:
    """The versions of Python and the libraries, and a digest of this library's own source."""
    source = hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted(Path(import_module(package).__path__[0]).rglob("*.py")):
            source.update(path.read_bytes())
            if path.stat().st_ctime > STARTED:
                raise _UnknownError
    return sys.version, source.hexdigest(), *(import_module(name).__version__ for name in _LIBRARIES)
