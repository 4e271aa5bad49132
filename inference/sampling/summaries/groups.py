"""What the draws of several groups say about the edges that they share, and those in which they differ.

The sampler's ties are between entries of Ω. They cannot say whether partial correlations are equal for counts and
ordinal items, whose latent rows have no units to choose. So the groups' unshrunk partial correlations are taken from
the latent rows of a few draws. These are multiple imputations, and Rubin's rules add the variance between them to the
variance within each.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax, random

from graphmodels.numerics.keys import unrolled
from inference.correlations import as_correlations, by_two_groups, partial_correlations
from inference.dataset import Dataset
from inference.estimate import Entries, Estimate
from inference.execution.programs import KeptJit
from inference.graphs.selection import select_edges
from inference.graphs.unshrunk import unshrunk_partials
from inference.modes.joint_sharing import in_both, partials_differ, share, unequal_partials, with_other_pairs
from inference.options import Options
from inference.sampling.run.chains import Chains
from inference.sampling.run.runner import Probe
from inference.sampling.run.verdict import MCSE_LIMIT, is_settled
from inference.sampling.summaries.edges import as_matrix, interval_of, stored_partials
from inference.specify.settings import JointSamplingSettings
from samplers.conditionals.moments import Evidence
from samplers.engine import GibbsState
from samplers.means.structured import StructuredMean
from samplers.priors.groups import GroupPrior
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


def weigh_partials(sweep: Sweep, states: GibbsState, number: int) -> np.ndarray:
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


def _sum_correlations(sweep: Sweep, states: GibbsState, number: int) -> np.ndarray:
    """(groups, p, p): the sample correlations of the latent rows, summed over the chains."""
    scatters = np.asarray(_evidence(sweep, states, number).scatter, float)
    return as_correlations(scatters).sum(0)


def group_probes(sweep: Sweep, by_partials: bool) -> dict[str, Probe]:
    """What a comparison of groups needs to know of the rows in a few draws."""
    is_latent = any(rows.cells is not None or isinstance(mean, StructuredMean) for mean, rows in sweep.groups)
    probes = {}
    if by_partials:
        probes["partials"] = Probe(weigh_partials, np.add, LATENT_LOOKS if is_latent else 1)
    if is_latent and len(sweep.groups) > 1:
        probes["correlations"] = Probe(_sum_correlations, np.add)
    return probes


def add_latent_scatters(estimate: Estimate, chains: Chains, dataset: Dataset) -> None:
    """Add each group's scatter matrix, if the table does not hold the rows that the network sees."""
    if "correlations" in chains.probed:
        sizes = np.array([len(rows) for rows in dataset.members])
        estimate.scatters = sizes[:, None, None] * as_correlations(chains.probed["correlations"])


class Unequal(NamedTuple):
    """Of each two groups and pair, (groups, groups, p, p)."""

    probability: np.ndarray  # of unequal partial correlations, if both groups have the edge
    mcse: np.ndarray


def _unequal(chains: Chains) -> Unequal:
    """The Monte Carlo error is the scatter of the probability when each mean of z moves by its own error."""
    sums = chains.probed["partials"]
    counts = sums[0, 0]
    first, second = np.nonzero(np.triu(counts >= _LEAST_SHARE * counts[0, 0], 1))
    count, total, squares, variances = sums[..., first, second]
    mean = total / count
    between = np.maximum(squares - count * mean**2, 0) / np.maximum(count - 1, 1)
    variance = variances / count + (1 + 1 / count) * between
    probability = unequal_partials(mean, variance)

    errors = np.sqrt(between / count) * np.random.default_rng(0).standard_normal((_REPEATS, *mean.shape))
    squared_changes = sum((unequal_partials(mean + error, variance) - probability) ** 2 for error in errors)
    mcse = np.sqrt(squared_changes / _REPEATS)
    return Unequal(*(with_other_pairs(values, first, second, len(counts)) for values in (probability, mcse)))


