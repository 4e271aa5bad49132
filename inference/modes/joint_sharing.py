"""Which groups hold each edge, and which hold it at the same value.

The paper's δ is one indicator for all groups, so an edge of one group is left unpenalised in the others and
turns up there as noise. This step weighs the alternatives for each pair that EM put in the slab. Its evidence is
every group's unshrunk estimate of the entry with its standard error (Laplace's approximation). A pair is absent,
or alike in all groups, or mixed; in a mixed pair each group lacks it, has the pair's common value, or its own.
How often it does each is learned for every group, or else for every pair, from a few kinds of prevalence.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp, softmax

from graphmodels.distributions.tied import prevalence_kinds

_MAX_EXACT_ENTRIES = 5000
_NODES = np.linspace(-6, 6, 25)
_EM_STEPS = 30
_STEPS_PER_SPREAD = 10


class Sharing(NamedTuple):
    """Posterior probabilities for k pairs."""

    present: np.ndarray  # (groups, k): the entry is not zero
    differs: np.ndarray  # (groups, groups, k): two groups' entries are not equal
    alike: np.ndarray  # (k,): all groups have one non-zero value
    one_sided: np.ndarray  # (groups, groups, k): just one of two groups has the edge


def entry_variances(precision: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """n times the variance of each fitted entry, when these pairs and the diagonal are all that is estimated."""
    p = len(precision)
    if len(rows) + p > _MAX_EXACT_ENTRIES:
        # The variance in the complete graph is an upper bound that needs no large matrix.
        return precision[rows, rows] * precision[columns, columns] + precision[rows, columns] ** 2
    cov = np.linalg.inv(precision)
    j = np.r_[np.arange(p), rows]
    k = np.r_[np.arange(p), columns]
    information = cov[np.ix_(j, j)] * cov[np.ix_(k, k)] + cov[np.ix_(j, k)] * cov[np.ix_(k, j)]
    # With the diagonal first, the factor's last block belongs to the pairs with the diagonal integrated out.
    root = np.linalg.cholesky(information + 1e-12 * np.diag(np.diag(information)))[p:, p:]
    return np.sum(solve_triangular(root, np.eye(len(rows)), lower=True) ** 2, axis=0)


def _log_normal(value: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -(value**2 / variance + np.log(2 * np.pi * variance)) / 2


def _grid(estimate: np.ndarray, variance: np.ndarray, prior_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (nodes, k) for the common value, dense around each estimate, and the prior's log mass at each."""
    centres = np.vstack([estimate, 0 * prior_variance])
    scales = np.sqrt(np.vstack([variance, prior_variance]))
    nodes = np.sort(np.concatenate(centres + _NODES[:, None, None] * scales), axis=0)
    log_mass = np.log(np.maximum(np.gradient(nodes, axis=0), 1e-300)) + _log_normal(nodes, prior_variance)
    return nodes, log_mass - logsumexp(log_mass, axis=0)


class _Likelihoods(NamedTuple):
    """Likelihoods of each group's estimate, scaled so that the largest of a group's is about one."""

    absent: np.ndarray  # (groups, k)
    common: np.ndarray  # (groups, nodes, k)
    own: np.ndarray  # (groups, k)
    log_mass: np.ndarray  # (nodes, k)
    nodes: np.ndarray

    def away_from_zero(self) -> "_Likelihoods":
        """The prior of the common value times its square. Many groups would else share edges too weak to mean any."""
        log_mass = self.log_mass + np.log(np.maximum(self.nodes**2, 1e-300))
        return self._replace(log_mass=log_mass - logsumexp(log_mass, axis=0))


