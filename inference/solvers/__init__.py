"""Convex problems on precision matrices. The Newton step is public, as an optax transformation."""

from inference.solvers.coupled import Fused, Group
from inference.solvers.losses import PrecisionLoss
from inference.solvers.newton import proximal_newton
from inference.solvers.orthant import Lasso

__all__ = ["Fused", "Group", "Lasso", "PrecisionLoss", "proximal_newton"]
