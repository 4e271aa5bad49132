"""The `--set` names of the methods that find a mode."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from graphmodels.distributions.clusters import Structure
from graphmodels.distributions.joint import Form
from graphmodels.hyperpriors import DIFFER_PRIOR
from inference.method import Settings
from inference.specify.settings import ComparisonSettings

CHAIN_RUNGS = 10
JOINT_RIDGE = 0.1
Levels = tuple[PositiveFloat, ...] | None
BetaPrior = tuple[PositiveFloat, PositiveFloat] | None


class BootstrapSettings(Settings):
    bootstrap_scheme: Literal["rows", "plain"] = Field(
        "rows", description="Give random weights to the rows alone, or (plain) to the log prior too."
    )
    select: Literal["mode", "interval"] = Field(
        "mode", description="Select what is non-zero at the mode, or what has a bootstrap interval that excludes 0."
    )


class LadderSettings(BootstrapSettings):
    ladder: Levels = Field(
        None, min_length=1, description="Rising Laplace rates ξ₀ of the spike. By default four, in proportion to √n."
    )
    slab_rate: PositiveFloat = Field(2.0, description="The Laplace rate ξ₁ of the slab.")
    diagonal_rate: PositiveFloat = Field(0.5, description="The rate of the diagonal's exponential prior.")
    edge_prior: BetaPrior = Field(
        None, description="The Beta prior of the share of edges. By default 1 and the number of variables."
    )
    tolerance: PositiveFloat = Field(1e-6, description="The violation of the optimality conditions to stop at.")
    max_steps: PositiveInt = Field(500, description="The bound on EM steps at the top rung.")


class LassoSettings(BootstrapSettings):
    penalty: tuple[NonNegativeFloat, ...] | None = Field(
        None, min_length=1, description="One penalty, or several to choose from. By default a grid made from the data."
    )
    path_length: int = Field(30, ge=2, description="The number of penalties in the default grid.")
    criterion: Literal["ebic", "cv"] = Field("ebic", description="Choose by the extended BIC, or by cross-validation.")
    ebic_gamma: NonNegativeFloat = Field(0.5, description="The extended BIC's γ; 0 gives the plain BIC.")
    folds: int = Field(5, ge=2, description="The number of folds in cross-validation.")
    adaptive: NonNegativeFloat = Field(
        0.0,
        description="If above 0, refit with each penalty divided by this power of a first fit's |partial correlation|.",
    )
    max_steps: PositiveInt = Field(300, description="The bound on the solver's steps for the fit that is reported.")


class LowRankSettings(BootstrapSettings):
    penalty: Levels = Field(
        None, min_length=1, description="One lasso penalty on the sparse part, or several. By default a grid."
    )
    trace_penalty: Levels = Field(
        None, min_length=1, description="One penalty on the low-rank part's trace, or several. By default a grid."
    )
    ebic_gamma: NonNegativeFloat = Field(0.5, description="The extended BIC's γ; 0 gives the plain BIC.")
    max_steps: PositiveInt = Field(300, description="The bound on Newton steps for each pair of penalties.")


class JointSettings(ComparisonSettings, BootstrapSettings):
    form: Form = Field("double", description="The prior: double or single spike-and-slab, or plain, chosen by AIC.")
    prior: Literal["normalized", "paper"] = Field(
        "normalized", description="The model's own prior, or the constants and cell weights of the authors' scripts."
    )
    lambda0: NonNegativeFloat | None = Field(None, description="λ₀, the penalty on the diagonal: 1, or 0 if plain.")
    lambda1: Levels = Field(
        None, min_length=1, description="λ₁, the slab's penalty on each entry: 1. If plain, the values to try."
    )
    lambda2: tuple[NonNegativeFloat, ...] | None = Field(
        None,
        min_length=1,
        description="λ₂, on dissimilarity: 1, or 1/(groups − 1) if fused. If plain, the values to try.",
    )
    ladder: Levels = Field(
        None, min_length=1, description="The spikes v₀, falling. By default λ₁/v₀ is 1 to 6 times √(mean rows)."
    )
    ridge: PositiveFloat = Field(JOINT_RIDGE, description="c: a rung starts from (C + c · diag C)⁻¹.")
    restart: bool = Field(True, description="Start every rung so, as the paper does; if false, from the last mode.")
    share: bool = Field(True, description="Work out which groups hold each edge, and refit. If false, report the mode.")
    edge_prior: BetaPrior = Field(None, description="The Beta prior of π_δ. By default 1, p.")
    differ_prior: BetaPrior = Field(
        DIFFER_PRIOR, description="The Beta prior of π_ξ, among pairs in the slab. With prior=paper, among all: 1, p."
    )
    tolerance: PositiveFloat = Field(1e-4, description="The last rung's optimality residual, in units of correlation.")
    max_steps: PositiveInt = Field(500, description="The bound on EM steps at each rung.")

    @model_validator(mode="before")
    @classmethod
    def _leave_differ_prior_open(cls, given: dict[str, object]) -> dict[str, object]:
        """The paper's default depends on p. Results and checkpoints record it as None, not as a value it lacks."""
        if given.get("prior") == "paper" and given.get("form") != "plain":
            return {"differ_prior": None} | given
        return given

    def asks_for_paper(self) -> bool:
        return self.prior == "paper" or self.form == "plain" or not self.share


