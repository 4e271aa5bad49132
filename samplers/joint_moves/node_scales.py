"""A joint move Ω → DΩD and Ψ → ΨD², for a positive diagonal D: what lets a chain graph with strong effects mix.

Where the predictors explain much, YΩ and XΨ are large and nearly equal, so each pins the other. Neighbouring outcomes
can still grow or shrink together. In the diagonal d of D, the log likelihood is n·Σ log d − d'Ad/2, with
A = S∘Ω + U∘Ω⁻¹ − 2·diag(ΨᵀXᵀY). That is close to a normal law, from which all of d is proposed at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import variates
from graphmodels.numerics.algebra import cholesky, solve_triangular
from samplers.parts import GroupParts, Position, Prior, Rows


class NodeScaling(NamedTuple):
    """The density Π d^power·exp(−d'·quadratic·d/2 − (d²)'·quartic·(d²)/2) of log d, Jacobian included."""

    power: Array  # (p,)
    quadratic: Array  # (p, p)
    quartic: Array  # (p, p)

    def log_density(self, factor: Array) -> Array:
        """That of d itself, less its value at 1. The differences keep large terms from cancelling."""
        squared = factor**2
        growth = (factor - 1) @ self.quadratic @ (factor + 1) + (squared - 1) @ self.quartic @ (squared + 1)
        return (self.power - 1) @ jnp.log(factor) - growth / 2


class ScalesNodes:
    """A mean that takes part in the move."""

    @property
    def can_scale_nodes(self) -> bool:
        return True

    def node_scaling(self, position: Position, rows: Rows, omega: Array) -> NodeScaling:
        """The likelihood and the mean's prior, when Ω becomes DΩD and the mean's sites are :meth:`nodes_scaled`."""
        raise NotImplementedError

    def nodes_scaled(self, position: Position, factor: Array) -> Position:
        """The mean's sites that go with DΩD, for the diagonal ``factor`` of D."""
        raise NotImplementedError


def scale_nodes(key: Array, position: Position, prior: Prior, parts: GroupParts, group: int) -> Position:
    """Make the move in one group, if its mean takes part."""
    mean, rows = parts
    if not (isinstance(mean, ScalesNodes) and mean.can_scale_nodes):
        return position
    prior_key, draw_key = random.split(key)
    omega = prior.matrix(position, group)
    entries = prior.conditional(prior_key, position, group)
    precision, shift = entries.given(prior.in_slab(position))
    pairs = omega - jnp.diag(jnp.diag(omega))
    quadratic = jnp.diag(2 * entries.diagonal_rate * jnp.diag(omega)) - shift * pairs
    of_prior = NodeScaling(2 + (pairs != 0).sum(1), quadratic, precision * pairs**2 / 2)
    law = jax.tree.map(jnp.add, of_prior, mean.node_scaling(position, rows, omega))

    factor = draw_node_scales(draw_key, law)
    scaled = position[prior.omega].at[prior.index(group)].multiply(factor[:, None] * factor)
    return mean.nodes_scaled(position, factor) | {prior.omega: scaled}


def draw_node_scales(key: Array, law: NodeScaling) -> Array:
    """A Metropolis step from d = 1, whose proposal is a Newton step plus noise. It is the same in any units."""
    size = len(law.power)
    uniform = variates.open_uniform(key, (size + 1,), law.quadratic.dtype)
    normal = variates.to_normal(uniform[1:])

    def newton(factor: Array) -> tuple[Array, Array]:
        """The root of the proposal's precision, and its mean step times that root."""
        curvature = law.power / factor**2 + 6 * law.quartic @ factor**2
        root = cholesky(law.quadratic + jnp.diag(curvature))
        return root, solve_triangular(root, jax.grad(law.log_density)(factor), lower=True)

    root, pull = newton(jnp.ones_like(normal))
    step = solve_triangular(root, pull + normal, lower=True, trans=1)
    back_root, back_pull = newton(1 + step)
    back_normal = -step @ back_root - back_pull
    proposals = jnp.log(jnp.diag(back_root) / jnp.diag(root)).sum() + (normal @ normal - back_normal @ back_normal) / 2
    # A factor below zero gives NaN, which is refused.
    return jnp.where(jnp.log(uniform[0]) < law.log_density(1 + step) + proposals, 1 + step, 1)
