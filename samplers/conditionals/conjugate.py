"""The conditionals of the hyperparameters (supplement C.1.5).

The restriction to positive definite Ω does not involve them, so each is as simple as in a regression.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions import Steps, variates
from graphmodels.distributions.pairs import PairValue, above_diagonal
from graphmodels.numerics.backend import at, by_platform, one_kernel, put
from samplers.numerics.discrete import settle

NODE_PROPOSALS = 8


class GammaLaw(NamedTuple):
    """The prior x^(a − 1)·exp(−b·x) of a site.

    Attributes:
        concentration: the shape a, with the site's own shape.
        rate: b, likewise.
    """

    concentration: Array
    rate: Array

    def log_density_of_log(self, value: Array) -> Array:
        """The log density of log(value), up to a constant."""
        return self.concentration * jnp.log(value) - self.rate * value


class BetaLaw(NamedTuple):
    """The prior x^(a − 1)·(1 − x)^(b − 1) of a site.

    Attributes:
        concentration1: a, with the site's own shape.
        concentration0: b, likewise.
    """

    concentration1: Array
    concentration0: Array


class DirichletLaw(NamedTuple):
    concentration: Array


class NormalLaw(NamedTuple):
    """Independent normal priors of the entries of a site.

    Attributes:
        loc: the mean, with the site's own shape.
        scale: the standard deviation, likewise.
    """

    loc: Array
    scale: Array

    def log_density(self, value: Array) -> Array:
        """Up to a constant."""
        return -(((value - self.loc) / self.scale) ** 2) / 2


def share_of(on: Array, off: Array) -> Array:
    """The Beta variate of two Gamma variates, kept away from 0 and 1 so that its log odds are finite."""
    eps = jnp.finfo(on.dtype).eps
    return jnp.clip(on / (on + off), eps**2, 1 - eps)


def pool(like: PairValue, statistic: Array) -> Array:
    """Sum a (p, p) statistic over the pairs that share each value of ``like``."""
    upper = jnp.where(above_diagonal(len(statistic)), statistic, 0)
    if not isinstance(like, Steps):
        return upper.sum()
    return jnp.where(like.bins == jnp.arange(len(like.values))[:, None, None], upper, 0).sum((1, 2))


def _in_sequence(draw: Callable[..., Array], old: Array, *inputs: Array) -> Array:
    """Replace each value i in turn by ``draw(i, the values so far, row i of each input)``.

    An accelerator draws all at once, given guesses of the earlier ones. Weak links settle that in a few rounds.
    """
    node = jnp.arange(len(old))

    def one(values: Array, own: tuple[Array, ...]) -> tuple[Array, None]:
        i, *rows = own
        return put(values, i, draw(i, values, *rows)), None

    def all_given(guess: Array) -> tuple[Array, None]:
        so_far = jnp.where(node < node[:, None], guess, old)
        return jax.vmap(draw)(node, so_far, *inputs), None

    return by_platform(
        lambda: one_kernel(lambda: lax.scan(one, old, (node, *inputs))[0], len(old)),
        lambda: settle(all_given, old, None)[0],
    )


def draw_centred_node_rates(standard_gamma: Array, node_rate: Array, own_rate: Array, coupling: Array) -> Array:
    """Each α_i² in turn, when f = 0: it is Gamma with rate ``own_rate``_i + Σ_j ``coupling``_ij·α_j² (C.3)."""

    def draw(_: Array, rates: Array, gamma: Array, own: Array, row: Array) -> Array:
        return gamma / (own + row @ rates)

    return _in_sequence(draw, node_rate, standard_gamma, own_rate, coupling)


def draw_node_rates(
    standard_gamma: Array, uniform: Array, node_rate: Array, shape: Array, own_rate: Array, coupling: Array, pull: Array
) -> Array:
    """Each α_i in turn, from α^(2·shape - 1)·exp(-Bα² + Cα), where C = Σ_j ``pull``_ij·α_j (C.3).

    Rejection sampling, from a Gamma envelope if C < 0 and from a normal one otherwise; either accepts about 70% or
    more. ``standard_gamma`` is (p, k) of shape 2·shape, and ``uniform`` (p, 2, k). If all k proposals fail, α_i stays:
    that event does not depend on α_i, so the step is still exact.
    """

    def draw(i: Array, scales: Array, *inputs: Array) -> Array:
        gamma, normal, log_uniform, power, own, coupling_row, pull_row = inputs
        b = own + coupling_row @ scales**2
        c = pull_row @ scales
        use_gamma = (c < 0) | (power < 1)
        order = jnp.where(use_gamma, power + 1, power)
        root = jnp.sqrt(c**2 + 8 * b * order)
        centre = jnp.where(c < 0, 2 * order / (root - c), (c + root) / (4 * b))
        candidate = jnp.where(use_gamma, gamma * centre / order, centre + normal * lax.rsqrt(2 * b))
        ratio = candidate / centre
        accepted = log_uniform < jnp.where(
            use_gamma, -b * (candidate - centre) ** 2, power * (jnp.log(ratio) - ratio + 1)
        )
        return jnp.where(accepted.any(), at(candidate, jnp.argmax(accepted)), at(scales, i))

    noise = (standard_gamma, variates.to_normal(uniform[:, 0]), jnp.log(uniform[:, 1]))
    return _in_sequence(draw, jnp.sqrt(node_rate), *noise, 2 * shape - 1, own_rate, coupling, pull) ** 2
