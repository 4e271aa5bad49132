"""Schedules for the walker: how each prior is approached, from a wide spike to its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.special import erfc

from graphmodels.models.lasso import NARROWING, chance_level
from graphmodels.numerics.algebra import inverse, log_det
from graphmodels.numerics.backend import jit, namespace
from inference.modes.em import Parts, State
from inference.modes.maximise import Limits
from inference.modes.priors.clusters import Clusters, spectral_memberships
from inference.modes.priors.joint import Joint
from inference.modes.priors.spike_slab import Mixture, SpikeSlab
from inference.modes.rows import ExpectedEvidence
from inference.modes.walk import Rung, Schedule

Spikes = Sequence[Array | float]

# A lower rung only supplies a start. Among millions of pairs a few always sit between spike and slab, and waiting for
# them would take most of the time.
_LOWER_RUNG_STEPS = 4
ROUGH_TOLERANCE = 1e-3
# The joint spike's rate λ₁/v₀ in standard errors of n·C: from letting a third of all noise through, to none.
_STANDARD_ERRORS = np.array([1, 1.5, 2, 2.5, 3, 4, 6])
# Rungs that would give a node more edges than this by chance are left out: they are the slowest, and mostly noise.
_MOST_CHANCE_EDGES = 40
_EARLY_SLACK = 20
JOINT_RIDGE = 0.1
# The chain graph paper's penalties on Ω grow like n, but a standard error only like √n. Its largest study has this n.
LARGEST_STUDY = 400
CHAIN_RUNGS = 10


def default_spikes(size: Array | float, nodes: int) -> list[Array | float]:
    """Four spike rates. At the rate z√n, an absent edge enters if it is z standard errors from zero.

    The first rung is a lasso that lets few chance edges in. The second is far narrower, so that it hands the
    survivors to the slab: rungs in between would shrink them away first. The last is nearly a point mass.
    """
    return [chance_level(nodes) * size**0.5 * factor for factor in (1, 4, 8, NARROWING)]


def spike_ladder(parts: Parts, spikes: Spikes, limits: Limits) -> Schedule:
    """The spike-and-slab lasso at rising rates."""
    lower = limits._replace(max_steps=_LOWER_RUNG_STEPS)
    rungs = [Rung(_at(parts, spike), lower) for spike in spikes[:-1]]
    return Schedule([*rungs, Rung(_at(parts, spikes[-1]), limits)], enter=_without_traces)


@jit
def _without_traces(parts: Parts, state: State, fresh: bool) -> State:
    """Drop the edges that are within one standard error of zero.

    Such an edge is redundant, but EM would take dozens of steps to slide it from the slab into the spike.
    """
    precision = state.network.precision
    diagonal = jnp.diagonal(precision)
    clear = state.evidence.sizes[0] * precision**2 > jnp.outer(diagonal, diagonal)
    kept = jnp.where(clear | jnp.eye(len(diagonal), dtype=bool), precision, 0)
    return state._replace(
        network=state.network._replace(precision=jnp.where(jnp.isfinite(log_det(kept)), kept, precision))
    )


def default_joint_spikes(lambda1: ArrayLike, rows: ArrayLike, p: int, variance: ArrayLike) -> list[Array | float]:
    """The default v₀ for groups of ``rows`` rows whose p columns have this ``variance``."""
    useful = p * erfc(_STANDARD_ERRORS / 2**0.5) <= _MOST_CHANCE_EDGES
    widest = namespace(lambda1, rows, variance).minimum(lambda1 / (variance * rows**0.5), 0.5)
    return [widest / errors for errors in _STANDARD_ERRORS[useful].tolist()]


def joint_ladder(
    parts: Parts, spikes: Spikes, limits: Limits, restart: bool = True, ridge: float = JOINT_RIDGE
) -> Schedule:
    """Dynamic posterior exploration (Li, McCormick and Clark 2019, section 6), after one step that screens the pairs.

    An entry that a spike has shrunk seldom returns to the slab. So with ``restart``, a rung's first E-step reads the
    unshrunk (C_g + ridge · diag C_g)⁻¹ on the pairs that are still in play. For the first rung those are what one
    M-step under its spike leaves: with few rows, most large entries of the whole inverse are noise.
    """
    early = limits._replace(tolerance=limits.tolerance * _EARLY_SLACK)
    screening = Rung(_at(parts, spikes[0]), limits._replace(max_steps=1), fresh=False)
    rungs = [Rung(_at(parts, spike), early, fresh=restart) for spike in spikes]
    return Schedule([screening, *rungs[:-1], rungs[-1]._replace(limits=limits)], enter=partial(_restart_cells, ridge))


@jit
def _restart_cells(ridge: float, parts: Parts, state: State, fresh: bool) -> State:
    assert isinstance(parts.prior, Joint)
    covs = state.evidence.covs
    precision = state.network.precision
    unshrunk = jax.vmap(inverse)(covs * (1 + ridge * jnp.eye(covs.shape[1], dtype=covs.dtype)))
    in_play = (precision != 0) | (state.beliefs["cell"][0] < 0.5)
    beliefs = parts.prior.expect(parts.prior.start(state.evidence), jnp.where(fresh, in_play * unshrunk, precision))
    return state._replace(beliefs={name: value.astype(covs.dtype) for name, value in beliefs.items()})


def lowest_chain_spikes(size: Array | float) -> tuple[float, Array | float]:
    """Where the paper's even ladders start: λ₀ at 10, and ξ₀ at 0.1n.

    Past its largest study, ξ₀ starts at 2√n instead: at 0.1n no correlation under 0.1 could ever enter.
    """
    return 10.0, 0.1 * namespace(size).minimum(size, (size * LARGEST_STUDY) ** 0.5)


def exploration(parts: Parts, effect_spikes: Spikes, edge_spikes: Spikes, limits: Limits) -> Schedule:
    """DPE: every pair of spikes, each from the best of its three predecessors (Shen et al., section 3.2.2).

    A rung whose residuals become collinear hands on the cold start. A last rung solves the top pair to the end.
    """
    width = len(edge_spikes)
    rungs = []
    for (s, effect_spike), (t, edge_spike) in product(enumerate(effect_spikes), enumerate(edge_spikes)):
        back = (width, 1, width + 1) if s and t else (width if s else min(t, 1),) * 3
        rungs.append(Rung(_at(parts, edge_spike, effect_spike), rough(limits), back, drop_if_halted=True))
    top = rungs.pop()._replace(drop_if_halted=False)
    final = Rung(top.parts, limits._replace(max_condition=np.inf), (1, 1, 1))
    return Schedule([*rungs, top, final], reach=width + 1)


def conditional_exploration(parts: Parts, effect_spikes: Spikes, edge_spikes: Spikes, limits: Limits) -> Schedule:
    """DCPE: the ladder of Ψ with Ω = I, then that of Ω with Ψ fixed, and both at the top (section S3.2).

    A rung of Ω that does not converge is undone.
    """
    assert parts.effects is not None
    only_effects = parts._replace(effects=parts.effects._replace(moves_precision=False))
    only_edges = parts._replace(effects=parts.effects._replace(moves_effects=False))
    first = [Rung(_at(only_effects, edge_spikes[0], spike), rough(limits)) for spike in effect_spikes]
    second = [
        Rung(_at(only_edges, spike, effect_spikes[-1]), rough(limits), undo_if_unfinished=True) for spike in edge_spikes
    ]
    return Schedule([*first, *second, Rung(_at(parts, edge_spikes[-1], effect_spikes[-1]), limits)])


def rough(limits: Limits) -> Limits:
    """For a rung that only supplies a start."""
    return limits._replace(tolerance=max(limits.tolerance, ROUGH_TOLERANCE))  # type: ignore[type-var]


def default_schedule(parts: Parts, evidence: ExpectedEvidence, limits: Limits) -> Schedule:
    """The way to a model's own spikes that ``fit`` takes by default. For use under ``jit``."""
    size = evidence.sizes.mean()
    prior = parts.prior

    def even(lowest: ArrayLike, mixture: Mixture) -> Spikes:
        return list(jnp.linspace(jnp.clip(lowest, mixture.slab, mixture.spike), mixture.spike, CHAIN_RUNGS))

    if parts.effects is None:
        return _prior_schedule(parts, evidence, limits)
    lowest_effect, lowest_edge = lowest_chain_spikes(size)
    effect_spikes = even(lowest_effect, parts.effects.mixture)
    if isinstance(prior, SpikeSlab):
        limits = limits._replace(max_condition=10 * size)
        return exploration(parts, effect_spikes, even(lowest_edge, prior.mixture), limits)
    schedule = _prior_schedule(parts, evidence, limits)
    own = list(schedule.rungs)
    first = [Rung(own[0].parts._replace(effects=parts.effects.at(spike)), rough(limits)) for spike in effect_spikes]
    return schedule._replace(rungs=first + own)


