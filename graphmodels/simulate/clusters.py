"""The simulation design of the latent-cluster graphical lasso (Ambroise, Chiquet and Matias 2009)."""

from typing import NamedTuple

import numpy as np

from graphmodels.simulate.normal import normal_rows, with_unit_variances

__all__ = ["ClusteredSample", "affiliation"]


class ClusteredSample(NamedTuple):
    """Simulated rows with their truth.

    Args:
        y: (n, p).
        cluster: (p,) codes from 0.
        precision: (p, p).
    """

    y: np.ndarray
    cluster: np.ndarray
    precision: np.ndarray


def affiliation(
    seed: int, n: int = 400, p: int = 200, clusters: int = 3, within: float = 0.125, between: float = 0.0025
) -> ClusteredSample:
    """Section 5.1: nodes join equally likely clusters, and pairs link with probability ``within`` or ``between``.

    Edges get random signs, the diagonal is the degree plus 0.01, and the variables are scaled to unit variance.

    Args:
        seed: draws the truth and the rows.
        n: the number of rows.
        p: the number of variables.
        clusters: the number of clusters.
        within: the probability of an edge inside a cluster.
        between: that of an edge between two clusters.

    >>> sample = affiliation(0, n=30, p=12, within=1.0, between=0.0)
    >>> bool(((sample.precision != 0) == (sample.cluster[:, None] == sample.cluster)).all())
    True
    """
    if not (1 <= clusters <= p and 0 <= within <= 1 and 0 <= between <= 1):
        raise ValueError(f"clusters must be from 1 to p = {p}, and within and between must be probabilities.")
    rng = np.random.default_rng(seed)
    cluster = rng.integers(clusters, size=p)
    linked = rng.random((p, p)) < np.where(cluster[:, None] == cluster, within, between)
    signs = np.triu(linked * rng.choice([-1.0, 1.0], (p, p)), 1)
    signs += signs.T
    degree = np.abs(signs).sum(1)
    precision = with_unit_variances(signs + np.diag(degree + 0.01))
    return ClusteredSample(normal_rows(rng, precision, n), cluster, precision)
