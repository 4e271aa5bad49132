"""Flips of one edge or effect of a chain graph, which the other entries of Ω and Ψ follow.

Where a few predictors explain nearly everything, the slopes ΨΩ⁻¹ are known almost exactly. A false edge is then held
in place by false effects, and none of them can leave alone. Here an entry is born or dies along the line on which the
entries that are present make up for it best. The line depends on the data and on which other entries are present, so
it is the same in both directions, and the move is a shear with a Jacobian of 1.

The move works on a block of outcomes and predictors. Given the other outcomes' entries, the block is itself a chain
graph, in the Schur complement of Ω.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.numerics.algebra import cho_solve, cholesky, inverse, inverse_and_log_det
from graphmodels.numerics.backend import at, namespace
from samplers.parts import GroupParts, Position, Prior, Rows

BLOCK_SIZE = 8  # the most outcomes, and the most predictors
FLIPS = 24
# The move is made if the predictors leave less than this share of some outcome's variance.
LEAST_RESIDUAL = 0.1
_RIDGE = 1e-9


class FlipPrior(NamedTuple):
    """A prior for Θ, which is Ω stacked on Ψ. An entry that is present has the log density shift·θ − precision·θ²/2."""

    precision: Array
    shift: Array
    log_odds: Array


class FollowsFlips:
    """A mean that takes part in the move."""

    @property
    def follows_flips(self) -> bool:
        return True

    def flip_entries(
        self, key: Array, position: Position, rows: Rows, omega: Array, prior: FlipPrior
    ) -> tuple[Position, Array]:
        """The position and Ω after the move, given Ω's ``prior``."""
        raise NotImplementedError


def flip(key: Array, position: Position, prior: Prior, parts: GroupParts, group: int) -> Position:
    """Make the move in one group, if its mean takes part and the prior's spike is a point mass."""
    mean, rows = parts
    if not (isinstance(mean, FollowsFlips) and mean.follows_flips and prior.has_point_mass):
        return position
    prior_key, flip_key = random.split(key)
    omega = prior.matrix(position, group)
    entries = prior.conditional(prior_key, position, group)
    assert entries.log_odds is not None
    is_diagonal = jnp.eye(len(omega), dtype=bool)
    precision = jnp.where(is_diagonal, 0, entries.precision)
    shift = precision * entries.mean - jnp.diag(entries.diagonal_rate)
    law = FlipPrior(precision, shift, jnp.broadcast_to(entries.log_odds, omega.shape))

    position, omega = mean.flip_entries(flip_key, position, rows, omega, law)
    moved = position[prior.omega].at[prior.index(group)].set(omega)
    return prior.with_network(position, moved, (moved != 0) & ~is_diagonal)


class Products(NamedTuple):
    """The number of rows, and YᵀY, XᵀY and XᵀX about their means."""

    size: Array
    scatter: Array
    cross: Array
    gram: Array

    def within(self, outcomes: Array, predictors: Array) -> "Products":
        scatter = self.scatter[outcomes][:, outcomes]
        return Products(self.size, scatter, self.cross[predictors][:, outcomes], self.gram[predictors][:, predictors])

    def information(self) -> tuple[Array, Array]:
        """The two Kronecker factors of the information about Θ at the least-squares fit: for its columns and rows."""
        slopes = cho_solve(cholesky(_with_ridge(self.gram)), self.cross)
        explained = self.cross.T @ slopes
        residual = _with_ridge(self.scatter) - explained
        rows = jnp.block([[residual / 2 + explained, -self.cross.T], [-self.cross, self.gram]])
        return residual / self.size, rows


