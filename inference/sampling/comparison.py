"""Whether two groups that both have an edge have it with the same partial correlation.

The sampler's ties are between entries of Ω, and cannot answer that for counts and ordinal items, whose latent rows
have no units to choose. So the groups' unshrunk partial correlations are taken from the latent rows of a few draws.
These are multiple imputations, and Rubin's rules add the variance between them to the variance within each.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax, random

from graphmodels.numerics.keys import unrolled
from inference.correlations import partial_correlations
from inference.execution.programs import KeptJit
from inference.graphs.unshrunk import unshrunk_partials
from inference.modes.joint_sharing import unequal_partials, with_other_pairs
from inference.sampling.chains import Chains
from samplers.engine import GibbsState
from samplers.steps.moments import Evidence
from samplers.sweep import Sweep

# A pair is weighed if it is an edge in this share of the draws that were looked at.
_LEAST_SHARE = 0.2
# Latent rows differ from draw to draw, so each batch is looked at this many times.
LATENT_LOOKS = 4
_REPEATS = 8


@KeptJit
def _evidence(sweep: Sweep, states: GibbsState, number: int) -> Evidence:
    """That of each chain and group."""

    def of_chain(inputs: tuple[Array, GibbsState]) -> Evidence:
        key, state = inputs
        position = state.position | state.auxiliary
        groups = []
        for group, (mean, rows) in enumerate(sweep.groups):
            augmented = mean.augment(random.fold_in(key, group), position, rows, sweep.precision(position, group))
            groups.append(mean.evidence(augmented, rows))
        return Evidence.stack(groups)

    chains = len(states.position[sweep.prior.omega])
    return lax.map(of_chain, (random.split(random.fold_in(unrolled(random.key(0)), number), chains), states))


def weigh(sweep: Sweep, states: GibbsState, number: int) -> np.ndarray:
    """(4, groups, p, p): over the chains in which a pair is an edge, the sums of 1, z, z² and the variance of z.

    Here z is Fisher's transform of a group's unshrunk partial correlation. The first diagonal counts all chains.
    """
    evidence = jax.device_get(_evidence(sweep, states, number))
    omegas = states.position[sweep.prior.omega]
    indicators = states.position["pattern"].any(1) if "pattern" in states.position else states.position["edge"]
    sums = np.zeros((4, *omegas.shape[1:]))
    sums[0] = len(omegas) * np.eye(omegas.shape[-1])
    for omega, is_edge, scatters, rows in zip(omegas, indicators, evidence.scatter, evidence.size):
        first, second = np.nonzero(np.triu(is_edge, 1))
        strength = np.abs(partial_correlations(omega)).max(0) * is_edge
        partials = unshrunk_partials(np.asarray(scatters), np.asarray(rows), strength, first, second)
        fisher, variance = partials.fisher(np.asarray(rows)[:, None])
        sums[..., first, second] += [np.ones_like(fisher), fisher, fisher**2, variance]
    return sums


class Unequal(NamedTuple):
    """Of each two groups and pair, (groups, groups, p, p)."""

    probability: np.ndarray  # of unequal partial correlations, if both groups have the edge
    mcse: np.ndarray


def unequal(chains: Chains) -> Unequal:
    """The Monte Carlo error is the scatter of the probability when each mean of z moves by its own error."""
    assert chains.probed is not None
    counts = chains.probed[0, 0]
    first, second = np.nonzero(np.triu(counts >= _LEAST_SHARE * counts[0, 0], 1))
    count, total, squares, variances = chains.probed[..., first, second]
    mean = total / count
    between = np.maximum(squares - count * mean**2, 0) / np.maximum(count - 1, 1)
    variance = variances / count + (1 + 1 / count) * between
    probability = unequal_partials(mean, variance)

    errors = np.sqrt(between / count) * np.random.default_rng(0).standard_normal((_REPEATS, *mean.shape))
    squared_changes = sum((unequal_partials(mean + error, variance) - probability) ** 2 for error in errors)
    mcse = np.sqrt(squared_changes / _REPEATS)
    return Unequal(*(with_other_pairs(values, first, second, len(counts)) for values in (probability, mcse)))
