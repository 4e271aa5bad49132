"""M-steps: each hands the evidence and a penalty to the solver that suits them.

All minimise −2 times a log posterior, Σ_g n_g [tr(C_g Ω_g) − log det Ω_g] + Σ_g Σ_jk rates_jk |ω_gjk| + ..., with the
second sum over both triangles and the diagonal.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from graphmodels.distributions.joint import Penalty as Coupling
from graphmodels.numerics.backend import namespace
from inference.modes.rows import ExpectedEvidence
from inference.solvers.blocks import coupled_in_blocks, lasso_in_blocks
from inference.solvers.coupled import COUPLED
from inference.solvers.losses import PrecisionLoss
from inference.solvers.low_rank import solve_low_rank
from inference.solvers.minimise import Effort, Optimizer, minimise
from inference.solvers.neighbourhood import Rule, combine, regress

# Newton's steps go on until they start this close to the M-step's optimum; the next E-step moves it anyway.
_NEAR_ENOUGH = 0.05
_MAX_NEWTON_STEPS = 50


class Limits(NamedTuple):
    """When EM stops."""

    tolerance: ArrayLike  # of the optimality conditions, in units of correlation
    max_steps: ArrayLike = 500
    solver_steps: ArrayLike = 300  # the bound within an M-step
    verify: ArrayLike = True  # without it, coordinate descent stops when it stands still, and saves an inversion
    max_condition: ArrayLike | None = None  # a chain graph halts if its residuals are more collinear than this
    optimizer: Optimizer | None = None

    @property
    def effort(self) -> Effort:
        """That of an M-step."""
        return Effort(self.tolerance, self.solver_steps, self.verify, self.optimizer)


class Rates(NamedTuple):
    """The penalty that a prior's E-step hands to the M-step."""

    entries: Array  # (p, p) or (groups, p, p); on the diagonal, twice the rate of its exponential prior
    similarity: Array | float = 0.0  # on the groups' dissimilarity
    trace: Array | float = 0.0  # on the diagonal of a low-rank part


class ModeNetwork(NamedTuple):
    """An M-step's result, with what its solver restarts from."""

    precision: Array  # (p, p) or (groups, p, p)
    residual: Array
    steps: Array  # the solver's
    covariance: Array | None = None  # of coordinate descent
    stiffness: Array | None = None  # of Newton steps
    effects: Array | None = None  # a chain graph's Ψ, (predictors, p)
    sparse: Array | None = None  # the matrix that has the zeros, if that is not the precision
    rank: Array | None = None  # of the difference between those two
    slopes: Array | None = None  # of neighbourhood selection

    @property
    def graph(self) -> Array:
        return self.precision if self.sparse is None else self.sparse

    @property
    def band(self) -> Array:
        """[Ω, −Ψᵀ], (groups, p, p + predictors): it turns a centred row into Ω times its residual."""
        xp = namespace(self.precision)
        stack = xp.asarray(self.precision).reshape(-1, *self.precision.shape[-2:])
        return stack if self.effects is None else xp.concatenate([stack, -xp.asarray(self.effects).T[None]], axis=2)


Maximiser = Callable[[ExpectedEvidence, Rates, ModeNetwork, Limits], ModeNetwork]


def lasso(evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits) -> ModeNetwork:
    """The graphical lasso."""
    assert start.covariance is not None
    problem = evidence.covs[0], rates.entries / evidence.sizes[0]
    fit = lasso_in_blocks(*problem, start.precision, start.covariance, limits.effort)
    return start._replace(precision=fit.precision, covariance=fit.covariance, residual=fit.residual, steps=fit.steps)


def rough_lasso(evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits) -> ModeNetwork:
    """The same, only as exactly as EM has come: while the rates still move, more would be wasted."""
    if limits.optimizer is not None:
        return lasso(evidence, rates, start, limits)
    finest = limits.tolerance / 10
    accuracy = jnp.clip(start.residual / 100, finest, jnp.maximum(1e-4, finest))
    return lasso(evidence, rates, start, limits._replace(tolerance=accuracy, verify=False))


def low_rank(evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits) -> ModeNetwork:
    """A sparse matrix minus one of low rank."""
    size = evidence.sizes[0]
    pairs = rates.entries * ~np.eye(len(start.precision), dtype=bool)
    cov = _groups_loss(evidence, rates).cov[0]
    fit = solve_low_rank(cov, pairs / size, rates.trace / size, start.graph, limits.effort)
    precision = namespace(fit.sparse).subtract(fit.sparse, fit.low_rank)
    return ModeNetwork(precision, fit.residual, fit.steps, sparse=fit.sparse, rank=fit.rank)


def regressions(
    rule: Rule, evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits
) -> ModeNetwork:
    """Neighbourhood selection, for concrete arrays.

    Its matrix need not be positive definite, so missing cells are filled in from the graphical lasso beside it.
    """
    cov = evidence.covs[0]
    has_gaps = evidence.entropy != 0
    beside = lasso(evidence, rates, start, limits) if has_gaps else start
    slopes = np.zeros_like(cov) if start.slopes is None else start.slopes
    found = regress(cov, rates.entries / evidence.sizes[0], slopes, limits.tolerance, limits.solver_steps)
    residual = np.maximum(found.residual, beside.residual) if has_gaps else found.residual
    sparse = combine(found.params, cov, rule)
    return beside._replace(sparse=sparse, slopes=found.params, residual=residual, steps=found.steps)


def _groups_loss(evidence: ExpectedEvidence, rates: Rates) -> PrecisionLoss:
    """The diagonal of Ω is positive, so its penalty is linear and joins the covariance."""
    xp = namespace(evidence.covs, rates.entries)
    diagonal = xp.where(xp.eye(evidence.covs.shape[-1], dtype=bool), rates.entries, 0)
    return PrecisionLoss(evidence.covs + diagonal / evidence.sizes[:, None, None], evidence.sizes)


def coupled(
    coupling: Coupling, evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits
) -> ModeNetwork:
    """The fused or group graphical lasso."""
    penalty = COUPLED[coupling](rates.entries, rates.similarity)
    loss = _groups_loss(evidence, rates)
    found = coupled_in_blocks(loss, penalty, start.precision, limits.effort)
    return start._replace(precision=found.params, residual=found.residual, steps=found.steps)


def rough_coupled(
    coupling: Coupling, evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits
) -> ModeNetwork:
    """A few Newton steps towards the same. The residual is that of the point before the last."""
    penalty = COUPLED[coupling](rates.entries, rates.similarity)
    loss = _groups_loss(evidence, rates)
    effort = limits.effort
    if effort.optimizer is None:
        effort = effort._replace(max_steps=jnp.minimum(effort.max_steps, _MAX_NEWTON_STEPS))
    found, state = minimise(loss, penalty, start.precision, effort, _NEAR_ENOUGH, start.stiffness)
    return ModeNetwork(found.params, found.residual, found.steps, stiffness=state.stiffness)
