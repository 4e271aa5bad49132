"""The EM loop. The rows and the mean give the evidence, the prior gives a penalty, and a solver finds Ω.

No step lowers :func:`log_density`. The loop names no model: one network is one group, and a chain graph is a mean.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import cholesky, inverse, log_det_from, solve_triangular
from graphmodels.numerics.backend import jit, namespace, while_loop
from inference.execution.checkpoint import remembered
from inference.modes.maximise import Limits, ModeNetwork, Rates
from inference.modes.means import Effects, Level, condition_number
from inference.modes.priors.base import Beliefs, ModePrior, log_change
from inference.modes.rows import ExpectedEvidence, WeightedRows, complete, expected_evidence
from inference.solvers.blocks import is_traced
from inference.solvers.losses import ChainLoss

# Far from a mode the residuals are mostly unexplained signal, which is ill-conditioned without any overfitting.
_SETTLING = 0.05
# Under a narrow spike even the empty graph is a mode. So after a rung that is left with an M-step this far from
# solved, meeting the optimality conditions does not count as converging.
_LAGGING = 0.01


class Parts(NamedTuple):
    """A model, but for its rows."""

    prior: ModePrior
    level: Level | None = None  # None for a flat prior on each group's mean
    effects: Effects | None = None

    @property
    def ladders(self) -> tuple[str, ...]:
        """The names that :meth:`at` takes."""
        if self.effects is None:
            return self.prior.ladders
        return ("effect_spike", *("edge_spike" if name == "spike" else name for name in self.prior.ladders))

    def at(self, **values: ArrayLike) -> "Parts":
        """The model with other values of its spikes or penalties."""
        prior, level, effects = self
        for name, value in values.items():
            if effects is not None and name == "effect_spike":
                effects = effects._replace(mixture=effects.mixture._replace(spike=value))  # type: ignore[arg-type]
            else:
                prior = prior.at(name.removeprefix("edge_"), value)
        return Parts(prior, level, effects)


class State(NamedTuple):
    """An iterate. The network's ``residual`` bounds the violation of all optimality conditions there."""

    network: ModeNetwork
    beliefs: Beliefs
    centre: Array  # (groups, d): the means, or with predictors a point on the regression
    evidence: ExpectedEvidence  # the E-step's, at this iterate
    steps: Array
    converged: Array
    halted: Array  # an exact M-step failed, or the residuals became collinear
    lagged: Array | None = None  # the user's optimiser has ended some rung far from its M-step's solution


def begin(parts: Parts, rows: WeightedRows) -> State:
    """The empty graph. A chain graph starts as in its paper: Ω = I, Ψ = 0, and both shares at ½."""
    first = _first_state if _on_host(parts, rows) else _compiled_first_state
    state = first(parts, rows.evidence())
    return state if rows.is_complete else with_rows(state, rows)


def begin_at(parts: Parts, rows: WeightedRows, given: Beliefs) -> State:
    """The empty graph, with the values of some sites in its place. Those have the names of our own models."""
    state = begin(parts, rows)
    network = state.network._replace(effects=given.get("psi", state.network.effects))
    beliefs = {name: given.get(name, value) for name, value in state.beliefs.items()}
    if "omega" in given:
        beliefs = parts.prior.resume(beliefs, given)
        network = network._replace(precision=given["omega"])
        if network.covariance is not None:
            network = network._replace(covariance=inverse(given["omega"]))
        if network.sparse is not None:
            network = network._replace(sparse=given.get("sparse", given["omega"] + beliefs["common"]))
    return with_rows(state._replace(network=network, beliefs=beliefs), rows) if given else state


def with_rows(state: State, rows: WeightedRows) -> State:
    """The same point, with the evidence of these rows."""
    if rows.is_complete:
        return state._replace(evidence=rows.evidence())
    return state._replace(evidence=expected_evidence(rows, complete(rows, state.centre, state.network.band)))


def ascend(parts: Parts, rows: WeightedRows, start: State, limits: Limits) -> State:
    """Repeat :func:`em_step` until the optimality conditions hold, or a limit is reached."""
    # A complete table is all in its evidence. Without it, one compilation serves any number of rows.
    return _ascend(parts, None if rows.is_complete else rows, start, limits)


