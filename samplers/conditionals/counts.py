"""The conditional of a log rate given its count: exp(Z·x - E·eˣ)·N(x; ν, 1/ω) (supplement C.3)."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jax.typing import ArrayLike

from graphmodels.distributions import variates
from graphmodels.numerics.algebra import cholesky, solve_triangular
from graphmodels.numerics.backend import namespace
from samplers.conditionals.cells import SHARPNESS, StudentProposal
from samplers.conditionals.conjugate import NormalLaw
from samplers.conditionals.log_rate import draw_by_rejection
from samplers.conditionals.quadratics import RowQuadratics

STRETCH_ROUNDS = 4
ZERO_DISCOUNT_POWER = 8


class CountCells(NamedTuple):
    """Counts and their exposures. An unobserved cell has both 0."""

    counts: Array
    exposure: Array

    @classmethod
    def of(cls, observed: Array, exposure: ArrayLike) -> Self:
        """The cells of a table, of which those that are NaN or have no exposure are unobserved."""
        xp = namespace(observed, exposure)
        exposures = xp.asarray(exposure, observed.dtype)
        seen = ~xp.isnan(observed) & (exposures > 0)
        return cls(xp.where(seen, observed, 0), xp.where(seen, exposures, 0))

    @property
    def uniforms(self) -> int | None:
        return 2

    def by_rejection(self) -> "CountCells":
        """The same cells, drawn exactly."""
        return RejectionCounts(*self)

    def guess(self, centre: Array) -> Array:
        xp = namespace(*self, centre)
        return xp.log((self.counts + 0.5) / (self.exposure + 0.5 * xp.exp(-centre)))

    def log_likelihood(self, log_rate: Array) -> Array:
        """Each cell's, up to a constant."""
        return self.counts * log_rate - self.exposure * jnp.exp(log_rate)

    def draw(self, uniform: Array, centre: Array, precision: Array, current: Array) -> Array:
        """A Metropolis step, proposed about the conditional's mode with the curvature there.

        A rejection loop over many cells would wait for its slowest one. This costs the same for every cell.
        """
        anchor = self._mode(centre, precision)
        rate = jnp.where(self.exposure > 0, self.exposure * jnp.exp(anchor), 0)
        slope = self.counts - rate - precision * (anchor - centre)
        law = StudentProposal(lax.rsqrt(rate + precision) / SHARPNESS)

        def log_density(u: Array) -> Array:
            growth = jnp.where(rate > 0, rate * (jnp.exp(u) - 1 - u), 0)
            return slope * u - growth - precision * u**2 / 2

        new = law.draw(uniform[0])
        old = current - anchor
        ratio = jnp.exp(log_density(new) - log_density(old)) * law.ratio(old, new)
        return jnp.where(uniform[1] < ratio, anchor + new, current)

    def _mode(self, centre: Array, precision: Array) -> Array:
        """Newton's method, from a weighted mean of the centre and the log rate that the count suggests."""
        is_seen = self.exposure > 0
        weight = self.counts + 0.5
        own = jnp.log(weight / jnp.where(is_seen, self.exposure, 1))
        # At the mode, the Poisson mean is positive, and exceeds the count by no more than the normal law's pull.
        highest = own + jnp.log(1 + precision * jnp.maximum(centre - own, 0) / weight)
        highest = jnp.minimum(highest, centre + self.counts / precision)
        mode = jnp.minimum((weight * own + precision * centre) / (weight + precision), highest)
        # Logarithms are computed one at a time, and must not hold up the rest, which is vectorised.
        mode = lax.optimization_barrier(jnp.where(is_seen, mode, centre))
        for _ in range(2):
            rate = jnp.where(is_seen, self.exposure * jnp.exp(mode), 0)
            mode += (self.counts - rate - precision * (mode - centre)) / (rate + precision)
        return mode


class RejectionCounts(CountCells):
    """Counts whose log rates are drawn exactly, whatever their present values."""

    @property
    def uniforms(self) -> None:
        return None

    def draw(self, key: Array, centre: Array, precision: Array, current: Array) -> Array:
        return draw_by_rejection(key, self.counts, self.exposure, centre, precision)


def column_totals(cells: Array) -> Array:
    """XLA's library for sums would compute the exponentials in ``cells`` too, several times as slowly."""
    return jnp.ones(len(cells), cells.dtype) @ lax.optimization_barrier(cells)


class ColumnSteps(NamedTuple):
    """The proposal of :func:`shift_and_stretch`. It is symmetric as long as the moves leave ``width`` as it is."""

    width: Array  # (2, p), the standard deviations of the shift and of the log stretch
    pivot: Array  # (p,), the deviation from the mean that a stretch leaves in its place


def column_steps(cells: CountCells, deviation: Array) -> ColumnSteps:
    """The counts tell the log rate at their weighted mean, and the stretch about it, almost independently."""
    total = cells.counts.sum(0) + 0.1
    pivot = (cells.counts * deviation).sum(0) / total
    typical = jnp.log((cells.counts + 0.5) / jnp.where(cells.exposure > 0, cells.exposure, 1))
    spread = (cells.counts * (typical - (cells.counts * typical).sum(0) / total) ** 2).sum(0)
    information = jnp.stack([total + 1, spread + total / (1 + total / len(deviation)) + 4])
    return ColumnSteps(1.5 * lax.rsqrt(information), pivot)


