"""A precision matrix that is no latent site, so that the sweep draws only its table's mean and cells."""

from collections.abc import Callable, Sequence
from typing import Self

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from samplers.conditionals.moments import Evidence
from samplers.parts import Position, Prior, Sites


class FixedPrior(Prior):
    """All the mass is at ``value``."""

    value: Array

    @classmethod
    def of_rows(cls, sites: Sites, site: str) -> Self:
        """The precision matrix of the Gaussian rows at ``site``."""
        law = sites.law(site)
        value = jnp.asarray(law.precision_matrix if type(law) is dist.MultivariateNormal else law.precision) * 1.0
        shape = law.event_shape * 2
        if value.size != shape[0] ** 2:
            sites.refuse(site, f"its rows must share one precision matrix, but that has shape {value.shape}")
        return cls(f"_{site}_precision", shape, value.reshape(shape))

    def matrix(self, position: Position, group: int) -> Array:
        return self.value

    def draw_columns(
        self, key: Array, position: Position, evidence: Sequence[Evidence], scan: Callable[[Position], Position]
    ) -> Position:
        return position