def em_step(parts: Parts, rows: WeightedRows | None, state: State, limits: Limits) -> State:
    """Maximise over Ω, the prior's variables and the mean in turn, and then take the expectation of missing cells."""
    evidence = _evidence(parts, state)
    rates = _rates(parts, state)
    if parts.effects is None:
        network = parts.prior.maximise(evidence, rates, state.network, limits)
    else:
        network = parts.effects.maximise(evidence, rates, state.network, limits, state.beliefs["effect_probability"])
    xp = namespace(network.precision)
    network = jax.tree.map(xp.asarray, network)
    steps = state.steps + 1
    if limits.optimizer is not None:
        # An optimiser that made no progress would make none the next time either.
        is_stuck = (network.steps == 0) & ~(network.residual <= limits.tolerance)
        unmoved = state.network._replace(residual=network.residual, steps=network.steps)
        network = optax.tree.where(is_stuck, unmoved, network)
        steps = jnp.where(is_stuck, jnp.int32(limits.max_steps), steps)
        state = state._replace(lagged=~(network.residual <= _LAGGING))
    beliefs, change = _update(parts, state.beliefs, network)
    centre = evidence.means if parts.level is None else parts.level.best(state.evidence, network)
    new = state._replace(network=network, beliefs=beliefs, centre=centre, steps=steps)
    if rows is not None:
        new = with_rows(new, rows)

    # The next M-step's gradient differs from this one's by no more than the evidence and the rates have moved.
    moved = _evidence_change(evidence, _evidence(parts, new)) + _rate_change(
        rates, _rates(parts, new), evidence, network
    )
    residual = xp.maximum(network.residual + moved, change)
    halted = xp.asarray(parts.prior.exact) & ~(network.residual <= limits.tolerance)
    if limits.max_condition is not None:
        halted = (residual < _SETTLING) & (condition_number(evidence, network) > limits.max_condition)
    return new._replace(
        network=network._replace(residual=residual), converged=residual <= limits.tolerance, halted=halted
    )


@jit
def deviance(evidence: ExpectedEvidence, centre: Array, band: Array) -> Array:
    """−2 times the log likelihood of the observed cells, without the n·p·log 2π of a complete table."""
    p = band.shape[1]
    covs = evidence.about(centre).covs
    root = cholesky(band[..., :p])
    if band.shape[2] == p:
        misfit = jnp.sum(covs * band, axis=(1, 2))
    else:
        whitened = solve_triangular(root, band, lower=True)
        misfit = jnp.sum(whitened @ covs * whitened, axis=(1, 2))
    return evidence.sizes @ (misfit - log_det_from(root)) - 2 * evidence.entropy


@jit
def log_density(parts: Parts, state: State) -> Array:
    """The model's log density, with missing cells and discrete sites summed out; for clusters, its bound."""
    network = state.network
    beliefs = state.beliefs
    cells = state.evidence.sizes.sum() * network.precision.shape[-1]
    total = -(deviance(state.evidence, state.centre, network.band) + cells * jnp.log(2 * jnp.pi)) / 2
    precision, effects = _offsets(parts, network)
    total += parts.prior.log_density(beliefs, precision)
    if parts.level is not None:
        total += parts.level.log_density(state.centre)
    if parts.effects is not None:
        mixture = parts.effects.mixture
        share = beliefs["effect_probability"]
        total += mixture.log_prob(effects, share).sum() + mixture.share.log_beta(share)
    return total


def _on_host(parts: Parts, *arrays: object) -> bool:
    """Exact M-steps are few and heavy, and only the host can split them into blocks."""
    return parts.prior.exact and not is_traced(parts, arrays)


def _first_state(parts: Parts, evidence: ExpectedEvidence) -> State:
    xp = namespace(evidence.covs)
    (groups, d) = evidence.means.shape
    dtype = evidence.covs.dtype
    beliefs = parts.prior.start(evidence)
    p = d if parts.effects is None else parts.effects.centre.shape[1]
    no_edges = xp.zeros((groups, p, p) if parts.prior.grouped else (p, p), dtype)
    diagonal = parts.prior.rates(beliefs, no_edges).entries.diagonal(0, -2, -1)
    variances = evidence.covs.diagonal(0, 1, 2)[:, :p] + diagonal / evidence.sizes[:, None]
    identity = xp.eye(p, dtype=dtype)
    network = ModeNetwork(identity / variances[:, None], xp.full((), np.inf, dtype), xp.zeros((), np.int32))
    if parts.effects is not None:
        network = network._replace(precision=identity, effects=xp.zeros((d - p, p), dtype))
        beliefs["effect_probability"] = parts.effects.mixture.share.choose(0.5)
    elif parts.prior.grouped:
        network = network._replace(stiffness=xp.ones((), dtype))
    elif "common" in beliefs:
        network = network._replace(precision=network.precision[0], sparse=network.precision[0], rank=xp.zeros((), int))
    else:
        network = network._replace(precision=network.precision[0], covariance=identity * variances)
    centre = evidence.means if parts.level is None else parts.level.best(evidence, network)
    beliefs = {name: xp.asarray(value, dtype) for name, value in beliefs.items()}
    return State(network, beliefs, centre, evidence, network.steps, xp.asarray(False), xp.asarray(False))


