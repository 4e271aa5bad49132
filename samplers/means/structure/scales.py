"""The unknown scale of each row of a composition, under a flat prior.

With C the (c, p) matrix that says which columns are in each composition, a row of logarithms is y = z + a·C. Given its
normal law of precision P, the scales a are normal with the precision CPCᵀ.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from graphmodels.distributions import RowScales
from graphmodels.numerics.backend import namespace
from samplers.conditionals.conjugate import NormalLaw
from samplers.conditionals.quadratics import RowQuadratics
from samplers.parts import Parameter, Position, Record, static
from samplers.trace.sites import Sites


class Scales(Record):
    """The log scales (n, c) at ``site``, and the matrix C of their ``members``."""

    site: str = static()
    members: Array

    @classmethod
    def read(cls, sites: Sites, rows_site: str) -> Self:
        site = sites.latent_source(rows_site, "row_scales")
        count = sites.claim(site, RowScales).event_shape[1]
        composition = sites.law(rows_site).composition
        members = namespace(composition).asarray(composition) == np.arange(count)[:, None]
        return cls(site, members.astype(sites.value(site).dtype))

    def of_rows(self, position: Position) -> Array:
        """What the scales add to each cell, (n, p)."""
        return position[self.site] @ self.members

    def change(self, key: Array, law: RowQuadratics) -> Array:
        """Draw t, (m, c), for rows whose ``law`` is that of the change t·C."""
        members = self.members
        return RowQuadratics(law.slope @ members.T, law.counts, members @ law.matrices @ members.T).gibbs_change(key)

    def slide(self, key: Array, position: Position, coefficients: Parameter[NormalLaw], design: Array) -> Position:
        """Move the ``coefficients`` of a ``design`` (n, k) by t·C, and the scales the other way.

        The table cannot tell, so the prior alone decides. Drawn in turn, the two would pin each other.
        """
        law = coefficients.law
        if law is None:
            return position
        values = coefficients.value(position)
        precision = jnp.atleast_2d(law.scale**-2) @ self.members.T
        pull = jnp.atleast_2d((law.loc - values) / law.scale**2) @ self.members.T
        change = pull / precision + random.normal(key, pull.shape, pull.dtype) * lax.rsqrt(precision)
        moved = coefficients.named(values + (change @ self.members).reshape(values.shape))
        return position | moved | {self.site: position[self.site] - design @ change}
