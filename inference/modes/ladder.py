"""EM for the spike-and-slab graphical lasso, along a ladder of ever narrower spikes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graphmodels.numerics.algebra import log_det
from graphmodels.numerics.backend import jit
from inference.execution.checkpoint import remembered
from inference.modes.mixture import Mixture
from inference.solvers.logdet import LassoFit, independent_start, solve
from inference.solvers.penalty import least_subgradient

# A lower rung only supplies a start. Among millions of pairs a few always sit between spike and slab, and waiting for
# them would take most of the time.
LOWER_RUNG_STEPS = 4


class Posterior(NamedTuple):
    """A precision matrix's posterior. ``explained`` is a chain graph's M = ΨᵀXᵀXΨ/n, with Ψ held fixed."""

    cov: Array  # (p, p)
    size: Any
    prior: Mixture
    diagonal_rate: Any
    known: Any = np.nan  # (p, p) prior edge probabilities; NaN leaves a pair to the learned share
    explained: Array | None = None

    def shares(self, share: Array) -> Array:
        """Each pair's prior probability of the slab."""
        return jnp.where(jnp.isnan(self.known), share, self.known)

    def penalty(self, precision: Array, share: Array) -> Array:
        """The E-step's lasso weights, on the solver's scale."""
        rates = jnp.where(self.known == 0, jnp.inf, self.prior.penalty(precision, self.shares(share)))
        return jnp.where(jnp.eye(len(rates), dtype=bool), 2 * self.diagonal_rate, rates) / self.size


class Rung(NamedTuple):
    """A fit and the slab's share η. The fit's residual and steps are those of EM."""

    fit: LassoFit
    share: Array


def default_spikes(size: int, nodes: int) -> list[float]:
    """Return four spike rates. At the rate z√n, an absent edge enters if it is z standard errors from zero.

    The first rung is a lasso that lets few chance edges in. The second is far narrower, so that it hands the
    survivors to the slab: rungs in between would shrink them away first. The last is nearly a point mass.
    """
    first = max(2.0, np.sqrt(2 * np.log(nodes)) - 1) * size**0.5
    return [float(first * factor) for factor in (1, 4, 8, 16)]


def bottom(posterior: Posterior) -> Rung:
    """Return the empty graph, with η at its prior mean."""
    variances = jnp.diagonal(posterior.cov) + 2 * posterior.diagonal_rate / posterior.size
    share = posterior.prior.a / (posterior.prior.a + posterior.prior.b)
    return Rung(independent_start(variances), jnp.asarray(share, variances.dtype))


@jit
def without_traces(rung: Rung, size: Any) -> Rung:
    """Return a start for the next rung, without the edges that are within one standard error of zero.

    Such an edge is redundant, but EM would take dozens of steps to slide it from the slab into the spike.
    """
    precision = rung.fit.precision
    diagonal = jnp.diagonal(precision)
    kept = jnp.where(
        (size * precision**2 > jnp.outer(diagonal, diagonal)) | jnp.eye(len(diagonal), dtype=bool), precision, 0
    )
    return rung._replace(fit=rung.fit._replace(precision=jnp.where(jnp.isfinite(log_det(kept)), kept, precision)))


@remembered
@jit
def climb(posterior: Posterior, spike: Any, start: Rung, tolerance: Any, max_steps: Any) -> Rung:
    """Run EM at the rate ``spike``, until the posterior's optimality conditions hold and η stands still."""
    posterior = posterior._replace(prior=posterior.prior._replace(spike=spike))
    cov, explained = posterior.cov, posterior.explained
    counted = ~jnp.tri(len(cov), dtype=bool) & jnp.isnan(posterior.known)
    spread = jnp.sqrt(jnp.diagonal(cov) + 2 * posterior.diagonal_rate / posterior.size)

    def step(rung: Rung) -> Rung:
        # While the weights still move, an exact M-step is wasted.
        accuracy = jnp.clip(rung.fit.residual / 100, tolerance / 10, jnp.maximum(1e-4, tolerance / 10))
        penalty = posterior.penalty(rung.fit.precision, rung.share)
        fit = solve(cov, penalty, rung.fit, explained=explained, tolerance=accuracy, verify=False)
        share = posterior.prior.next_share(fit.precision, rung.share, counted)
        gradient = cov - fit.covariance - (0 if explained is None else fit.covariance @ explained @ fit.covariance)
        slope = least_subgradient(fit.precision, gradient, posterior.penalty(fit.precision, share))
        residual = jnp.array(
            [jnp.abs(slope / spread / spread[:, None]).max(), jnp.abs(jnp.log(share / rung.share)) / 100, fit.residual]
        ).max()
        return Rung(fit._replace(residual=residual, steps=rung.fit.steps + 1, converged=residual <= tolerance), share)

    fresh = start.fit._replace(residual=jnp.array(jnp.inf, cov.dtype), steps=jnp.int32(0), converged=jnp.array(False))
    return lax.while_loop(
        lambda rung: (rung.fit.residual > tolerance) & (rung.fit.steps < max_steps), step, Rung(fresh, start.share)
    )
