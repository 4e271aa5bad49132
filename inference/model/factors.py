"""How many hidden factors a fit is given."""

import numpy as np

from inference.data.dataset import Dataset
from inference.model.residuals import residuals_by_group, structure_of, working_values
from inference.options import Options
from samplers.starts.components import Components, find_factors

# What --factors auto stands for.
MOST_FACTORS = 10


def factors_in(rows: np.ndarray, most: int = MOST_FACTORS, price: float = 0.5) -> Components:
    """The hidden factors of complete, centred rows."""
    norms = np.linalg.norm(rows, axis=0)
    standard = rows / np.where(norms > 0, norms, 1)
    correlation = standard.T @ standard
    np.fill_diagonal(correlation, 1)
    return find_factors(correlation, len(rows), most, price)


def count_factors(dataset: Dataset, options: Options) -> int:
    """The most that any group shows, within the bound of --factors.

    The likelihood cannot tell a factor from a dense cluster, and hardly from a hub. So the sampler gets only as many
    factors as there are components that reach most of the columns, and it may shrink those further.
    """
    if not options.factors:
        return 0
    most = MOST_FACTORS if options.factors == "auto" else options.factors
    groups = residuals_by_group(working_values(dataset), dataset, structure_of(dataset, options))
    return max(len(factors_in(group.rows, most).loadings) for group in groups)