def _prior_schedule(parts: Parts, evidence: ExpectedEvidence, limits: Limits) -> Schedule:
    size = evidence.sizes.mean()
    prior = parts.prior
    if not isinstance(prior, SpikeSlab | Joint | Clusters):
        return Schedule([Rung(parts, limits)])
    p = len(prior.spread)
    variance = jnp.median(jnp.diagonal(evidence.covs, axis1=1, axis2=2)[:, :p] / prior.spread**2)
    if isinstance(prior, SpikeSlab):
        top = prior.mixture.spike
        slab = prior.mixture.slab
        return spike_ladder(
            parts, [*(jnp.clip(variance * own, slab, top) for own in default_spikes(size, p)[:-1]), top], limits
        )
    if isinstance(prior, Joint):
        wider = [jnp.maximum(own, prior.spike) for own in default_joint_spikes(prior.lambda1, size, p, variance)]
        return joint_ladder(parts, [*wider, prior.spike], limits)
    # Clusters show best in a lasso that admits weak edges too, with a penalty of two standard errors.
    rates = prior.cluster_rate._replace(fixed=jnp.full_like(prior.cluster_rate.fixed, 2 * variance * size**0.5))
    pilot = Rung(parts._replace(prior=replace(prior, cluster_rate=rates)), limits._replace(max_steps=1))
    return Schedule([pilot, Rung(parts, limits)], enter=_restart_clusters)


def _restart_clusters(parts: Parts, state: State, fresh: bool) -> State:
    assert isinstance(parts.prior, Clusters)
    graph = parts.prior.graph(state.network.precision)
    memberships = spectral_memberships(graph.weights, parts.prior.known, len(graph.blocks))
    return state._replace(beliefs=state.beliefs | parts.prior.given(memberships, graph))


def _at(parts: Parts, spike: Array | float, effect_spike: Array | float | None = None) -> Parts:
    """The parts at other spikes."""
    assert isinstance(parts.prior, SpikeSlab | Joint)
    effects = parts.effects if parts.effects is None or effect_spike is None else parts.effects.at(effect_spike)
    return Parts(parts.prior.at(spike), parts.level, effects)
