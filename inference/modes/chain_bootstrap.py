"""One bootstrap replicate of a chain graph: ECM from the mode, at the top penalties, with θ and η fixed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from graphmodels.numerics.algebra import log_det
from inference.modes.bootstrap import Weights
from inference.modes.chain_ecm import Mode, Problem, ecm
from inference.modes.chain_explore import RUNG_TOLERANCE
from inference.modes.chain_problem import regression_moments


class Resampled(NamedTuple):
    """The ``rows`` (n, q + p) of Y beside X, their posterior and its mode, and whether to jitter the priors."""

    rows: Array
    problem: Problem
    mode: Mode
    jitter: bool
    max_steps: int


def chain_replicate(weights: Weights, data: Resampled) -> tuple[dict[str, Array], Array]:
    """Return "omega", "psi", and as "support" which entries of the two, stacked, are off their prior's centre.

    Jitter centres each prior on a draw from its spike (Nie and Ročková, 2023), so that an absent effect has the
    spike's spread rather than none.
    """
    problem, mode, q = data.problem, data.mode, len(data.mode.precision)
    noise = jnp.where(data.jitter, jax.random.laplace(weights.key, mode.stack.shape, mode.stack.dtype), 0)
    pairs = jnp.triu(noise[:q], 1) / problem.edges.spike
    centre = jnp.concatenate([pairs + pairs.T, noise[q:] / problem.effects.spike])
    # Zeros follow their centres, unless that would make the start indefinite.
    follow = jnp.isfinite(log_det(jnp.where(mode.precision == 0, centre[:q], mode.precision)))
    start = mode._replace(stack=jnp.where(follow & (mode.stack == 0), 0, mode.stack - centre))

    moments = regression_moments(data.rows, q, weights.rows)
    problem = problem._replace(moments=moments, size=weights.rows.sum() / weights.prior, centre=centre)
    run = ecm(problem, start, tolerance=RUNG_TOLERANCE, max_steps=data.max_steps, learn_shares=False)
    stack = centre + run.mode.stack
    return {"omega": stack[:q], "psi": stack[q:], "support": run.mode.stack != 0}, run.converged
