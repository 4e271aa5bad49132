"""Sparse estimates of several groups' precision matrices, and the chains' starts around them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graphmodels.numerics.backend import namespace
from samplers.starts.network import NetworkStart
from samplers.steps.mean import Moments


class JointStart(NamedTuple):
    """Each group's estimate, along a first axis."""

    networks: NetworkStart

    @classmethod
    def of(cls, groups: Sequence[Moments], counts: Sequence[int]) -> "JointStart":
        estimates = map(NetworkStart.of, groups, counts)
        return cls(jax.tree.map(lambda *parts: namespace(*parts).stack(parts), *estimates))

    def draw(self, key: Array, spreads: Array) -> Array:
        """One chain's matrices, for columns of these (groups, p) spreads."""
        # An edge that all groups share comes back slowly once it is lost, so only doubtful ones are often left out.
        left_out = 0.5 / jnp.maximum(self.networks.evidence.sum(0), 1) ** 2
        return jax.vmap(lambda network, spread: network.draw(key, spread, left_out))(self.networks, spreads)
