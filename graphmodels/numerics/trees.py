"""Dataclasses as pytrees whose structure includes their class."""

from collections.abc import Iterable
from dataclasses import fields
from typing import TypeVar

from jax.tree_util import GetAttrKey, register_pytree_with_keys

Kind = TypeVar("Kind", bound=type)


def register_record(kind: Kind) -> Kind:
    """Register a dataclass. A field with ``static`` in its metadata is part of the structure, and the others are data.

    JAX's ``register_dataclass`` calls the structures of two classes equal if their fields are alike. Only their hashes
    then keep them apart, so ``jit`` would now and then run the code that it compiled for the other class.
    """
    static = tuple(own.name for own in fields(kind) if own.metadata.get("static"))
    data = tuple(own.name for own in fields(kind) if own.name not in static)

    def flatten(record: object) -> tuple[list[object], tuple[object, ...]]:
        return [getattr(record, name) for name in data], tuple(getattr(record, name) for name in static)

    def flatten_with_keys(record: object) -> tuple[list[tuple[GetAttrKey, object]], tuple[object, ...]]:
        children, settings = flatten(record)
        return list(zip(map(GetAttrKey, data), children)), settings

    def unflatten(settings: tuple[object, ...], children: Iterable[object]) -> object:
        return kind(**dict(zip(static, settings)), **dict(zip(data, children)))

    register_pytree_with_keys(kind, flatten_with_keys, unflatten, flatten)
    return kind
