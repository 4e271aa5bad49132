"""Spending whole-column updates where the chains disagree.

Most of a long run waits for a few edges that stand in for each other, which only those updates move well. The variance
of a mean of m draws is v/m, and v falls about in inverse proportion to the visits of the columns concerned. So the
spread between the chains' means says how many visits each column needs. They change only during the warm-up.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from graphmodels.distributions.pairs import pack, unpack
from inference.sampling.run.advance import Totals
from inference.sampling.run.batches import Diagnostics
from inference.specify.settings import SamplingSettings
from samplers.parts import LatentRows
from samplers.sweep import Sweep
from samplers.tuning import MAX_PASSES, WHOLE_BLOCK_SIZE, can_visit

# The warm-up is cut into this many windows, of at least this many sweeps. In the first, the chains leave their starts.
WINDOWS, SHORTEST_WINDOW = 8, 25
# The plain scan moves a slow edge about as well as this many visits do.
PLAIN_SCAN = 0.2
# An edge's v may exceed that of independent draws by this much. The default run converges with up to 1.8.
EXCESS_OF_EDGE = 0.4
# That of a diagonal entry may do so by this many times its variance. R-hat allows about 12.
EXCESS_OF_DIAGONAL = 5.0
# A column that looks quick keeps these visits, since all chains may have missed one of its alternatives.
FEWEST_VISITS = 0.1
MOST_VISITS = 16.0
# The bounds above have a margin. Beyond these visits for the average column, it costs more than a longer run would.
MARGIN, CHEAP_VISITS = 2.5, 0.4


class Aim(NamedTuple):
    """Each column's visits, and the evidence for them. A *need* is a number of visits, the plain scan's included."""

    visits: np.ndarray  # (p,), and all zero while the aim waits
    fewest: float
    of_edges: np.ndarray | float = 0.0  # packed, each pair's need summed over the windows; groups have a first axis
    of_diagonal: np.ndarray | float = 0.0  # likewise
    windows: int = 0

    @classmethod
    def first(cls, sweep: Sweep, chains: int, settings: SamplingSettings, most: float = 1) -> Self | None:
        """The sweep's planned visits, up to the ``most`` that are worth a try. None if they are not to be aimed."""
        is_open = chains > 1 and settings.column_passes is None and settings.update == "collapsed"
        if not (is_open and can_visit(sweep.prior, sweep.groups)):
            return None
        size = sweep.prior.num_nodes
        if sweep.extra.passes is None and size <= WHOLE_BLOCK_SIZE:
            return cls(np.zeros(size), FEWEST_VISITS)
        planned = np.zeros(size) if sweep.extra.passes is None else np.asarray(sweep.extra.passes, float)
        # Beside drawing their cells, the planned passes of latent rows cost little.
        is_latent = isinstance(sweep.groups[0].rows.members[0], LatentRows)
        fewest = max(FEWEST_VISITS, is_latent * np.floor(planned.min()))
        return cls(np.maximum(planned.clip(max=most), fewest), fewest)

    @property
    def waits(self) -> bool:
        """Whether there are no visits yet. A somewhat longer run of a small table costs less than compiling them."""
        return not self.visits.any()

    def after_window(self, totals: Totals, sweeps: int) -> Self:
        """With the evidence of one more window, in which every chain made so many ``sweeps``."""

        def moments(name: str) -> tuple[np.ndarray, np.ndarray]:
            means = np.asarray(totals.watched[name], float) / sweeps
            variance = np.mean(totals.squares[name], 0) / sweeps - means.mean(0) ** 2
            return sweeps * means.var(0, ddof=1), variance

        return self._with(moments("probability"), moments("diagonal"))

    def after_run(self, watched: Mapping[str, Diagnostics], draws: int) -> Self:
        """From a run of ``draws`` in all chains together, which tells more than all the windows before it."""
        of_each = [(draws * watched[name].mcse ** 2, watched[name].variance) for name in ("probability", "diagonal")]
        anew = self._replace(of_edges=0.0, of_diagonal=0.0, windows=0)
        return anew._with(*of_each)

    def _with(self, edges: tuple[np.ndarray, np.ndarray], diagonal: tuple[np.ndarray, np.ndarray]) -> Self:
        """Each argument holds v, and the variance of one draw."""
        given = self.visits + PLAIN_SCAN
        given_to_pair = pack(given[:, None] + given) / 2
        of_edges = self.of_edges + given_to_pair * (edges[0] - edges[1]) / EXCESS_OF_EDGE
        slowness = np.divide(*diagonal, out=np.ones_like(diagonal[0]), where=diagonal[1] > 0)
        of_diagonal = self.of_diagonal + given * (slowness - 1) / EXCESS_OF_DIAGONAL
        windows = self.windows + 1
        of_groups = of_edges.reshape(-1, *given_to_pair.shape)

        # Edges that stand in for each other meet in one column, so a column answers for its two slowest.
        by_column = unpack(of_groups.max(0))
        np.fill_diagonal(by_column, 0)
        slowest = np.partition(by_column, -2, axis=1)[:, -2:].mean(1)
        need = np.maximum(slowest, np.atleast_2d(of_diagonal).max(0)) / windows
        further = np.clip(need - PLAIN_SCAN, self.fewest, MOST_VISITS) - self.fewest
        wanted = max(further.mean(), 1e-9)
        afforded = max(min(wanted, CHEAP_VISITS), wanted / MARGIN)
        room = max(MAX_PASSES - self.fewest, 0)
        visits = self.fewest + further * min(afforded, room) / wanted
        return self._replace(
            visits=visits, of_edges=of_edges.astype(np.float32), of_diagonal=of_diagonal, windows=windows
        )
