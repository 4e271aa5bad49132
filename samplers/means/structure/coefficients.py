"""The level that all rows share and the covariates' effects, drawn together."""

import jax.numpy as jnp
from jax import Array

from samplers.conditionals.conjugate import NormalLaw
from samplers.conditionals.quadratics import MatrixQuadratic
from samplers.means.structure.layout import RowLayout
from samplers.means.structure.likelihood import RowLikelihood
from samplers.means.structure.people import People
from samplers.parts import Parameter, Position


def draw_coefficients(
    key: Array,
    position: Position,
    level: Parameter[NormalLaw],
    adjustment: Parameter[NormalLaw],
    people: People | None,
    panel: RowLayout,
    likelihood: RowLikelihood,
) -> Position:
    """Move whichever of ``level`` and ``adjustment`` is latent. The people's levels give way as they do."""
    columns = {level.site: panel.ones[:, None], adjustment.site: panel.covariates}
    laws = {part.site: part.law for part in (level, adjustment) if part.site is not None and part.law is not None}
    if not laws:
        return position
    design = jnp.concatenate([columns[site] for site in laws], axis=1)
    offsets = jnp.vstack([position[site] - law.loc for site, law in laws.items()])
    prior_precision = jnp.vstack([law.scale**-2 for law in laws.values()])

    slope = -prior_precision * offsets
    if people is not None:
        absorbed = people.absorbed(position, panel, likelihood, design)
        design = design - panel.of_people(absorbed)
    grams, matrices = likelihood.of_coefficients(design)
    slope = slope + design.T @ likelihood.pull
    if people is not None:
        between = position[people.prior.omega]
        grams.append(absorbed.T @ absorbed)
        matrices.append(between)
        slope = slope + absorbed.T @ position[people.site] @ between
    law = MatrixQuadratic(slope, jnp.stack(grams), jnp.stack(matrices), prior_precision)
    change = law.gibbs_change(key, 1 / jnp.diag(likelihood.precision))

    if people is not None:
        position = position | {people.site: position[people.site] - absorbed @ change}
    first = 0
    for site in laws:
        last = first + columns[site].shape[1]
        position = position | {site: position[site] + change[first:last].reshape(position[site].shape)}
        first = last
    return position
