"""The joint spike-and-slab prior of several groups (Li, McCormick and Clark, 2019)."""

from dataclasses import dataclass, field, fields
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp

from graphmodels.distributions.base import log_diagonal
from graphmodels.distributions.joint import CellRates, Penalty, cell_log_weights, cells
from graphmodels.distributions.pairs import sum_pairs
from graphmodels.numerics.trees import register_record
from inference.modes.maximise import Limits, ModeNetwork, Rates, rough_coupled
from inference.modes.priors.base import Beliefs, Hyperprior, ModePrior, with_diagonal
from inference.modes.rows import ExpectedEvidence


@register_record
@dataclass(frozen=True)
class Joint(ModePrior):
    """:class:`graphmodels.distributions.JointPrecisionPrior`. An indicator that is always on has its rate fixed at 1.

    The belief "cell" (3, p, p) says whether a pair is absent, present and alike, or present and free to differ.

    Under an ``imposed`` penalty that is not NaN, the M-step uses it and the beliefs stay as they are. So one compiled
    EM loop can serve both a ladder and the refits after it.
    """

    lambda0: Array | float
    lambda1: Array | float
    lambda2: Array | float
    spike: Array | float
    spread: Array  # (p,)
    edge: Hyperprior  # of π_δ
    differ: Hyperprior  # of π_ξ
    known: Array | float  # (p, p) prior probabilities of δ; NaN leaves a pair to π_δ
    coupling: Penalty = field(metadata={"static": True})
    imposed: Rates | None = None
    ladders: ClassVar[tuple[str, ...]] = ("spike", "lambda1", "lambda2")

    @property
    def grouped(self) -> bool:
        return True

    @property
    def units(self) -> Array:
        return jnp.outer(self.spread, self.spread)

    def _cells(self, groups: int) -> CellRates:
        return cells(self.lambda1, self.lambda2, self.spike, groups, self.coupling)

    def _log_weights(self, edge_rate: Array, differ_rate: Array) -> Array:
        """The cells' log prior weights, (3, p, p)."""
        return cell_log_weights(edge_rate, differ_rate)

    def _not_differing(self, counts: Array) -> Array:
        """How many pairs have ξ = 0, from the expected number in each cell. An absent pair has no ξ."""
        return counts[1]

    def _log_joint(self, beliefs: Beliefs, entries: Array) -> Array:
        """The log density of each pair's entries and each of its cells, (3, p, p), in standard units."""
        shares = jnp.where(jnp.isnan(self.known), beliefs["edge_probability"], self.known) * jnp.ones_like(self.units)
        weights = self._log_weights(shares, beliefs["differ_probability"])
        return weights + self._cells(len(entries)).log_density(entries * self.units, self.coupling)

    def _bounded(self, law: Hyperprior, hits: Array, misses: Array) -> Array:
        """A rate of 0 or 1 would shut a cell for good, so keep half a pair's worth away from both."""
        floor = 1 / (len(self.spread) * (len(self.spread) - 1) + 2)
        return law.choose(jnp.clip(hits / jnp.maximum(hits + misses, 1e-30), floor, 1 - floor))

    def expect(self, beliefs: Beliefs, entries: Array) -> Beliefs:
        """The E-step at ``entries`` (groups, p, p)."""
        return beliefs | {"cell": jax.nn.softmax(self._log_joint(beliefs, entries), axis=0)}

    def start(self, evidence: ExpectedEvidence) -> Beliefs:
        """The rates at their prior means, and every pair absent."""
        laws = {"edge_probability": self.edge, "differ_probability": self.differ}
        beliefs = {name: self._bounded(law, jnp.asarray(law.a), jnp.asarray(law.b)) for name, law in laws.items()}
        return beliefs | {"cell": jnp.zeros((3, *self.units.shape)).at[0].set(1)}

    def resume(self, beliefs: Beliefs, given: Beliefs) -> Beliefs:
        return self.expect(beliefs, given["omega"])

    def rates(self, beliefs: Beliefs, precision: Array) -> Rates:
        """Each pair's rates are the cells', averaged."""
        rates = self._cells(len(precision))
        sparsity, similarity = (jnp.tensordot(rate, beliefs["cell"], 1) for rate in (rates.sparsity, rates.similarity))
        return Rates(with_diagonal(sparsity, self.lambda0 / 2) * self.units, similarity * self.units)

    def maximise(self, evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits) -> ModeNetwork:
        if self.imposed is not None:
            rates = jax.tree.map(lambda imposed, own: jnp.where(jnp.isnan(imposed), own, imposed), self.imposed, rates)
        return rough_coupled(self.coupling, evidence, rates, start, limits)

    def update(self, beliefs: Beliefs, precision: Array) -> tuple[Beliefs, Array]:
        if self.imposed is None:
            return self._learn(beliefs, precision)
        learns = jnp.isnan(self.imposed.entries[0, 0, 0])
        unchanged = beliefs, jnp.zeros((), precision.dtype)
        return lax.cond(learns, lambda: self._learn(beliefs, precision), lambda: unchanged)

    def _learn(self, beliefs: Beliefs, precision: Array) -> tuple[Beliefs, Array]:
        def mode(law: Hyperprior, hits: Array, misses: Array) -> Array:
            return self._bounded(law, jnp.maximum(hits + law.a - 1, 0), jnp.maximum(misses + law.b - 1, 0))

        learned = sum_pairs(beliefs["cell"] * jnp.isnan(self.known))
        edge_rate = mode(self.edge, learned[1:].sum(), learned[0])
        counts = sum_pairs(beliefs["cell"])
        differ_rate = mode(self.differ, counts[2], self._not_differing(counts))
        edge_change = jnp.abs(edge_rate / beliefs["edge_probability"] - 1)
        change = jnp.maximum(edge_change, jnp.abs(differ_rate - beliefs["differ_probability"]))
        return self.expect({"edge_probability": edge_rate, "differ_probability": differ_rate}, precision), change / 100

    def log_density(self, beliefs: Beliefs, precision: Array) -> Array:
        pairs = logsumexp(self._log_joint(beliefs, precision), axis=0) + len(precision) * jnp.log(self.units)
        own = self.edge.log_beta(beliefs["edge_probability"]) + self.differ.log_beta(beliefs["differ_probability"])
        return sum_pairs(pairs) + log_diagonal(precision, self.lambda0 / 2 * self.spread**2).sum() + own

    def sites(self, beliefs: Beliefs) -> Beliefs:
        cell = jnp.where(jnp.eye(len(self.spread), dtype=bool), 0, beliefs["cell"].argmax(0))
        return beliefs | {"edge": (cell > 0).astype(jnp.int32), "differ": (cell > 1).astype(jnp.int32)}


