"""The sweep for a chain graph: a network's sweep, with direct effects and their term in the column update."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, random
from jax.scipy.special import logit

from graphmodels.distributions import variates
from graphmodels.distributions.chain import ChainRows, EffectPrior
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import namespace
from samplers.mean import Mean
from samplers.prior import PriorSteps, read_law
from samplers.reading import Sites
from samplers.rows import Position, Rows, has_own_means
from samplers.starts.chain import ChainStart
from samplers.steps.column import Update, update_precision
from samplers.steps.effects import draw_common_scale, signal_adjustment, update_effects
from samplers.steps.hyper import BetaLaw, GammaLaw
from samplers.steps.mean import Moments
from samplers.tuning import Tuning


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Effects:
    """The prior of Ψ. A hyperparameter is drawn under its law at the site named, or else stays at its value here."""

    spread: Array
    probability: Array
    precision: Array
    probability_law: BetaLaw | None
    precision_law: GammaLaw | None
    psi: str = field(metadata={"static": True})
    present: str = field(metadata={"static": True})
    probability_site: str = field(metadata={"static": True})
    precision_site: str = field(metadata={"static": True})

    @classmethod
    def read(cls, sites: Sites, psi: str) -> "Effects":
        law = sites.claim(psi, EffectPrior)
        present = sites.source(psi, law.present) or sites.refuse(psi, "its indicators must be a latent Bernoulli site")
        probability = sites.claim(present, dist.BernoulliProbs).probs
        share = sites.source(present, probability, ())
        precision = sites.source(psi, law.precision, law.event_shape[1:])
        beta = read_law(sites, share, BetaLaw) if share else None
        gamma = read_law(sites, precision, GammaLaw) if precision else None
        return cls(law.spread, probability, law.precision, beta, gamma, psi, present, share or "", precision or "")

    def in_units(self, outcome_unit: Array, predictor_unit: Array) -> tuple["Effects", Position]:
        """The prior when the columns are divided by these units, and the unit of each site that has one."""
        squared, law = outcome_unit**2, self.precision_law
        effects = replace(
            self,
            spread=self.spread / predictor_unit,
            precision=self.precision / squared,
            precision_law=None if law is None else GammaLaw(law.concentration, law.rate * squared),
        )
        return effects, {self.psi: 1 / (predictor_unit[:, None] * outcome_unit), self.precision_site: squared}

    def slab_precision(self, position: Position) -> Array:
        """(p, q)."""
        return self.spread[:, None] ** 2 * position.get(self.precision_site, self.precision)

    def log_odds(self, position: Position) -> Array:
        return logit(position.get(self.probability_site, self.probability))

    def draw_hyperparameters(self, key: Array, position: Position) -> Position:
        """θ and the slab's precisions, which are conjugate."""
        psi, drawn = position[self.psi], {}
        counts = position[self.present].sum(0).astype(psi.dtype)
        beta, gamma = self.probability_law or BetaLaw(*jnp.ones(2, psi.dtype)), self.precision_law
        outcomes = jnp.stack(beta) + jnp.stack([counts.sum(), psi.size - counts.sum()])
        variate = variates.gamma(key, jnp.append(outcomes, (gamma.concentration if gamma else 1) + counts / 2))
        if self.probability_site:
            eps = jnp.finfo(psi.dtype).eps
            drawn[self.probability_site] = jnp.clip(variate[0] / variate[:2].sum(), eps**2, 1 - eps)
        if gamma:
            drawn[self.precision_site] = variate[2:] / (gamma.rate + self.spread**2 @ psi**2 / 2)
        return position | drawn


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChainSweep:
    """Latent scales, Ω, Ψ, their common scale, the hyperparameters, the mean and the unknown cells, in that order."""

    prior: PriorSteps
    effects: Effects
    rows: Rows
    mean: Mean
    predictors: Array  # (m, p), centred, of the incomplete rows
    gram: Array  # (p, p), XᵀX
    complete_cross: Array  # (p, q), XᵀY over the complete rows
    start: ChainStart | None  # None once the chain is under way
    update: Update = field(metadata={"static": True})

    @property
    def dtype(self) -> jnp.dtype:
        return self.rows.estimate.scatter.dtype

    @property
    def omega(self) -> str:
        return self.prior.omega

    @property
    def predictor_moments(self) -> Moments:
        return Moments(self.rows.estimate.size, 0 * self.gram[0], self.gram)

    def standardized(self) -> tuple["ChainSweep", Position]:
        unit, predictor_unit = self.rows.unit, self.predictor_moments.unit
        prior, prior_units = self.prior.in_units(unit)
        effects, effect_units = self.effects.in_units(unit, predictor_unit)
        rows, row_units = self.rows.in_units(unit)
        mean, mean_units = self.mean.in_units(unit)
        sweep = replace(
            self,
            prior=prior,
            effects=effects,
            rows=rows,
            mean=mean,
            predictors=self.predictors / predictor_unit,
            gram=self.predictor_moments.in_units(predictor_unit).scatter,
            complete_cross=self.complete_cross / (predictor_unit[:, None] * unit),
        )
        return sweep, prior_units | effect_units | row_units | mean_units

    def cross(self, position: Position) -> Array:
        """XᵀY as Y is now filled in. X is centred, so Y may be, and must be if its mean dwarfs its spread."""
        if self.rows.cells is None:
            return self.complete_cross
        return self.complete_cross + self.predictors.T @ (position[self.rows.name] - self.rows.estimate.mean)

    def init(self, key: Array, given: Position) -> Position:
        """Start from a sparse estimate. From a dense one, false edges and effects hold each other in place."""
        assert self.start is not None
        start_key, prior_key, effect_key = random.split(key, 3)
        seen = self.rows.seen
        omega, psi = self.start.draw(start_key, seen, self.predictor_moments)
        position = self.mean.init(self.rows.estimate) | given | self.rows.init(given)
        position = self.prior.init(prior_key, omega, omega, seen.size, position)
        psi = given.get(self.effects.psi, psi)
        present = given.get(self.effects.present, (psi != 0).astype(jnp.int32))
        position |= {self.effects.psi: psi * present, self.effects.present: present}
        return self.effects.draw_hyperparameters(effect_key, position) | position

    def refresh(self, key: Array, position: Position) -> Position:
        omega = position[self.omega]
        marginal = position[self.effects.psi] @ inverse(omega)
        return self.rows.refresh(key, position, self.mean.value(position) + self.predictors @ marginal, omega)

    def step(self, key: Array, position: Position) -> Position:
        keys, effects = random.split(key, 9), self.effects
        position = self.prior.draw_scales(keys[0], position)
        moments, cross, entries = self.rows.moments(position), self.cross(position), self.prior.entries(position)
        scatter, psi = moments.about(self.mean.value(position)), position[effects.psi]

        rate = jnp.diag(scatter) + 2 * entries.diagonal_rate
        adjust = signal_adjustment(keys[1], psi.T @ self.gram @ psi, rate, moments.size)
        omega, edge = position[self.prior.omega], self.prior.in_slab(position)
        omega, edge = update_precision(keys[2], omega, edge, scatter, moments.size, entries, self.update, adjust)
        covariance, slab = inverse(omega), effects.slab_precision(position)
        evidence = (self.gram, cross, covariance, slab, effects.log_odds(position))
        psi, present = update_effects(keys[3], psi, position[effects.present] == 1, *evidence)

        marginal, pairs, (precision, shift) = psi @ covariance, jnp.triu(omega, 1), entries.given(edge)
        power = len(omega) * (moments.size / 2 + 1) + (pairs != 0).sum() + present.sum()
        misfit = jnp.vdot(scatter, omega) + jnp.vdot(psi, self.gram @ marginal - 2 * cross)
        linear = misfit / 2 + entries.diagonal_rate @ jnp.diag(omega) - jnp.vdot(shift, pairs)
        scale = draw_common_scale(keys[4], power, linear, jnp.vdot(precision, pairs**2) + jnp.vdot(slab, psi**2))
        omega = scale * omega
        position = position | {effects.psi: scale * psi, effects.present: present.astype(jnp.int32)}

        position = self.prior.draw_hyperparameters(keys[5], self.prior.with_precision(position, omega, edge))
        position = self.mean.step(keys[6], effects.draw_hyperparameters(keys[7], position), omega, moments)
        return self.rows.step(keys[8], position, self.mean.value(position) + self.predictors @ marginal, omega)


