"""One update of all the hyperparameters of a precision prior (supplement C.3 to C.8).

*Roles* name them whatever their sites are called; see :class:`samplers.priors.slab.SlabPrior`.
"""

import copy
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, random
from jax.flatten_util import ravel_pytree

from graphmodels.distributions import Edges, PrecisionPrior, Steps, variates
from graphmodels.distributions.pairs import per_pair, with_values
from graphmodels.numerics.algebra import diagonal_of
from graphmodels.numerics.backend import one_kernel
from graphmodels.numerics.keys import split_apart
from samplers.columns.low_rank import draw_constrained_steps, draw_low_rank
from samplers.conditionals import conjugate
from samplers.conditionals.conjugate import GammaLaw, NormalLaw, pool

Roles = dict[str, Array]

# The power of c by which each role changes when α² → cα² and the slab's law stays as it is.
_RIDGE_POWERS = {"node_rate": 1, "slab_precision": -2, "slab_mean": 1, "low_rank": 1, "low_rank_diagonal": 1}


def at_roles(law: PrecisionPrior, roles: Roles) -> PrecisionPrior:
    """``law`` with the parameters in ``roles`` replaced."""
    law = copy.copy(law)
    for role in ("node_rate", "diagonal_rate", "slab_precision", "slab_mean", "edge"):
        if role in roles:
            setattr(law, role, with_values(getattr(law, role), roles[role]))
    if "low_rank" in roles:
        law.slab_mean = -roles["low_rank"]
    return law


