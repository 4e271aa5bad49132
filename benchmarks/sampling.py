"""One chain of each model beside its peer, in effective draws a second."""

from collections.abc import Callable
from functools import partial

import numpy as np

import graphmodels as gm
from benchmarks import efficiency, numpy_sampler, tables
from benchmarks.efficiency import Rate, Stream, rate_of
from benchmarks.tables import Table
from benchmarks.timing import Row, costs

SPIKE = 0.02
MODELS: dict[str, Callable] = {
    "spike-and-slab": gm.spike_and_slab,
    "bayesian-glasso": gm.bayesian_glasso,
    "horseshoe": gm.horseshoe,
    "sparse-low-rank": gm.sparse_low_rank,
    "adjusted": gm.adjusted,
    "adjusted counts": partial(gm.adjusted, observation=gm.Counts()),
    "joint": gm.joint_spike_and_slab,
    "clusters": gm.latent_clusters,
    "chain": gm.chain_graph,
}


def ours(model: str, table: Table, **options: object) -> tuple[Stream, float]:
    arguments = [value for name, value in table.options.items() if name != "counts"]
    return efficiency.gibbs(MODELS[model], table.y, *arguments, **options)


def _bdgraph(model: str, table: Table) -> Rate:
    """It is told the true share of edges or, on a real table, the one that we learn."""
    if table.truth is not None:
        return efficiency.bdgraph(table.y, tables.edge_share(table.truth))
    return efficiency.bdgraph(table.y, float(rate_of(ours(model, table)[0], budget=2).mean.mean()))


def _numpy(_: str, table: Table) -> Rate:
    bins = gm.covariate_bins(table.options["pair_covariate"])
    return rate_of(draw[None] for draw in numpy_sampler.sweeps(table.y, SPIKE, bins, "counts" in table.options))


PEERS: dict[str, Callable[[str, Table], Rate]] = {
    "BDgraph": _bdgraph,
    "NUTS": lambda model, table: rate_of(efficiency.nuts(MODELS[model], table.y), np.inf, 40),
    "NumPy": _numpy,
    "block update": lambda model, table: rate_of(ours(model, table, spike=SPIKE, update="block")[0]),
    "no node blocks": lambda model, table: rate_of(ours(model, table, node_blocks=0)[0]),
}
# The last three models have discrete sites, which NUTS cannot sample, and no published sampler.
_PEER_OF = dict(zip(MODELS, ["BDgraph", "NUTS", "NUTS", "NUTS", "NumPy", "NumPy", None, None, None]))


def _recovery(rate: Rate, table: Table) -> str | None:
    if table.truth is None or table.networks > 1 or np.isnan(rate.mean).any():
        return None
    true, false, missed = table.recovery(rate.mean > 0.5)
    return f"{true} of {true + missed}, {false}"


def compare(model: str, size: str, peer: str | None) -> Row:
    table = tables.load(model, size)
    stream, compilation = ours(model, table)
    rate, spiked = rate_of(stream), next(stream).dtype == bool
    row = {"ms a sweep": 1e3 * rate.seconds, "ESS/s": rate.per_second}
    # An inverse, and two rank-one changes of half of Σ for each column.
    row |= costs(compilation, 3 * table.networks * table.y.shape[1] ** 3, rate.seconds)
    row["true, false"] = _recovery(rate, table) if spiked else None
    if peer is None:
        return row
    theirs = PEERS[peer](model, table)
    row |= {"peer": peer, "its ms": 1e3 * theirs.seconds, "its ESS/s": theirs.per_second}
    return row | {
        "ratio": rate.per_second / theirs.per_second,
        "its true, false": _recovery(theirs, table) if spiked else None,
    }


CASES = {
    # At ten times the size, the peers would need hours to warm up.
    f"{model}, {size}": partial(compare, model, size, None if number == 1 else peer)
    for model, peer in _PEER_OF.items()
    for number, size in enumerate(tables.sizes(model))
}
CASES["collapsed update, p = 100"] = partial(compare, "spike-and-slab", "p = 100", "block update")
CASES["node blocks, breast cancer"] = partial(compare, "spike-and-slab", "breast cancer", "no node blocks")
