"""Keeping traced programs on disk, so that a later process need not trace them again.

JAX's own cache holds compiled code, but finds it by the traced program, and tracing a sweep takes a second or two.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import export

from graphmodels.numerics.backend import full_precision, jit
from inference.execution import fingerprint
from inference.storage import program_folder


class _Program(NamedTuple):
    """A function of the leaves of its arguments, and the structure of its result."""

    exported: export.Exported
    result: Any

    def save(self, path: Path) -> None:
        """Write the file whole or not at all. A full disk costs the next run time, and this one nothing."""
        content = pickle.dumps((self.exported.serialize(), self.result))
        scratch = path.with_name(f"{path.name}.{os.getpid()}")
        with suppress(OSError):
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
            scratch.replace(path)

    @classmethod
    def load(cls, path: Path) -> "_Program | None":
        """None if the file is absent or damaged."""
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        size = hashlib.sha256().digest_size
        if hashlib.sha256(stored[size:]).digest() != stored[:size]:
            return None
        _register_factorisations()
        # A whole file may still have been written with another version of a library that JAX uses.
        with suppress(Exception):
            serialized, result = pickle.loads(stored[size:])
            return cls(export.deserialize(serialized), result)
        return None


@cache
def _register_factorisations() -> None:
    """JAX finds LAPACK when it first lowers a factorisation, which a loaded program never asks of it."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


class KeptJit:
    """``jit`` of a module's function, whose traced form is kept on a CPU while a program folder is in use.

    Its first ``static`` arguments are not traced, and those in the places ``donated`` give up their memory.
    """

    def __init__(self, function: Callable, static: int = 0, donated: tuple[int, ...] = ()) -> None:
        self._function = function
        self._static = static
        self._donated = donated
        self._plain = jit(function, static_argnums=range(static), donate_argnums=donated)
        self._ready: dict[tuple, Callable | None] = {}

    def __call__(self, *arguments: Any) -> Any:
        folder = program_folder.in_use()
        if folder is None or jax.default_backend() != "cpu":
            return self._plain(*arguments)
        leaves, structure = jax.tree.flatten(arguments[self._static :])
        types = tuple((own.shape, own.dtype.name, own.weak_type) for own in map(jax.typeof, leaves))
        key = (arguments[: self._static], structure, types, jax.enable_x64.value)
        if (folder, key) not in self._ready:
            name = fingerprint.of_call(self._function, *key)
            self._ready[folder, key] = None if name is None else self._prepared(folder / f"program-{name}", *key[:3])
        run = self._ready[folder, key]
        return self._plain(*arguments) if run is None else run(leaves)

    def _prepared(self, path: Path, settings: tuple, structure: Any, types: tuple) -> Callable:
        program = _Program.load(path)
        if program is None:
            program = self._traced(settings, structure, types)
            program.save(path)
        places = [place for place, own in enumerate(structure.children(), self._static) for _ in range(own.num_leaves)]
        donated = [leaf for leaf, place in enumerate(places) if place in self._donated]
        compiled = jit(program.exported.call, donate_argnums=donated)
        return lambda leaves: jax.tree.unflatten(program.result, compiled(*leaves))

    def _traced(self, settings: tuple, structure: Any, types: tuple) -> _Program:
        results = []

        @full_precision
        def program(*leaves: Any) -> list:
            outputs, result = jax.tree.flatten(self._function(*settings, *jax.tree.unflatten(structure, leaves)))
            results.append(result)
            return outputs

        shapes = [jax.ShapeDtypeStruct(shape, dtype, weak_type=is_weak) for shape, dtype, is_weak in types]
        return _Program(export.export(jax.jit(program))(*shapes), results[0])