def read(sites: Sites, tuning: Tuning) -> ChainSweep | None:
    """The sweep of a model that has :class:`ChainRows`."""
    if not (found := sites.find(ChainRows)):
        return None
    site, law = found[0], sites.law(found[0])
    if tuning.node_blocks:
        raise ValueError("Node blocks are moves for a plain network; a chain graph has none.")
    omega, psi = (
        sites.source(site, parameter) or sites.refuse(site, "its precision and its effects must be latent sites")
        for parameter in (law.precision, law.effects)
    )
    if jnp.shape(sites.value(site)) != law.shape() or has_own_means(sites, site, law.level):
        sites.refuse(site, "it needs one row for each row of the predictors, and one level for all of them")
    prior, effects, rows = PriorSteps.read(sites, omega), Effects.read(sites, psi), Rows.read(sites, site)
    mean = Mean.read(sites, site, law.level, law.event_shape[0])
    # The rows' means follow from the parameters that have just been read.
    sites.serve(site, law.loc)

    xp = namespace(law.predictors, sites.value(site), rows.index, rows.estimate.mean)
    x, centred = xp.asarray(law.predictors), xp.asarray(sites.value(site)) - xp.asarray(rows.estimate.mean)
    complete = xp.where(xp.isin(xp.arange(len(x)), rows.index)[:, None], 0, centred)
    sweep = ChainSweep(prior, effects, rows, mean, x[rows.index], x.T @ x, x.T @ complete, None, tuning.update)
    if not sites.needs_start:
        return sweep
    return replace(sweep, start=ChainStart.of(rows.seen, sweep.cross(rows.init()), sweep.gram, len(x)))