@register_record
@dataclass(frozen=True)
class PaperJoint(Joint):
    """The prior as its authors' scripts compute it. It does not integrate to one, so no NumPyro model states it.

    A cell has the constant a^G·b^c in the place of 1 / Z(a, b), for G groups whose dissimilarity has c terms. And an
    absent pair counts as one with ξ = 0, so π_ξ is a share of all pairs.
    """

    @classmethod
    def of(cls, prior: Joint) -> "PaperJoint":
        """The authors' prior with the same rates and hyperpriors."""
        return cls(**{own.name: getattr(prior, own.name) for own in fields(prior)})

    def _cells(self, groups: int) -> CellRates:
        rates = super()._cells(groups)
        terms = groups * (groups - 1) // 2 if self.coupling == "fused" else 1
        log_constant = groups * jnp.log(rates.sparsity) + terms * jnp.log(rates.similarity)
        return rates._replace(log_normalizer=-log_constant)

    def _log_weights(self, edge_rate: Array, differ_rate: Array) -> Array:
        # The single form fixes π_ξ at 1. It has no ξ, and its two cells keep the weights 1 − π_δ and π_δ.
        log_not_differing = jnp.where(jnp.isnan(self.differ.fixed), jnp.log1p(-differ_rate), 0)
        return super()._log_weights(edge_rate, differ_rate).at[0].add(log_not_differing)

    def _not_differing(self, counts: Array) -> Array:
        return counts[0] + counts[1]
