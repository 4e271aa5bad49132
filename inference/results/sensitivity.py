"""How the selection of edges moves with the prior share of edges, without a refit.

Each pair keeps its learned Bayes factor, so its posterior odds move as its prior odds do. That is exact for a pair's
odds given the rest of the model. It leaves out that the rest, such as the other edges and the slab, would move too.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from inference.graphs.selection import select
from inference.results.record import FitRecord

SHARES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)


def sensitivity_table(result: FitRecord, prior_edges: np.ndarray | None) -> pd.DataFrame | None:
    """A row for each share, the fit's own among them. Pairs that have their own ``prior_edges`` keep them."""
    edges = result.edges
    is_grouped = "group" in edges
    if "evidence" not in result.tables or is_grouped and "probability_slab" not in edges:
        return None
    prior = result.tables["evidence"]["prior_probability"].to_numpy()
    is_free = (prior > 0) & (prior < 1)
    if prior_edges is not None:
        is_free &= np.resize(np.isnan(prior_edges[np.triu_indices(len(prior_edges), 1)]), len(prior))
    if not is_free.any():
        return None
    # With groups, the share is that of the pairs that are an edge in some group.
    shares = result.draws["posterior"]["edge_probability"].to_numpy() if is_grouped else prior[is_free]
    own_share = float(f"{shares.mean():.6g}")

    # A pair that was in no draw stays out at any share.
    is_drawn = edges["probability"].to_numpy() > 0
    edges = edges[is_drawn]
    score = edges["probability"].to_numpy()
    if result.run["settings"].get("signed"):
        score = np.maximum(edges["probability_positive"].to_numpy(), score - edges["probability_positive"].to_numpy())
    in_slab = edges["probability_slab" if is_grouped else "probability"].to_numpy().clip(max=1)
    was_selected = edges["selected"].to_numpy() == 1
    rows = []
    for share in sorted({*SHARES, own_share}):
        shift = is_free[is_drawn] * (logit(share) - logit(own_share))
        growth = np.where(shift == 0, 1.0, expit(logit(in_slab) + shift) / in_slab)
        selected = select(score * growth, result.run["options"]["fdr"])
        kept = int((selected & was_selected).sum())
        rows.append((share, int(selected.sum()), kept, int(selected.sum()) - kept))
    return pd.DataFrame(rows, columns=["prior_share", "edges", "kept", "gained"])
