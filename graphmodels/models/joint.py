"""Several groups, each with its own network: the joint spike-and-slab graphical lasso."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels import hyperpriors, priors
from graphmodels.distributions import Edges, GaussianRows, JointPrecisionPrior
from graphmodels.distributions.base import is_concrete
from graphmodels.distributions.joint import Form, Penalty
from graphmodels.observations import BelowLimit, Counts, Observation
from graphmodels.sites import Hyper, override, renamed
from graphmodels.structure import RowStructure
from graphmodels.table import Table


def default_lambda2(penalty: Penalty, num_groups: int) -> float:
    """One, shared among the fused terms in which a group's entry appears."""
    return 1 / max(num_groups - 1, 1) if penalty == "fused" else 1.0


def joint_spike_and_slab(
    y: ArrayLike | None = None,
    group: ArrayLike | None = None,
    *,
    penalty: Penalty = "fused",
    form: Form = "double",
    lambda0: float = 1.0,
    lambda1: float = 1.0,
    lambda2: float | None = None,
    spike: float | None = None,
    prior_edges: ArrayLike | None = None,
    edge_probability: Hyper = None,
    differ_probability: Hyper = None,
    mean: Hyper = None,
    observation: Observation | None = None,
    rows: RowStructure | None = None,
    standardize: bool = True,
    shape: tuple[int, int, int] | None = None,
) -> None:
    """The site ``omega`` is (groups, p, p). ``edge`` says which pairs are linked, and ``differ`` which may differ.

    This is the model of Li, McCormick and Clark (2019), equations 9 to 11. Group g's sites are ``mean_g`` and
    ``y_g``, counted from 0 in the sorted order of the labels. A hyperparameter left at None is learned under a default
    prior. Give a NumPyro distribution to change that prior, or a value to fix it.

    Args:
        y: the (n, p) table. NaN marks a missing cell.
        group: (n,) labels.
        penalty: "fused" draws the groups' entries together, and "group" only their zeros.
        form: "double" has both indicators, "single" only ``edge``, and "plain" none: the Bayesian joint lasso.
        lambda0: twice the rate of the diagonal's exponential prior.
        lambda1: the slab's rate on each |ω|.
        lambda2: the slab's rate on dissimilarity. By default 1, or 1 / (groups − 1) if fused.
        spike: v₀, by which the spike divides both rates. By default ``lambda1`` / v₀ = 3 √(mean rows of a group).
        prior_edges: (p, p) prior probabilities of δ, and NaN where it is ``edge_probability``.
        edge_probability: π_δ, Beta(1, p) by default.
        differ_probability: π_ξ, Beta(2, 2) by default. ``differ`` has an effect only where ``edge`` is 1.
        mean: each group's μ, (p,).
        observation: :class:`Gaussian` (the default), :class:`Counts` or :class:`Ordinal`, cut group by group.
        rows: outliers, covariates, people, time or hidden factors; see :class:`RowStructure`.
            Each group has its own sites for these, whose names end in ``_g``.
        standardize: state the rates in units of each column's spread within groups. The draws are on the scale of
            ``y`` either way.
        shape: (groups, rows of each, p) in place of ``y`` and ``group``; with 0 rows it is the prior alone.

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(joint_spike_and_slab, 0)).get_trace(form="single", shape=(2, 5, 3)))
    ['edge_probability', 'edge', 'omega', 'mean_0', 'y_0', 'mean_1', 'y_1']
    """
    tables = _tables(y, group, observation, rows, standardize, shape)
    p = tables[0].num_nodes
    spread = jnp.sqrt(_pooled_variance(tables))
    lambda2 = default_lambda2(penalty, len(tables)) if lambda2 is None else lambda2
    v0 = jnp.minimum(lambda1 / (3 * _sizes(tables).mean() ** 0.5), 0.5) if spike is None else spike
    if form not in ("plain", "single", "double"):
        raise ValueError(f"form must be 'plain', 'single' or 'double', not {form!r}.")
    if all(map(is_concrete, (lambda0, lambda1, lambda2, v0))):
        _check_rates(lambda0, lambda1, lambda2, v0)
    if form == "plain" and prior_edges is not None:
        raise ValueError("prior_edges needs a spike, and the plain form has none.")

    edge = None
    differ = None
    with override(edge_probability=edge_probability, differ_probability=differ_probability):
        if form != "plain":
            linked = numpyro.sample("edge_probability", dist.Beta(1.0, float(p)))
            edge = numpyro.sample("edge", Edges(linked, p, prior_edges))
        if form == "double":
            different = numpyro.sample("differ_probability", hyperpriors.differ_probability())
            differ = numpyro.sample("differ", Edges(different, p))
    law = JointPrecisionPrior(
        penalty,
        len(tables),
        spread,
        lambda0=lambda0,
        lambda1=lambda1,
        lambda2=lambda2,
        spike=v0,
        edge=edge,
        differ=differ,
    )
    omega = numpyro.sample("omega", law)
    for g, table in enumerate(tables):
        with renamed(suffix=f"_{g}"), override(mean=mean):
            mu = numpyro.sample("mean", table.mean_prior)
            if table.has_likelihood:
                with table.observed():
                    numpyro.sample("y", GaussianRows(mu, omega[g], table.num_rows), obs=table.y)


