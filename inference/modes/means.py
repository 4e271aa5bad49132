"""What is taken out of a row: each group's level, and a chain graph's sparse effects."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.stats import norm
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import cho_solve, cholesky, inverse
from graphmodels.numerics.batching import in_turn
from inference.modes.maximise import Limits, ModeNetwork, Rates
from inference.modes.priors.spike_slab import Mixture
from inference.modes.rows import ExpectedEvidence
from inference.solvers.losses import ChainLoss
from inference.solvers.minimise import minimise
from inference.solvers.orthant import Lasso


def level_of(centre: Array, network: ModeNetwork) -> Array:
    """The outcomes' mean (groups, p) where the predictors are zero, from a point (groups, d) on their regression."""
    p = network.precision.shape[-1]
    if network.effects is None:
        return centre
    return centre[:, :p] - cho_solve(cholesky(network.precision), (centre[:, p:] @ network.effects).T).T


class Level(NamedTuple):
    """Each group's normal prior on its mean, (groups, p). An infinite ``scale`` is flat, and 0 fixes a group's mean."""

    loc: Array
    scale: Array

    def best(self, evidence: ExpectedEvidence, network: ModeNetwork) -> Array:
        """The M-step, as a point (groups, d) at which the predictors are zero."""
        p = self.loc.shape[1]
        information = evidence.sizes[:, None, None] * network.band[..., :p]
        pull = information @ (level_of(evidence.means, network) - self.loc)[..., None]
        prior = jax.vmap(jnp.diag)(jnp.where(self.scale == 0, 0, self.scale**-2))
        shift = cho_solve(cholesky(information + prior), pull)[..., 0]
        return jnp.pad(self.loc + jnp.where(self.scale == 0, 0, shift), ((0, 0), (0, evidence.means.shape[1] - p)))

    def log_density(self, centre: Array) -> Array:
        drawn = (self.scale > 0) & jnp.isfinite(self.scale)
        return jnp.where(drawn, norm.logpdf(centre[:, : self.loc.shape[1]], self.loc, self.scale), 0).sum()


class _Pruning(NamedTuple):
    effects: Array
    score: Array  # the log likelihood's gradient
    gain: Array  # of setting each effect to zero


class Effects(NamedTuple):
    """A chain graph's Ψ, under a spike-and-slab lasso prior (Shen, Solís-Lemus and Deshpande, section 3.2.1)."""

    mixture: Mixture
    centre: Array  # the modes of the priors on Ω and Ψ, stacked: zero, unless a bootstrap jitters them
    moves_precision: ArrayLike = True
    moves_effects: ArrayLike = True

    def offsets(self, network: ModeNetwork) -> Array:
        """Ω stacked on Ψ, measured from the centre."""
        assert network.effects is not None
        return jnp.concatenate([network.precision, network.effects]) - self.centre

    def maximise(
        self, evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits, share: Array
    ) -> ModeNetwork:
        """By default one Newton step on Ω and Ψ together, and then the threshold on Ψ."""
        offsets = self.offsets(start)
        centre = self.centre
        p = len(start.precision)
        movable = jnp.where(jnp.arange(len(offsets)) < p, self.moves_precision, self.moves_effects)
        penalty = Lasso(rates.entries / evidence.sizes[0], movable[:, None])
        loss = ChainLoss(evidence.covs[0], centre)
        (offsets, residual, steps, converged), _ = minimise(loss, penalty, offsets, limits.effort, near=jnp.inf)
        effects = self._threshold(evidence, centre + offsets, offsets[p:], share)
        pruned = jnp.any(effects != offsets[p:])
        steps += pruned & converged
        return ModeNetwork(centre[:p] + offsets[:p], jnp.maximum(residual, pruned), steps, effects=centre[p:] + effects)

    def _threshold(self, evidence: ExpectedEvidence, stack: Array, effects: Array, share: Array) -> Array:
        """Zero, one at a time, the effects whose coordinate-wise least squares value is within the threshold Δ (S12).

        A valley of the posterior lies between such an effect and zero, which no Newton step would cross. Δ is only an
        approximation, so an effect goes only if the posterior rises.
        """
        prior = self.mixture
        size = evidence.sizes[0]
        p = stack.shape[1]
        cross = evidence.covs[0, p:, :p]
        gram = evidence.covs[0, p:, p:]
        covariance = inverse(stack[:p])
        curvature = size * jnp.outer(jnp.diagonal(gram), jnp.diagonal(covariance))
        surprise = -jax.nn.log_sigmoid(prior.log_odds(0.0, share))
        entry_rate = prior.rate(0.0, share)
        bimodal = (entry_rate - prior.slab) ** 2 > 2 * curvature * surprise
        limit = jnp.where(bimodal, jnp.sqrt(2 * surprise * curvature) + prior.slab, entry_rate)
        relief = prior.log_prob(0.0, share) - prior.log_prob(effects, share)

        def weigh(effects: Array, score: Array) -> _Pruning:
            small = self.moves_effects & (effects != 0) & (jnp.abs(curvature * effects + score) <= limit)
            return _Pruning(effects, score, jnp.where(small, relief - effects * (score + curvature * effects / 2), 0))

        def remove(last: _Pruning) -> _Pruning:
            j, k = jnp.divmod(last.gain.argmax(), p)
            score = last.score + size * last.effects[j, k] * jnp.outer(gram[j], covariance[k])
            return weigh(last.effects.at[j, k].set(0), score)

        # Each turn removes an effect, which bounds the loop.
        first = weigh(effects, size * (cross - gram @ stack[p:] @ covariance))
        return lax.while_loop(lambda last: last.gain.max() > 0, remove, first).effects


def condition_number(evidence: ExpectedEvidence, network: ModeNetwork) -> Array:
    """That of the residuals YΩ − XΨ, over as many singular values as n centred rows can have."""
    band = network.band[0]
    values = in_turn(jnp.linalg.eigvalsh, len(band) ** 3)(band @ evidence.covs[0] @ band.T)
    smallest = values[jnp.maximum(len(values) + 1 - evidence.sizes[0], 0).astype(int)]
    return jnp.sqrt(values[-1] / jnp.maximum(smallest, 0))
