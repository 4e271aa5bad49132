"""EM for the joint spike-and-slab graphical lasso at one spike. No step lowers the log posterior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp, xlog1py, xlogy

from graphmodels.distributions.joint import Cells, Form, Penalty, cell_log_weights
from graphmodels.numerics.backend import jit
from inference.modes.missing import Moments, Rows, expected_moments
from inference.solvers.joint_newton import JointProblem, JointState, joint_newton, starting_state

# Newton's steps go on until they start this close to the M-step's optimum; the next E-step moves it anyway.
_M_STEP_RESIDUAL = 0.05
_MAX_M_STEPS = 50


class JointPrior(NamedTuple):
    """The arguments of :func:`graphmodels.joint_spike_and_slab` that stay fixed along the ladder."""

    lambda0: float
    lambda1: float
    lambda2: float
    edge_prior: tuple[float, float]
    differ_prior: tuple[float, float]


class Mode(NamedTuple):
    """An EM iterate."""

    solver: JointState
    means: Array  # (groups, p)
    edge_rate: Array  # π_δ
    differ_rate: Array  # π_ξ
    cell: Array  # (3, p, p): the E-step's probabilities at this iterate
    log_posterior: Array  # up to the constants of the Beta priors and of the diagonal's
    moments: Moments  # the E-step's statistics at this iterate
    steps: Array
    converged: Array


class JointEM(NamedTuple):
    """The steps of EM for one table, prior and spike. Row weights serve the bootstrap."""

    rows: Rows
    weights: Array
    prior: JointPrior
    cells: Cells
    penalty: Penalty
    form: Form
    tolerance: Array | float

    def _bounded(self, rate: Array) -> Array:
        """A rate of 0 or 1 would shut a cell for good, so keep half a pair's worth away from both."""
        p = self.rows.values.shape[1]
        floor = 1 / (p * (p - 1) + 2)
        return jnp.clip(rate, floor, 1 - floor)

    def _cells(self, entries: Array, edge_rate: Array, differ_rate: Array) -> tuple[Array, Array]:
        """The cells' probabilities for each pair, and the log prior of the pairs and the rates."""
        learned = {"plain": 0, "single": 1, "double": 2}[self.form]
        rates = [edge_rate, differ_rate][:learned]
        weights = cell_log_weights(*rates, *[jnp.ones_like(edge_rate)] * (2 - learned))
        joint = weights[:, None, None] + self.cells.log_density(entries, self.penalty)
        total = logsumexp(joint, axis=0)
        betas = zip(rates, (self.prior.edge_prior, self.prior.differ_prior))
        hyperprior = sum(xlogy(a - 1, rate) + xlog1py(b - 1, -rate) for rate, (a, b) in betas)
        return jnp.exp(joint - total), jnp.triu(total, 1).sum() + hyperprior

    def expect(self, mode: Mode) -> Mode:
        """The E-step. It yields the log posterior too, with indicators and missing cells summed out."""
        precision, moments = mode.solver.precision, mode.moments
        if len(self.rows.gappy):
            moments = expected_moments(self.rows, self.weights, mode.means, precision)
        cell, log_prior = self._cells(precision, mode.edge_rate, mode.differ_rate)
        shift = moments.means - mode.means
        misfit = jnp.sum((moments.covs + shift[:, :, None] * shift[:, None]) * precision, axis=(1, 2))
        constant = precision.shape[1] * jnp.log(2 * jnp.pi)
        log_likelihood = moments.sizes @ (mode.solver.log_det - misfit - constant) / 2 + moments.gap_entropy
        log_prior -= self.prior.lambda0 / 2 * jnp.trace(precision, axis1=1, axis2=2).sum()
        return mode._replace(cell=cell, moments=moments, log_posterior=log_likelihood + log_prior)

    def problem(self, mode: Mode) -> JointProblem:
        """The M-step's convex problem: each pair's penalties are the cells' rates, averaged."""
        sizes, covs = mode.moments.sizes, mode.moments.covs
        covs += (self.prior.lambda0 / sizes)[:, None, None] * jnp.eye(covs.shape[1], dtype=covs.dtype)
        sparsity, similarity = (jnp.tensordot(rate, mode.cell, 1) for rate in self.cells[:2])
        return JointProblem(covs, sizes, sparsity, similarity)

    def maximise(self, mode: Mode) -> Mode:
        """The M-step. The mode has converged when this step finds nothing to change."""
        newton = joint_newton(self.problem(mode), self.penalty, self.tolerance)

        def unfinished(state: JointState) -> Array:
            return (state.steps == 0) | (state.residual > _M_STEP_RESIDUAL) & (state.steps < _MAX_M_STEPS)

        start = mode.solver._replace(steps=jnp.zeros_like(mode.solver.steps))
        solver = lax.while_loop(unfinished, lambda state: newton.update(None, state)[1], start)

        def rate(hits: Array, misses: Array, beta: tuple[float, float]) -> Array:
            hits, misses = jnp.maximum(hits + beta[0] - 1, 0), jnp.maximum(misses + beta[1] - 1, 0)
            return self._bounded(hits / jnp.maximum(hits + misses, jnp.finfo(hits.dtype).tiny))

        absent, alike, differing = jnp.triu(mode.cell, 1).sum((1, 2))
        edge_rate = rate(alike + differing, absent, self.prior.edge_prior)
        differ_rate = rate(differing, alike, self.prior.differ_prior)
        drift = jnp.maximum(jnp.abs(edge_rate / mode.edge_rate - 1), jnp.abs(differ_rate - mode.differ_rate))
        converged = (solver.steps == 1) & (solver.residual <= self.tolerance) & (drift <= 100 * self.tolerance)
        return Mode(solver, mode.moments.means, edge_rate, differ_rate, *mode[4:7], mode.steps + 1, converged)

    def restart(self, mode: Mode, entries: Array) -> Mode:
        """Reset the rates to their prior means, and take the next E-step's cells from ``entries``."""
        betas = self.prior.edge_prior, self.prior.differ_prior
        edge_rate, differ_rate = (self._bounded(jnp.asarray(a / (a + b), entries.dtype)) for a, b in betas)
        cell, _ = self._cells(entries, edge_rate, differ_rate)
        mode = mode._replace(steps=jnp.zeros((), int), converged=jnp.array(False))
        return mode._replace(edge_rate=edge_rate, differ_rate=differ_rate, cell=cell)

    def run(self, mode: Mode, max_steps: Array | int) -> Mode:
        """Iterate to convergence, or ``max_steps``."""
        return lax.while_loop(
            lambda mode: ~mode.converged & (mode.steps < max_steps), lambda mode: self.expect(self.maximise(mode)), mode
        )


@jit(static_argnames="groups")
def independence(rows: Rows, weights: Array, groups: int) -> Mode:
    """The starting point: no edges, and each column's observed variance."""
    p, dtype = rows.values.shape[1], rows.values.dtype
    seen = jnp.ones_like(rows.values).at[rows.gappy[:, None], rows.gaps].set(0, mode="drop") * weights[:, None]

    def average(values: Array) -> Array:
        return jax.ops.segment_sum(seen * values, rows.groups, groups) / jax.ops.segment_sum(seen, rows.groups, groups)

    means = average(rows.values)
    precision = jax.vmap(jnp.diag)(1 / average((rows.values - means[rows.groups]) ** 2))
    moments, zero = expected_moments(rows, weights, means, precision), jnp.zeros((), dtype)
    solver, cell = starting_state(precision), jnp.zeros((3, p, p), dtype)
    return Mode(solver, means, zero, zero, cell, zero, moments, jnp.zeros((), int), jnp.array(False))
