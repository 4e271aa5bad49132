"""The public graphical lasso: input is checked here, once."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from inference.errors import InputError
from inference.solvers.blocks import solve_in_blocks
from inference.solvers.logdet import solve, starting_at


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
    limits: dict[str, Any] = {"tolerance": tolerance, "max_steps": max_steps}
    if is_traced(cov, penalty, start, limits):
        cov, penalty, start = _arrays(jnp, cov, penalty, start)
        fit = solve(cov, penalty, None if start is None else starting_at(start), **limits)
        return fit if full_output else fit.precision

    cov, penalty, start = _arrays(np, cov, penalty, start)
    check_problem(cov, penalty, start)
    with jax.enable_x64(cov.dtype == np.float64):
        warm = None if start is None else starting_at(jnp.asarray(start))
        fit = solve_in_blocks((cov + cov.T) / 2, (penalty + penalty.T) / 2, warm, **limits)
        if not fit.converged:
            warnings.warn(
                f"The graphical lasso did not converge in {fit.steps} steps: its residual is {fit.residual:.1e}. "
                "Raise max_steps or the penalty; with a singular cov and zero penalties there may be no optimum.",
                RuntimeWarning,
                stacklevel=2,
            )
    if jax.dtypes.canonicalize_dtype(cov.dtype) != cov.dtype:
        # The caller's next JAX operation would silently round a JAX array to float32.
        fit = jax.tree.map(np.asarray, fit)
    return fit if full_output else fit.precision


def _arrays(xp: Any, cov: ArrayLike, penalty: ArrayLike, start: ArrayLike | None) -> tuple[Array, Array, Array | None]:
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


def is_traced(*trees: Any) -> bool:
    """Whether a result would be a tracer. Inside someone else's ``jit`` it is, even if the arguments are not."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((trees, jnp.zeros(()))))


def check_problem(cov: Any, penalty: Any, start: Any) -> None:
    """Refuse concrete (p, p) arrays that pose no graphical lasso."""
    _refuse(~np.isfinite(cov), "cov is not finite")
    _refuse(~(penalty >= 0), "penalty is negative or NaN")
    variances = np.diagonal(cov) + np.diagonal(penalty)
    _refuse(np.diag(np.isinf(variances)), "penalty is infinite on the diagonal")
    _refuse(np.diag(variances <= 0), "cov has no positive variance (drop constant columns)")
    scale, slack = np.sqrt(variances), np.sqrt(np.finfo(cov.dtype).eps)
    scaled = cov / scale / scale[:, None]
    _refuse(np.abs(scaled - scaled.T) > slack, "cov is not symmetric")
    _refuse((penalty > penalty.T * (1 + slack)), "penalty is not symmetric")
    np.fill_diagonal(scaled, np.diagonal(scaled) + 100 * slack)
    if not _definite(scaled):
        raise InputError("cov is not positive semi-definite, so it is the covariance of no data.")
    if start is not None and not (np.isfinite(start).all() and np.allclose(start, start.T) and _definite(start)):
        raise InputError("start must be symmetric and positive definite.")


def _refuse(wrong: np.ndarray, complaint: str) -> None:
    if wrong.any():
        raise InputError(f"{complaint} at {np.argwhere(wrong)[0].tolist()}.")


def _definite(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
