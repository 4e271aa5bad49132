"""The adjusted model by empirical Bayes: estimate α, f, g and η, then sample the network given them."""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from pydantic import Field, InstanceOf, NonNegativeFloat, PlainSerializer, PositiveInt

from graphmodels.distributions.pairs import values_of
from inference.dataset import Dataset
from inference.errors import InputError
from inference.estimate import Estimate
from inference.method import Method, Progress
from inference.options import Options
from inference.sampling.empirical_bayes.curves import Form, Objective, Parameters, basis, inverse_link
from inference.sampling.empirical_bayes.monte_carlo_em import at_parameters, empirical_bayes
from inference.sampling.posterior import sample, sweep_of
from inference.sampling.run.schedule import sampling_memory
from inference.sampling.summaries.covariate import add_covariate, step_curve
from inference.specify.covariate import SITES, Covariate
from inference.specify.sampled import state_model
from inference.specify.settings import AdjustedSettings
from samplers.priors.slab import SlabPrior

CURVE_POINTS = 50
NODE_SITES = ("node_rate", "diagonal_rate")
# A typical slab is about a tenth wide, so f is rough on a scale ten times finer than log g² and logit η.
ROUGHNESS = {"f": 100.0, "g": 1.0, "eta": 1.0}
# An optimiser is made of functions, so run.json can only say that there was one.
Optimizer = Annotated[InstanceOf[optax.GradientTransformation], PlainSerializer(lambda _: "<GradientTransformation>")]


class EmpiricalBayesSettings(AdjustedSettings):
    f: float | Form = Field("steps", description="The slab's centre: steps, linear, spline, constant or a fixed value.")  # type: ignore[assignment]
    g: Form = Field("steps", description="The form of log g: steps, linear, spline or constant.")  # type: ignore[assignment]
    eta: Form = Field("steps", description="The form of logit η: steps, linear, spline or constant.")  # type: ignore[assignment]
    smoothness: NonNegativeFloat = Field(1.0, description="The weight of the splines' roughness penalty.")
    sweeps: PositiveInt = Field(40, description="Sweeps of each chain in an E-step.")
    max_iterations: PositiveInt = Field(150, description="The bound on EM iterations.")
    optimizer: Optimizer | None = Field(
        None, description="In Python, an optax optimiser of the M-step. L-BFGS by default."
    )


def _objective(
    prior: SlabPrior, covariate: Covariate, settings: EmpiricalBayesSettings
) -> tuple[Objective, Parameters]:
    """Q and a starting point. The priors are the model's own, and what it does not draw stays fixed."""
    size = prior.num_nodes
    forms: dict[str, Form] = {site: getattr(settings, name) for name, site in SITES.items() if prior.site(site)}
    if covariate.categories and {"linear", "spline"} & set(forms.values()):
        raise InputError("A line or a spline needs a numeric covariate, and this one is a category. Use steps.")
    bases = {
        site: jnp.asarray(basis(form, covariate.values, covariate.bins, covariate.values))
        for site, form in forms.items()
    }
    laws = {
        site: law if site in NODE_SITES else jax.tree.map(lambda x: x.ravel()[0], law)
        for site, law in prior.laws.items()
    }
    roughness = {SITES[name]: jnp.asarray(settings.smoothness * weight) for name, weight in ROUGHNESS.items()}
    given = {site: getattr(prior.template, site) for site in ("node_rate", "slab_mean", "slab_precision")}
    free = np.ones(len(covariate.values))
    if prior.edges is not None:
        given["edge_probability"] = prior.edges.probability
        free = free if prior.edges.known is None else np.isnan(prior.edges.known)[covariate.pairs] * free
    objective = Objective(
        bases,
        laws,
        {site: roughness[site] for site, form in forms.items() if form == "spline"},
        {
            site: values_of(x) if site == "node_rate" else values_of(x).ravel()[0]
            for site, x in given.items()
            if site not in laws
        },
        jnp.asarray(free),
        (jnp.asarray(covariate.pairs[0]), jnp.asarray(covariate.pairs[1])),
    )
    level = {"slab_mean": 0.0, "slab_precision": np.log(10), "edge_probability": -np.log(size / 2)}
    start = {site: jnp.full(design.shape[1], level[site], float) for site, design in bases.items()}
    start |= {site: jnp.log(laws[site].concentration / laws[site].rate) for site in NODE_SITES if site in laws}
    return objective, start


def _curves(parameters: Parameters, covariate: Covariate, settings: EmpiricalBayesSettings) -> list[pd.DataFrame]:
    curves = []
    x = np.linspace(covariate.values.min(), covariate.values.max(), CURVE_POINTS)
    for function, site in SITES.items():
        form = getattr(settings, function)
        if site in parameters and form in ("steps", "constant"):
            curves.append(step_curve(covariate, function, np.asarray(inverse_link(site, parameters[site]))[None]))
        elif site in parameters:
            value = np.asarray(inverse_link(site, jnp.dot(basis(form, x, x, covariate.values), parameters[site])))
            columns = {"start": x, "end": x, "value": np.sqrt(value) if function == "g" else value}
            labels = {"function": function, "step": [f"at {point:.4g}" for point in x]}
            curves.append(pd.DataFrame(labels | columns | {"lower": np.nan, "upper": np.nan}))
    return curves


def run(dataset: Dataset, options: Options, settings: EmpiricalBayesSettings, progress: Progress) -> Estimate:
    model = state_model(dataset, options, settings)
    sweep = sweep_of(model, settings)
    assert model.covariate is not None and isinstance(sweep.prior, SlabPrior)
    objective, start = _objective(sweep.prior, model.covariate, settings)
    if not start:
        raise InputError("Every hyperparameter is fixed, so there is nothing to estimate. Use --method mcmc.")
    run_length = {"chains": options.chains, "sweeps": settings.sweeps, "max_iterations": settings.max_iterations}
    estimate = empirical_bayes(
        sweep, objective, start, seed=options.seed, progress=progress, optimizer=settings.optimizer, **run_length
    )

    fitted = at_parameters(sweep, objective, estimate.parameters)
    assert isinstance(fitted.prior, SlabPrior)
    output = sample(model, fitted, dataset, options, settings, progress)
    output.nodes["node_rate"] = np.asarray(fitted.prior.template.node_rate) * model.scaling.scale**2
    if fitted.prior.template.diagonal_rate is not None:
        output.nodes["diagonal_rate"] = np.asarray(fitted.prior.template.diagonal_rate) * model.scaling.scale**2
    output.diagnostics |= {"em_iterations": len(estimate.gains), "em_converged": estimate.converged}
    if not estimate.converged:
        output.diagnostics["converged"] = False
        output.warnings.append(
            f"The estimates of f, g and η had not settled after {settings.max_iterations} EM iterations. "
            f"Allow more, for example with --set max_iterations={3 * settings.max_iterations}."
            + (" The optimizer's steps may also be too small or too large." if settings.optimizer else "")
        )
    add_covariate(
        output, model.covariate, _curves(estimate.parameters, model.covariate, settings), dataset, options.seed
    )
    return output


METHOD = Method(run, EmpiricalBayesSettings, sampling_memory)
