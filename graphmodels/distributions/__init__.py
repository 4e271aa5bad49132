"""The distributions that the models are made of. Use them to write a model of your own."""

from graphmodels.distributions.base import Distribution, RestrictedPrior
from graphmodels.distributions.chain import ChainRows, EffectPrior, LassoPrecisionPrior, SpikeSlabLasso
from graphmodels.distributions.clusters import BlockEdges, ClusterPrecisionPrior, Memberships
from graphmodels.distributions.inverse_gaussian import InverseGaussian
from graphmodels.distributions.joint import JointPrecisionPrior
from graphmodels.distributions.low_rank import DiagonalTracePrior, TracePrior
from graphmodels.distributions.mixtures import GeneralizedGammaSlab, ScaleMixtureSlab
from graphmodels.distributions.pairs import Edges, Steps
from graphmodels.distributions.precision import PrecisionPrior
from graphmodels.distributions.rows import Cells, CensoredRows, GaussianRows, PoissonRows, ZeroInflatedRows
from graphmodels.distributions.slabs import (
    ElasticNetSlab,
    ExponentialPowerSlab,
    GaussianSlab,
    HorseshoeSlab,
    LaplaceSlab,
    Slab,
    StudentTSlab,
)
from graphmodels.distributions.structured import (
    LagEdges,
    LagPrior,
    Loadings,
    OpeningPrecision,
    RowScales,
    RowWeights,
    StructuredRows,
)
from graphmodels.distributions.tied import Patterns, TiedPrecisionPrior

__all__ = [
    "BlockEdges",
    "Cells",
    "CensoredRows",
    "ChainRows",
    "ClusterPrecisionPrior",
    "DiagonalTracePrior",
    "Distribution",
    "Edges",
    "EffectPrior",
    "ElasticNetSlab",
    "ExponentialPowerSlab",
    "GaussianRows",
    "GaussianSlab",
    "GeneralizedGammaSlab",
    "HorseshoeSlab",
    "InverseGaussian",
    "JointPrecisionPrior",
    "LagEdges",
    "LagPrior",
    "LaplaceSlab",
    "LassoPrecisionPrior",
    "Loadings",
    "Memberships",
    "OpeningPrecision",
    "Patterns",
    "PoissonRows",
    "PrecisionPrior",
    "RestrictedPrior",
    "RowScales",
    "RowWeights",
    "ScaleMixtureSlab",
    "Slab",
    "SpikeSlabLasso",
    "Steps",
    "StructuredRows",
    "StudentTSlab",
    "TiedPrecisionPrior",
    "TracePrior",
    "ZeroInflatedRows",
]
