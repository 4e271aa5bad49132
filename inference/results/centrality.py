"""How central each node is, with intervals from the posterior or bootstrap draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from inference.correlations import partial_correlations
from inference.results.record import FitRecord
from inference.results.views import group_names, node_names, pair_indices, square

# Two measures cost p³ a draw, so they are left out of networks larger than this.
_MAX_NODES_CUBIC = {"closeness": 150, "predictability": 500}
_MAX_DRAWS = 200
_SOURCES = ("posterior", "bootstrap")

Measures = dict[str, np.ndarray]


class Centralities(NamedTuple):
    """Those of all groups. A single network counts as one group."""

    estimates: Measures  # (groups, p)
    drawn: Measures  # (groups, draws, p); empty if there are no draws


def centralities(precision: np.ndarray, communities: np.ndarray | None = None) -> Measures:
    """Each measure (p,) of one precision matrix. None depends on the variables' units."""
    p = len(precision)
    partial = partial_correlations(precision)
    measures = {"strength": np.abs(partial).sum(axis=1), "expected_influence": partial.sum(axis=1)}
    if communities is not None:
        bridges = np.where(communities[:, None] == communities, 0.0, partial)
        measures["bridge_strength"] = np.abs(bridges).sum(axis=1)
        measures["bridge_expected_influence"] = bridges.sum(axis=1)
    if p <= _MAX_NODES_CUBIC["closeness"]:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import shortest_path

        lengths = csr_array(np.abs(partial))
        lengths.data = 1 / lengths.data
        # The harmonic form, which stays finite when the graph falls into parts.
        distances = shortest_path(lengths, directed=True) + np.diag(np.full(p, np.inf))
        measures["closeness"] = np.sum(1 / distances, axis=1) / (p - 1)
    if p <= _MAX_NODES_CUBIC["predictability"]:
        try:
            measures["predictability"] = 1 - 1 / np.diag(np.linalg.inv(np.eye(p) - partial))
        except np.linalg.LinAlgError:
            measures["predictability"] = np.full(p, np.nan)
    return measures


def _of_listed_pairs(result: FitRecord, communities: np.ndarray | None) -> Measures:
    """The measures that are sums over a node's edges, which need no matrix."""
    names = node_names(result)
    first, second = pair_indices(result.edges, names)
    partial = result.edges["partial_correlation"].to_numpy()
    sizes = {"strength": np.abs(partial), "expected_influence": partial}
    if communities is not None:
        sizes |= {f"bridge_{name}": own * (communities[first] != communities[second]) for name, own in sizes.items()}
    return {name: np.bincount(np.r_[first, second], np.r_[own, own], len(names)) for name, own in sizes.items()}


def communities_of(result: FitRecord) -> np.ndarray | None:
    """(p,): a number for each node's community, if the nodes have any."""
    nodes = result.nodes.drop_duplicates("node")
    return nodes["community"].factorize()[0] if "community" in nodes else None


def spaced_draws(result: FitRecord, group: int) -> list[np.ndarray]:
    """Evenly spaced draws or bootstrap replicates of one group's precision matrix; none if the fit made none."""
    draws = next((result.draws[name] for name in _SOURCES if "omega" in result.draws.get(name, ())), None)
    if draws is None:
        return []
    # With a low-rank part, the edges are those of the sparse part alone.
    omega = draws.get("sparse", draws["omega"]).to_numpy()
    if "group" in result.edges:
        omega = omega[:, :, group]
    chains, length = omega.shape[:2]
    chosen = np.linspace(0, chains * length - 1, min(chains * length, _MAX_DRAWS)).astype(int)
    return [omega[divmod(i, length)] for i in chosen]


def stacked(several: Sequence[Measures]) -> Measures:
    """Each measure with one more first axis."""
    return {measure: np.array([own[measure] for own in several]) for measure in several[0]} if several else {}


def measure_groups(result: FitRecord) -> Centralities:
    """The estimates are posterior means, or else the values at the mode."""
    communities = communities_of(result)
    if result.method == "tiles":
        return Centralities(stacked([_of_listed_pairs(result, communities)]), {})
    groups = group_names(result)
    drawn = []
    # The matrices are small, and on a busy machine threads that wait for each other take many times as long.
    with threadpool_limits(limits=1, user_api="blas"):
        for number in range(len(groups)):
            drawn.append(stacked([centralities(omega, communities) for omega in spaced_draws(result, number)]))
    if "omega" in result.draws.get("posterior", ()):
        estimates = [{measure: values.mean(axis=0) for measure, values in own.items()} for own in drawn]
    else:
        estimates = [centralities(square(result, "precision", group).to_numpy(), communities) for group in groups]
    return Centralities(stacked(estimates), stacked(drawn))


def centrality_table(result: FitRecord, found: Centralities) -> pd.DataFrame:
    """A row for each node and measure, with a 95% interval from any draws."""
    names = node_names(result)
    parts = []
    for number, group in enumerate(group_names(result)):
        labels = {} if group is None else {"group": group}
        for measure, estimates in found.estimates.items():
            columns = {"node": names, "measure": measure, "estimate": estimates[number]}
            if found.drawn:
                columns["lower"], columns["upper"] = np.quantile(found.drawn[measure][number], [0.025, 0.975], axis=0)
            parts.append(pd.DataFrame(labels | columns))
    return pd.concat(parts, ignore_index=True)
