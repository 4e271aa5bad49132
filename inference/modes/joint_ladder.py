"""Dynamic posterior exploration (Li, McCormick and Clark 2019, section 6): a mode for each of a ladder of spikes."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.distributions.joint import Form, Penalty, cells
from inference.modes.joint_em import JointEM, JointPrior, Mode, independence
from inference.modes.missing import Rows

# The spike's rate λ₁/v₀ in standard errors of n·C: from letting a third of all noise through, to none.
_STANDARD_ERRORS = np.array([1, 1.5, 2, 2.5, 3, 4, 6])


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


def default_spikes(lambda1: float, rows: float, variance: float) -> tuple[float, ...]:
    """The default v₀ for groups of ``rows`` rows whose columns have this ``variance``."""
    return tuple(min(lambda1 / (variance * rows**0.5), 0.5) / _STANDARD_ERRORS)


@partial(jax.jit, static_argnames=("penalty", "form"))
def _climb(
    mode: Mode, rows: Rows, weights: Array, ladder: Ladder, spike: float, first: bool, penalty: Penalty, form: Form
) -> Mode:
    covs, precision, prior = mode.moments.covs, mode.solver.precision, ladder.prior
    rates = cells(prior.lambda1, prior.lambda2, spike, len(covs), penalty)
    em = JointEM(rows, weights, prior, rates, penalty, form, ladder.tolerance)
    unshrunk = jnp.linalg.inv(covs * (1 + ladder.ridge * jnp.eye(covs.shape[1], dtype=covs.dtype)))
    in_play = first | (precision != 0) | (mode.cell[0] < 0.5)
    entries = jnp.where(first | ladder.restart, in_play * (unshrunk + unshrunk.mT) / 2, precision)
    return em.run(em.restart(mode, entries), ladder.max_steps)


def explore(rows: Rows, weights: Array, groups: int, ladder: Ladder) -> Iterator[Mode]:
    """Each rung's mode in turn.

    An entry that a spike has shrunk seldom returns to the slab. So the first E-step of the first rung, and with
    ``restart`` of every rung, reads the unshrunk (C_g + ridge · diag C_g)⁻¹ on the pairs that are still in play.
    """
    mode, numbers = independence(rows, weights, groups), ladder._replace(spikes=(), penalty=None, form=None)  # type: ignore[arg-type]
    for rung, spike in enumerate(ladder.spikes):
        mode = _climb(mode, rows, weights, numbers, float(spike), rung == 0, ladder.penalty, ladder.form)
        yield mode
