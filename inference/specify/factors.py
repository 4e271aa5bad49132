"""How many hidden factors a fit is given."""

import numpy as np

from inference.correlations import as_correlations
from inference.dataset import Dataset
from inference.options import Options
from inference.specify.residuals import rescaled, residuals_by_group, structure_of, working_values
from samplers.starts.components import even_factor, find_factors

# What --factors auto stands for.
MOST_FACTORS = 10


def most_factors(options: Options) -> int:
    return MOST_FACTORS if options.factors == "auto" else options.factors or 0


def count_factors(dataset: Dataset, options: Options) -> int:
    """The most that any group shows, within the bound of --factors.

    The likelihood cannot tell a factor from a dense cluster, and hardly from a hub. So the sampler gets only as many
    factors as there are components that reach most of the columns, and it may shrink those further.
    """
    return _in_groups(_left(dataset, options), most_factors(options)) if options.factors else 0


def overlooked_factors(dataset: Dataset, options: Options) -> int:
    """How many factors all the rows together show, an even one included, where no group shows a component."""
    if not options.factors:
        return 0
    groups = _left(dataset, options)
    most = most_factors(options)
    if _in_groups(groups, most):
        return 0
    rows = pooled(groups)
    correlation = as_correlations(rows.T @ rows)
    return len(find_factors(correlation, len(rows), most).loadings) or len(even_factor(correlation, len(rows)))


def pooled(groups: list[np.ndarray]) -> np.ndarray:
    """Groups of centred rows as one table, each with variances of 1."""
    spreads = [np.sqrt((rows**2).sum(0) / max(len(rows), 1)) for rows in groups]
    return np.vstack([rows / np.where(spread > 0, spread, 1) for rows, spread in zip(groups, spreads, strict=True)])


def _left(dataset: Dataset, options: Options) -> list[np.ndarray]:
    groups = residuals_by_group(working_values(dataset), dataset, structure_of(dataset, options))
    return [rescaled(group.rows, dataset) for group in groups]


def _in_groups(groups: list[np.ndarray], most: int) -> int:
    return max(len(find_factors(as_correlations(rows.T @ rows), len(rows), most).loadings) for rows in groups)
