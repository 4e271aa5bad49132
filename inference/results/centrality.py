"""How central each node is, with intervals from the posterior or bootstrap draws."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from inference.correlations import partial_correlations
from inference.results.record import FitRecord
from inference.results.views import group_names, node_names, square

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
    names = node_names(result)
    source = next((name for name in ("posterior", "bootstrap") if "omega" in result.draws.get(name, ())), None)
    parts = []
    for number, group in enumerate(group_names(result)):
        drawn = _drawn_centralities(result, source, None if group is None else number) if source else {}
        if source == "posterior":
            estimates = {measure: values.mean(axis=0) for measure, values in drawn.items()}
        else:
            estimates = centralities(square(result, "precision", group).to_numpy())
        labels = {} if group is None else {"group": group}
        for measure, estimate in estimates.items():
            columns = {"node": names, "measure": measure, "estimate": estimate}
            if drawn:
                columns["lower"], columns["upper"] = np.quantile(drawn[measure], [0.025, 0.975], axis=0)
            parts.append(pd.DataFrame(labels | columns))
    return pd.concat(parts, ignore_index=True)


def _drawn_centralities(result: FitRecord, source: str, group: int | None) -> dict[str, np.ndarray]:
    """Each measure (draws, p), for evenly spaced draws of one group's network."""
    draws = result.draws[source]
    # With a low-rank part, the edges are those of the sparse part alone.
    omega = draws.get("sparse", draws["omega"]).to_numpy()
    if group is not None:
        omega = omega[:, :, group]
    chains, length = omega.shape[:2]
    chosen = np.linspace(0, chains * length - 1, min(chains * length, _MAX_DRAWS)).astype(int)
    # The matrices are small, and on a busy machine threads that wait for each other take many times as long.
    with threadpool_limits(limits=1, user_api="blas"):
        drawn = [centralities(omega[divmod(i, length)]) for i in chosen]
    return {measure: np.array([draw[measure] for draw in drawn]) for measure in drawn[0]} if drawn else {}