def _evidence(estimate: np.ndarray, variance: np.ndarray, log_absent: np.ndarray, slab: np.ndarray) -> _Likelihoods:
    nodes, log_mass = _grid(estimate, variance, np.exp(np.log(slab).mean(0)))
    peak = _log_normal(0 * estimate, variance)
    logs = (
        log_absent,
        _log_normal(estimate[:, None] - nodes, variance[:, None]) - peak[:, None],
        _log_normal(estimate, variance + slab) - peak,
    )
    absent, common, own = (np.exp(np.maximum(log, -600)) for log in logs)
    return _Likelihoods(absent, common, own, log_mass, nodes)


class _Mixed(NamedTuple):
    """The pairs, given that they are of one mixed kind."""

    log_likelihood: np.ndarray  # (k,)
    node: np.ndarray  # (nodes, k), the probability of each common value
    absent: np.ndarray  # (groups, nodes, k), the probability of that state given the node
    common: np.ndarray

    @classmethod
    def of(cls, evidence: _Likelihoods, states: np.ndarray) -> "_Mixed":
        """``states`` (groups, 3) has the prior probabilities of no edge, the common value and an own one."""
        absent = (states[:, :1] * evidence.absent)[:, None]
        common = states[:, 1, None, None] * evidence.common
        total = absent + common + (states[:, 2:] * evidence.own)[:, None]
        at_nodes = evidence.log_mass + np.log(total).sum(0)
        return cls(logsumexp(at_nodes, axis=0), softmax(at_nodes, axis=0), absent / total, common / total)

    def summary(self) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood, and the probabilities (2, groups, k) of the first two states."""
        return self.log_likelihood, np.stack(
            [np.sum(self.node * state, axis=1) for state in (self.absent, self.common)]
        )

    def both(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """(groups, groups, k): the probability that one group is in a state and another in a second."""
        return np.einsum("gnk,hnk->ghk", self.node * first, second, optimize=True)


def _pair_priors(kinds: np.ndarray, known: np.ndarray | float) -> np.ndarray:
    """Each pair's prior weights of being absent, alike or of each mixed kind: (kinds, k) or (kinds, 1)."""
    own = np.vstack([1 - known, np.outer(kinds[1:] / kinds[1:].sum(), known)])
    return np.where(np.isnan(known), kinds[:, None], np.maximum(own, 1e-300))


def share(
    estimate: np.ndarray,
    unit_variance: np.ndarray,
    rows: np.ndarray,
    scale: np.ndarray,
    pairs: int | None,
    known: np.ndarray | float = np.nan,
    by_prevalence: bool = False,
) -> Sharing:
    """Weigh the alternatives for k of all ``pairs`` pairs; the rest count as absent. With None, all k exist.

    The arrays are (groups, k): ``estimate`` has the variance ``unit_variance / rows``, and ``scale`` is √(ω_jj ω_kk).
    Where ``known`` (k,) is not NaN, it is a pair's own prior probability of not being absent.
    """
    # The normal curve understates the evidence against zero in small samples. A lone pair with partial correlation r
    # has unit_variance / estimate² = 1 + 1/r², and its exact likelihood ratio is (1 − r²)^(n/2).
    squared_correlation = estimate**2 / np.maximum(unit_variance - estimate**2, 1.001 * estimate**2)
    log_absent = rows / 2 * np.log1p(-squared_correlation)
    return _weigh(estimate, unit_variance / rows, log_absent, scale, pairs, known, by_prevalence)