def shift_and_stretch(key: Array, log_density: Callable[[Array], Array], steps: ColumnSteps, free: Array) -> Array:
    """Metropolis steps for each node's shift a and log stretch b, in x → μ + a + eᵇ(x - μ), with μ → μ + a.

    Where counts are low, the log rates pin their own mean and variance, and are held by little else. Moving all three
    together leaves only the counts and the priors to object. ``log_density`` gives their share for each column at a
    move (a, b) of shape (2, p), and ``free`` (2,) says which of a and b may move.
    """
    width = free[:, None] * steps.width

    def propose(state: tuple[Array, Array], uniform: Array) -> tuple[tuple[Array, Array], None]:
        move, density = state
        level, stretch = width * variates.to_normal(uniform[:2])
        proposal = move + jnp.stack([level - free[0] * steps.pivot * jnp.exp(move[1]) * jnp.expm1(stretch), stretch])
        proposed = log_density(proposal)
        accepted = jnp.log(uniform[2]) < proposed - density
        return (jnp.where(accepted, proposal, move), jnp.where(accepted, proposed, density)), None

    still = jnp.zeros_like(width)
    noise = variates.open_uniform(key, (STRETCH_ROUNDS, 3, width.shape[1]), width.dtype)
    return lax.scan(propose, (still, log_density(still)), noise)[0][0]


def tilt(key: Array, cells: CountCells, rows: Array, design: Array, slopes: Array, prior: NormalLaw) -> Array:
    """Metropolis steps for the change B (k, p) of each column's ``slopes`` on a ``design``, in x → x + design·B.

    As in :func:`shift_and_stretch`, only the counts and the slopes' ``prior`` object. A column that is zero at a whole
    site leaves that site's effect as free as its prior does, while scattered zeros hold it. So what a zero counts for
    in the proposal is drawn at random, over several orders of magnitude.
    """
    key, weight_key = random.split(key)
    discount = variates.open_uniform(weight_key, rows.shape[1:], rows.dtype) ** ZERO_DISCOUNT_POWER
    weight = cells.counts + discount * jnp.minimum(cells.counts.mean(0), 0.25)
    information = jnp.einsum("ia,ij,ib->jab", design, weight, design) + jax.vmap(jnp.diag)(prior.scale.T**-2)
    uniform = variates.open_uniform(key, (len(information), len(slopes) + 2, STRETCH_ROUNDS), rows.dtype)
    root = cholesky(information)
    steps = solve_triangular(root, variates.to_normal(uniform[:, 2:]), lower=True, trans=1)
    steps = steps * 3 * uniform[:, :1] / len(slopes) ** 0.5

    def log_density(change: Array) -> Array:
        return column_totals(cells.log_likelihood(rows + design @ change)) + prior.log_density(slopes + change).sum(0)

    def propose(state: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        (change, density) = state
        (step, chance) = inputs
        proposed = log_density(change + step)
        accepted = jnp.log(chance) < proposed - density
        return (jnp.where(accepted, change + step, change), jnp.where(accepted, proposed, density)), None

    still = jnp.zeros_like(slopes)
    return lax.scan(propose, (still, log_density(still)), (steps.T, uniform[:, 1].T))[0][0]


def hamiltonian_rows(key: Array, cells: CountCells, rows: Array, law: RowQuadratics, steps: Array | int) -> Array:
    """A Hamiltonian step of ``steps`` leaps for each row, all rows at once.

    Drawn one at a time, strongly correlated log rates with few counts creep along their common factors by a random
    walk. Momentum covers that distance in the square root of the time, and a leap is one matrix product.
    A traced table may turn out to need no leaps, and then pays for nothing.
    """
    return lax.cond(steps > 0, lambda: _hamiltonian_step(key, cells, rows, law, steps), lambda: rows)


def _hamiltonian_step(key: Array, cells: CountCells, rows: Array, law: RowQuadratics, steps: Array | int) -> Array:
    size = rows.shape[1]
    uniform = variates.open_uniform(key, (len(rows), size + 2), rows.dtype)
    scale = lax.rsqrt(law.diagonal + cells.counts + 0.5)
    leap = scale * (0.5 + 0.7 * uniform[:, -2:-1]) / max(size, 16) ** 0.25

    def energy(x: Array, momentum: Array) -> Array:
        return (momentum**2 / 2 - cells.log_likelihood(x)).sum(1) - law.log_density(x - rows)

    def leapfrog(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x = state[0] + leap * state[1] / 2
        momentum = state[1] + leap * (cells.counts - cells.exposure * jnp.exp(x) + law.after(x - rows).slope)
        return x + leap * momentum / 2, momentum

    start = (rows, variates.to_normal(uniform[:, :size]))
    end = lax.fori_loop(0, steps, leapfrog, start)
    accepted = jnp.log(uniform[:, -1]) < energy(*start) - energy(*end)
    return jnp.where(accepted[:, None], end[0], rows)
