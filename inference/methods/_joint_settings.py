"""The settings of the joint model's mode, and the defaults that follow from the data."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from graphmodels.distributions.joint import Form, Penalty
from graphmodels.joint import DIFFER_PRIOR, default_lambda2
from inference.errors import InputError
from inference.methods._bootstrap import BootstrapSettings
from inference.modes.joint_em import JointPrior
from inference.modes.joint_ladder import Ladder, default_spikes
from inference.options import Options

_SPIKE_SETTINGS = {"ladder", "ridge", "restart", "share", "edge_prior", "differ_prior", "max_steps"}
Beta = tuple[PositiveFloat, PositiveFloat]


class JointSettings(BootstrapSettings):
    form: Form = Field("double", description="The prior: double or single spike-and-slab, or plain, chosen by AIC.")
    lambda0: NonNegativeFloat | None = Field(None, description="λ₀, the penalty on the diagonal: 1, or 0 if plain.")
    lambda1: tuple[PositiveFloat, ...] | None = Field(
        None, min_length=1, description="λ₁, the slab's penalty on each entry: 1. If plain, the values to try."
    )
    lambda2: tuple[NonNegativeFloat, ...] | None = Field(
        None,
        min_length=1,
        description="λ₂, on dissimilarity: 1, or 1/(groups − 1) if fused. If plain, the values to try.",
    )
    ladder: tuple[PositiveFloat, ...] | None = Field(
        None, min_length=1, description="The spikes v₀, falling. By default λ₁/v₀ is 1 to 6 times √(mean rows)."
    )
    ridge: PositiveFloat = Field(0.1, description="c: a rung starts from (C + c · diag C)⁻¹.")
    restart: bool = Field(True, description="Start every rung so, as the paper does; if false, from the last mode.")
    share: bool = Field(True, description="Work out which groups hold each edge, and refit. If false, report the mode.")
    edge_prior: Beta | None = Field(None, description="The Beta prior of π_δ. By default 1, p.")
    differ_prior: Beta = Field(DIFFER_PRIOR, description="The Beta prior of π_ξ, among pairs in the slab.")
    tolerance: PositiveFloat = Field(1e-4, description="The last rung's optimality residual, in units of correlation.")
    max_steps: PositiveInt = Field(500, description="The bound on EM steps at each rung.")


def check(options: Options, settings: JointSettings) -> None:
    """Refuse what the chosen form would have to ignore."""
    if options.fdr is not None and (settings.form == "plain" or not settings.share or settings.select == "interval"):
        raise InputError("--fdr needs each group's edge probabilities: leave out form=plain, share=false and select.")
    if settings.form == "plain":
        if unused := sorted(_SPIKE_SETTINGS & settings.model_fields_set):
            raise InputError(f"--set {unused[0]} does not apply with form=plain, which has no spike.")
        return
    for name, values in ("lambda1", settings.lambda1), ("lambda2", settings.lambda2):
        if values is not None and len(values) > 1:
            raise InputError(
                f"--set {name} takes one value, since the ladder does the tuning; form=plain tries several."
            )
    if settings.ladder is not None and (settings.ladder[0] >= 1 or (np.diff(settings.ladder) >= 0).any()):
        raise InputError(
            f"--set ladder needs falling values of v₀ below 1, such as 0.1,0.05,0.02, not {settings.ladder}."
        )


def ladder_for(settings: JointSettings, penalty: Penalty, values: np.ndarray, groups: int) -> Ladder:
    """Penalties have the units of a variance, so their defaults are multiples of the columns' median variance."""
    unit = float(np.median(np.nanmean(values**2, axis=0)))
    (lambda1,), (lambda2,) = settings.lambda1 or (unit,), settings.lambda2 or (unit * default_lambda2(penalty, groups),)
    lambda0 = unit if settings.lambda0 is None else settings.lambda0
    prior = JointPrior(
        lambda0, lambda1, lambda2, settings.edge_prior or (1.0, 1.0 * values.shape[1]), settings.differ_prior
    )
    spikes = settings.ladder or default_spikes(lambda1, len(values) / groups, values.shape[1], unit)
    return Ladder(
        prior, spikes, penalty, settings.form, settings.ridge, settings.restart, settings.tolerance, settings.max_steps
    )