def grouped_spike_and_slab(
    y: ArrayLike | None = None,
    group: ArrayLike | None = None,
    *,
    prior_edges: ArrayLike | None = None,
    edge_probability: Hyper = None,
    differ_probability: Hyper = None,
    role_shares: Hyper = None,
    prevalence: bool = False,
    slab_precision: Hyper = None,
    node_rate: Hyper = None,
    mean: Hyper = None,
    observation: Observation | None = None,
    rows: RowStructure | None = None,
    standardize: bool = True,
    shape: tuple[int, int, int] | None = None,
) -> None:
    """In each pair, a group has no edge, a value that it shares with other groups, or its own. ``pattern`` says which.

    Group g's rows are N(μ_g, Ω_g⁻¹), under the prior of :func:`graphmodels.priors.grouped_spike_and_slab`. This is
    :func:`joint_spike_and_slab` with point masses for both spikes, and with the slab of :func:`spike_and_slab`. Those
    two explain the other arguments. A group has an edge exactly where its entry of ``omega`` is not zero, and two
    groups differ exactly where their entries do.

    Args:
        y: the (n, p) table.
        group: (n,) labels.
        edge_probability: the share of pairs that are an edge in some group.
        differ_probability: the share of those edges whose value not all groups share.
        role_shares: (3,): in such an edge, the shares of groups that lack it, share its value and have their own.
        prevalence: learn how common each edge is, in place of ``role_shares``. Use this for ten groups or more.

    >>> from numpyro import handlers
    >>> trace = handlers.trace(handlers.seed(grouped_spike_and_slab, 0)).get_trace(shape=(2, 5, 3))
    >>> trace["pattern"]["value"].shape, trace["omega"]["value"].shape
    ((2, 3, 3), (2, 3, 3))
    """
    tables = _tables(y, group, observation, rows, standardize, shape)
    omega = priors.grouped_spike_and_slab(
        tables[0].num_nodes,
        len(tables),
        variance=_pooled_variance(tables),
        ridge=jnp.stack([table.ridge for table in tables]),
        prior_edges=prior_edges,
        edge_probability=edge_probability,
        differ_probability=differ_probability,
        role_shares=role_shares,
        prevalence=prevalence,
        slab_precision=slab_precision,
        node_rate=node_rate,
    )
    for g, table in enumerate(tables):
        with renamed(suffix=f"_{g}"), override(mean=mean):
            mu = numpyro.sample("mean", table.mean_prior)
            if table.has_likelihood:
                with table.observed():
                    numpyro.sample("y", GaussianRows(mu, omega[g], table.num_rows), obs=table.y)


def _sizes(tables: list[Table]) -> np.ndarray:
    return np.array([max(table.num_rows, 1) for table in tables])


def _pooled_variance(tables: list[Table]) -> Array:
    variances = jnp.stack([table.variance for table in tables])
    return jnp.average(variances, axis=0, weights=_sizes(tables))


def _check_rates(lambda0: float, lambda1: float, lambda2: float, spike: ArrayLike) -> None:
    if not (lambda0 > 0 and lambda1 > 0 and lambda2 >= 0):
        raise ValueError(f"lambda0 and lambda1 must be > 0 and lambda2 ≥ 0, not {lambda0}, {lambda1} and {lambda2}.")
    if not 0 < np.asarray(spike) <= 1:
        raise ValueError(f"spike is the spike's width over the slab's, above 0 and at most 1; it cannot be {spike}.")


def _tables(
    y: ArrayLike | None,
    group: ArrayLike | None,
    observation: Observation | None,
    structure: RowStructure | None,
    standardize: bool,
    shape: tuple[int, int, int] | None,
) -> list[Table]:
    """Each group's rows, with their own exposures and structure."""
    if y is None and shape is not None and len(shape) == 3:
        return [Table.of(None, observation, standardize, shape[1:], structure)] * shape[0]
    if y is None or group is None:
        raise ValueError("Give the table y and each row's group, or shape=(groups, rows, nodes) for no data.")
    if not is_concrete(group):
        raise ValueError(
            "group decides the shapes of the sites, so it cannot be traced. Bind it with functools.partial."
        )
    table = np.asarray(y) if is_concrete(y) else jnp.asarray(y)
    if np.shape(group) != table.shape[:1]:
        raise ValueError(f"group has shape {np.shape(group)}, but y has {len(table)} rows.")
    if structure is not None:
        structure.check_rows(len(table))
    tables = []
    for label in np.unique(np.asarray(group)):
        rows = np.flatnonzero(np.asarray(group) == label)
        if len(rows) < 2:
            raise ValueError(f"Group {label} has fewer than two rows.")
        own_observation = _observation_of(rows, observation, table.shape)
        own_structure = None if structure is None else structure.of_rows(rows, len(table))
        tables.append(Table.of(table[rows], own_observation, standardize, None, own_structure))
    return tables


def _observation_of(rows: np.ndarray, observation: Observation | None, shape: tuple[int, ...]) -> Observation | None:
    """How these ``rows`` of a table of ``shape`` are observed."""
    if isinstance(observation, BelowLimit):
        return dataclasses.replace(observation, cells=jnp.broadcast_to(observation.cells, shape)[rows])
    if not isinstance(observation, Counts):
        return observation
    exposure = jnp.broadcast_to(observation.exposure, shape)[rows]
    lost = None if observation.lost is None else jnp.broadcast_to(observation.lost, shape)[rows]
    return dataclasses.replace(observation, exposure=exposure, lost=lost)