def unequal_partials(fisher: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """(groups, groups, k): the probability that two groups' partial correlations differ, if both have the edge.

    ``fisher`` (groups, k) has Fisher's z of each group's unshrunk partial correlation, with that ``variance``.
    """
    sharing = _weigh(fisher, variance, -(fisher**2) / variance / 2, np.ones_like(fisher), None, np.nan)
    both = in_both(sharing.present, sharing.one_sided)
    return np.clip((sharing.differs - sharing.one_sided) / np.maximum(both, 1e-12), 0, 1)


def partials_differ(present: np.ndarray, one_sided: np.ndarray, unequal: np.ndarray) -> np.ndarray:
    """The probability that two groups' partial correlations differ: one lacks the edge, or both have it unequally.

    ``present`` is (groups, ...), and the other two are (groups, groups, ...).
    """
    return np.clip(one_sided + in_both(present, one_sided) * unequal, 0, 1)


def with_other_pairs(values: np.ndarray, first: np.ndarray, second: np.ndarray, p: int) -> np.ndarray:
    """Matrices (..., p, p) of the ``values`` (..., k) of some pairs. A pair that was not weighed gets their mean."""
    typical = values.sum(-1) / max(values.shape[-1], 1)
    matrices = np.tile(typical[..., None, None], (p, p))
    matrices[..., first, second] = matrices[..., second, first] = values
    return matrices


def in_both(present: np.ndarray, one_sided: np.ndarray) -> np.ndarray:
    """The probability that two groups both have the edge."""
    return np.maximum(present[:, None] + present - one_sided, 0) / 2


def _weigh(
    estimate: np.ndarray,
    variance: np.ndarray,
    log_absent: np.ndarray,
    scale: np.ndarray,
    pairs: int | None,
    known: np.ndarray | float,
    by_prevalence: bool = False,
) -> Sharing:
    """``log_absent`` is the log likelihood of a zero, less that of the estimate.

    The shares of the kinds, and without ``by_prevalence`` those of each state within a group, are learned by EM with
    one pseudo-count each. The share of absent pairs stays as the mode has it: weak edges were never among the k, so
    EM would let it run up.
    """
    groups, k = estimate.shape
    states = np.full((1, groups, 3), 1 / 3)
    if by_prevalence:
        states = np.repeat(prevalence_kinds(groups)[:, None], groups, axis=1)
    # As many pseudo-counts say alike as say mixed.
    pseudo = np.r_[1, np.full(len(states), 1 / len(states))]
    kinds = np.r_[1e-300 if pairs is None else pairs - k + 1, (k + 1) * pseudo / 2]
    present = np.ones_like(estimate)
    for step in range(_EM_STEPS):
        is_new = step % _STEPS_PER_SPREAD == 0
        if is_new:
            # Non-zero entries are normal on the scale of partial correlations, with one pseudo-entry of 0.3.
            spread = (np.sum(present * (estimate / scale) ** 2) + 0.3**2) / (present.sum() + 1)
            evidence = _evidence(estimate, variance, log_absent, spread * scale**2)
            evidence = evidence.away_from_zero() if by_prevalence else evidence
            alike = logsumexp(evidence.log_mass + np.log(evidence.common).sum(0), axis=0)
        if is_new or not by_prevalence:
            used = states
            mixed, in_state = map(np.stack, zip(*(_Mixed.of(evidence, own).summary() for own in used)))
        log_likelihoods = np.vstack([np.log(evidence.absent).sum(0), alike, mixed])
        kind = softmax(np.log(_pair_priors(kinds, known)) + log_likelihoods, axis=0)
        present = 1 - kind[0] - np.einsum("ck,cgk->gk", kind[2:], in_state[:, 0])
        kinds[1:] = (k + 1) * (kind[1:].sum(1) + pseudo) / (kind[1:].sum() + 2)
        if not by_prevalence:
            counts = (in_state[0] @ kind[2]).T
            states = (np.c_[counts, kind[2].sum() - counts.sum(1)][None] + 1) / (kind[2].sum() + 3)
    differs, lacks = np.zeros((2, groups, groups, k))
    for weight, own in zip(kind[2:], used):
        law = _Mixed.of(evidence, own)
        differs += weight * (1 - law.both(law.absent, law.absent) - law.both(law.common, law.common))
        lacks += weight * law.both(law.absent, 1 - law.absent)
    distinct = (1 - np.eye(groups))[:, :, None]
    one_sided = (lacks + lacks.swapaxes(0, 1)) * distinct
    return Sharing(np.clip(present, 0, 1), np.clip(differs * distinct, 0, 1), kind[1], np.clip(one_sided, 0, 1))
