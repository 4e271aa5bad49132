"""The rows' sufficient statistics, and the conditional of their mean."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from graphmodels.numerics.algebra import cholesky, column_sums, solve_triangular
from graphmodels.numerics.backend import namespace
from samplers.conditionals.conjugate import NormalLaw


class Moments(NamedTuple):
    """The number of rows, their mean, and their scatter matrix about that mean.

    Attributes:
        size: (), the number of rows.
        mean: (p,).
        scatter: (p, p), the sum of the centred rows' outer products.
    """

    size: Array
    mean: Array
    scatter: Array

    def about(self, centre: Array) -> Array:
        """The scatter matrix about ``centre``."""
        offset = self.mean - centre
        return self.scatter + self.size * offset[:, None] * offset

    def in_units(self, spread: Array) -> "Moments":
        """The moments of the rows divided by ``spread``, (p,)."""
        return Moments(self.size, self.mean / spread, self.scatter / (spread[:, None] * spread))

    @property
    def spread(self) -> Array:
        """Each column's standard deviation, or 1 where it has none."""
        xp = namespace(self.scatter, self.size)
        variance = xp.diagonal(xp.asarray(self.scatter)) / xp.maximum(self.size, 1)
        return xp.sqrt(xp.where(variance > 0, variance, 1))

    @property
    def unit(self) -> Array:
        """A power of two near each column's spread, so that dividing by it loses nothing."""
        spread = self.spread
        return spread / namespace(spread).frexp(spread)[0]

    def merge(self, other: "Moments") -> "Moments":
        """The moments of both sets of rows together."""
        size = self.size + other.size
        mean = self.mean + other.size / namespace(size).where(size > 0, size, 1) * (other.mean - self.mean)
        return Moments(size, mean, self.about(mean) + other.about(mean))


class Evidence(NamedTuple):
    """The likelihood of Ω: |Ω|^(size/2)·exp(−tr(scatter·Ω)/2 − tr(signal·Ω⁻¹)/2).

    Attributes:
        scatter: (p, p), of the rows less their means.
        size: (), the number of rows.
        signal: (p, p), or None unless the mean moves with Ω.
    """

    scatter: Array
    size: Array
    signal: Array | None = None

    def plus(self, other: "Evidence") -> "Evidence":
        """The evidence of two tables about one matrix."""
        signals = [own.signal for own in (self, other) if own.signal is not None]
        signal = sum(signals[1:], signals[0]) if signals else None
        return Evidence(self.scatter + other.scatter, self.size + other.size, signal)

    @staticmethod
    def stack(groups: list["Evidence"]) -> "Evidence":
        """The evidence of several groups along a first axis."""
        if any(own.signal is not None for own in groups):
            groups = [own._replace(signal=0 * own.scatter) if own.signal is None else own for own in groups]
        return jax.tree.map(lambda *parts: jnp.stack(parts), *groups)


def moments_of(rows: Array | np.ndarray, weight: Array | None = None) -> Moments:
    """The moments of an (n, p) table, in which a row counts as often as its ``weight`` says; n may be 0."""
    xp = namespace(rows, weight)
    if weight is not None:
        column = xp.asarray(weight, rows.dtype)[:, None]
        size = column.sum()
        mean = column_sums(column * xp.asarray(rows)) / xp.where(size > 0, size, 1)
        whitened = xp.sqrt(column) * (xp.asarray(rows) - mean)
        return Moments(size, mean, whitened.T @ whitened)
    mean = column_sums(xp.asarray(rows)) / max(len(rows), 1)
    centred = xp.asarray(rows) - mean
    return Moments(xp.asarray(len(rows), rows.dtype), mean, centred.T @ centred)


def draw_mean(key: Array, omega: Array, moments: Moments, prior: NormalLaw) -> Array:
    """Draw the rows' mean μ given Ω (Vinci et al., supplement C.1.3, with a proper prior).

    It is normal with the precision P = nΩ + diag(1/s²), about ȳ + P⁻¹(m − ȳ)/s².

    Args:
        key: a random key.
        omega: (p, p), Ω.
        moments: those of the rows. Only their number n and their mean ȳ are read.
        prior: the location m and the scale s of each μ_j, both (p,).

    Returns:
        μ, (p,).
    """
    root = cholesky(moments.size * omega + jnp.diag(prior.scale**-2))
    whitened = solve_triangular(root, (prior.loc - moments.mean) / prior.scale**2, lower=True)
    noise = random.normal(key, whitened.shape, omega.dtype)
    return moments.mean + solve_triangular(root, whitened + noise, lower=True, trans=1)