class FollowedFlips(NamedTuple):
    """The plan of the move."""

    affinity: Array  # (q + p, q): the size of each partial correlation, by which blocks are chosen
    flips: Array

    @classmethod
    def plan(cls, data: Products) -> "FollowedFlips | None":
        """None, which compiles nothing, if the data are known not to need it."""
        xp = namespace(*data)
        q = len(data.scatter)
        scatter = _with_ridge(xp.block([[data.scatter, data.cross.T], [data.cross, data.gram]]))
        spread = xp.sqrt(xp.diagonal(scatter))
        correlation = scatter / (spread[:, None] * spread)
        # The ridge keeps a surplus of predictors from explaining everything.
        ridged = correlation + len(scatter) / xp.maximum(data.size, 1) ** 2 * xp.eye(len(scatter), dtype=spread.dtype)
        invert = np.linalg.inv if xp is np else inverse
        explained = (correlation[q:, :q] * (invert(ridged[q:, q:]) @ correlation[q:, :q])).sum(0)
        is_needed = explained.max() > 1 - LEAST_RESIDUAL
        if xp is np and not is_needed:
            return None
        precision = invert(ridged)
        root = xp.sqrt(xp.diagonal(precision))
        return cls(xp.abs(precision / (root[:, None] * root))[:, :q], xp.where(is_needed, FLIPS, 0))

    def step(self, key: Array, entries: Array, data: Products, prior: FlipPrior) -> Array:
        """Move Θ, the (q + p, q) ``entries``."""
        block_key, flip_key = random.split(key)
        q = len(data.scatter)
        outcomes, predictors = self._choose_block(block_key)
        block = jnp.ix_(jnp.concatenate([outcomes, q + predictors]), outcomes)
        law = _BlockLaw.of(entries, data, outcomes, predictors)
        moved = _flip(flip_key, entries[block], law, FlipPrior(*(part[block] for part in prior)), self.flips)
        return entries.at[block].set(moved)

    def _choose_block(self, key: Array) -> tuple[Array, Array]:
        """A random outcome, others that may be joined to it, and predictors that may act on them."""
        q = self.affinity.shape[1]
        uniform = variates.open_uniform(key, (len(self.affinity) + 1,), self.affinity.dtype)
        centre = (uniform[-1] * q).astype(jnp.int32)
        outcomes = lax.top_k(self.affinity[:q, centre] * uniform[:q], min(q, BLOCK_SIZE))[1]
        strength = self.affinity[q:, outcomes].max(1) * uniform[q:-1]
        return outcomes, lax.top_k(strength, min(len(strength), BLOCK_SIZE))[1]


class _BlockLaw(NamedTuple):
    """The likelihood of a block of Θ: that of its outcomes alone, whose parameters are the block plus ``offset``."""

    data: Products  # of the block
    offset: Array
    signal: Array  # ΦᵀXᵀXΦ, for the effects Φ of the predictors outside the block
    overlap: Array  # XᵀXΦ, in the block's rows

    @classmethod
    def of(cls, entries: Array, data: Products, outcomes: Array, predictors: Array) -> "_BlockLaw":
        q = len(data.scatter)
        columns = inverse(entries[:q])[:, outcomes]
        omega = inverse(columns[outcomes])
        psi = entries[q:] @ columns @ omega
        offset = jnp.concatenate([omega - entries[outcomes][:, outcomes], (psi - entries[q:, outcomes])[predictors]])
        outside = psi.at[predictors].set(0)
        fitted = data.gram @ outside
        return cls(data.within(outcomes, predictors), offset, outside.T @ fitted, fitted[predictors])

    def along(self, block: Array, direction: Array) -> tuple[Array, Array, Array]:
        """The log likelihood at ``block``, and its slope and its curvature in a ``direction``."""
        size, scatter, cross, gram = self.data
        k = len(scatter)
        omega, psi = jnp.split(block + self.offset, [k])
        of_omega, of_psi = jnp.split(direction, [k])
        covariance, log_det = inverse_and_log_det(omega)
        fitted = gram @ psi + self.overlap
        signal = psi.T @ fitted + self.overlap.T @ psi + self.signal
        value = (
            size * log_det / 2 + jnp.vdot(psi, cross) - (jnp.vdot(scatter, omega) + jnp.vdot(signal, covariance)) / 2
        )

        relative = covariance @ of_omega
        mixed = fitted.T @ of_psi
        carried = signal @ relative
        slope = (size * jnp.trace(relative) - jnp.vdot(scatter, of_omega)) / 2 + jnp.vdot(of_psi, cross)
        slope += jnp.vdot(carried / 2 - mixed, covariance)
        misfit = of_psi.T @ gram @ of_psi + relative.T @ (carried - 2 * mixed)
        return value, slope, size * jnp.vdot(relative, relative.T) / 2 + jnp.vdot(misfit, covariance)


