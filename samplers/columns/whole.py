"""The column update in which all of a column's entries are integrated out while its indicators move.

A column's conditional is a linear model with a point-mass prior on its slopes; see :mod:`samplers.columns.event`.
That scan holds a column's other entries while one flips, which costs little and suits neighbours that are unrelated.
Where they are collinear, an edge can come or go only if the others make up for it, as they do here.

Often only a few columns need that, so each has its own number of visits; see :mod:`samplers.columns.visits`.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions import variates
from graphmodels.distributions.pairs import mirror
from graphmodels.numerics.algebra import diagonal_of
from graphmodels.numerics.backend import at, by_platform, put
from graphmodels.numerics.elementary import log
from graphmodels.numerics.keys import split_apart
from samplers.columns.dense import Network, column_likelihood, schur_numbers
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.panels import Covariance, scan_in_panels
from samplers.columns.visits import make_visits
from samplers.conditionals.moments import Evidence
from samplers.numerics.discrete import place_of_max
from samplers.numerics.regression import Regression
from samplers.numerics.tableau import first_after

# Prior log odds beyond this force an edge, or forbid it.
_CERTAIN = 1e4
# A column with more edges than this is left to the plain scan, and to the columns at their other ends.
SLOTS = 24
# The regression has room for this many toggles beyond those of its edges. A swap needs two, and a flip one.
SPARE = 8


class Symmetric(Protocol):
    """A symmetric matrix that need not be written out."""

    def row(self, i: Array) -> Array: ...

    def times(self, vector: Array) -> Array: ...


class ColumnNumbers(NamedTuple):
    """The random numbers of one column's moves, or of several along a first axis."""

    of_flips: Array
    of_swap: Array
    normal: Array  # a number for each toggle

    @classmethod
    def of_pass(cls, key: Array, size: int, dtype: jnp.dtype) -> "ColumnNumbers":
        uniform = variates.open_uniform(key, (size, 2 * size + min(SLOTS, size - 1) + SPARE), dtype)
        of_flips, of_swap, of_toggles = jnp.split(uniform, [size, 2 * size], axis=1)
        return cls(of_flips, of_swap, variates.to_normal(of_toggles))

    def of_turn(self, turn: Array) -> "ColumnNumbers":
        return ColumnNumbers(*(at(numbers, turn) for numbers in self))


