"""Rounding up the number of variables, so that tables of nearby sizes share their compiled code.

A spare node has the prior and the moments of the last variable, and every edge of its own is forbidden. Under a
point-mass spike Ω is then block diagonal, and a forbidden pair tells nothing of a shared hyperparameter. So the
posterior of the real variables is exactly what it is without spare nodes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from graphmodels.distributions.pairs import Steps, pack, unpack
from inference.sampling.run.advance import Recorder, Totals
from inference.sampling.run.runner import Kept, Look, Runner
from inference.sampling.summaries.edges import PACKED
from samplers import engine
from samplers.means.constant import ConstantMean
from samplers.parts.parameters import changed
from samplers.priors.slab import SlabPrior
from samplers.sweep import Sweep

MULTIPLE = 8
# Beyond this size, compiling is a small part of a fit.
MOST_NODES = 256


def with_spare_nodes(sweep: Sweep) -> Sweep:
    """The sweep with a multiple of ``MULTIPLE`` nodes, or the same sweep if it can have no spare ones."""
    if not _can_widen(sweep):
        return sweep
    size = sweep.prior.num_nodes
    spare = -size % MULTIPLE
    shape = (size + spare, size + spare)
    wide = jax.tree.map(lambda leaf: _widened(np.asarray(leaf), spare), sweep)
    assert isinstance(sweep.prior, SlabPrior) and sweep.prior.edges is not None
    known = np.full((size, size), np.nan) if sweep.prior.edges.known is None else sweep.prior.edges.known
    edges = changed(wide.prior.edges, known=np.pad(known, (0, spare)), _event_shape=shape)
    prior = replace(wide.prior, shape=shape, edges=edges, template=changed(wide.prior.template, _event_shape=shape))
    passes = sweep.extra.passes
    extra = wide.extra._replace(passes=None if passes is None else np.pad(passes, (0, spare)))
    return engine.cast(replace(wide, prior=prior, extra=extra), sweep.dtype)


def _can_widen(sweep: Sweep) -> bool:
    """One network of complete rows, with the same slab for all pairs and no moves on blocks of nodes."""
    prior = sweep.prior
    (mean, rows) = sweep.groups[0]
    if type(prior) is not SlabPrior or prior.edges is None or prior.labels is not None:
        return False
    pair_values = (prior.template.slab_precision, prior.edges.probability)
    is_uniform = all(not isinstance(value, Steps) and np.ndim(value) == 0 for value in pair_values)
    has_plain_prior = is_uniform and prior.has_point_mass and prior.template.slab_mean is None
    has_plain_rows = type(mean) is ConstantMean and rows.cells is None
    return has_plain_prior and has_plain_rows and sweep.extra.blocks is None and prior.num_nodes <= MOST_NODES


def _widened(values: np.ndarray, spare: int) -> np.ndarray:
    """A vector with its last entry repeated, or matrices with their last diagonal entry."""
    if values.ndim == 0 or values.size == 0:
        return values
    if values.ndim == 1:
        return np.pad(values, (0, spare), "edge")
    wide = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(0, spare)] * 2)
    added = values.shape[-1] + np.arange(spare)
    wide[..., added, added] = values[..., -1, -1:]
    return wide


class WideRunner(Runner):
    """Runs a sweep with spare nodes, and reports on the first ``size`` nodes alone."""

    def __init__(self, sweep: Sweep, recorder: Recorder, seed: int, chains: int, size: int) -> None:
        super().__init__(sweep, recorder, seed, chains)
        self._size = size

    def run_to(self, stop: int, keep_at: Sequence[int] = ()) -> list[Kept]:
        return [self._narrowed(draw) for draw in super().run_to(stop, keep_at)]

    def look(self, find: Look, every: int = 1) -> np.ndarray:
        """``find`` must tell something of each pair."""
        return self._pairs(super().look(find, every))

    def take_totals(self) -> Totals:
        *sums, diverged = super().take_totals()
        return Totals(*map(self._narrowed, sums), diverged)  # type: ignore[arg-type, call-arg]

    def _narrowed(self, record: dict[str, Any]) -> dict[str, Any]:
        """After the axis of the chains, each axis of a quantity that is not packed runs over the nodes."""
        real = slice(self._size)
        return {
            name: self._pairs(values) if name in PACKED else values[:, *[real] * (values.ndim - 1)].copy()
            for name, values in record.items()
        }

    def _pairs(self, band: np.ndarray) -> np.ndarray:
        return pack(unpack(band)[..., : self._size, : self._size])