def _iterate(parts: Parts, rows: WeightedRows | None, start: State, limits: Limits) -> State:
    def unfinished(state: State) -> Array:
        return (state.network.residual > limits.tolerance) & (state.steps < limits.max_steps) & ~state.halted

    xp = namespace(start.network.precision)
    network = start.network._replace(residual=xp.full_like(start.network.residual, np.inf))
    no = xp.asarray(False)
    first = start._replace(network=network, steps=xp.zeros((), np.int32), converged=no, halted=no)
    last = while_loop(unfinished, lambda state: em_step(parts, rows, state, limits), first)
    if start.lagged is None or last.lagged is None:
        return last
    return last._replace(converged=last.converged & ~start.lagged, lagged=last.lagged | start.lagged)


_compiled_first_state = jit(_first_state)
_compiled_iterate = jit(_iterate)


@remembered
def _ascend(parts: Parts, rows: WeightedRows | None, start: State, limits: Limits) -> State:
    if _on_host(parts, rows, start, limits):
        return _iterate(parts, rows, jax.tree.map(np.asarray, start), limits)
    return _compiled_iterate(parts, rows, start, limits)


def _evidence(parts: Parts, state: State) -> ExpectedEvidence:
    """Under a flat prior the best means do not depend on Ω, so the M-step takes them at once."""
    return state.evidence if parts.level is None else state.evidence.about(state.centre)


def _offsets(parts: Parts, network: ModeNetwork) -> tuple[Array, Array]:
    """Ω and Ψ as their priors see them."""
    if parts.effects is None:
        return network.graph, network.graph[:0]
    stack = parts.effects.offsets(network)
    return stack[: stack.shape[1]], stack[stack.shape[1] :]


def _rates(parts: Parts, state: State) -> Rates:
    precision, effects = _offsets(parts, state.network)
    rates = parts.prior.rates(state.beliefs, precision)
    if parts.effects is None:
        return rates
    # An edge appears in both triangles, and an effect only once.
    below = 2 * parts.effects.mixture.rate(effects, state.beliefs["effect_probability"])
    return Rates(jnp.concatenate([rates.entries, below]))


def _update(parts: Parts, beliefs: Beliefs, network: ModeNetwork) -> tuple[Beliefs, ArrayLike]:
    precision, effects = _offsets(parts, network)
    if "common" in beliefs:
        beliefs = beliefs | {"common": network.graph - network.precision}
    new, change = parts.prior.update(beliefs, precision)
    if parts.effects is None:
        return new, change
    # A block that is held keeps its prior's variables too.
    new = optax.tree.where(parts.effects.moves_precision, new, beliefs)
    old = beliefs["effect_probability"]
    share = parts.effects.mixture.next_share(effects, old, jnp.ones(effects.shape, bool))
    share = jnp.where(parts.effects.moves_effects, share, old)
    change = jnp.maximum(parts.effects.moves_precision * change, log_change(old, share))
    return new | {"effect_probability": share}, change


def _spread(evidence: ExpectedEvidence) -> Array:
    """(groups, d). A column may be constant among the rows that count."""
    xp = namespace(evidence.covs)
    variances = evidence.covs.diagonal(0, 1, 2)
    return xp.sqrt(xp.where(variances > 0, variances, np.inf))


def _evidence_change(old: ExpectedEvidence, new: ExpectedEvidence) -> ArrayLike:
    """In units of correlation."""
    if new is old:
        return 0.0
    spread = _spread(old)
    covs = abs(new.covs - old.covs) / spread[:, :, None] / spread[:, None]
    return namespace(covs).maximum(covs.max(), (abs(new.means - old.means) / spread).max())


def _rate_change(old: Rates, new: Rates, evidence: ExpectedEvidence, network: ModeNetwork) -> ArrayLike:
    """In the units of the M-step's residual."""
    if new is old:
        return 0.0
    xp = namespace(new.entries)
    spread = _spread(evidence)
    units = spread[:, :, None] * spread[:, None]
    if network.effects is not None:
        units = ChainLoss(evidence.covs[0]).units(network.precision)
    entries = xp.where(new.entries == old.entries, 0, abs(new.entries - old.entries))
    similarity = (len(spread) - 1) * xp.abs(new.similarity - old.similarity)
    trace = xp.max(xp.abs(new.trace - old.trace) / spread[0] ** 2) / evidence.sizes[0]
    return trace + xp.max((entries + similarity) / units / evidence.sizes[:, None, None])
