"""The chain graph's mean μ + Ω⁻¹Ψᵀx, whose direct effects Ψ are sparse."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, random
from jax.scipy.special import logit

from graphmodels.distributions import ChainRows, EffectPrior, variates
from graphmodels.numerics.algebra import inverse
from samplers.means.base import Mean, Rescaling, level_in_units, read_level
from samplers.means.design import Design
from samplers.parameters import Parameter
from samplers.parts import Position, static
from samplers.reading import Sites
from samplers.rows.base import Rows, has_own_means
from samplers.starts.chain import ChainStart
from samplers.steps.effects import update_effects
from samplers.steps.hyper import BetaLaw, GammaLaw, share_of
from samplers.steps.moments import Evidence


class SparseEffects(Mean):
    """The effects at the site ``psi``, their indicators at ``present``, and the hyperparameters of both."""

    reads = (ChainRows,)
    has_signal = True
    can_stretch = False

    psi: str = static()
    present: str = static()
    probability: Parameter[BetaLaw]
    precision: Parameter[GammaLaw]  # one for each outcome
    spread: Array  # of the predictors
    design: Design
    unit: Array  # of the predictors
    start: ChainStart | None  # None once the chain is under way

    @classmethod
    def read(cls, sites: Sites, site: str, rows: Rows) -> Self:
        law = sites.law(site)
        psi = sites.source(site, law.effects) or sites.refuse(site, "its effects must be a latent site")
        if jnp.shape(sites.value(site)) != law.shape() or has_own_means(sites, site, law.level):
            sites.refuse(site, "it needs one row for each row of the predictors, and one level for all of them")
        prior = sites.claim(psi, EffectPrior)
        present = sites.source(psi, prior.present) or sites.refuse(psi, "its indicators must be a latent site")
        probability = Parameter.read(sites, present, sites.claim(present, dist.BernoulliProbs).probs, BetaLaw, ())
        precision = Parameter.read(sites, psi, prior.precision, GammaLaw, prior.event_shape[1:])
        level = read_level(sites, site, law.level, law.event_shape[0])
        # The rows' means follow from the parameters that have just been read.
        sites.serve(site, law.loc)

        design = Design.of(law.predictors, sites.value(site), rows)
        start = None
        if sites.needs_start:
            start = ChainStart.of(rows.at_start, design.cross(rows.init({}), rows), design.gram, rows.count)
        unit = design.moments(rows.count).unit
        return cls(level, psi, present, probability, precision, prior.spread, design, unit, start)

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        squared = unit**2
        law = self.precision.law
        law = None if law is None else GammaLaw(law.concentration, law.rate * squared)
        mean = replace(
            self,
            level=level_in_units(self.level, unit),
            precision=replace(self.precision, fixed=self.precision.fixed / squared, law=law),
            spread=self.spread / self.unit,
            design=self.design.in_units(self.unit, unit),
            unit=self.unit / self.unit,
        )
        units = self.level.named(unit) | self.precision.named(squared)
        return mean, units | {self.psi: 1 / (self.unit[:, None] * unit)}

    def init(self, key: Array, rows: Rows, omega: Array, given: Position) -> tuple[Array, Position]:
        """Start Ω and Ψ together from a sparse estimate. From a dense one, false entries hold each other in place."""
        assert self.start is not None
        start_key, hyper_key = random.split(key)
        omega, psi = self.start.draw(start_key, rows.at_start, self.design.moments(rows.count))
        psi = given.get(self.psi, psi)
        present = given.get(self.present, (psi != 0).astype(jnp.int32))
        _, level = super().init(key, rows, omega, given)
        effects = {self.psi: psi * present, self.present: present}
        drawn = self._draw_hyperparameters(hyper_key, effects)
        return omega, level | {name: given.get(name, value) for name, value in drawn.items()} | effects

    def evidence(self, position: Position, rows: Rows) -> Evidence:
        psi = position[self.psi]
        return super().evidence(position, rows)._replace(signal=psi.T @ self.design.gram @ psi)

    def step(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        effect_key, hyper_key, level_key = random.split(key, 3)
        psi, present = update_effects(
            effect_key,
            psi=position[self.psi],
            present=position[self.present] == 1,
            gram=self.design.gram,
            cross=self.design.cross(position, rows),
            covariance=inverse(omega),
            precision=self._slab_precision(position),
            log_odds=logit(self.probability.value(position)),
        )
        position = position | {self.psi: psi, self.present: present.astype(jnp.int32)}
        position = self._draw_hyperparameters(hyper_key, position)
        return super().step(level_key, position, rows, omega)

    def of_rows(self, position: Position, omega: Array) -> Array:
        marginal = position[self.psi] @ inverse(omega)
        return self.level.value(position) + self.design.predictors @ marginal

    def scaling(self, position: Position, rows: Rows, omega: Array) -> Rescaling:
        psi = position[self.psi]
        marginal = psi @ inverse(omega)
        misfit = jnp.vdot(psi, self.design.gram @ marginal - 2 * self.design.cross(position, rows))
        return Rescaling(position[self.present].sum(), misfit / 2, jnp.vdot(self._slab_precision(position), psi**2))

    def scaled(self, position: Position, factor: Array) -> Position:
        return position | {self.psi: factor * position[self.psi]}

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
