"""The Bayesian graphical lasso: Laplace entries whose rate is √2·g·α_j·α_k, with g² and α² fixed or learned."""

from dataclasses import dataclass, replace
from typing import Self

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.distributions.base import log_diagonal
from graphmodels.distributions.pairs import above_diagonal, sum_pairs
from graphmodels.numerics.trees import register_record
from inference.modes.maximise import Limits, ModeNetwork, Rates, low_rank
from inference.modes.priors.base import Beliefs, Hyperprior, ModePrior, log_change, with_diagonal
from inference.modes.rows import ExpectedEvidence

# The product g·α² is known far better than either factor, so their updates creep. A round costs only O(p²).
_ROUNDS = 50


@register_record
@dataclass(frozen=True)
class Laplace(ModePrior):
    """:class:`graphmodels.distributions.PrecisionPrior` with a Laplace slab and no spike.

    With a ``trace_rate`` ξ, Ω is a sparse matrix minus the belief "common", B. The slab then holds the sparse matrix,
    which is what the methods get as ``precision``, and α_j·α_k·B_jk has the prior exp(−ξ·trace).
    """

    node_rate: Hyperprior  # α², (p,)
    slab_precision: Hyperprior  # g²
    pattern: ArrayLike  # (p, p), a fixed factor of g²
    diagonal_rate: Array | None  # None for α²
    ridge: ArrayLike
    trace_rate: ArrayLike | None = None

    @property
    def ladders(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("slab_precision",) if self.trace_rate is None else ("slab_precision", "trace_rate")

    def at(self, name: str, value: ArrayLike) -> Self:
        if name == "trace_rate":
            return replace(self, trace_rate=value)
        return replace(self, slab_precision=self.slab_precision.held_at(value), pattern=1.0)

    def _pairs(self, beliefs: Beliefs) -> Array:
        """The pairs' rates, with a zero diagonal."""
        rates = jnp.sqrt(2 * self.slab_precision.choose(beliefs["slab_precision"]) * self.pattern) * _scales(beliefs)
        upper = jnp.where(above_diagonal(len(rates)), rates, 0)
        return upper + upper.T

    def _diagonal(self, beliefs: Beliefs) -> Array:
        return beliefs["node_rate"] if self.diagonal_rate is None else self.diagonal_rate

    def start(self, evidence: ExpectedEvidence) -> Beliefs:
        """A wide slab. From a narrow one, shrinkage would narrow it further, until the graph is empty."""
        variances = jnp.diagonal(evidence.covs[0])[: jnp.size(self.ridge)]
        beliefs = {"node_rate": self.node_rate.choose(variances), "slab_precision": self.slab_precision.choose(1.0)}
        return beliefs if self.trace_rate is None else beliefs | {"common": jnp.zeros_like(evidence.covs[0])}

    def resume(self, beliefs: Beliefs, given: Beliefs) -> Beliefs:
        return beliefs | {"common": given["low_rank"] / _scales(beliefs)} if "low_rank" in given else beliefs

    def rates(self, beliefs: Beliefs, precision: Array) -> Rates:
        entries = with_diagonal(self._pairs(beliefs), self._diagonal(beliefs) + self.ridge)
        return Rates(entries, trace=0.0 if self.trace_rate is None else 2 * self.trace_rate * beliefs["node_rate"])

    def maximise(self, evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits) -> ModeNetwork:
        return (super().maximise if self.trace_rate is None else low_rank)(evidence, rates, start, limits)

    def _hidden(self, beliefs: Beliefs) -> tuple[Array | float, Array | float]:
        """B, and ξ times its diagonal."""
        if self.trace_rate is None:
            return 0.0, 0.0
        return beliefs["common"], self.trace_rate * jnp.diagonal(beliefs["common"])

    def update(self, beliefs: Beliefs, precision: Array) -> tuple[Beliefs, Array]:
        p = len(precision)
        nodes = self.node_rate
        slab = self.slab_precision
        on_diagonal = self.diagonal_rate is None
        node_power = jnp.maximum((p - 1) / 2 + on_diagonal + nodes.a - 1, 1e-6)
        slab_power = jnp.maximum(p * (p - 1) / 2 + 2 * (slab.a - 1), 1e-6)

        common, traced = self._hidden(beliefs)
        linear = nodes.b + on_diagonal * jnp.diagonal(precision - common) + traced

        def improve(_: Array, last: Beliefs) -> Beliefs:
            # Bounding α_j·α_k by a sum of squares, with equality here, parts the nodes.
            pull = jnp.sum(self._pairs(last) * jnp.abs(precision), axis=1) / (2 * last["node_rate"])
            node_rate = node_power / (linear + pull)
            last = last | {"node_rate": nodes.choose(node_rate)}
            mass = sum_pairs(self._pairs(last) * jnp.abs(precision)) / jnp.sqrt(last["slab_precision"])
            root = 2 * slab_power / (mass + jnp.sqrt(mass**2 + 8 * slab.b * slab_power))
            return last | {"slab_precision": slab.choose(root**2)}

        new = lax.fori_loop(0, _ROUNDS, improve, beliefs)
        return new, jnp.maximum(*(log_change(beliefs[name], new[name]) for name in ("node_rate", "slab_precision")))

    def log_density(self, beliefs: Beliefs, precision: Array) -> Array:
        rates = self._pairs(beliefs)
        pairs = sum_pairs(jnp.log(rates / 2) - rates * jnp.abs(precision))
        common, traced = self._hidden(beliefs)
        nodes = log_diagonal(precision - common, self._diagonal(beliefs), self.ridge) - jnp.sum(
            traced * beliefs["node_rate"]
        )
        own = self.node_rate.log_gamma(beliefs["node_rate"]) + self.slab_precision.log_gamma(beliefs["slab_precision"])
        return pairs + nodes + own

    def sites(self, beliefs: Beliefs) -> Beliefs:
        return beliefs if self.trace_rate is None else beliefs | {"low_rank": beliefs["common"] * _scales(beliefs)}


def _scales(beliefs: Beliefs) -> Array:
    """α_j·α_k."""
    scale = jnp.sqrt(beliefs["node_rate"])
    return jnp.outer(scale, scale)
