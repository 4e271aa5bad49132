"""The chain graph's mean μ + Ω⁻¹Ψᵀx, whose direct effects Ψ are sparse."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, random
from jax.scipy.special import logit

from graphmodels.distributions import ChainRows, EffectPrior, variates
from graphmodels.numerics.algebra import inverse
from samplers.conditionals.conjugate import BetaLaw, GammaLaw, share_of
from samplers.conditionals.effects import EffectLaw, swap_effects, update_effects
from samplers.conditionals.moments import Evidence
from samplers.joint_moves.flips import FlipPrior, FollowedFlips, FollowsFlips, Products
from samplers.joint_moves.node_scales import NodeScaling, ScalesNodes
from samplers.joint_moves.rescaling import Rescaling
from samplers.parts import Design, Mean, Parameter, Position, Record, Rows, read_level, static
from samplers.parts.mean import level_in_units
from samplers.parts.rows import has_own_means
from samplers.starts.chain import ChainStart
from samplers.trace.sites import Sites


class DirectEffects(Record):
    """The effects at the site ``psi``, their indicators at ``present``, and the hyperparameters of both."""

    psi: str = static()
    present: str = static()
    probability: Parameter[BetaLaw]
    precision: Parameter[GammaLaw]  # one for each outcome
    spread: Array  # of the predictors

    @classmethod
    def read(cls, sites: Sites, site: str) -> Self:
        """The parameter ``effects`` of the rows at ``site``."""
        psi = sites.latent_source(site, "effects")
        prior = sites.claim(psi, EffectPrior)
        present = sites.latent_source(psi, "present")
        probability = Parameter.read(sites, present, sites.claim(present, dist.BernoulliProbs).probs, BetaLaw, ())
        precision = Parameter.read(sites, psi, prior.precision, GammaLaw, prior.event_shape[1:])
        return cls(psi, present, probability, precision, prior.spread)

    def in_units(self, predictor_unit: Array, unit: Array) -> tuple[Self, Position]:
        squared = unit**2
        law = self.precision.law
        law = None if law is None else GammaLaw(law.concentration, law.rate * squared)
        precision = replace(self.precision, fixed=self.precision.fixed / squared, law=law)
        units = self.precision.named(squared) | {self.psi: 1 / (predictor_unit[:, None] * unit)}
        return replace(self, precision=precision, spread=self.spread / predictor_unit), units

    def init(self, key: Array, psi: Array, given: Position) -> Position:
        """The sites that go with the effects ``psi``. Those in ``given`` are kept."""
        psi = given.get(self.psi, psi)
        present = given.get(self.present, (psi != 0).astype(jnp.int32))
        effects = {self.psi: psi * present, self.present: present}
        drawn = self._draw_hyperparameters(key, effects)
        return {name: given.get(name, value) for name, value in drawn.items()} | effects

    def step(self, key: Array, position: Position, gram: Array, cross: Array, covariance: Array) -> Position:
        """Draw Ψ from the likelihood exp(tr(Ψᵀ·cross) − tr(Ψᵀ·gram·Ψ·covariance)/2), and then its hyperparameters."""
        effect_key, row_key, column_key, hyper_key = random.split(key, 4)
        psi, _ = update_effects(
            effect_key,
            psi=position[self.psi],
            present=position[self.present] == 1,
            gram=gram,
            cross=cross,
            covariance=covariance,
            precision=self._slab_precision(position),
            log_odds=logit(self.probability.value(position)),
        )
        law = EffectLaw(gram, cross, covariance, jnp.broadcast_to(self._slab_precision(position), psi.shape))
        psi = swap_effects(column_key, swap_effects(row_key, psi, law).T, law.transposed).T
        return self._draw_hyperparameters(hyper_key, self.with_effects(position, psi))

    def scaling(self, position: Position, rest: Rescaling) -> Rescaling:
        """``rest`` times the prior of :meth:`scaled` effects."""
        quadratic = jnp.vdot(self._slab_precision(position), position[self.psi] ** 2)
        return rest._replace(power=rest.power + position[self.present].sum(), quadratic=rest.quadratic + quadratic)

    def node_scaling(self, position: Position, evidence: Evidence, cross: Array, omega: Array) -> NodeScaling:
        """See :mod:`samplers.joint_moves.node_scales`. ``cross`` is XᵀY."""
        assert evidence.signal is not None
        psi = position[self.psi]
        quadratic = evidence.scatter * omega + evidence.signal * inverse(omega) - 2 * jnp.diag((psi * cross).sum(0))
        quartic = jnp.diag((self._slab_precision(position) * psi**2).sum(0))
        return NodeScaling(evidence.size + 2 * position[self.present].sum(0), quadratic, quartic)

    def scaled(self, position: Position, factor: Array) -> Position:
        return position | {self.psi: factor * position[self.psi]}

    def entries(self, position: Position) -> FlipPrior:
        """The prior of Ψ given its hyperparameters."""
        zeros = jnp.zeros_like(position[self.psi])
        return FlipPrior(zeros + self._slab_precision(position), zeros, zeros + logit(self.probability.value(position)))

    def with_effects(self, position: Position, psi: Array) -> Position:
        return position | {self.psi: psi, self.present: (psi != 0).astype(jnp.int32)}

    def _slab_precision(self, position: Position) -> Array:
        return self.spread[:, None] ** 2 * self.precision.value(position)

    def _draw_hyperparameters(self, key: Array, position: Position) -> Position:
        """θ and the slab's precisions, which are conjugate. One call draws all their Gamma variates."""
        psi = position[self.psi]
        counts = position[self.present].sum(0).astype(psi.dtype)
        beta = self.probability.law or BetaLaw(*jnp.ones(2, psi.dtype))
        gamma = self.precision.law or GammaLaw(*jnp.ones(2, psi.dtype))
        outcomes = jnp.stack(beta) + jnp.stack([counts.sum(), psi.size - counts.sum()])
        variate = variates.gamma(key, jnp.append(outcomes, gamma.concentration + counts / 2))
        probability = share_of(variate[0], variate[1])
        precision = variate[2:] / (gamma.rate + self.spread**2 @ psi**2 / 2)
        return position | self.probability.named(probability) | self.precision.named(precision)


