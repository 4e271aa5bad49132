"""Nested tuples, lists and dictionaries of arrays as one .npz file. Reading one runs no code from the file."""

import json
import os
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from inference.storage.result_folder import rename

# A file names the module of each record. These are the modules that have moved since a release.
_MOVED = {"inference.sampling.batches": "inference.sampling.run.batches"}


def write(path: Path, tree: Any, fit: dict[str, Any]) -> None:
    """Write the file whole, or leave the earlier one. ``fit`` says in plain values whose work it is."""
    arrays: list[np.ndarray] = []
    layout = json.dumps(_describe(tree, arrays))
    partial = path.with_suffix(f".{secrets.token_hex(4)}.partial")
    with partial.open("wb") as file:
        np.savez(file, *arrays, layout=layout, fit=json.dumps(fit))
        file.flush()
        os.fsync(file.fileno())
    rename(partial, path)


def _describe(node: Any, arrays: list[np.ndarray]) -> Any:
    """The layout of a tree, whose arrays are added to ``arrays``.

    A nested function that called itself would be a cycle, and keep every array alive until the next garbage collection.
    """
    if isinstance(node, jax.Array | np.ndarray | np.generic):
        arrays.append(np.asarray(node))
        return {"jax" if isinstance(node, jax.Array) else "numpy": len(arrays) - 1}
    if isinstance(node, dict):
        return {"dict": {name: _describe(value, arrays) for name, value in node.items()}}
    if isinstance(node, tuple) and hasattr(node, "_fields"):
        fields = _describe(node._asdict(), arrays)  # type: ignore[attr-defined]
        return {"record": [type(node).__module__, type(node).__name__, fields]}
    if isinstance(node, tuple | list):
        return {type(node).__name__: [_describe(value, arrays) for value in node]}
    return {"plain": node}


def read(path: Path, is_wanted: Callable[[dict[str, Any] | None], bool]) -> Any:
    """What :func:`write` wrote, or None if its fit is not wanted. The first releases named no fit."""
    with np.load(path, allow_pickle=False) as file:
        if not is_wanted(json.loads(str(file["fit"])) if "fit" in file else None):
            return None

        def build(node: dict[str, Any]) -> Any:
            ((kind, content),) = node.items()
            if kind in ("jax", "numpy"):
                return jnp.asarray(file[f"arr_{content}"]) if kind == "jax" else file[f"arr_{content}"][()]
            if kind == "dict":
                return {name: build(value) for name, value in content.items()}
            if kind == "record":
                record: Any = getattr(sys.modules[_MOVED.get(content[0], content[0])], content[1])
                fields = build(content[2])
                return tuple.__new__(record, [fields[name] for name in record._fields])
            if kind in ("tuple", "list"):
                return (tuple if kind == "tuple" else list)(map(build, content))
            return content

        return build(json.loads(str(file["layout"])))
