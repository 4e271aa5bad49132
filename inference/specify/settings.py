"""The `--set` names of the sampled models."""

from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from graphmodels.distributions.clusters import Structure
from graphmodels.distributions.joint import Form
from inference.dataset import MANY_GROUPS, Dataset
from inference.method import Settings
from inference.options import Options
from inference.specify.combinations import DEFAULT_SLABS
from inference.specify.factors import overlooked_factors
from samplers.columns.dense import Update
from samplers.tuning import CountStep

PriorKind = Literal["point-mass", "paper"]
# The default floor under the conditional variances of log rates, as a share of their variances.
COUNT_FLOOR = 0.02
# The parameters of the paper's prior for groups.
JOINT_PAPER_SETTINGS = frozenset({"form", "lambda0", "lambda1", "lambda2", "spike"})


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
    column_passes: NonNegativeInt | None = Field(
        None, description="More updates of each column in a sweep, which swap edges. By default where needed."
    )
    count_step: CountStep = Field("metropolis", description="The draw of a count's log rate: metropolis, or rejection.")
    variance_floor: float | None = Field(
        None,
        ge=0,
        lt=1,
        description=f"For counts, the least share of a log rate's variance left by others. By default {COUNT_FLOOR}.",
        json_schema_extra={"formerly": 0.0},
    )
    log_likelihood: bool | Literal["auto"] = Field(
        "auto", description="Store each row's log likelihood, for az.loo. By default where that is quick."
    )
    evidence_width: float = Field(
        1.0, gt=0, le=1, description="Bayes factors compare no edge with a partial correlation within ± this."
    )
    zero_inflated: bool = Field(False, description="For counts, let some be lost and recorded as zero.")
    least_factors: NonNegativeInt | None = Field(
        None,
        description="With --factors, so many cannot vanish. By default an even factor, or those that no group shows.",
        json_schema_extra={"formerly": 0},
    )

    @property
    def takes_floor(self) -> bool:
        """Whether the prior has a place for the floor."""
        return True

    def for_fit(self, dataset: Dataset, options: Options) -> Self:
        default = COUNT_FLOOR if dataset.counts and self.takes_floor else 0.0
        floor = default if self.variance_floor is None else self.variance_floor
        least = overlooked_factors(dataset, options) if self.least_factors is None else self.least_factors
        return self.filled(variance_floor=floor, least_factors=least)


class TwoPriorSettings(SamplingSettings):
    """Of a model whose paper has a prior that mixes badly."""

    prior: PriorKind | None = Field(
        None,
        description="point-mass, which mixes well, or paper. By default the first, unless a setting needs the paper's.",
        json_schema_extra={"formerly": "paper"},
    )

    @property
    def takes_floor(self) -> bool:
        return self.prior != "paper"

    def paper_only(self, options: Options) -> list[str]:
        """What the user has asked for that only the paper's prior has."""
        return ["--set update=block"] if self.update == "block" else []

    def for_fit(self, dataset: Dataset, options: Options) -> Self:
        prior = self.prior or ("paper" if self.paper_only(options) else "point-mass")
        return SamplingSettings.for_fit(self.filled(prior=prior), dataset, options)


class SlabSettings(SamplingSettings):
    slab_shape: tuple[float, ...] = Field((), description="The slab's own parameters, such as Student's df.")
    slab_precision: PositiveFloat | None = Field(None, description="Fix g², the slab's inverse squared width.")
    node_rate: PositiveFloat | None = Field(None, description="Fix every node's α² at this value.")


class NetworkSettings(SlabSettings):
    """Of one network whose rows share their mean."""


class SpikeSettings(NetworkSettings):
    spike: NonNegativeFloat | Literal["none"] | None = Field(
        None, description="0 for a point mass, the standard deviation of a Gaussian spike, or none."
    )
    edge_probability: float | None = Field(None, gt=0, le=1, description="Fix η, the prior probability of an edge.")

    def spike_for(self, options: Options) -> float | None:
        """The spike's standard deviation, or None if the prior has no spike."""
        if self.spike is None:
            return None if options.model in DEFAULT_SLABS else 0.0
        return None if self.spike == "none" else self.spike


