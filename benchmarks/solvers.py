"""The convex solvers beside their peers, in time to equal accuracy.

Each solver gets the loosest of its tolerances at which it is accurate enough, and that run is the one timed.
"""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.covariance import graphical_lasso as sklearn_lasso

import inference
from benchmarks import tables
from benchmarks.timing import Row, cell, costs, cpu_seconds, measure, run_r
from inference.solvers.low_rank import solve_low_rank
from inference.solvers.minimise import Effort

# For the lasso, the violation of the optimality conditions; for the others, the distance from a tight solution.
VIOLATION, DISTANCE = 1e-5, 1e-4
Solver = Callable[[float], tuple[float, np.ndarray]]
"""From a tolerance to the seconds taken and the estimate."""

_R = """
a <- commandArgs(TRUE); p <- as.integer(a[2]); s <- matrix(readBin(a[1], "double", p * p), p); level <- as.numeric(a[3])
invisible(lapply(c("glasso", "huge"), loadNamespace)); solve <- function() %s; times <- c()
while (sum(times) < 1 && length(times) < 5) times <- c(times, system.time(fit <- solve())[["user.self"]])
writeBin(as.vector(fit), paste0(a[1], ".out")); cat(min(times))
"""
_GLASSO = "glasso::glasso(s, level, thr = as.numeric(a[4]), penalize.diagonal = FALSE)$wi"
# huge always penalises the diagonal, and has no tolerance. Its R wrapper collects garbage twice, which is left out.
_HUGE = '.Call("_huge_hugeglasso", s - diag(level, p), level, FALSE, FALSE, FALSE)$icov[[1]]'


def _in_r(call: str, cov: np.ndarray, level: float, tolerance: float) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        cov.tofile(path := f"{folder}/cov")
        seconds = float(run_r(_R % call, path, len(cov), level, tolerance))
        return seconds, np.fromfile(f"{path}.out").reshape(cov.shape)


def _timed(solve: Callable[[float], np.ndarray], repeats: int = 3) -> Solver:
    def run(tolerance: float) -> tuple[float, np.ndarray]:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            runs = [cpu_seconds(lambda: solve(tolerance))]
            runs += [cpu_seconds(lambda: solve(tolerance)) for _ in range(repeats if runs[0][0] < 1 else 0)]
        return min(seconds for seconds, _ in runs), np.asarray(runs[0][1])

    return run


def time_to(accurate: Callable[[np.ndarray], bool], solver: Solver, loosest: float, step: float = 10) -> float:
    """NaN if the solver fails, or never gets there."""
    for tolerance in loosest / step ** np.arange(8):
        with contextlib.suppress(FloatingPointError):
            seconds, estimate = solver(float(tolerance))
            if accurate(estimate):
                return seconds
    return np.nan


def _beside(seconds: float, own: float) -> str:
    return "fails" if np.isnan(seconds) else f"{cell(seconds)} s, {seconds / own:.1f}×"


def violation(cov: np.ndarray, level: float, precision: np.ndarray) -> float:
    precision = (precision + precision.T) / 2
    gradient, penalty = cov - np.linalg.inv(precision), level * (1 - np.eye(len(cov)))
    return np.where(precision == 0, np.abs(gradient) - penalty, np.abs(gradient + penalty * np.sign(precision))).max()