class WholeColumn(NamedTuple):
    """The law exp(−w'Pw/2 + linear'w) of one column's entries. Off its diagonal, P is ``rate`` times ``curvature``."""

    node: Array
    curvature: Symmetric
    rate: Array | float
    diagonal: Array  # of P
    linear: Array
    odds: Array  # the prior's part of each entry's log posterior odds; an infinite one holds the indicator
    numbers: ColumnNumbers

    def redraw(self, old: Array) -> Array:
        """The entries after a swap, and the offer of a flip to each. A column with too many edges stays as it is."""
        size = len(old)
        slots = min(SLOTS, size - 1)
        fits = (old != 0).sum(dtype=jnp.int32) <= slots
        is_free = fits & (jnp.abs(self.odds) < _CERTAIN) & (jnp.arange(size, dtype=jnp.int32) != self.node)
        bar = log(self.numbers.of_flips)

        def next_flip(after: Array, model: Regression) -> Array:
            """A Metropolis rule decides, and the scan jumps over the entries that refuse."""
            pivot = jnp.abs(model.diagonal)
            gain = jnp.where(model.active, -1, 1) * (self.odds + model.linear**2 / pivot / 2) - log(pivot) / 2
            has_room = model.active | (model.size < slots)
            return first_after(after, is_free & has_room & (gain > bar))

        def one_toggle(state: tuple) -> tuple:
            """Toggle i. Next comes the ``queued`` entry of a swap, or else the first flip after those ``offered``."""
            i, queued, offered, model = state
            model = self._toggle(model, i)
            flip = next_flip(offered, model)
            is_swapping = queued < size
            return jnp.where(is_swapping, queued, flip), jnp.int32(size), jnp.where(is_swapping, offered, flip), model

        def goes_on(state: tuple) -> Array:
            return (state[0] < size) & (state[-1].filled < len(self.numbers.normal))

        def until_full(state: tuple) -> tuple:
            """No decision reads the draw, so a model that has run out of room starts anew with the same numbers."""
            waiting, active, _ = state
            model = self._activate(active)
            leaving, landing = self._swap(model, is_free)
            swaps = (waiting < 0) & (landing != leaving)
            flip = jnp.where(waiting < 0, next_flip(waiting, model), waiting)
            start = (jnp.where(swaps, leaving, flip), jnp.where(swaps, landing, size), jnp.where(swaps, -1, flip))
            waiting, _, _, model = lax.while_loop(goes_on, one_toggle, (*start, model))
            return waiting, model.active, model.draw

        start = (jnp.int32(-1), fits & (old != 0), jnp.zeros_like(bar))
        _, active, draw = lax.while_loop(lambda state: state[0] < size, until_full, start)
        return jnp.where(fits, jnp.where(active, draw, 0), old)

    def _row(self, i: Array) -> Array:
        return self.rate * self.curvature.row(i)

    def _toggle(self, model: Regression, i: Array) -> Regression:
        return model.toggle(i, self._row(i), at(self.numbers.normal, model.filled))

    def _activate(self, present: Array) -> Regression:
        normal = self.numbers.normal
        empty = Regression.empty(self.diagonal, self.linear, len(normal))

        def one_entry(state: tuple[Array, Regression]) -> tuple[Array, Regression]:
            i, model = state
            return first_after(i, present), self._toggle(model, i)

        def in_turn() -> Regression:
            start = (first_after(jnp.int32(-1), present), empty)
            return lax.while_loop(lambda state: state[0] < len(present), one_entry, start)[1]

        def at_once() -> Regression:
            chosen = present & (jnp.cumsum(present) == jnp.arange(1, len(normal) + 1)[:, None])
            chosen = chosen.astype(self.linear.dtype)
            return empty.all_at_once(chosen, self.rate * jax.vmap(self.curvature.times)(chosen), normal)

        return by_platform(in_turn, at_once)

    def _swap(self, model: Regression, is_free: Array) -> tuple[Array, Array]:
        """An edge to take away at random, and its new place: often one node stands in for another."""
        uniform = self.numbers.of_swap
        movable = model.active & is_free
        i = place_of_max(jnp.where(movable, uniform, 0))
        here = jnp.arange(len(movable)) == i
        row = jnp.where(here, 1, model.row(i))
        weight = 1 / at(model.diagonal, i)
        total = jnp.where(here, 0, model.diagonal) - row**2 * weight
        pull = jnp.where(here, 0, model.linear) - row * at(model.linear, i) * weight
        # The places run a race of exponential times. Entry i has used its number, and takes that of the node itself.
        time = -log(jnp.where(here, at(uniform, self.node), uniform))
        score = self.odds + pull**2 / total / 2 - log(total * time**2) / 2
        allowed = is_free & (~model.active | here)
        landing = place_of_max(jnp.where(allowed, score, -jnp.inf))
        return i, jnp.where(at(movable, i) & at(allowed, landing), landing, i)


def visit_columns(key: Array, network: Network, evidence: Evidence, prior: EntryPrior, visits: Array) -> Network:
    """A sweep's whole-column updates. Each keeps the density of :func:`samplers.columns.dense.update_columns`.

    Args:
        key: a random key.
        network: Ω and the pairs in the slab, both (p, p).
        evidence: the rows' scatter matrix (p, p), their number, and any signal.
        prior: each entry's law, which has a spike.
        visits: (p,), how often each column is updated, on average.
    """
    scan = _scan_with_point_mass if prior.has_point_mass else _scan_with_narrow_spike

    def one_pass(key: Array, network: Network, columns: Array, turns: Array) -> Network:
        return scan(key, network, evidence, prior, columns, turns)

    return make_visits(key, one_pass, network, visits)


