"""How central each node is, with intervals from the posterior or bootstrap draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from inference.correlations import partial_correlations
from inference.results.views import group_names, node_names, square

if TYPE_CHECKING:
    from inference.results.record import FitRecord

# Two measures cost p³ a draw, so they are left out of networks larger than this.
_MAX_NODES_CUBIC = {"closeness": 150, "predictability": 500}
_MAX_DRAWS = 200


def centralities(precision: np.ndarray) -> dict[str, np.ndarray]:
    """Each measure (p,) of one precision matrix. None depends on the variables' units."""
    p = len(precision)
    partial = partial_correlations(precision)
    measures = {"strength": np.abs(partial).sum(axis=1), "expected_influence": partial.sum(axis=1)}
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


def centrality_table(result: FitRecord) -> pd.DataFrame:
    """A row for each node and measure: the posterior mean or point estimate, and a 95% interval from any draws."""
    names, parts = node_names(result), []
    source = next((name for name in ("posterior", "bootstrap") if "omega" in result.draws.get(name, ())), None)
    for number, group in enumerate(group_names(result)):
        drawn = []
        if source:
            # With a low-rank part, the edges are those of the sparse part alone.
            omega = result.draws[source].get("sparse", result.draws[source]["omega"]).to_numpy()
            omega = omega if group is None else omega[:, :, number]
            count = omega.shape[0] * omega.shape[1]
            chosen = np.linspace(0, count - 1, min(count, _MAX_DRAWS)).astype(int)
            # The matrices are small, and on a busy machine threads that wait for each other take many times as long.
            with threadpool_limits(limits=1, user_api="blas"):
                drawn = [centralities(omega[divmod(i, omega.shape[1])]) for i in chosen]
        point = {} if source == "posterior" else centralities(square(result, "precision", group).to_numpy())
        for measure in point or drawn[0]:
            values = np.array([draw[measure] for draw in drawn])
            columns = {"estimate": point[measure] if point else values.mean(axis=0)}
            if drawn:
                columns["lower"], columns["upper"] = np.quantile(values, [0.025, 0.975], axis=0)
            labels = ({} if group is None else {"group": group}) | {"node": names, "measure": measure}
            parts.append(pd.DataFrame(labels | columns))
    return pd.concat(parts, ignore_index=True)
