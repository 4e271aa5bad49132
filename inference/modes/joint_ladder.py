"""Dynamic posterior exploration (Li, McCormick and Clark 2019, section 6): a mode for each of a ladder of spikes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import erfc

from graphmodels.distributions.joint import Form, Penalty, cells
from graphmodels.numerics.backend import jit
from inference.execution.checkpoint import remembered
from inference.modes.joint_em import JointEM, JointPrior, Mode, independence
from inference.modes.missing import Rows

# The spike's rate λ₁/v₀ in standard errors of n·C: from letting a third of all noise through, to none.
_STANDARD_ERRORS = np.array([1, 1.5, 2, 2.5, 3, 4, 6])
# Rungs that would give a node more edges than this by chance are left out: they are the slowest, and mostly noise.
_MOST_CHANCE_EDGES = 40
# A rung that only starts the next one need not be as exact as the last.
_EARLY_SLACK = 20


class Ladder(NamedTuple):
    """A model, its spikes v₀ from wide to narrow, and how to climb them."""

    prior: JointPrior
    spikes: tuple[float, ...]
    penalty: Penalty
    form: Form
    ridge: float = 0.1
    restart: bool = True
    tolerance: float = 1e-4
    max_steps: int = 500


def default_spikes(lambda1: float, rows: float, p: int, variance: float) -> tuple[float, ...]:
    """The default v₀ for groups of ``rows`` rows whose p columns have this ``variance``."""
    useful = p * erfc(_STANDARD_ERRORS / 2**0.5) <= _MOST_CHANCE_EDGES
    return tuple((min(lambda1 / (variance * rows**0.5), 0.5) / _STANDARD_ERRORS[useful]).tolist())


@remembered
@jit(static_argnames=("penalty", "form"))
def _climb(mode: Mode, rows: Rows, weights: Array, rung: Ladder, spike: float, penalty: Penalty, form: Form) -> Mode:
    covs, precision, prior = mode.moments.covs, mode.solver.precision, rung.prior
    rates = cells(prior.lambda1, prior.lambda2, spike, len(covs), penalty)
    em = JointEM(rows, weights, prior, rates, penalty, form, rung.tolerance)
    unshrunk = lax.map(jnp.linalg.inv, covs * (1 + rung.ridge * jnp.eye(covs.shape[1], dtype=covs.dtype)))
    in_play = (precision != 0) | (mode.cell[0] < 0.5)
    entries = jnp.where(rung.restart, in_play * (unshrunk + unshrunk.mT) / 2, precision)
    return em.run(em.restart(mode, entries), rung.max_steps)


def explore(rows: Rows, weights: Array, groups: int, ladder: Ladder) -> Iterator[Mode]:
    """Each rung's mode in turn.

    An entry that a spike has shrunk seldom returns to the slab. So with ``restart``, a rung's first E-step reads the
    unshrunk (C_g + ridge · diag C_g)⁻¹ on the pairs that are still in play. For the first rung those are what one
    M-step under its spike leaves: with few rows, most large entries of the whole inverse are noise.
    """

    def climb(mode: Mode, spike: float, **changes: Any) -> Mode:
        changes |= dict.fromkeys(("spikes", "penalty", "form"))
        numbers = ladder._replace(**changes)
        return _climb(mode, rows, weights, numbers, float(spike), ladder.penalty, ladder.form)

    mode = climb(independence(rows, weights, groups), ladder.spikes[0], restart=False, max_steps=1)
    for number, spike in enumerate(ladder.spikes, 1):
        mode = climb(mode, spike, tolerance=ladder.tolerance * (1 if number == len(ladder.spikes) else _EARLY_SLACK))
        yield mode
