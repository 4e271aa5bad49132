"""The network that groups have in common, and how much they differ on each pair."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from inference.correlations import partial_correlations
from inference.estimate import Estimate
from inference.graphs.untied import untied_partials


def common_table(estimate: Estimate, names: Sequence[str]) -> pd.DataFrame:
    """A row for each pair. The prior draws the groups together, so their spread is taken from their own rows."""
    edges = estimate.edges
    first, second = np.triu_indices(len(names), 1)
    present = edges.selected if edges.probability is None else edges.probability
    prevalence = np.broadcast_to(present, edges.value.shape).mean(0)[first, second]
    partials = edges.columns.get("partial_correlation")
    partials = partial_correlations(edges.value) if partials is None else partials
    mean = partials.mean(0)
    spread = partials.std(0)
    if estimate.scatters is not None:
        untied = np.stack(list(map(untied_partials, edges.value, estimate.scatters)))
        noise = (1 - partials**2) ** 2 / estimate.scatters[:, :1, :1]
        is_edge = np.broadcast_to(edges.selected, edges.value.shape).any(0)
        between = untied.var(0) - noise.mean(0) * (1 - 1 / len(untied))
        mean = np.where(is_edge, untied.mean(0).clip(-1, 1), mean)
        spread = np.where(is_edge, np.sqrt(between.clip(0)), spread)
    labels = np.array(names, object)
    return pd.DataFrame(
        {
            "source": labels[first],
            "target": labels[second],
            "prevalence": prevalence,
            "partial_correlation": mean[first, second],
            "partial_spread": spread[first, second],
            "selected": (prevalence > 0.5).astype(np.int64),
        }
    )
