"""Schedules for the walker: how each prior is approached, from a wide spike to its own."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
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
from graphmodels.numerics.trees import register_record
from inference.modes.em import Parts, State
from inference.modes.maximise import Limits
from inference.modes.priors.clusters import Clusters
from inference.modes.priors.joint import Joint
from inference.modes.priors.spike_slab import Mixture, SpikeSlab
from inference.modes.rows import ExpectedEvidence
from inference.modes.walk import Rung, Schedule
from inference.specify.mode_settings import CHAIN_RUNGS, JOINT_RIDGE

Spikes = Sequence[Array | float]
Ladder = OrderedDict[str, Spikes]
"""The rungs of one spike or penalty, or of two that make a grid. JAX would sort the names of a plain dict."""

# A lower rung only supplies a start. Among millions of pairs a few always sit between spike and slab, and waiting for
# them would take most of the time.
_LOWER_RUNG_STEPS = 4
ROUGH_TOLERANCE = 1e-3
# The joint spike's rate λ₁/v₀ in standard errors of n·C: from letting a third of all noise through, to none.
_STANDARD_ERRORS = np.array([1, 1.5, 2, 2.5, 3, 4, 6])
# Rungs that would give a node more edges than this by chance are left out: they are the slowest, and mostly noise.
_MOST_CHANCE_EDGES = 40
_EARLY_SLACK = 20
# The chain graph paper's penalties on Ω grow like n, but a standard error only like √n. Its largest study has this n.
LARGEST_STUDY = 400


@register_record
@dataclass(frozen=True)
class Route:
    """The way to a mode. Without a ladder it is one run of EM."""

    ladder: Ladder = field(default_factory=OrderedDict)
    conditional: bool = field(default=False, metadata={"static": True})  # DCPE in the place of DPE
    restart: bool = field(default=True, metadata={"static": True})  # whether each rung finds cells or clusters anew
    ridge: float | None = JOINT_RIDGE  # None leaves the joint model's first beliefs as they were given
    pilot: ArrayLike | None = None  # the rate of a first lasso, whose graph shows the clusters

    @classmethod
    def of(cls, **ladder: Spikes) -> "Route":
        return cls(OrderedDict(ladder))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the rungs which are shown."""
        lengths = tuple(map(len, self.ladder.values()))
        return (sum(lengths) + 1,) if self.conditional else lengths or (1,)


def default_route(parts: Parts, evidence: ExpectedEvidence) -> Route:
    """The way to a model's own spikes that ``fit`` takes by default. For use under ``jit``."""
    size = evidence.sizes.mean()
    prior = parts.prior
    ladder: Ladder = OrderedDict()

    def even(lowest: ArrayLike, mixture: Mixture) -> Spikes:
        return list(jnp.linspace(jnp.clip(lowest, mixture.slab, mixture.spike), mixture.spike, CHAIN_RUNGS))

    if parts.effects is not None:
        lowest_effect, lowest_edge = lowest_chain_spikes(size)
        ladder["effect_spike"] = even(lowest_effect, parts.effects.mixture)
        if isinstance(prior, SpikeSlab):
            return Route.of(**ladder, edge_spike=even(lowest_edge, prior.mixture))
    if not isinstance(prior, SpikeSlab | Joint | Clusters):
        return Route(ladder)
    p = len(prior.spread)
    variance = jnp.median(jnp.diagonal(evidence.covs, axis1=1, axis2=2)[:, :p] / prior.spread**2)
    if isinstance(prior, SpikeSlab):
        top, slab, _ = prior.mixture
        return Route.of(spike=[*(jnp.clip(variance * own, slab, top) for own in default_spikes(size, p)[:-1]), top])
    if isinstance(prior, Joint):
        wider = [jnp.maximum(own, prior.spike) for own in default_joint_spikes(prior.lambda1, size, p, variance)]
        return Route.of(spike=[*wider, prior.spike])
    # Clusters show best in a lasso that admits weak edges too, with a penalty of two standard errors.
    return Route(ladder, pilot=2 * variance * size**0.5)


def schedule_of(parts: Parts, route: Route, limits: Limits) -> Schedule:
    """The rungs of a route, for this kind of model. The last one has the ``limits``."""
    prior = parts.prior
    reach = route.shape[1] + 1 if len(route.shape) > 1 else 1
    if route.conditional:
        return Schedule(_conditional_exploration(parts, route.ladder, limits))
    if isinstance(prior, Joint) and route.ridge is not None:
        # Dynamic posterior exploration (Li, McCormick and Clark 2019, section 6). Its first step screens the pairs
        # under the first spike: with few rows, most large entries of a whole inverse are noise.
        early = limits._replace(tolerance=limits.tolerance * _EARLY_SLACK)
        rungs = list(_grid(parts, route, early, limits))
        screening = rungs[0]._replace(limits=limits._replace(max_steps=1), fresh=False, shown=False)
        return Schedule([screening, *rungs], reach, partial(_restart_cells, route.ridge))
    if isinstance(prior, Clusters):
        rungs = list(_grid(parts, route, limits, limits))
        if route.pilot is not None:
            pilot = rungs[0].parts.at(cluster_rate=route.pilot)
            rungs.insert(0, Rung(pilot, limits._replace(max_steps=1), rungs[0].back, shown=False))
        return Schedule(rungs, reach, _restart_clusters)
    if parts.effects is not None and limits.max_condition is not None:
        # DPE (Shen et al., section 3.2.2). A rung whose residuals become collinear hands on the cold start.
        *lower, top = _grid(parts, route, rough(limits), rough(limits))
        final = Rung(top.parts, limits._replace(max_condition=np.inf), (1,) * len(top.back))
        dropping = (rung._replace(drop_if_halted=True) for rung in lower)
        return Schedule([*dropping, top._replace(shown=False), final], reach)
    if isinstance(prior, SpikeSlab) and parts.effects is None:
        few_steps = limits._replace(max_steps=_LOWER_RUNG_STEPS)
        return Schedule(_grid(parts, route, few_steps, limits), reach, _without_traces)
    return Schedule(_grid(parts, route, limits, limits), reach)


