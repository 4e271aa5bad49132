"""The public graphical lasso: input is checked here, once."""

import warnings
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import full_precision
from inference.errors import InputError
from inference.solvers.blocks import Fit, is_traced, lasso_in_blocks
from inference.solvers.logdet import LassoFit
from inference.solvers.minimise import Effort
from inference.solvers.newton import default_tolerance


def graphical_lasso(
    cov: ArrayLike,
    penalty: ArrayLike,
    *,
    start: ArrayLike | None = None,
    tolerance: float | None = None,
    max_steps: int = 300,
    full_output: bool = False,
) -> Any:
    """Return the precision matrix that minimises −log det Ω + tr(cov·Ω) + Σ_jk penalty_jk |ω_jk|.

    Args:
        cov: A (p, p) covariance or correlation matrix. It may be singular.
        penalty: A number, which leaves the diagonal free, or a symmetric (p, p) array. Infinity forbids an edge.
        start: A positive definite warm start, such as the estimate at a nearby penalty.
        tolerance: The violation of the optimality conditions to stop at, with the variables scaled to unit
            variance. The default is 1e-8, or 1e-4 in float32.
        max_steps: The bound on sweeps and Newton steps together.
        full_output: Return a named tuple of ``precision``, ``covariance``, ``residual``, ``steps`` and ``converged``.

    Concrete input is checked, keeps float64 and is split into its connected blocks, and a run that does not
    converge gives a ``RuntimeWarning``. Under ``jit`` and ``vmap`` only shapes are checked: ask for ``full_output``
    to see whether the run converged.

    >>> import inference
    >>> cov = [[1.0, 0.6, 0.1], [0.6, 1.0, 0.1], [0.1, 0.1, 1.0]]
    >>> (inference.graphical_lasso(cov, 0.2) != 0).tolist()
    [[True, True, False], [True, True, False], [False, False, True]]
    """
    traced = is_traced(cov, penalty, start, tolerance, max_steps)
    xp = jnp if traced else np
    cov, penalty, start = _arrays(xp, cov, penalty, start)
    tolerance = default_tolerance(cov.dtype) if tolerance is None else tolerance

    @full_precision
    def solve(cov: Array, penalty: Array) -> LassoFit:
        variances = cov.diagonal() + penalty.diagonal()
        precision = xp.diag(1 / variances) if start is None else start
        covariance = xp.diag(variances) if start is None else inverse(start)
        return lasso_in_blocks(cov, penalty, precision, covariance, Effort(tolerance, max_steps))

    if traced:
        fit = solve(cov, penalty)
    else:
        check_problem(cov, penalty, start)
        fit = in_own_type(partial(solve, (cov + cov.T) / 2, (penalty + penalty.T) / 2), cov.dtype, "graphical lasso")
    return fit if full_output else fit.precision


def in_own_type(solve: Callable[[], Fit], dtype: np.dtype, name: str) -> Fit:
    """Solve a concrete problem in its own floating-point type, and warn if that does not converge."""
    with jax.enable_x64(dtype == np.float64):
        fit = solve()
        if not fit.converged:
            warnings.warn(
                f"The {name} did not converge in {fit.steps} steps: its residual is {fit.residual:.1e}. Raise "
                "max_steps or the penalty; with a singular covariance and zero penalties there may be no optimum.",
                RuntimeWarning,
                stacklevel=3,
            )
    # The caller's next JAX operation would silently round a JAX array to float32.
    return fit if jax.dtypes.canonicalize_dtype(dtype) == dtype else jax.tree.map(np.asarray, fit)


def _arrays(
    xp: ModuleType, cov: ArrayLike, penalty: ArrayLike, start: ArrayLike | None
) -> tuple[Array, Array, Array | None]:
    matrix = xp.asarray(cov)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"cov must be a square matrix, but has shape {matrix.shape}. Pass the covariance, not rows.")
    matrix = matrix if matrix.dtype == np.float32 else matrix.astype(float)
    rates = xp.asarray(penalty, matrix.dtype)
    if rates.ndim == 0:
        rates = xp.where(xp.eye(len(matrix), dtype=bool), 0, rates)
    guess = None if start is None else xp.asarray(start, matrix.dtype)
    for name, array in {"penalty": rates, "start": guess}.items():
        if array is not None and array.shape != matrix.shape:
            raise InputError(f"{name} has shape {array.shape}, but cov has shape {matrix.shape}.")
    return matrix, rates, guess


def check_problem(cov: Array | np.ndarray, penalty: Array | np.ndarray, start: Array | None) -> None:
    """Refuse concrete (p, p) arrays that pose no graphical lasso."""
    _refuse(~np.isfinite(cov), "cov is not finite")
    _refuse(~(penalty >= 0), "penalty is negative or NaN")
    variances = np.diagonal(cov) + np.diagonal(penalty)
    _refuse(np.diag(np.isinf(variances)), "penalty is infinite on the diagonal")
    _refuse(np.diag(variances <= 0), "cov has no positive variance (drop constant columns)")
    scale = np.sqrt(variances)
    slack = np.sqrt(np.finfo(cov.dtype).eps)
    scaled = cov / scale / scale[:, None]
    _refuse(np.abs(scaled - scaled.T) > slack, "cov is not symmetric")
    _refuse((penalty > penalty.T * (1 + slack)), "penalty is not symmetric")
    np.fill_diagonal(scaled, np.diagonal(scaled) + 100 * slack)
    if not _definite(scaled):
        raise InputError("cov is not positive semi-definite, so it is the covariance of no data.")
    if start is not None and not (np.isfinite(start).all() and np.allclose(start, start.T) and _definite(start)):
        raise InputError("start must be symmetric and positive definite.")


def _refuse(wrong: Array | np.ndarray, complaint: str) -> None:
    if wrong.any():
        raise InputError(f"{complaint} at {np.argwhere(wrong)[0].tolist()}.")


def _definite(matrix: Array | np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
