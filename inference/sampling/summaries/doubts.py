"""What a sampled fit says about the questions that the data cannot decide."""

import numpy as np
import pandas as pd

from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.graphs.stand_ins import FEWEST_DRAWS, find_stand_ins
from inference.sampling.run.chains import Chains


def add_stand_ins(estimate: Estimate, chains: Chains, dataset: Dataset) -> None:
    """Add the table "stand_ins", with a row for each edge of each set, if enough draws were stored."""
    stored = chains.kept.get("pattern", chains.kept["edge"])
    is_grouped = estimate.edges.value.ndim == 3
    if stored.shape[0] * stored.shape[1] < FEWEST_DRAWS or stored.ndim != 2 + estimate.edges.value.ndim:
        return
    groups = dataset.group_names if is_grouped else [""]
    shape = (len(groups), dataset.p, dataset.p)
    present = stored.reshape(-1, *shape) != 0
    probability = np.reshape(np.asarray(estimate.edges.probability), shape)
    sets = [(group, own) for group in range(len(groups)) for own in find_stand_ins(present[:, group])]
    rows = [
        (number, groups[group], dataset.names[i], dataset.names[j], probability[group, i, j], own.probability)
        for number, (group, own) in enumerate(sets, 1)
        for i, j in zip(own.sources, own.targets)
    ]
    kinds = {"set": int, "group": str, "source": str, "target": str, "probability": float, "probability_any": float}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    estimate.tables["stand_ins"] = table if is_grouped else table.drop(columns="group")


def crowding_warnings(share: float) -> list[str]:
    """A warning if the learned prior probability of an edge, averaged over the pairs, is a half or more."""
    if share < 0.5:
        return []
    return [
        f"The learned share of pairs that are edges is {share:.2f}, so a probability over 0.5 says little: a pair "
        "on which the data are silent gets that too. Select edges by --fdr, or rely only on probabilities near 0 or 1."
    ]
