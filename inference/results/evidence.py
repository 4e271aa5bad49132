"""Bayes factors of edges: they tell evidence of absence from absence of evidence."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

VERDICTS = ("absent", "probably absent", "undecided", "probably present", "present")
_THRESHOLDS = (1 / 10, 1 / 3, 3, 10)
_WITHIN = "bayes_factor_within_"


def evidence_table(
    edges: pd.DataFrame, p: int, prior_probability: ArrayLike, stated: Mapping[float, np.ndarray]
) -> pd.DataFrame:
    """Each edge's Bayes factors. An edge that the prior forces or forbids has none.

    The verdict rests on the first of the ``stated`` slabs, by their half-widths, or with none on the fit's own.
    """
    j, k = np.triu_indices(p, 1)
    groups = len(edges) // len(j)
    matrices = np.broadcast_to(np.asarray(prior_probability, float), (groups, p, p))
    prior = matrices[:, j, k].ravel()
    posterior = edges["probability"].to_numpy()
    fixed = (prior == 0) | (prior == 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        learned = np.where(fixed, np.nan, posterior * (1 - prior) / ((1 - posterior) * prior))
    by_pair = {width: matrix[..., j, k].ravel() for width, matrix in stated.items()}
    factors = {f"{_WITHIN}{width:g}": np.where(fixed, np.nan, own) for width, own in by_pair.items()}
    factor = next(iter(factors.values()), learned)
    labels = edges[[name for name in ("group", "source", "target") if name in edges]]
    table = labels.assign(
        prior_probability=prior, probability=posterior, bayes_factor=factor, evidence=_verdicts(factor)
    )
    return table.assign(learned_bayes_factor=learned, **factors)


def rests_on_prior(selected: pd.Series, bayes_factor: pd.Series) -> pd.Series:
    """Whether an edge is selected although its evidence is not even "probably present"."""
    return (selected == 1) & (bayes_factor < _THRESHOLDS[2])


def explain_prior_selections(edges: pd.DataFrame, evidence: pd.DataFrame) -> list[str]:
    """A note on the edges that the column ``rests_on_prior`` marks, if there are any."""
    marked = edges["rests_on_prior"] == 1
    if not marked.any():
        return []
    against = int(evidence["evidence"][marked].isin(VERDICTS[:2]).sum())
    also = f", and for {against} it speaks against a strong edge" if against else ""
    borrowed = ", or because other groups have them" if "group" in edges else ""
    return [
        f"For {marked.sum():,} of the {edges['selected'].sum():,} selected edges, the selection rests on the prior: "
        f"the Bayes factor is under {_THRESHOLDS[2]}{also}. They are selected because the fit takes edges to be "
        f"common, or weak{borrowed}. The column rests_on_prior of edges.csv marks them."
    ]


def _verdicts(factor: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(factor), "fixed", np.array(VERDICTS, dtype=object)[np.digitize(factor, _THRESHOLDS)])


def verdicts_by_width(evidence: pd.DataFrame, widths: Collection[float]) -> pd.DataFrame:
    """How many pairs get each verdict under each stated slab, the widest first. Each group has its own rows."""
    if "group" in evidence:
        groups = evidence.groupby("group", sort=False)
        tables = {group: verdicts_by_width(own.drop(columns="group"), widths) for group, own in groups}
        return pd.concat(tables, names=["group"]).reset_index("group").reset_index(drop=True)
    rows = []
    for width in sorted(widths, reverse=True):
        verdicts = _verdicts(evidence[f"{_WITHIN}{width:g}"].to_numpy())
        rows.append({"width": width} | {name.replace(" ", "_"): int((verdicts == name).sum()) for name in VERDICTS})
    return pd.DataFrame(rows)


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
