"""``--model spike-and-slab --method map``: EM for the spike-and-slab lasso, along a ladder of spikes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field, PositiveFloat, PositiveInt
from scipy import sparse

from inference.data.dataset import Dataset, standardize
from inference.methods import Method, Output, Progress
from inference.methods._bootstrap import BootstrapSettings, check_bootstrap, resample
from inference.methods._mode import mode_output, note_convergence
from inference.modes.bootstrap import Weights, weighted_moments
from inference.modes.ladder import LOWER_RUNG_STEPS, Posterior, Rung, bottom, climb, default_spikes, without_traces
from inference.modes.mixture import Mixture, check_ladder
from inference.modes.path_table import path_table
from inference.options import Options
from inference.results.tables import partial_correlations

# In standard errors of a correlation, which is how much replicates differ anyway.
_REPLICATE_TOLERANCE = 0.02


class LadderSettings(BootstrapSettings):
    ladder: tuple[PositiveFloat, ...] | None = Field(
        None, min_length=1, description="Rising Laplace rates ξ₀ of the spike. By default four, in proportion to √n."
    )
    slab_rate: PositiveFloat = Field(2.0, description="The Laplace rate ξ₁ of the slab.")
    diagonal_rate: PositiveFloat = Field(0.5, description="The rate of the diagonal's exponential prior.")
    edge_prior: tuple[PositiveFloat, PositiveFloat] | None = Field(
        None, description="The Beta prior of the share of edges. By default 1 and the number of variables."
    )
    tolerance: PositiveFloat = Field(1e-6, description="The violation of the optimality conditions to stop at.")
    max_steps: PositiveInt = Field(500, description="The bound on EM steps at the top rung.")


def run(dataset: Dataset, options: Options, settings: LadderSettings, progress: Progress) -> Output:
    check_bootstrap(options, settings)
    values, scaling = standardize(dataset.values, scale=options.standardize)
    spikes = np.array(settings.ladder or default_spikes(dataset.n, dataset.p))
    check_ladder("ladder", spikes, settings.slab_rate)
    prior = Mixture(float(spikes[-1]), settings.slab_rate, *(settings.edge_prior or (1.0, float(dataset.p))))
    known = np.nan if dataset.prior_edges is None else jnp.asarray(dataset.prior_edges)
    cov = jnp.asarray(values.T @ values / dataset.n)
    posterior = Posterior(cov, float(dataset.n), prior, settings.diagonal_rate, known)

    budgets = np.array([LOWER_RUNG_STEPS] * (len(spikes) - 1) + [settings.max_steps])
    rung, correlations = bottom(posterior), []
    for done, (spike, budget) in enumerate(zip(spikes, budgets), 1):
        rung = climb(posterior, spike, without_traces(rung, posterior.size), settings.tolerance, budget)
        correlations.append(sparse.coo_array(partial_correlations(rung.fit.precision)))
        progress("Spike ladder", done, len(spikes))

    problem = (
        jnp.asarray(values),
        posterior,
        spikes,
        budgets,
        max(settings.tolerance, _REPLICATE_TOLERANCE / dataset.n**0.5),
    )
    replicates = resample(_replicate, problem, dataset, options, settings, progress)
    probability = prior.probability(rung.fit.precision, posterior.shares(rung.share))
    output = mode_output(dataset, scaling, rung.fit.precision, replicates, settings, probability)
    note_convergence(output, rung.fit)
    output.diagnostics |= {"ladder": spikes.tolist(), "edge_share": float(rung.share)}
    if len(spikes) > 1:
        output.tables["path"] = path_table(spikes, correlations, dataset.names)
        output.diagnostics["path_label"] = "spike rate"
    return output


def _replicate(weights: Weights, problem: Any) -> tuple[dict[str, Array], Array]:
    """Climb the whole ladder again: at its top no edge can come or go, so frequencies there would be 0 or 1."""
    values, posterior, spikes, budgets, tolerance = problem
    cov = weighted_moments(values, weights.rows)[1]
    posterior = posterior._replace(cov=cov, size=weights.rows.sum() / weights.prior)

    def step(rung: Rung, level: tuple[Array, Array]) -> tuple[Rung, None]:
        return climb(posterior, level[0], without_traces(rung, posterior.size), tolerance, level[1]), None

    fit = lax.scan(step, bottom(posterior), (spikes, budgets))[0].fit
    return {"omega": fit.precision}, fit.converged


METHOD = Method(run=run, options={"bootstrap", "standardize", "sample_size", "prior_edges"}, settings=LadderSettings)
