"""The network that groups have in common, and how much they differ on each pair."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from inference.correlations import partial_correlations
from inference.estimate import Estimate

_MOST_DRAWS = 200


def common_table(estimate: Estimate, names: Sequence[str]) -> pd.DataFrame:
    """A row for each pair. A group without the edge counts with a partial correlation of zero."""
    edges = estimate.edges
    first, second = np.triu_indices(len(names), 1)
    present = edges.selected if edges.probability is None else edges.probability
    prevalence = np.broadcast_to(present, edges.value.shape).mean(0)[first, second]
    partials = edges.columns.get("partial_correlation")
    partials = partial_correlations(edges.value) if partials is None else partials
    # Posterior means lie closer together than the groups do, so the spread is that within each draw.
    draws = estimate.draws.get("posterior", {}).get("omega", edges.value).reshape(-1, *edges.value.shape)
    chosen = draws[:: -(-len(draws) // _MOST_DRAWS)]
    spread = sum(partial_correlations(draw).std(0) for draw in chosen) / len(chosen)
    labels = np.array(names, object)
    return pd.DataFrame(
        {
            "source": labels[first],
            "target": labels[second],
            "prevalence": prevalence,
            "partial_correlation": partials.mean(0)[first, second],
            "partial_spread": np.asarray(spread, float)[first, second],
            "selected": (prevalence > 0.5).astype(np.int64),
        }
    )
