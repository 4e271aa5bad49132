"""Hidden common causes. Their scores exist only while Ω moves; every other step has them integrated out."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import Loadings, variates
from graphmodels.numerics.algebra import cholesky, solve_triangular, symmetric
from samplers.conditionals.conjugate import GammaLaw
from samplers.parts import Parameter, Position, Record, static
from samplers.trace.sites import Sites


class _FactorBasis(NamedTuple):
    """What a change of the factors' basis moves: their loadings, and the scatter matrix of their scores."""

    loadings: Array
    gram: Array


class Factors(Record):
    """The loadings L at ``site``, each row of which is N(0, Ω⁻¹/κ) for its ``shrinkage`` κ.

    All methods take rows that have been multiplied by the root of their weight, so that the scores F are N(0, I).
    """

    site: str = static()
    count: int = static()
    shrinkage: Parameter[GammaLaw]

    @classmethod
    def read(cls, sites: Sites, rows_site: str) -> Self:
        site = sites.latent_source(rows_site, "loadings")
        law = sites.claim(site, Loadings)
        if law.precision is not sites.law(rows_site).precision:
            sites.refuse(site, f"its precision must be the very array that '{rows_site}' has")
        sites.serve(site, law.precision)
        count = law.event_shape[0]
        return cls(site, count, Parameter.read(sites, site, law.shrinkage, GammaLaw, (count,)))

    @property
    def scores(self) -> str:
        return f"_{self.site}_scores"

    def init(self, loadings: Array, omega: Array) -> Position:
        law = self.shrinkage.law
        if law is None:
            return {self.site: loadings}
        misfit = (loadings @ omega * loadings).sum(1)
        return {self.site: loadings} | self.shrinkage.named(
            (law.concentration + len(omega) / 2) / (law.rate + misfit / 2)
        )

    def draw_scores(self, key: Array, position: Position, innovation: Array, counted: Array, omega: Array) -> Position:
        """Scores for the ``counted`` rows, and zeros for the others."""
        loadings = position[self.site]
        pull = loadings @ omega
        root = cholesky(jnp.eye(self.count, dtype=omega.dtype) + symmetric(pull @ loadings.T))
        whitened = solve_triangular(root, pull, lower=True) @ innovation.T
        noise = random.normal(key, whitened.shape, omega.dtype)
        return position | {self.scores: solve_triangular(root, whitened + noise, lower=True, trans=1) * counted}

    def explained(self, position: Position, rows: Array) -> Array:
        """The scatter of ``rows`` loses this matrix's square when the loadings are integrated out."""
        return solve_triangular(self._root(position), position[self.scores] @ rows, lower=True)

    def step(self, key: Array, position: Position, innovation: Array, num_rows: Array, omega: Array) -> Position:
        """Draw the loadings and their shrinkage, and forget the scores."""
        noise_key, shear_key, gamma_key = random.split(key, 3)
        normal = random.normal(noise_key, (len(omega), self.count), omega.dtype)
        noise = solve_triangular(cholesky(omega), normal, lower=True, trans=1).T
        whitened = self.explained(position, innovation) + noise
        loadings = solve_triangular(self._root(position), whitened, lower=True, trans=1)

        scores = position[self.scores]
        position = {name: value for name, value in position.items() if name != self.scores}
        frame = _shear(shear_key, _FactorBasis(loadings, scores @ scores.T), self.shrinkage.value(position), omega)
        law = self.shrinkage.law
        if law is None:
            return position | {self.site: frame.loadings}
        variate = variates.gamma(gamma_key, law.concentration + jnp.stack([len(omega), num_rows])[:, None] / 2)
        shrinkage = variate[0] / (law.rate + (frame.loadings @ omega * frame.loadings).sum(1) / 2)
        # A strong factor's scores pin the size of its loadings. So F → cF, L → L/c and κ → c²κ, with c² from its law.
        squared = variate[1] / (law.rate * shrinkage + jnp.diag(frame.gram) / 2)
        return (
            position
            | {self.site: frame.loadings * lax.rsqrt(squared)[:, None]}
            | self.shrinkage.named(shrinkage * squared)
        )

    def _root(self, position: Position) -> Array:
        scores = position[self.scores]
        return cholesky(symmetric(scores @ scores.T) + jnp.diag(self.shrinkage.value(position)))


def _shear(key: Array, frame: _FactorBasis, shrinkage: Array, omega: Array) -> _FactorBasis:
    """For each factor r, draw t in F_r → F_r + Σ_s t_s·F_s and L_s → L_s − t_s·L_r, which keeps the product FL."""
    identity = jnp.eye(len(shrinkage), dtype=omega.dtype)

    def one_factor(frame: _FactorBasis, inputs: tuple[Array, Array]) -> tuple[_FactorBasis, None]:
        own, normal = inputs
        others = 1 - own
        loading = own @ frame.loadings
        pull = omega @ loading
        precision = others[:, None] * others * (frame.gram + jnp.diag(shrinkage) * (loading @ pull)) + jnp.diag(own)
        slope = shrinkage * (frame.loadings @ pull) - frame.gram @ own
        root = cholesky(symmetric(precision))
        whitened = solve_triangular(root, others * slope, lower=True)
        shear = others * solve_triangular(root, whitened + normal, lower=True, trans=1)
        change = identity + jnp.outer(own, shear)
        return _FactorBasis(frame.loadings - jnp.outer(shear, loading), change @ frame.gram @ change.T), None

    return lax.scan(one_factor, frame, (identity, random.normal(key, identity.shape, omega.dtype)))[0]
