"""From a NumPyro model to its sweeps, or to the site that stands in the way."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from numpyro import handlers

from graphmodels.numerics.backend import full_precision
from samplers.engine import cast
from samplers.means.constant import ConstantMean
from samplers.parts import GroupParts, Mean, Position, Prior, Rows
from samplers.parts.prior import kind_of_prior, names_of_priors, read_prior
from samplers.parts.record import load_parts
from samplers.parts.rows import read_rows
from samplers.priors.fixed import FixedPrior
from samplers.rows.exact import ExactRows
from samplers.rows.joined import JoinedRows
from samplers.sweep import Sweep
from samplers.trace.sites import Refusal, Sites
from samplers.tuning import Tuning

load_parts("samplers.priors", "samplers.means", "samplers.rows")


class ModelSweeps(NamedTuple):
    """A sweep for each of a model's networks, which share no site, and the latent sites that have no cells."""

    sweeps: tuple[Sweep, ...]
    empty: Position


def read_model(
    model: Callable, args: tuple, kwargs: dict[str, Any], tuning: Tuning, auxiliary: dict[str, Any] | None = None
) -> ModelSweeps:
    """The sweeps of ``model(*args, **kwargs)``, or an error that names a site which they cannot serve.

    Whatever depends on concrete arguments alone, like a scatter matrix, is computed now, even under ``jit``. The
    ``auxiliary`` part of a running chain's state tells what traced arguments cannot: how many rows are incomplete.
    """
    try:
        return _read(model, args, kwargs, tuning, auxiliary)
    except Refusal as first:
        refusal = first
    # If NUTS could not take the refused sites over, this raises the refusal that is really the cause.
    sites_for_nuts(model, args, kwargs, tuning)
    raise refusal


def read_sweep(model: Callable, args: tuple, kwargs: dict[str, Any], tuning: Tuning | None = None) -> Sweep:
    """The sweep of a model with one network."""
    (sweep,) = read_model(model, args, kwargs, tuning or Tuning()).sweeps
    return sweep


def sites_for_nuts(model: Callable, args: tuple, kwargs: dict[str, Any], tuning: Tuning) -> list[str]:
    """The sites that must be given for the sweeps to serve the rest. Each round hands over one more, so this ends."""
    given: Position = {}
    while True:
        try:
            _read(handlers.condition(model, given), args, kwargs, tuning, None, needs_network=False)
        except Refusal as refusal:
            if refusal.probe is None:
                raise
            given[refusal.site] = refusal.probe
        else:
            return list(given)


@full_precision
def _read(
    model: Callable,
    args: tuple,
    kwargs: dict[str, Any],
    tuning: Tuning,
    auxiliary: dict[str, Any] | None,
    needs_network: bool = True,
) -> ModelSweeps:
    with jax.ensure_compile_time_eval():
        sites = Sites(model, args, kwargs, auxiliary)
        sweeps = []
        for site in sites.latent:
            if sites.is_free(site) and kind_of_prior(sites, site):
                prior = read_prior(sites, site)
                tables = [_tables_of(sites, prior, matrix, tuning) for matrix in range(prior.num_groups)]
                sweeps.append(Sweep.of(prior, tables, tuning, sites.needs_start))
        for kind in Mean.kinds():
            while table := sites.rows_of_fixed_precision(*kind.reads):
                rows = _rows_at(sites, table, kind, tuning)
                parts = GroupParts(kind.read(sites, table, rows), rows)
                sweeps.append(Sweep.of(FixedPrior.of_rows(sites, table), [[parts]], tuning, sites.needs_start))
        if needs_network and not sweeps:
            found = {site: type(sites.law(site)).__name__ for site in sites.latent}
            raise ValueError(
                f"GraphGibbs needs a latent site whose distribution is one of {names_of_priors()}, and no subclass, "
                f"or latent GaussianRows. The latent sites here are {found}. Use NUTS."
            )
        sites.check_all_served()
        return ModelSweeps(tuple(cast(sweep, sweeps[0].dtype) for sweep in sweeps), sites.empty)


def _tables_of(sites: Sites, prior: Prior, matrix: int, tuning: Tuning) -> list[GroupParts]:
    """All tables of one of the prior's matrices. Those with the same latent mean are joined."""
    tables: list[GroupParts] = []
    for kind in Mean.kinds():
        while site := sites.rows_with(prior.omega, prior.index(matrix), *kind.reads):
            rows = _rows_at(sites, site, kind, tuning)
            place = _with_same_mean(sites, site, tables) if kind is ConstantMean else None
            if place is None:
                tables.append(GroupParts(kind.read(sites, site, rows), rows))
            else:
                tables[place] = tables[place]._replace(rows=JoinedRows.of([*tables[place].rows.members, rows]))
    size = prior.num_nodes
    return tables or [GroupParts(ConstantMean.of_no_rows(sites, size), ExactRows.empty(size))]


def _rows_at(sites: Sites, site: str, kind: type[Mean], tuning: Tuning) -> Rows:
    if sites.is_scaled(site) and not kind.takes_weights:
        name = type(sites.law(site)).__name__
        sites.refuse(site, f"its density is scaled or masked, which GaussianRows can be, but not {name}")
    return tuning.tuned(read_rows(sites, site))


def _with_same_mean(sites: Sites, site: str, tables: list[GroupParts]) -> int | None:
    """Which of the ``tables`` has the latent mean of the rows at ``site``."""
    law = sites.law(site)
    for place, (mean, _) in enumerate(tables):
        if isinstance(mean, ConstantMean) and sites.parents(site, law.loc) == {mean.level.site}:
            sites.source(site, law.loc, law.event_shape)
            return place
    return None