class HyperStep(NamedTuple):
    """What the hyperparameters are drawn given. ``priors`` has the prior of each role that is drawn.

    With several ``groups``, ``in_slab`` counts a pair's values, and the diagonal of ``omega`` is the sum of theirs.
    The density of Ω is raised to ``power``, and that of the indicators to ``edge_power``.
    """

    law: PrecisionPrior
    edges: Edges | None
    priors: dict[str, Any]
    omega: Array
    in_slab: Array
    slab_variance: Array | float
    groups: int = 1
    power: Array | float = 1.0
    edge_power: Array | float = 1.0

    @property
    def diagonal(self) -> Array:
        """What multiplies the diagonal's rates in the exponent."""
        return self.power * diagonal_of(self.omega)

    def draw(self, key: Array, roles: Roles) -> Roles:
        """α, λ_ii, f or the low-rank part, g and η in turn, and then a step along the ridge that they share."""
        if not self.priors:
            return roles
        gamma_key, node_key, centre_key, ridge_key = split_apart(key, 4)
        law = self.law
        priors = self.priors
        dtype = self.omega.dtype
        weight = (self.power * self.in_slab / self.slab_variance).astype(dtype)
        precision = weight * per_pair(law.slab_precision)
        shapes = self._gamma_shapes()
        flat, unravel = ravel_pytree(shapes)
        gamma = unravel(variates.gamma(gamma_key, flat.astype(dtype)))
        roles = dict(roles)

        if "node_rate" in gamma:
            roles["node_rate"] = self._node_rates(node_key, gamma["node_rate"], shapes["node_rate"], precision)
        if "diagonal_rate" in gamma:
            roles["diagonal_rate"] = gamma["diagonal_rate"] / (priors["diagonal_rate"].rate + self.diagonal)
        scaled = at_roles(law, roles).node_scales * self.omega
        roles |= self._centre(centre_key, roles, scaled, precision)
        if "slab_precision" in gamma:
            centre = at_roles(law, roles).slab_mean
            squares = weight * (scaled if centre is None else scaled - per_pair(centre)) ** 2
            rate = priors["slab_precision"].rate + pool(law.slab_precision, squares) / 2
            roles["slab_precision"] = gamma["slab_precision"] / rate
        if "edge_probability" in gamma:
            roles["edge_probability"] = conjugate.share_of(*gamma["edge_probability"])
        return self._trade_scales(ridge_key, roles)

    def _gamma_shapes(self) -> Roles:
        """The shapes of the standard Gamma variates. They depend on the indicators alone, so one call draws all."""
        law = self.law
        in_slab = self.in_slab.astype(self.omega.dtype)
        shapes = {}
        if prior := self.priors.get("node_rate"):
            shape = prior.concentration + self.power * (self.groups * (law.diagonal_rate is None) + in_slab.sum(1) / 2)
            shapes["node_rate"] = (
                shape if law.slab_mean is None else jnp.tile(2 * shape[:, None], conjugate.NODE_PROPOSALS)
            )
        if prior := self.priors.get("diagonal_rate"):
            shapes["diagonal_rate"] = prior.concentration + self.power
        if prior := self.priors.get("slab_precision"):
            shapes["slab_precision"] = prior.concentration + self.power * pool(law.slab_precision, in_slab) / 2
        if self.edges is not None and (prior := self.priors.get("edge_probability")):
            free = 1 if self.edges.known is None else jnp.isnan(self.edges.known)
            counts = [pool(self.edges.probability, free * state) for state in (in_slab, 1 - in_slab)]
            shapes["edge_probability"] = jnp.stack(prior) + self.edge_power * jnp.stack(counts)
        return shapes

    def _node_rates(self, key: Array, gamma: Array, shape: Array, precision: Array) -> Array:
        law = self.law
        omega = self.omega
        own_rate = self.priors["node_rate"].rate + (self.diagonal if law.diagonal_rate is None else 0)
        coupling = precision * omega**2 / 2
        if law.slab_mean is None:
            return conjugate.draw_centred_node_rates(gamma, law.node_rate, own_rate, coupling)
        uniform = variates.open_uniform(key, (len(omega), 2, conjugate.NODE_PROPOSALS), omega.dtype)
        pull = precision * omega * per_pair(law.slab_mean)
        return conjugate.draw_node_rates(gamma, uniform, law.node_rate, shape[:, 0] / 2, own_rate, coupling, pull)

    def _centre(self, key: Array, roles: Roles, scaled: Array, precision: Array) -> Roles:
        """f, or the low-rank part in its place, given α_i·α_j·ω_ij and their precisions (C.6, C.8)."""
        if "low_rank" in roles:
            safe = precision + jnp.eye(len(scaled), dtype=scaled.dtype)
            return {"low_rank": draw_low_rank(key, roles["low_rank"], scaled, safe, self.priors["low_rank"])}
        steps = self.law.slab_mean
        if steps is None or "slab_mean" not in roles:
            return {}
        prior = self.priors["slab_mean"]
        total = prior.scale**-2 + pool(steps, precision)
        centre = (prior.loc / prior.scale**2 + pool(steps, precision * scaled)) / total
        if isinstance(steps, Steps) and "low_rank_diagonal" in roles:
            rate = self.priors["low_rank_diagonal"]
            diagonal, values = draw_constrained_steps(key, roles["low_rank_diagonal"], steps, centre, total, rate)
            return {"low_rank_diagonal": diagonal, "slab_mean": values}
        return {"slab_mean": centre + random.normal(key, centre.shape, centre.dtype) / jnp.sqrt(total)}

    def _trade_scales(self, key: Array, roles: Roles) -> Roles:
        """A slice step along α² → cα², g → g/c, f → cf. One at a time, the parameters would creep along this ridge."""
        fixed_centre = self.law.slab_mean is not None and not {"slab_mean", "low_rank"} & set(roles)
        if fixed_centre or not {"node_rate", "slab_precision"} <= set(roles):
            return roles
        powers = {role: power for role, power in _RIDGE_POWERS.items() if role in roles}
        size = len(self.omega)
        tied = self.law.diagonal_rate is None
        # The Jacobian of the roles that are not on a log scale, and the constants of the diagonal's exponential laws.
        exponent = sum(roles[role].size for role in ("slab_mean", "low_rank_diagonal") if role in roles)
        exponent += ("low_rank" in roles) * size * (size + 1) // 2
        constants = tied * size * self.groups
        of_diagonal = roles["node_rate"] @ self.diagonal

        def log_density(log_factor: Array) -> Array:
            total = (exponent + self.power * constants) * log_factor - tied * jnp.exp(log_factor) * of_diagonal
            for role, power in powers.items():
                value = roles[role] * jnp.exp(power * log_factor)
                prior = self.priors[role]
                if isinstance(prior, GammaLaw):
                    total += prior.log_density_of_log(value).sum()
                elif isinstance(prior, NormalLaw):
                    total += prior.log_density(value).sum()
                else:
                    total -= prior * (jnp.trace(value) if role == "low_rank" else value.sum())
            return total

        width = 8 / max(exponent + constants, size) ** 0.5
        start = jnp.zeros((), self.omega.dtype)
        largest = max(roles[role].size for role in powers)
        factor = jnp.exp(one_kernel(lambda: variates.slice_step(key, log_density, start, width), largest))
        return roles | {role: roles[role] * factor**power for role, power in powers.items()}