def _grid(parts: Parts, route: Route, lower: Limits, top: Limits) -> Iterator[Rung]:
    """Each rung starts from the one before or, in a grid, from the best of its three predecessors."""
    shape = route.shape
    for place, values in zip(np.ndindex(shape), product(*route.ladder.values())):
        back: tuple[int, ...] = (1,)
        if len(shape) > 1:
            width = shape[1]
            back = (width, 1, width + 1) if all(place) else (width if place[0] else 1,) * 3
        is_top = all(index + 1 == length for index, length in zip(place, shape))
        yield Rung(parts.at(**dict(zip(route.ladder, values))), top if is_top else lower, back, fresh=route.restart)


def _conditional_exploration(parts: Parts, ladder: Ladder, limits: Limits) -> list[Rung]:
    """DCPE: the ladder of Ψ with Ω held, then that of Ω with Ψ held, and both at the top (section S3.2).

    A rung of Ω that does not converge is undone.
    """
    assert parts.effects is not None
    effect_spikes = ladder["effect_spike"]
    edge_spikes = ladder["edge_spike"]
    top = parts.at(effect_spike=effect_spikes[-1], edge_spike=edge_spikes[-1])
    only_effects = parts._replace(effects=parts.effects._replace(moves_precision=False)).at(edge_spike=edge_spikes[0])
    only_edges = parts._replace(effects=parts.effects._replace(moves_effects=False)).at(effect_spike=effect_spikes[-1])
    first = [Rung(only_effects.at(effect_spike=spike), rough(limits)) for spike in effect_spikes]
    second = [Rung(only_edges.at(edge_spike=spike), rough(limits), undo_if_unfinished=True) for spike in edge_spikes]
    return [*first, *second, Rung(top, limits)]


def default_spikes(size: Array | float, nodes: int) -> list[Array | float]:
    """Four spike rates. At the rate z√n, an absent edge enters if it is z standard errors from zero.

    The first rung is a lasso that lets few chance edges in. The second is far narrower, so that it hands the
    survivors to the slab: rungs in between would shrink them away first. The last is nearly a point mass.
    """
    return [chance_level(nodes) * size**0.5 * factor for factor in (1, 4, 8, NARROWING)]


@jit
def _without_traces(parts: Parts, state: State, fresh: bool) -> State:
    """Drop the edges that are within one standard error of zero.

    Such an edge is redundant, but EM would take dozens of steps to slide it from the slab into the spike.
    """
    precision = state.network.precision
    diagonal = jnp.diagonal(precision)
    clear = state.evidence.sizes[0] * precision**2 > jnp.outer(diagonal, diagonal)
    kept = jnp.where(clear | jnp.eye(len(diagonal), dtype=bool), precision, 0)
    # The user's start is left alone, as long as no optimiser has moved it.
    has_moved = (state.network.steps > 0) | state.converged
    precision = jnp.where(has_moved & jnp.isfinite(log_det(kept)), kept, precision)
    return state._replace(network=state.network._replace(precision=precision))


def default_joint_spikes(lambda1: ArrayLike, rows: ArrayLike, p: int, variance: ArrayLike) -> list[Array | float]:
    """The default v₀ for groups of ``rows`` rows whose p columns have this ``variance``."""
    useful = p * erfc(_STANDARD_ERRORS / 2**0.5) <= _MOST_CHANCE_EDGES
    widest = namespace(lambda1, rows, variance).minimum(lambda1 / (variance * rows**0.5), 0.5)
    return [widest / errors for errors in _STANDARD_ERRORS[useful].tolist()]


@jit
def _restart_cells(ridge: float, parts: Parts, state: State, fresh: bool) -> State:
    """A ``fresh`` rung's first E-step reads (C_g + ridge · diag C_g)⁻¹ on the pairs that are still in play.

    That is not shrunk, whereas an entry that a spike has shrunk seldom returns to the slab.
    """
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


def rough(limits: Limits) -> Limits:
    """For a rung that only supplies a start."""
    # A NumPy number in the place of a Python one would compile EM a second time.
    larger: Callable = max if isinstance(limits.tolerance, float) else jnp.maximum
    return limits._replace(tolerance=larger(limits.tolerance, ROUGH_TOLERANCE))


def _restart_clusters(parts: Parts, state: State, fresh: bool) -> State:
    assert isinstance(parts.prior, Clusters)
    graph = parts.prior.graph(state.network.precision)
    memberships = jnp.where(fresh, parts.prior.shown_by(graph), state.beliefs["memberships"])
    return state._replace(beliefs=state.beliefs | parts.prior.given(memberships, graph))