def _flip(key: Array, block: Array, law: _BlockLaw, prior: FlipPrior, flips: Array) -> Array:
    """Metropolis flips of random entries. A newborn's value is proposed by one Newton step along its line."""
    rows, columns = np.tril_indices(len(block), 0, block.shape[1])
    places = _places(block.shape)
    precision, shift, log_odds = (part[rows, columns] for part in prior)
    information = _information(law.data, places) + jnp.diag(precision)
    candidates = jnp.asarray(np.flatnonzero(rows != columns), jnp.int32)
    uniform = variates.open_uniform(key, (FLIPS, 3), block.dtype)

    def along(values: Array, direction: Array) -> tuple[Array, Array, Array]:
        value, slope, curvature = law.along(values[places], direction[places])
        value += values @ (shift - precision * values / 2)
        return value, slope + direction @ (shift - precision * values), curvature + precision @ direction**2

    def flip_one(number: Array, values: Array) -> Array:
        choice, noise, chance = at(uniform, number)
        i = at(candidates, (choice * len(candidates)).astype(jnp.int32))
        direction = _line(information, values != 0, i)
        is_death = at(values, i) != 0
        without = values - at(values, i) * direction
        base, slope, curvature = along(without, direction)
        newborn = slope / curvature + variates.to_normal(noise) * lax.rsqrt(curvature)
        value = jnp.where(is_death, at(values, i), newborn)
        with_it = without + value * direction
        log_prior = at(log_odds, i) + (jnp.log(at(precision, i)) - at(shift, i) ** 2 / at(precision, i)) / 2
        log_proposal = (jnp.log(curvature) - curvature * (value - slope / curvature) ** 2) / 2
        log_ratio = along(with_it, direction)[0] - base + log_prior - log_proposal
        # A matrix that is not positive definite gives NaN, which is refused.
        is_taken = jnp.log(chance) < jnp.where(is_death, -log_ratio, log_ratio)
        return jnp.where(is_taken, jnp.where(is_death, without, with_it), values)

    return lax.fori_loop(jnp.int32(0), jnp.asarray(flips, jnp.int32), flip_one, block[rows, columns])[places]


def _places(shape: tuple[int, ...]) -> np.ndarray:
    """Where each entry of a block is in the list of its distinct ones."""
    rows, columns = np.tril_indices(shape[0], 0, shape[1])
    places = np.zeros(shape, np.int32)
    places[rows, columns] = np.arange(len(rows))
    places[: shape[1]] = np.maximum(places[: shape[1]], places[: shape[1]].T)
    return places


def _information(data: Products, places: np.ndarray) -> Array:
    """The information about a block's distinct entries."""
    of_columns, of_rows = data.information()
    spread_out = jnp.asarray(np.eye(places.max() + 1)[places.ravel()], of_rows.dtype)
    return spread_out.T @ jnp.kron(of_rows, of_columns) @ spread_out


def _line(information: Array, is_present: Array, i: Array) -> Array:
    """How the entries that are present best follow a unit change of entry i."""
    here = jnp.arange(len(information)) == i
    follows = is_present & ~here
    root = cholesky(jnp.where(follows[:, None] & follows, information, jnp.eye(len(here), dtype=information.dtype)))
    return jnp.where(follows, -cho_solve(root, follows * at(information, i)), here)


def _with_ridge(matrix: Array) -> Array:
    xp = namespace(matrix)
    diagonal = xp.diagonal(matrix)
    return matrix + xp.diag(xp.where(diagonal > 0, max(_RIDGE, 10 * np.finfo(matrix.dtype).eps) * diagonal, 1))