def lasso(size: str, level: float) -> Row:
    cov = np.corrcoef(tables.load("spike-and-slab", size).y.T)

    def within(accuracy: float) -> Callable[[np.ndarray], bool]:
        return lambda precision: violation(cov, level, precision) <= accuracy

    compilation = measure(lambda: inference.graphical_lasso(cov, level), 0).compilation
    ours = _timed(lambda tolerance: inference.graphical_lasso(cov, level, tolerance=tolerance))
    own = time_to(within(VIOLATION), ours, 1e-3)
    row = {"s": own} | costs(compilation, len(cov) ** 3, own)
    row["R glasso"] = _beside(time_to(within(VIOLATION), partial(_in_r, _GLASSO, cov, level), 1e-3), own)
    seconds, estimate = _in_r(_HUGE, cov, level, 0)
    reached = violation(cov, level, estimate)
    row["huge"] = f"{_beside(seconds, time_to(within(reached), ours, reached))} at {reached:.0e}"
    scikit = _timed(lambda tolerance: sklearn_lasso(cov, level, tol=tolerance, enet_tol=tolerance / 1000)[1])
    return row | {"scikit-learn": _beside(time_to(within(VIOLATION), scikit, 1e-3), own)}


def _beside_gglasso(ours: Callable[[float], np.ndarray], theirs: Callable[[float], np.ndarray]) -> Row:
    tight = measure(lambda: np.asarray(ours(1e-9)), 0)

    def accurate(estimate: np.ndarray) -> bool:
        return np.abs(estimate - tight.result).max() <= DISTANCE

    own = time_to(accurate, _timed(ours), 1e-3, 4)
    row = {"s": own} | costs(tight.compilation, tight.result.size * tight.result.shape[-1], own)
    # Numba compiles on the first call.
    _timed(theirs, 0)(1.0)
    return row | {"gglasso": _beside(time_to(accurate, _timed(theirs), 1e-5, 4), own)}


def joint(penalty: str, size: str, level: float = 0.2) -> Row:
    """λ₁ is ``level`` for each row, and λ₂ a fifth of it. gglasso fuses neighbours only, so two groups are fused."""
    table = tables.load("joint", size)
    groups = range(2 if penalty == "fused" else table.networks)
    covs = np.array([np.corrcoef(table.y[table.options["group"] == own].T) for own in groups])

    def ours(tolerance: float) -> np.ndarray:
        return inference.joint_graphical_lasso(covs, [1] * len(covs), level, level / 5, penalty, tolerance=tolerance)

    def theirs(tolerance: float) -> np.ndarray:
        from gglasso.solver.admm_solver import ADMM_MGL

        start, name = np.tile(np.eye(covs.shape[1]), (len(covs), 1, 1)), "FGL" if penalty == "fused" else "GGL"
        return ADMM_MGL(covs, level, level / 5, name, start, tol=1e-16, rtol=tolerance, max_iter=5000)[0]["Theta"]

    return _beside_gglasso(ours, theirs)


def low_rank(size: str, level: float = 0.1) -> Row:
    """A simulated table gets three common factors. The trace's penalty is that of an entry times √p."""
    y, rng = tables.load("spike-and-slab", size).y, np.random.default_rng(0)
    n, p = y.shape
    cov = np.corrcoef((y if size in tables.REAL else y + rng.normal(size=(n, 3)) @ rng.normal(0, 0.4, (3, p))).T)
    eye, trace = np.eye(p), level * p**0.5

    def theirs(tolerance: float) -> np.ndarray:
        from gglasso.solver.single_admm_solver import ADMM_SGL

        return ADMM_SGL(cov, level, eye, max_iter=5000, tol=1e-16, rtol=tolerance, latent=True, mu1=trace)[0]["Theta"]

    return _beside_gglasso(
        lambda tolerance: solve_low_rank(cov, level * (1 - eye), trace, eye, Effort(tolerance)).sparse, theirs
    )


_LASSOS = {"p = 100": 0.1, "p = 1000": 0.05, "stocks": 0.1, "breast cancer": 0.02}
CASES = {f"lasso, {size}": partial(lasso, size, level) for size, level in _LASSOS.items()}
CASES |= {
    f"{penalty}, {size}": partial(joint, penalty, size)
    for penalty in ("fused", "group")
    for size in tables.sizes("joint")
}
CASES |= {f"low rank, {size}": partial(low_rank, size) for size in ("p = 50", "p = 500", "stocks")}
