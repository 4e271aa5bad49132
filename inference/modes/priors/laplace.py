"""The Bayesian graphical lasso: Laplace entries whose rate is √2·g·α_j·α_k, with g² and α² fixed or learned."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.distributions.pairs import above_diagonal, sum_pairs
from graphmodels.numerics.trees import register_record
from inference.modes.maximise import Rates
from inference.modes.priors.base import Beliefs, Hyperprior, ModePrior, log_change, log_exponential, with_diagonal
from inference.modes.rows import ExpectedEvidence

# The product g·α² is known far better than either factor, so their updates creep. A round costs only O(p²).
_ROUNDS = 50


@register_record
@dataclass(frozen=True)
class Laplace(ModePrior):
    """:class:`graphmodels.distributions.PrecisionPrior` with a Laplace slab and no spike."""

    node_rate: Hyperprior  # α², (p,)
    slab_precision: Hyperprior  # g²
    pattern: ArrayLike  # (p, p), a fixed factor of g²
    diagonal_rate: Array | None  # None for α²
    ridge: ArrayLike

    def _pairs(self, beliefs: Beliefs) -> Array:
        """The pairs' rates, with a zero diagonal."""
        scale = jnp.sqrt(beliefs["node_rate"])
        rates = jnp.sqrt(2 * beliefs["slab_precision"] * self.pattern) * jnp.outer(scale, scale)
        upper = jnp.where(above_diagonal(len(scale)), rates, 0)
        return upper + upper.T

    def _diagonal(self, beliefs: Beliefs) -> Array:
        return beliefs["node_rate"] if self.diagonal_rate is None else self.diagonal_rate

    def start(self, evidence: ExpectedEvidence) -> Beliefs:
        """A wide slab. From a narrow one, shrinkage would narrow it further, until the graph is empty."""
        variances = jnp.diagonal(evidence.covs[0])[: jnp.size(self.ridge)]
        return {"node_rate": self.node_rate.choose(variances), "slab_precision": self.slab_precision.choose(1.0)}

    def rates(self, beliefs: Beliefs, precision: Array) -> Rates:
        return Rates(with_diagonal(self._pairs(beliefs), self._diagonal(beliefs) + self.ridge))

    def update(self, beliefs: Beliefs, precision: Array) -> tuple[Beliefs, Array]:
        p = len(precision)
        nodes = self.node_rate
        slab = self.slab_precision
        on_diagonal = self.diagonal_rate is None
        node_power = jnp.maximum((p - 1) / 2 + on_diagonal + nodes.a - 1, 1e-6)
        slab_power = jnp.maximum(p * (p - 1) / 2 + 2 * (slab.a - 1), 1e-6)

        def improve(_: Array, last: Beliefs) -> Beliefs:
            # Bounding α_j·α_k by a sum of squares, with equality here, parts the nodes.
            pull = jnp.sum(self._pairs(last) * jnp.abs(precision), axis=1) / (2 * last["node_rate"])
            node_rate = node_power / (nodes.b + on_diagonal * jnp.diagonal(precision) + pull)
            last = last | {"node_rate": nodes.choose(node_rate)}
            mass = sum_pairs(self._pairs(last) * jnp.abs(precision)) / jnp.sqrt(last["slab_precision"])
            root = 2 * slab_power / (mass + jnp.sqrt(mass**2 + 8 * slab.b * slab_power))
            return last | {"slab_precision": slab.choose(root**2)}

        new = lax.fori_loop(0, _ROUNDS, improve, beliefs)
        return new, jnp.maximum(*(log_change(beliefs[name], new[name]) for name in ("node_rate", "slab_precision")))

    def log_density(self, beliefs: Beliefs, precision: Array) -> Array:
        rates = self._pairs(beliefs)
        pairs = sum_pairs(jnp.log(rates / 2) - rates * jnp.abs(precision))
        nodes = log_exponential(self._diagonal(beliefs), precision) - jnp.sum(self.ridge * jnp.diagonal(precision))
        own = self.node_rate.log_gamma(beliefs["node_rate"]) + self.slab_precision.log_gamma(beliefs["slab_precision"])
        return pairs + nodes + own
