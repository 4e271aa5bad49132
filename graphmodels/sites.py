"""Handlers of a model's sites: how a user fixes a hyperparameter or changes its prior, and how sites are renamed."""

from typing import TypeAlias, TypedDict

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.primitives import Messenger

from graphmodels.distributions.base import is_concrete

Hyper: TypeAlias = ArrayLike | dist.Distribution | None
"""A hyperparameter: None learns it under its default prior, a distribution is your prior, and a value fixes it."""


class Message(TypedDict):
    """The entries that our handlers use, of the message that NumPyro sends them for each site."""

    type: str
    name: str
    fn: dist.Distribution
    value: Array | None
    stop: bool


class override(Messenger):
    """Inside this block, each site that is named takes your prior in the place of the model's, or your fixed value.

    A fixed site is no site at all to the handlers outside. None leaves a site as the model states it.

    >>> import numpyro
    >>> with override(rate=2.0):
    ...     float(numpyro.sample("rate", dist.Gamma(1.0)))
    2.0
    """

    def __init__(self, **given: Hyper) -> None:
        super().__init__()
        self.given = given

    def process_message(self, msg: Message) -> None:
        given = self.given.get(msg["name"]) if msg["type"] == "sample" else None
        if given is None:
            return
        shape = msg["fn"].shape()
        if isinstance(given, dist.Distribution):
            msg["fn"] = given if given.event_shape else given.expand(shape).to_event()
            return
        support = msg["fn"].support
        while isinstance(support, constraints.independent):
            support = support.base_constraint
        if is_concrete(given) and not np.all(support(np.asarray(given))):
            raise ValueError(f"{msg['name']} is fixed at a value outside its range, {support}.")
        msg["value"] = jnp.asarray(given) * 1.0 if jnp.ndim(given) else jnp.full(shape, given * 1.0)
        msg["stop"] = True


class renamed(Messenger):
    """Inside this block, the name of each sample site gains a ``prefix`` and a ``suffix`` for the handlers outside."""

    def __init__(self, prefix: str = "", suffix: str = "") -> None:
        super().__init__()
        self.prefix = prefix
        self.suffix = suffix

    def process_message(self, msg: Message) -> None:
        if msg["type"] == "sample":
            msg["name"] = self.prefix + msg["name"] + self.suffix


def check_shape(name: str, value: Array, wanted: tuple[int, ...]) -> None:
    """Refuse a site to which a user's prior or fixed value has given another shape."""
    if value.shape != wanted:
        raise ValueError(f"{name} has shape {value.shape}, but the model needs {wanted}.")
