"""What the three kinds of part have in common: a prior, a mean and rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, ClassVar, Self, dataclass_transform

from jax import Array

from graphmodels.numerics.trees import register_record
from samplers.trace.probes import declare_transparent

Position = dict[str, Array]
"""The value of every latent site, and of the sweep's own latent variables, whose names start with an underscore."""


def static(**options: Any) -> Any:
    """A field of a :class:`Record` that is no array: a name, a size or a switch. Code is compiled for its value."""
    return field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, kw_only_default=False, field_specifiers=(static,))
class Record:
    """Each subclass is a frozen dataclass and a pytree, so that it can be passed to a compiled function."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        register_record(dataclass(frozen=True, eq=False)(cls))


class Part(Record):
    """A piece of a sweep. Defining a subclass is enough for the sweep to find it.

    ``reads`` lists the distributions that the part understands. Their densities must depend on their pytree leaves
    alone, since that is where the sweep looks for uses of latent sites that no part has accounted for.
    """

    reads: ClassVar[tuple[type, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        declare_transparent(*cls.reads)

    @classmethod
    def kinds(cls) -> Iterator[type[Self]]:
        """The subclasses that read some distribution, the latest first."""
        for kind in reversed(cls.__subclasses__()):
            yield from kind.kinds()
            if vars(kind).get("reads"):
                yield kind


def load_parts(*packages: str) -> None:
    """Import every module of these packages, which defines their parts."""
    for package in packages:
        for module in iter_modules(import_module(package).__path__):
            import_module(f"{package}.{module.name}")