def _scan_with_narrow_spike(
    key: Array, network: Network, evidence: Evidence, prior: EntryPrior, columns: Array, turns: Array
) -> Network:
    """An entry is the sum of a draw from the spike and, in the slab, of a jump that has the rest of the variance.

    Given the first terms, the jumps have a point-mass prior. An entry whose slab is no wider than its spike is held.
    """
    assert prior.spike_precision is not None and prior.log_odds is not None
    omega, edge = network
    noise_key, key = split_apart(key)
    share = prior.precision / prior.spike_precision
    can_jump = share < 1
    rest = jnp.where(can_jump, 1 - share, 1)
    noise = mirror(variates.to_normal(variates.open_uniform(noise_key, omega.shape, omega.dtype)))
    in_slab = share * (omega - prior.mean) + noise * jnp.sqrt(rest / prior.spike_precision)
    held = jnp.where(jnp.eye(len(omega), dtype=bool), 0, jnp.where(edge & can_jump, in_slab, omega))
    log_odds = jnp.where(can_jump, prior.log_odds, -jnp.inf)
    of_jumps = EntryPrior(prior.precision / rest, prior.mean, prior.diagonal_rate, log_odds)
    moved = _scan_with_point_mass(key, network, evidence, of_jumps, columns, turns, held)
    return Network(moved.omega + held, jnp.where(can_jump, moved.edge, edge))


def _scan_with_point_mass(
    key: Array,
    network: Network,
    evidence: Evidence,
    prior: EntryPrior,
    columns: Array,
    turns: Array,
    held: Array | None = None,
) -> Network:
    """Update the first ``turns`` of ``columns``. If a part of Ω is ``held``, the prior and result are of the rest."""
    omega = network.omega
    size = len(omega)
    node = jnp.arange(size, dtype=jnp.int32)
    rates = diagonal_of(evidence.scatter) + 2 * prior.diagonal_rate
    schur_key, key = split_apart(key)
    of_schur = schur_numbers(schur_key, evidence)
    numbers = ColumnNumbers.of_pass(key, size, omega.dtype)
    assert prior.log_odds is not None
    odds = prior.log_odds + (log(prior.precision) - prior.precision * prior.mean**2) / 2
    linear = prior.precision * prior.mean - evidence.scatter

    def update_column(turn: Array, moving: Array, covariance: Covariance) -> tuple[Array, Covariance]:
        j = at(columns, turn)
        old = jnp.where(node == j, 0, at(moving, j))
        sigma = covariance.row(j)
        rate = at(rates, j)
        reduced = covariance.add(-1 / at(sigma, j), sigma)
        if evidence.signal is None:
            curvature = reduced
            pull = at(linear, j)
            schur = at(of_schur, turn) / rate
        else:
            matrix = reduced.flushed(jnp.int32(0), jnp.int32(size))
            before = -sigma / at(sigma, j)
            likelihood = column_likelihood(evidence, j, rate, at(of_schur, turn), matrix, before)
            curvature = Covariance.of(likelihood.curvature / rate)
            schur = likelihood.schur
            pull = at(linear, j) + matrix @ at(evidence.signal, j) / schur
        if held is not None:
            pull -= rate * curvature.times(at(held, j))

        diagonal = rate * jnp.maximum(curvature.diagonal, 0) + at(prior.precision, j)
        new = WholeColumn(j, curvature, rate, diagonal, pull, at(odds, j), numbers.of_turn(turn)).redraw(old)

        whole = new if held is None else new + at(held, j)
        after = jnp.where(node == j, -1, reduced.times(whole))
        row = jnp.where(node == j, schur + whole @ after, new)
        return put(put(moving, j, row), j, row, 1), reduced.add(1 / schur, after)

    moving = omega if held is None else omega - held
    is_small = evidence.signal is None
    moving = scan_in_panels(update_column, omega, moving, forward=True, looks_back=True, turns=turns, is_small=is_small)
    return Network(moving, (moving != 0) & (node[:, None] != node))
