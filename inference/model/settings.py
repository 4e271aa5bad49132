"""The `--set` names of the sampled models."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from graphmodels.distributions.clusters import Structure
from graphmodels.distributions.joint import Form
from inference.method import Settings
from samplers.steps.column import Update


class SamplingSettings(Settings):
    keep: PositiveInt | Literal["all"] | None = Field(
        None, description="Draws of each chain to store. By default 1,000 in all, or as many as fit in 150 MB."
    )
    signed: bool = Field(False, description="Select edges by the probability of their sign; --fdr is then FDR*.")
    update: Update = Field("collapsed", description="The column update: collapsed, or the papers' block.")
    node_blocks: NonNegativeInt | None = Field(
        None,
        description="Joint moves on sets of nodes in each sweep. By default chosen from how collinear the data is.",
    )


class SlabSettings(SamplingSettings):
    slab_shape: tuple[float, ...] = Field((), description="The slab's own parameters, such as Student's df.")
    slab_precision: PositiveFloat | None = Field(None, description="Fix g², the slab's inverse squared width.")
    node_rate: PositiveFloat | None = Field(None, description="Fix every node's α² at this value.")


class NetworkSettings(SlabSettings):
    log_likelihood: bool | Literal["auto"] = Field(
        "auto", description="Store each row's log likelihood, for az.loo. By default where that is quick."
    )


class SpikeSettings(NetworkSettings):
    spike: NonNegativeFloat | Literal["none"] | None = Field(
        None, description="0 for a point mass, the standard deviation of a Gaussian spike, or none."
    )
    edge_probability: float | None = Field(None, gt=0, le=1, description="Fix η, the prior probability of an edge.")


class CurveSettings(Settings):
    """The three functions of a pair covariate."""

    steps: PositiveInt = Field(5, description="The number of quantile bins of the covariate.")
    f: float | Literal["steps", "constant"] = Field("steps", description="The slab's centre: a form, or a fixed value.")
    g: Literal["steps", "constant"] = Field("steps", description="The form of the slab's inverse width.")
    eta: Literal["steps", "constant"] = Field("steps", description="The form of the edge probability.")


class AdjustedSettings(CurveSettings, SpikeSettings):
    pass


class FullBayesSettings(AdjustedSettings):
    diagonal: Literal["tied", "free"] = Field(
        "tied", description="Whether λ_ii is α_i², or has a Gamma prior of its own."
    )


class LowRankSamplingSettings(NetworkSettings):
    trace_rate: PositiveFloat | None = Field(None, description="ξ: larger values leave less to the common inputs.")
    steps: PositiveInt = Field(5, description="The number of quantile bins of a pair covariate.")


class JointSamplingSettings(SamplingSettings):
    form: Form = Field("double", description="The prior: double or single spike-and-slab, or plain with no spike.")
    lambda0: PositiveFloat = Field(1.0, description="λ₀, the penalty on the diagonal.")
    lambda1: PositiveFloat = Field(1.0, description="λ₁, the slab's penalty on each entry.")
    lambda2: NonNegativeFloat | None = Field(None, description="λ₂, on dissimilarity: 1, or 1/(groups − 1) if fused.")
    spike: float | None = Field(None, gt=0, le=1, description="v₀. By default λ₁/v₀ = 3 √(mean rows of a group).")
    share: bool = Field(True, description="Work out which groups hold each edge. If false, all have the pair's P(δ).")


class ClusterSamplingSettings(SamplingSettings):
    structure: Structure = Field("affiliation", description="Two Laplace rates, or free: one for every two clusters.")


class ChainSamplingSettings(CurveSettings, SlabSettings):
    pass