class ClusterSettings(BootstrapSettings):
    penalty: PositiveFloat | Literal["auto", "bound", "block-bound"] = Field(
        "auto",
        description="ρ within clusters: a number, auto (from the path), or the error bound, overall or by block.",
    )
    path: Levels = Field(
        None, min_length=1, description="The values of ρ to try. By default 30, from the largest useful one down."
    )
    risk: PositiveFloat = Field(0.05, description="ε of the error bound. Values above 1 give denser graphs.")
    structure: Structure = Field("affiliation", description="Two Laplace scales, or free: one for every two clusters.")
    ratio: PositiveFloat = Field(1.2, description="The penalty between clusters over that within.")
    ratios: Levels = Field(
        None, description="Your own Q × Q multiples of ρ, row by row, for known clusters in order of appearance."
    )
    cluster_rate: Levels = Field(
        None, min_length=1, description="Find the mode of latent_clusters at these Laplace rates, in the place of ρ."
    )
    rule: Literal["glasso", "and", "or"] = Field(
        "glasso", description="The M-step: the graphical lasso, or neighbourhood selection with the AND or OR rule."
    )
    tolerance: PositiveFloat = Field(1e-5, description="The M-step's optimality residual, in units of correlation.")


class ChainSettings(BootstrapSettings):
    effect_ladder: Levels = Field(None, min_length=1, description="Rising spike rates λ₀ of Ψ. By default 10 to n.")
    edge_ladder: Levels = Field(None, min_length=1, description="Rising spike rates ξ₀ of Ω. By default 0.1n to n.")
    rungs: int = Field(CHAIN_RUNGS, ge=2, description="The length of each default ladder.")
    effect_slab: PositiveFloat = Field(1.0, description="The slab rate λ₁ of Ψ.")
    edge_slab: PositiveFloat | None = Field(None, description="The slab rate ξ₁ of Ω. By default 0.01n, up to 4.")
    diagonal_rate: NonNegativeFloat | None = Field(None, description="The prior rate of Ω's diagonal. By default ξ₁.")
    effect_prior: BetaPrior = Field(None, description="The Beta prior of θ. By default 1 and the size of Ψ.")
    edge_prior: BetaPrior = Field(None, description="The Beta prior of η. By default 1 and the number of outcomes.")
    tolerance: PositiveFloat = Field(1e-6, description="The violation of the optimality conditions to stop at.")
    max_steps: PositiveInt = Field(500, description="The bound on ECM steps at each pair of penalties.")
    bootstrap_scheme: Literal["plain", "rows", "jittered"] = Field(  # type: ignore[assignment]
        "plain", description="Weight the rows and the log prior; the rows alone; or the rows, with jittered priors."
    )


class ChainMapSettings(ChainSettings):
    max_condition: float | None = Field(
        None, gt=1, description="Abandon a rung whose residuals YΩ − XΨ have a larger condition number. By default 10n."
    )
    prior: Literal["spike-and-slab", "lasso"] = Field(
        "spike-and-slab", description="Explore the spike-and-slab posterior, or fit the chain graphical lasso."
    )
    effect_penalty: Levels = Field(
        None, min_length=1, description="The lasso's rate λ on Ψ, or several. By default a grid."
    )
    penalty: Levels = Field(None, min_length=1, description="The lasso's rate ξ on Ω, or several. By default a grid.")
    folds: int = Field(10, ge=2, description="The number of folds that choose the lasso's rates.")
