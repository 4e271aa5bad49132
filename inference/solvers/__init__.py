"""Convex problems on precision matrices. Their solvers are public, as optax transformations."""

from inference.solvers.coupled import Fused, Group
from inference.solvers.logdet import coordinate_descent
from inference.solvers.losses import PrecisionLoss
from inference.solvers.low_rank import LowRankLoss
from inference.solvers.newton import proximal_newton
from inference.solvers.orthant import Lasso

__all__ = ["Fused", "Group", "Lasso", "LowRankLoss", "PrecisionLoss", "coordinate_descent", "proximal_newton"]
