"""What EM asks of a prior, and the simplest one: a penalty that stays as it is."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from jax.typing import ArrayLike

from graphmodels.numerics.trees import register_record
from inference.modes.maximise import Limits, Maximiser, ModeNetwork, Rates, lasso, rough_lasso
from inference.modes.rows import ExpectedEvidence

Beliefs: TypeAlias = dict[str, Array]
"""A prior's own variables and the E-step's probabilities, under the names that our models give to their sites."""


class Hyperprior(NamedTuple):
    """A Beta(a, b), Gamma(a, b) or Dirichlet(a) prior. Where ``fixed`` is not NaN, that is the value instead."""

    a: ArrayLike = 1.0
    b: ArrayLike = 1.0
    fixed: ArrayLike = np.nan

    def choose(self, learned: ArrayLike) -> Array:
        """``learned``, unless the value is fixed."""
        return jnp.where(jnp.isnan(self.fixed), learned, self.fixed)

    def held_at(self, value: ArrayLike) -> "Hyperprior":
        return self._replace(fixed=jnp.full_like(self.fixed, value))

    def log_beta(self, value: Array) -> Array:
        return jnp.where(jnp.isnan(self.fixed), stats.beta.logpdf(value, self.a, self.b), 0).sum()

    def log_gamma(self, value: Array) -> Array:
        return jnp.where(jnp.isnan(self.fixed), stats.gamma.logpdf(value, self.a, scale=1 / self.b), 0).sum()


class ModePrior:
    """A prior is a pytree. Its ``rates`` bound its log density from below, with equality at the current point."""

    exact: ClassVar[bool] = False
    """Whether each M-step is solved in full. Concrete problems are then split into blocks on the host."""
    ladders: ClassVar[tuple[str, ...]] = ()
    """The model's keywords that :meth:`at` can change."""

    def at(self, name: str, value: ArrayLike) -> Self:
        """The prior with another value of a spike or a penalty."""
        return replace(self, **{name: value})  # type: ignore[type-var]

    @property
    def grouped(self) -> bool:
        """Whether Ω is a stack (groups, p, p)."""
        return False

    def start(self, evidence: ExpectedEvidence) -> Beliefs:
        return {}

    def resume(self, beliefs: Beliefs, given: Beliefs) -> Beliefs:
        """The beliefs that go with ``given`` values of sites, among which is "omega"."""
        return beliefs

    def rates(self, beliefs: Beliefs, precision: Array) -> Rates:
        """The E-step's penalty."""
        raise NotImplementedError

    def maximise(self, evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits) -> ModeNetwork:
        """The M-step of Ω."""
        return rough_lasso(evidence, rates, start, limits)

    def update(self, beliefs: Beliefs, precision: Array) -> tuple[Beliefs, ArrayLike]:
        """The M-step of the prior's own variables, and how far they moved on the scale of the tolerance."""
        return beliefs, 0.0

    def log_density(self, beliefs: Beliefs, precision: Array) -> Array:
        """That of Ω and the prior's variables, with discrete ones summed out, or else its variational bound."""
        raise NotImplementedError

    def sites(self, beliefs: Beliefs) -> Beliefs:
        """The values of the prior's sites; a discrete one has its most probable."""
        return beliefs


@register_record
@dataclass(frozen=True)
class FixedPenalty(ModePrior):
    """The penalty of a prior that learns nothing. Along a path, it is worked out once and then multiplied."""

    penalty: Rates
    maximiser: Maximiser = field(default=lasso, metadata={"static": True})
    exact: ClassVar[bool] = True

    def at(self, name: str, value: ArrayLike) -> Self:
        """With the rates of the "pairs", the "similarity" or the "trace" multiplied, or with another "diagonal"."""
        rates = self.penalty
        if name not in ("pairs", "diagonal"):
            return replace(self, penalty=rates._replace(**{name: value * getattr(rates, name)}))
        entries = rates.entries * value if name == "pairs" else rates.entries.copy()
        nodes = np.arange(entries.shape[-1])
        entries[..., nodes, nodes] = rates.entries[..., nodes, nodes] if name == "pairs" else value
        return replace(self, penalty=rates._replace(entries=entries))

    @property
    def grouped(self) -> bool:
        return self.penalty.entries.ndim == 3

    def rates(self, beliefs: Beliefs, precision: Array) -> Rates:
        return self.penalty

    def maximise(self, evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits) -> ModeNetwork:
        return self.maximiser(evidence, rates, start, limits)


def with_diagonal(pairs: Array, diagonal_rate: ArrayLike) -> Array:
    """The rates on all entries, from those of the pairs and that of the diagonal's exponential prior."""
    return jnp.where(jnp.eye(pairs.shape[-1], dtype=bool), 2 * diagonal_rate, pairs)


def log_change(old: Array, new: Array) -> Array:
    """The largest relative change of positive values, counted at a tenth: it moves an estimate far less."""
    return jnp.where(new == old, 0, jnp.abs(jnp.log(new / old))).max() / 10
