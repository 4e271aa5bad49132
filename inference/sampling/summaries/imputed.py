"""The posterior mean of each missing cell."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from inference.dataset import Dataset, Scaling
from inference.sampling.run.advance import Draw
from samplers.parts import Position
from samplers.priors.clusters import ClusterPrior
from samplers.rows.exact import ExactRows
from samplers.sweep import Sweep


class LatentGaps(NamedTuple):
    """The unknown cells of one group's latent rows, and the way from a latent value to a cell's."""

    rows: np.ndarray
    columns: np.ndarray
    exposure: np.ndarray | None = None  # of each cell, if they are counts
    ordinal: np.ndarray | None = None  # whether each cell is an ordinal item
    ordered: np.ndarray | None = None  # (n, p), each column sorted, with NaN last

    @classmethod
    def of(cls, dataset: Dataset, rows: np.ndarray, columns: np.ndarray, group: int = 0) -> "LatentGaps":
        """These cells of one group's table."""
        members = dataset.members[group]
        if dataset.ordinal is not None:
            return cls(
                rows, columns, ordinal=dataset.ordinal[columns], ordered=np.sort(dataset.values[members], axis=0)
            )
        if dataset.counts:
            exposure = np.ones(len(rows)) if dataset.exposures is None else dataset.exposures[members[rows], columns]
            return cls(rows, columns, exposure)
        return cls(rows, columns)

    def values(self, latent: Array) -> Array:
        """A count's expectation, the level whose cuts hold the latent value, or else that value itself."""
        cells = latent[self.rows, self.columns]
        if self.exposure is not None:
            return jnp.exp(cells) * self.exposure
        if self.ordered is None or self.ordinal is None:
            return cells
        seen = (~jnp.isnan(self.ordered)).sum(0)[self.columns]
        rank = jnp.clip((ndtr(cells) * seen).astype(int), 0, seen - 1)
        return jnp.where(self.ordinal, jnp.asarray(self.ordered)[rank, self.columns], cells)


def latent_gaps(dataset: Dataset) -> tuple[LatentGaps | None, ...]:
    """Each group's gaps; None if it has none, or if its rows are observed as they are."""
    found: list[LatentGaps | None] = []
    for group, members in enumerate(dataset.members):
        rows, columns = np.nonzero(dataset.unknown[members])
        found.append(LatentGaps.of(dataset, rows, columns, group) if len(rows) and dataset.has_latent_rows else None)
    return tuple(found)


def record_gaps(sweep: Sweep, position: Position, gaps: tuple[LatentGaps | None, ...]) -> Draw:
    averaged = {}
    for group, (_, rows) in enumerate(sweep.groups):
        own = gaps[group]
        if own is not None:
            averaged[_name(sweep, group)] = own.values(position[rows.name])
        elif isinstance(rows, ExactRows) and rows.cells is not None:
            averaged[_name(sweep, group)] = position[rows.name]
    return Draw({}, averaged, {})


def filled_table(
    dataset: Dataset, sweep: Sweep, averaged: dict[str, np.ndarray], scaling: Scaling
) -> np.ndarray | None:
    """A table that holds each missing cell's mean in the user's units, or None if none was recorded."""
    recorded = [group for group in range(len(sweep.groups)) if _name(sweep, group) in averaged]
    if not recorded:
        return None
    filled = np.zeros_like(dataset.values)
    gaps = latent_gaps(dataset)
    for group in recorded:
        members = dataset.members[group]
        own = gaps[group]
        cells = members[np.asarray(sweep.groups[group].rows.index)] if own is None else (members[own.rows], own.columns)
        filled[cells] = averaged[_name(sweep, group)]
    return scaling.values(filled, dataset.groups)


def _name(sweep: Sweep, group: int) -> str:
    """The name under which checkpoints hold that group's sums."""
    if len(sweep.prior.shape) == 3:
        return f"incomplete_{group}"
    return "incomplete" if isinstance(sweep.prior, ClusterPrior) else "incomplete_rows"