class SparseEffects(Mean, FollowsFlips, ScalesNodes):
    """A level and direct effects, for rows that are otherwise plain."""

    reads = (ChainRows,)

    effects: DirectEffects
    design: Design
    unit: Array  # of the predictors
    start: ChainStart | None  # None once the chain is under way
    followed: FollowedFlips | None

    @classmethod
    def read(cls, sites: Sites, site: str, rows: Rows) -> Self:
        law = sites.law(site)
        effects = DirectEffects.read(sites, site)
        if jnp.shape(sites.value(site)) != law.shape() or has_own_means(sites, site, law.level):
            sites.refuse(site, "it needs one row for each row of the predictors, and one level for all of them")
        level = read_level(sites, site, law.level, law.event_shape[0])
        # The rows' means follow from the parameters that have just been read.
        sites.serve(site, law.loc)

        design = Design.of(law.predictors, sites.value(site), rows)
        cross = design.cross(rows.init({}), rows)
        start = ChainStart.of(rows.at_start, cross, design.gram, rows.count) if sites.needs_start else None
        followed = FollowedFlips.plan(Products(rows.at_start.size, rows.at_start.scatter, cross, design.gram))
        return cls(level, effects, design, design.moments(rows.count).unit, start, followed)

    @property
    def has_signal(self) -> bool:
        return True

    @property
    def follows_flips(self) -> bool:
        return self.followed is not None

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        effects, units = self.effects.in_units(self.unit, unit)
        level = level_in_units(self.level, unit)
        design = self.design.in_units(self.unit, unit)
        mean = replace(self, level=level, effects=effects, design=design, unit=self.unit / self.unit)
        return mean, units | self.level.named(unit)

    def init(self, key: Array, rows: Rows, omega: Array, given: Position) -> tuple[Array, Position]:
        """Start Ω and Ψ together from a sparse estimate. From a dense one, false entries hold each other in place."""
        assert self.start is not None
        start_key, hyper_key = random.split(key)
        omega, psi = self.start.draw(start_key, rows.at_start, self.design.moments(rows.count))
        _, level = super().init(key, rows, omega, given)
        return omega, level | self.effects.init(hyper_key, psi, given)

    def evidence(self, position: Position, rows: Rows) -> Evidence:
        psi = position[self.effects.psi]
        return super().evidence(position, rows)._replace(signal=psi.T @ self.design.gram @ psi)

    def step(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        effect_key, level_key = random.split(key)
        cross = self.design.cross(position, rows)
        position = self.effects.step(effect_key, position, self.design.gram, cross, inverse(omega))
        return super().step(level_key, position, rows, omega)

    def of_rows(self, position: Position, omega: Array) -> Array:
        marginal = position[self.effects.psi] @ inverse(omega)
        return self.level.value(position) + self.design.predictors @ marginal

    def node_scaling(self, position: Position, rows: Rows, omega: Array) -> NodeScaling:
        cross = self.design.cross(position, rows)
        return self.effects.node_scaling(position, self.evidence(position, rows), cross, omega)

    def flip_entries(
        self, key: Array, position: Position, rows: Rows, omega: Array, prior: FlipPrior
    ) -> tuple[Position, Array]:
        assert self.followed is not None
        evidence = super().evidence(position, rows)
        data = Products(evidence.size, evidence.scatter, self.design.cross(position, rows), self.design.gram)
        stacked = FlipPrior(*(jnp.concatenate(parts) for parts in zip(prior, self.effects.entries(position))))
        entries = self.followed.step(key, jnp.concatenate([omega, position[self.effects.psi]]), data, stacked)
        return self.effects.with_effects(position, entries[len(omega) :]), entries[: len(omega)]

    def nodes_scaled(self, position: Position, factor: Array) -> Position:
        return self.effects.scaled(position, factor**2)
