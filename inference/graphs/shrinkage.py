"""Whether a fit's edges are much weaker than the data's, and what the groups' own rows say of them."""

import numpy as np
from threadpoolctl import threadpool_limits

from inference.correlations import as_correlations, partial_correlations
from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.graphs.unshrunk import MOST_NEIGHBOURS, leading_partial, neighbourhood
from inference.options import Options
from inference.specify.residuals import residuals_by_group, structure_of

# Edges that keep less than this share of their size are worth a word.
_KEPT_SHARE = 0.7
_MOST_EDGES = 100
# An edge that was barely selected owes part of its size to luck, and is rightly shrunk.
_STANDARD_ERRORS = 4.0


def compare_with_rows(estimate: Estimate, dataset: Dataset, options: Options) -> None:
    """Note any strong shrinkage, and give each group its scatter matrix, unless the method has done so.

    Latent rows and hidden factors leave no sample to compare with, and tiles no matrix. They get no note.
    """
    if estimate.pairs is not None:
        return
    has_factors = any(parts.factors is not None for parts in estimate.parts)
    has_sample = not (dataset.has_latent_rows or has_factors) and np.isfinite(estimate.edges.value).all()
    lacks_scatters = dataset.groups is not None and estimate.scatters is None
    if not (has_sample or lacks_scatters):
        return
    with threadpool_limits(limits=1, user_api="blas"):
        tables = _plain_rows(dataset, options)
        if has_sample:
            estimate.notes += _shrinkage_notes(estimate, tables)
    if lacks_scatters:
        estimate.scatters = np.stack([max(len(rows), 1) * as_correlations(rows.T @ rows) for rows in tables])


def _shrinkage_notes(estimate: Estimate, tables: list[np.ndarray]) -> list[str]:
    shape = (-1, *estimate.edges.value.shape[-2:])
    precisions = estimate.edges.value.reshape(shape)
    selected = np.broadcast_to(estimate.edges.selected, estimate.edges.value.shape).reshape(shape)
    pairs = [_sizes(rows, precisions[k], selected[k], estimate.whole) for k, rows in enumerate(tables)]
    reported, unshrunk = np.concatenate(pairs).T
    if not len(reported):
        return []
    share = reported @ unshrunk / (unshrunk @ unshrunk)
    if share >= _KEPT_SHARE:
        return []
    return [
        f"This fit shrinks its edges: the clear ones have about {share:.0%} of the size that they have in the data. "
        "Do not read them as estimates of strength. The sampler of the spike-and-slab model shrinks far less."
    ]


def _plain_rows(dataset: Dataset, options: Options) -> list[np.ndarray]:
    """Each group's rows, less what the fit took out of them."""
    if not (options.has_structure or dataset.missing_cells or dataset.predictors is not None):
        return [rows - rows.mean(0) for rows in dataset.split()]
    return [group.rows for group in residuals_by_group(dataset.values, dataset, structure_of(dataset, options))]


def _sizes(rows: np.ndarray, precision: np.ndarray, selected: np.ndarray, whole: np.ndarray | None) -> np.ndarray:
    """(edges, 2): the reported and the unshrunk partial correlation of some selected edges that are beyond doubt."""
    partial = partial_correlations(precision)
    strength = np.abs(partial) * selected
    edges = np.argwhere(np.triu(strength))
    most = min(MOST_NEIGHBOURS, len(rows) // 2)
    implied = None if whole is None else np.linalg.inv(whole)
    sizes = []
    for first, second in edges[:: len(edges) // _MOST_EDGES + 1]:
        block = neighbourhood(strength, first, second, most)
        reported = partial[first, second]
        unshrunk = leading_partial(rows[:, block].T @ rows[:, block])
        if implied is not None:
            # The low-rank part accounts for some of the sample's partial correlation.
            unshrunk = unshrunk - leading_partial(implied[np.ix_(block, block)]) + reported
        if abs(unshrunk) * np.sqrt(max(len(rows) - len(block), 0)) > _STANDARD_ERRORS:
            sizes.append((reported, unshrunk))
    return np.reshape(sizes, (-1, 2))