def add_groups(
    estimate: Estimate,
    chains: Chains,
    prior: GroupPrior,
    dataset: Dataset,
    options: Options,
    settings: JointSamplingSettings,
    by_partials: bool,
) -> None:
    """Add the differences, and give each group its own share of a pair's probability of the slab."""
    assert dataset.groups is not None and estimate.edges.probability is not None
    edges = estimate.edges
    slab = estimate.edges.probability
    distinct = 1 - np.eye(len(dataset.group_names))
    differs = as_matrix(chains.averaged["differs"]) * distinct[:, :, None, None]
    if "delta" not in estimate.diagnostics:
        edges.columns["probability_slab"] = slab
        if settings.share:
            sizes = np.bincount(dataset.groups)
            edges.probability, differs, one_sided = _by_group(chains, slab, differs, sizes, bool(settings.prevalence))
            if by_partials:
                differs = partials_differ(edges.probability, one_sided, _unequal(chains).probability)
            edges.selected = select_edges(edges.probability, options.fdr)
            edges.columns["probability_positive"] *= edges.probability / np.maximum(slab, 1e-300)
    _add_differences(estimate, chains, differs, {}, options.fdr, by_partials)
    estimate.diagnostics |= {"penalty": prior.law.penalty, "lambda2": np.asarray(prior.law.lambda2).item()}
    if settings.form != "plain":
        estimate.diagnostics["spike"] = np.asarray(prior.law.spike).item()


def add_tied_groups(estimate: Estimate, chains: Chains, options: Options, by_partials: bool) -> None:
    """Add the differences. Each group's edges, and which of two groups has one, are shares of the draws."""
    edges = estimate.edges
    assert edges.probability is not None

    def square(band: np.ndarray) -> np.ndarray:
        return by_two_groups(as_matrix(band), len(edges.value))

    watched = chains.watched["probability_differs"]
    differs = square(watched.mean)
    error = square(watched.mcse)
    settled = square(is_settled(chains.watched, "probability_differs")) == 1
    if by_partials:
        unequal, unequal_error = _unequal(chains)
        own_error = in_both(edges.probability, differs) * unequal_error
        differs = partials_differ(edges.probability, differs, unequal)
        # The sum of its terms' errors, which is a bound.
        edge_error = edges.columns["mcse"]
        error = (1 - unequal / 2) * error + unequal * (edge_error[:, None] + edge_error) / 2 + own_error
        settled &= edges.columns["settled"][:, None] & edges.columns["settled"] & (own_error < MCSE_LIMIT)
    if "delta" not in estimate.diagnostics:
        edges.columns["probability_slab"] = as_matrix(chains.averaged["slab"])
    _add_differences(estimate, chains, differs, {"mcse": error, "settled": settled}, options.fdr, by_partials)
    # This is the fused prior in the limit of no spike, and with no pull between values that differ.
    estimate.diagnostics |= {"penalty": "fused", "lambda2": 0.0, "spike": 0.0}


def _add_differences(
    estimate: Estimate,
    chains: Chains,
    differs: np.ndarray,
    columns: dict[str, np.ndarray],
    fdr: float | None,
    by_partials: bool,
) -> None:
    """Add those of the probabilities ``differs``, with the intervals of the differences in partial correlation."""
    edges = estimate.edges
    edges.columns["shared"] = np.asarray(edges.selected.all(0))
    draws = stored_partials(chains)
    groups = len(edges.value)
    intervals = [interval_of(draws[:, a] - draws[:, b]) for a, b in zip(*np.triu_indices(groups, 1))]
    lower, upper = (by_two_groups(np.stack(ends), groups) for ends in zip(*intervals))
    columns = columns | {"partial_lower": lower, "partial_upper": upper}
    estimate.differences = Entries(edges.value[:, None] - edges.value, select_edges(differs, fdr), differs, columns)
    estimate.diagnostics["compared"] = "partial" if by_partials or "delta" in estimate.diagnostics else "precision"


def _by_group(
    chains: Chains, slab: np.ndarray, differs: np.ndarray, sizes: np.ndarray, by_prevalence: bool
) -> tuple[np.ndarray, ...]:
    """Divide the slab's probability among the groups, from each entry's posterior mean and variance."""
    present = slab.copy()
    differs = differs.copy()
    one_sided = np.zeros_like(differs)
    j, k = np.nonzero(np.triu(slab[0] > 0.5))
    if len(j):
        entries = chains.watched["precision"]
        diagonal = chains.watched["diagonal"].mean
        estimate, variance = (as_matrix(band)[:, j, k] for band in (entries.mean, entries.variance))
        rows = sizes[:, None] * np.ones(len(j))
        scale = np.sqrt(diagonal[:, j] * diagonal[:, k])
        sharing = share(estimate, variance * rows, rows, scale, None, by_prevalence=by_prevalence)
        for matrix, values in (present, sharing.present), (differs, sharing.differs), (one_sided, sharing.one_sided):
            matrix[..., j, k] = matrix[..., k, j] = values * slab[0, j, k]
    return present, differs, one_sided