class CurveSettings(Settings):
    """The three functions of a pair covariate."""

    steps: PositiveInt = Field(5, description="The number of quantile bins of the covariate.")
    bins: Literal["fine", "paper"] | None = Field(
        None,
        description="paper for equal bins, or fine to cut the outer ones further: the default without steps.",
        json_schema_extra={"formerly": "paper"},
    )
    f: float | Literal["steps", "constant"] = Field("steps", description="The slab's centre: a form, or a fixed value.")
    g: Literal["steps", "constant"] = Field("steps", description="The form of the slab's inverse width.")
    eta: Literal["steps", "constant"] = Field("steps", description="The form of the edge probability.")

    def for_fit(self, dataset: Dataset, options: Options) -> Self:
        bins = self.bins or ("paper" if "steps" in self.model_fields_set else "fine")
        return super().for_fit(dataset, options).filled(bins=bins)


class AdjustedSettings(CurveSettings, SpikeSettings):
    diagonal: Literal["tied", "free"] = Field(
        "tied", description="Whether λ_ii is α_i², or has a Gamma prior of its own."
    )


class LowRankSamplingSettings(NetworkSettings):
    trace_rate: PositiveFloat | None = Field(None, description="ξ: larger values leave less to the common inputs.")
    steps: PositiveInt = Field(5, description="The number of quantile bins of a pair covariate.")


class ComparisonSettings(Settings):
    """Of a fit of several groups."""

    compare: Literal["partial", "precision"] | None = Field(
        None,
        description="What differs between groups: partial correlations or, as in the paper, the entries of Ω. "
        "By default the first, unless a setting asks for the paper's own estimate.",
        json_schema_extra={"formerly": "precision"},
    )
    prevalence: bool | None = Field(
        None,
        description=f"Learn how common each edge is among the groups. By default from {MANY_GROUPS} groups on, unless "
        "a setting asks for the paper's own estimate.",
        json_schema_extra={"formerly": False},
    )

    def asks_for_paper(self) -> bool:
        """Whether the user's other settings ask for the paper's own estimate."""
        return False

    def for_fit(self, dataset: Dataset, options: Options) -> Self:
        compare = self.compare or ("precision" if self.asks_for_paper() else "partial")
        has_many = len(dataset.group_names) >= MANY_GROUPS and not self.asks_for_paper()
        prevalence = has_many if self.prevalence is None else self.prevalence
        return super().for_fit(dataset, options).filled(compare=compare, prevalence=prevalence)


class JointSamplingSettings(ComparisonSettings, TwoPriorSettings):
    form: Form = Field("double", description="The prior: double or single spike-and-slab, or plain with no spike.")
    lambda0: PositiveFloat = Field(1.0, description="λ₀, the penalty on the diagonal.")
    lambda1: PositiveFloat = Field(1.0, description="λ₁, the slab's penalty on each entry.")
    lambda2: NonNegativeFloat | None = Field(None, description="λ₂, on dissimilarity: 1, or 1/(groups − 1) if fused.")
    spike: float | None = Field(None, gt=0, le=1, description="v₀. By default λ₁/v₀ = 3 √(mean rows of a group).")
    share: bool = Field(True, description="Work out which groups hold each edge. If false, all have the pair's P(δ).")

    def paper_only(self, options: Options) -> list[str]:
        asked = [f"--set {name}" for name in sorted(JOINT_PAPER_SETTINGS & self.model_fields_set)]
        asked += ["--penalty group"] if options.penalty == "group" else []
        asked += ["--set node_blocks"] if self.node_blocks else []
        asked += [] if self.share else ["--set share=false"]
        return asked + super().paper_only(options)

    def asks_for_paper(self) -> bool:
        return self.prior == "paper" or not self.share


class ClusterSamplingSettings(TwoPriorSettings):
    structure: Structure = Field(
        "affiliation", description="Within and between, or free: a block for every two clusters."
    )


class ChainSamplingSettings(CurveSettings, SlabSettings):
    curves: bool | None = Field(
        None, description="Whether --positions shape the prior. By default they do if a setting of the curves is given."
    )

    def has_curves(self, options: Options) -> bool:
        """Positions alone only say where to draw the nodes."""
        is_shaped = bool(self.model_fields_set & set(CurveSettings.model_fields))
        return options.pair_covariate is not None or (is_shaped if self.curves is None else self.curves)

    def record(self, options: Options) -> dict[str, Any]:
        return self.model_dump() | {"curves": self.has_curves(options)}
