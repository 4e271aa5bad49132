"""Bayes factors of edges: they tell evidence of absence from absence of evidence."""

from typing import Any

import numpy as np
import pandas as pd

VERDICTS = ("absent", "probably absent", "undecided", "probably present", "present")
_THRESHOLDS = (1 / 10, 1 / 3, 3, 10)


def evidence_table(edges: pd.DataFrame, p: int, prior_probability: Any) -> pd.DataFrame:
    """Each edge's posterior odds over its prior odds. An edge that the prior forces or forbids has none."""
    j, k = np.triu_indices(p, 1)
    prior = np.broadcast_to(np.asarray(prior_probability, float), (len(edges) // len(j), p, p))[:, j, k].ravel()
    posterior = edges["probability"].to_numpy()
    fixed = (prior == 0) | (prior == 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where(fixed, np.nan, posterior * (1 - prior) / ((1 - posterior) * prior))
    verdict = np.where(fixed, "fixed", np.array(VERDICTS, dtype=object)[np.digitize(factor, _THRESHOLDS)])
    labels = edges[[name for name in ("group", "source", "target") if name in edges]]
    return labels.assign(prior_probability=prior, probability=posterior, bayes_factor=factor, evidence=verdict)


def explain_empty_graph(edges: pd.DataFrame, evidence: pd.DataFrame | None, n: int) -> str:
    """Say whether the data speaks against edges or is too little to say."""
    # On Fisher's scale the largest of m null correlations is near √(2 log m) standard errors; allow at least two.
    detectable = np.tanh(max(np.sqrt(2 * np.log(len(edges))), 2) / np.sqrt(max(n - 3, 0.5)))
    reach = f"With {n} rows, partial correlations weaker than about {detectable:.2f} cannot be told from noise."
    if evidence is None:
        lacking = "evidence is lacking" if detectable > 0.2 else "there is evidence against strong edges"
        return f"No edge was selected: {lacking}. {reach}"
    against = int(evidence["evidence"].isin(VERDICTS[:2]).sum())
    verdict = "the evidence is mostly against edges" if 2 * against > len(edges) else "evidence is lacking"
    return f"No edge was selected: {verdict} (Bayes factor under 1/3 for {against} of {len(edges)} pairs). {reach}"
