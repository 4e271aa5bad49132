"""A sparse estimate of a chain graph, and the chains' starts around it.

Where the predictors explain much, YΩ and XΨ are large and nearly equal. If a start spoils that balance by a few
percent, the first sweep restores it with thousands of false edges and effects, which then hold each other in place. So
each chain refits Ω and Ψ together, on the entries that it starts with.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random
from jax.scipy.sparse.linalg import cg

from graphmodels.distributions.pairs import mirror
from graphmodels.numerics.algebra import cholesky, symmetric
from graphmodels.numerics.backend import namespace
from samplers.conditionals.moments import Moments
from samplers.starts.network import MOST_NEIGHBOURS, NetworkStart, correlation_of, definite
from samplers.starts.stepwise import stepwise

MOST_EFFECTS = 64
# The starts lie this many standard errors from the estimate.
OVERDISPERSION = 2.0
_MOST_ITERATIONS = 1000


class ChainStart(NamedTuple):
    """What the outcomes' regressions found, for the q outcomes and then the p predictors, standardised."""

    correlation: Array  # (q + p, q + p)
    evidence: Array  # (q + p, q): as in :class:`Regressions`, for the entries of Ω and then those of Ψ
    residual: Array  # (q,), variances

    @classmethod
    def of(cls, outcomes: Moments, cross: Array, gram: Array, count: int) -> "ChainStart":
        """The estimate from YᵀY, XᵀY and XᵀX.

        Given the other outcomes and the predictors, outcome k has the slopes −ω_lk/ω_kk and ψ_jk/ω_kk.
        """
        xp = namespace(outcomes.scatter, cross, gram)
        (p, q) = cross.shape
        scatter = xp.block([[outcomes.scatter, cross.T], [cross, gram]])
        correlation = correlation_of(Moments(outcomes.size, xp.zeros(p + q, scatter.dtype), scatter))
        found = stepwise(correlation, count, q, MOST_NEIGHBOURS + min(p, MOST_EFFECTS))
        evidence = xp.concatenate([NetworkStart.joining(found).evidence, found.evidence[:, q:].T])
        return cls(correlation, evidence, found.residual)

    @property
    def _identity(self) -> Array:
        """Θ for Ω = I and Ψ = 0."""
        return jnp.eye(len(self.evidence), len(self.residual), dtype=self.residual.dtype)

    def draw(self, key: Array, outcomes: Moments, predictors: Moments) -> tuple[Array, Array]:
        """One chain's Ω and Ψ, in the units of these columns. The weaker an entry, the likelier it is left out."""
        choice_key, noise_key = random.split(key)
        q = len(self.residual)
        dtype = self.residual.dtype
        uniform = random.uniform(choice_key, self.evidence.shape, dtype)
        uniform = uniform.at[:q].set(mirror(uniform[:q]))
        free = (uniform * self.evidence**2 > 0.5) | (self._identity == 1)
        entries = self._refit(noise_key, free, outcomes.size)
        # If the refit has failed, the diagonal estimate will do.
        sound = jnp.isfinite(entries).all() & (jnp.diag(entries) > 0).all()
        entries = jnp.where(sound, entries, self._identity / self.residual)
        omega = definite(entries[:q])
        spread = outcomes.spread
        return omega / (spread[:, None] * spread), -entries[q:] / (predictors.spread[:, None] * spread)

    def _refit(self, key: Array, free: Array, count: Array) -> Array:
        """Θ = (Ω; −Ψ) on the ``free`` entries, by score matching, which is a linear system (Hyvärinen 2005).

        It minimises Σ_k w_k·(θ_kᵀCθ_k/2 − ω_kk), for the correlations C and residual variances w. Noise of the size of
        the sampling error in that sum's gradient moves the answer by standard errors.
        """
        q = len(self.residual)
        dtype = self.residual.dtype
        correlation = self.correlation + jnp.finfo(dtype).eps ** 0.6 * jnp.eye(len(free), dtype=dtype)

        def project(matrix: Array) -> Array:
            return free * matrix.at[:q].set(symmetric(matrix[:q]))

        def curvature(entries: Array) -> Array:
            return project(correlation @ entries * self.residual)

        noise = jnp.nan_to_num(cholesky(correlation)) @ random.normal(key, free.shape, dtype)
        # With few rows, a standard error is as large as the entries themselves.
        relative_error = jnp.minimum(OVERDISPERSION / jnp.sqrt(count + 1), 0.2)
        target = project(self._identity * self.residual + relative_error * noise * jnp.sqrt(self.residual))
        return cg(curvature, target, self._identity / self.residual, tol=1e-4, maxiter=_MOST_ITERATIONS)[0]
