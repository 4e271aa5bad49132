"""The public joint graphical lasso: input is checked here, once."""

from types import ModuleType
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from inference.errors import InputError
from inference.solvers.blocks import coupled_in_blocks, is_traced
from inference.solvers.coupled import COUPLED, Group
from inference.solvers.lasso import check_problem, in_own_type
from inference.solvers.losses import PrecisionLoss
from inference.solvers.minimise import Effort, Solution
from inference.solvers.newton import default_tolerance


class JointFit(NamedTuple):
    """Positive definite estimates (groups, p, p), and their optimality residual in units of correlation."""

    precision: Array
    residual: Array
    converged: Array


def joint_graphical_lasso(
    covs: ArrayLike,
    sizes: ArrayLike,
    lambda1: ArrayLike,
    lambda2: ArrayLike,
    penalty: Literal["fused", "group", "lasso"] = "fused",
    lambda0: ArrayLike = 0.0,
    *,
    tolerance: float | None = None,
    max_steps: int = 200,
    full_output: bool = False,
) -> Any:
    """Return the precision matrices (groups, p, p) of the fused or group graphical lasso, which minimise

        Σ_g n_g/2 [tr(C_g Ω_g) − log det Ω_g] + λ₀/2 Σ_g tr Ω_g + Σ_{j<k} [λ₁_jk Σ_g |ω_gjk| + λ₂_jk h(ω_jk)].

    Zeros are exact, and so are the ties of the fused penalty. The diagonal is never fused or grouped.

    Args:
        covs: The covariances C, (groups, p, p), each with the divisor n_g. They may be singular.
        sizes: The numbers of rows n, (groups,).
        lambda1: The sparsity penalty: a number or a symmetric (p, p) array. Infinity forbids an edge.
        lambda2: The similarity penalty, likewise.
        penalty: "fused" for h(ω) = Σ_{g<h} |ω_g − ω_h|, "group" for h(ω) = ‖ω‖₂, or "lasso" where λ₂ is zero.
        lambda0: The penalty on the diagonal.
        tolerance: The violation of the optimality conditions to stop at, with the variables scaled to unit
            variance. The default is 1e-8, or 1e-4 in float32.
        max_steps: The bound on Newton steps.
        full_output: Return a named tuple of ``precision``, ``residual`` and ``converged``.

    Concrete input is checked, keeps float64 and is split into its connected blocks, and a run that does not
    converge gives a ``RuntimeWarning``. Under ``jit`` and ``vmap`` only shapes are checked.

    >>> import inference
    >>> covs = [[[1.0, 0.6], [0.6, 1.0]], [[1.0, 0.5], [0.5, 1.0]]]
    >>> first, second = inference.joint_graphical_lasso(covs, [50, 80], 5.0, 10.0)
    >>> bool(first[0, 1] == second[0, 1] != 0)
    True
    """
    if penalty not in ("fused", "group", "lasso"):
        raise InputError(f"penalty must be 'fused', 'group' or 'lasso', not {penalty!r}.")
    arguments = covs, sizes, lambda1, lambda2, lambda0
    traced = is_traced(arguments, tolerance, max_steps)
    xp = jnp if traced else np
    loss, lambda1, lambda2 = _problem(xp, *arguments)
    dtype = loss.cov.dtype
    tolerance = default_tolerance(dtype) if tolerance is None else tolerance
    coupled = Group(lambda1, 0.0) if penalty == "lasso" else COUPLED[penalty](lambda1, lambda2)

    def solve() -> Solution:
        no_edges = xp.eye(loss.cov.shape[-1], dtype=dtype) / loss.cov.diagonal(0, 1, 2)[:, None]
        return coupled_in_blocks(loss, coupled, no_edges, Effort(tolerance, max_steps))

    if not traced:
        _check(loss, lambda0, lambda1, lambda2, penalty)
    fit = solve() if traced else in_own_type(solve, dtype, "joint graphical lasso")
    return JointFit(fit.params, fit.residual, fit.converged) if full_output else fit.params


def _problem(xp: ModuleType, covs: Any, *others: ArrayLike) -> tuple[PrecisionLoss, Array, Array]:
    if isinstance(covs, list | tuple) and len({xp.asarray(cov).shape for cov in covs}) > 1:
        raise InputError(f"covs must all have one shape, but have {[xp.asarray(cov).shape for cov in covs]}.")
    covs = xp.asarray(covs)
    if covs.ndim != 3 or covs.shape[1] != covs.shape[2] or not covs.size:
        raise InputError(f"covs must have shape (groups, p, p), but has shape {covs.shape}.")
    covs = covs if covs.dtype == np.float32 else covs.astype(float)
    sizes, lambda1, lambda2, lambda0 = (xp.asarray(value, covs.dtype) for value in others)
    if sizes.shape != covs.shape[:1]:
        raise InputError(f"sizes has shape {sizes.shape}, but there are {len(covs)} covariances.")
    for name, value in {"lambda1": lambda1, "lambda2": lambda2}.items():
        if value.shape not in ((), covs.shape[1:]):
            raise InputError(f"{name} must be a number or have shape {covs.shape[1:]}, but has shape {value.shape}.")
    if lambda0.shape:
        raise InputError(f"lambda0 must be a number, but has shape {lambda0.shape}.")
    with np.errstate(divide="ignore", invalid="ignore"):
        ridge = (lambda0 / sizes)[:, None, None] * xp.eye(covs.shape[1], dtype=covs.dtype)
    return PrecisionLoss(covs + ridge, sizes), lambda1, lambda2


def _check(loss: PrecisionLoss, lambda0: ArrayLike, lambda1: Array, lambda2: Array, penalty: str) -> None:
    sizes = np.asarray(loss.sizes)
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(f"sizes must be positive and finite, but are {sizes.tolist()}.")
    if not 0 <= np.asarray(lambda0) < np.inf:
        raise InputError(f"lambda0 must be finite and not negative, but is {lambda0}.")
    for name, value in {"lambda1": lambda1, "lambda2": lambda2}.items():
        for wrong, complaint in (~(value >= 0), "negative or NaN"), (~np.isclose(value, value.T), "not symmetric"):
            if wrong.any():
                place = f" at {np.argwhere(wrong)[0].tolist()}" if value.ndim else ""
                raise InputError(f"{name} is {complaint}{place}.")
    if penalty == "lasso" and lambda2.any():
        raise InputError("penalty='lasso' fits the groups apart, so lambda2 must be 0. Choose 'fused' or 'group'.")
    for group, cov in enumerate(loss.cov):
        try:
            check_problem(cov, np.zeros_like(cov), None)
        except InputError as error:
            raise InputError(f"In covs[{group}]: {error}") from None
