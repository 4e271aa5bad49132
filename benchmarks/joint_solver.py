"""The joint graphical lasso beside the gglasso package, at equal accuracy. Needs `pip install gglasso`.

Each solver's tolerance is tightened until its estimate is within ``ACCURACY`` of a tightly solved reference, and
that run is the one timed. gglasso fuses consecutive groups only, so the fused problem has two groups.
"""

import argparse
import contextlib
import io
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from gglasso.solver.admm_solver import ADMM_MGL

from benchmarks.timing import cpu_seconds, markdown_table, measure
from graphmodels.simulate.joint import three_group_power_law
from inference import joint_graphical_lasso

ACCURACY = 1e-4
ROWS = 150


def ours(covs: np.ndarray, level: float, penalty: str, tolerance: float) -> np.ndarray:
    sizes = np.full(len(covs), ROWS)
    kind = "fused" if penalty == "fused" else "group"
    return joint_graphical_lasso(covs, sizes, ROWS * level, ROWS * level / 5, kind, tolerance=tolerance)  # type: ignore[arg-type]


def theirs(covs: np.ndarray, level: float, penalty: str, tolerance: float) -> np.ndarray:
    start, name = np.tile(np.eye(covs.shape[1]), (len(covs), 1, 1)), "FGL" if penalty == "fused" else "GGL"
    with contextlib.redirect_stdout(io.StringIO()):
        return ADMM_MGL(covs, level, level / 5, name, start, tol=1e-16, rtol=tolerance, max_iter=5000)[0]["Theta"]


def time_to_accuracy(solver: Callable[[float], np.ndarray], reference: np.ndarray, loosest: float) -> float:
    for tolerance in loosest / 4.0 ** np.arange(10):
        seconds, estimate = cpu_seconds(partial(solver, float(tolerance)))
        if np.abs(estimate - reference).max() <= ACCURACY:
            return seconds
    raise RuntimeError("The solver never reached the reference.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 500])
    parser.add_argument("--levels", type=float, nargs="+", default=[0.2], help="λ₁/n; λ₂ is a fifth of λ₁")
    arguments, rows = parser.parse_args(), []
    jax.config.update("jax_enable_x64", True)
    for penalty, groups in ("fused", 2), ("group", 3):
        # Numba compiles on the first call.
        theirs(np.tile(np.eye(3), (groups, 1, 1)), 0.1, penalty, 1e-2)
        for p in arguments.sizes:
            y, group, _ = three_group_power_law(0, ROWS, p)
            covs = np.array([np.corrcoef(y[group == own].T) for own in range(groups)])
            for level in arguments.levels:
                first = measure(partial(ours, covs, level, penalty, 1e-9), repeats=1)
                reference = np.asarray(first.result)
                own = time_to_accuracy(partial(ours, covs, level, penalty), reference, 1e-3)
                peer = time_to_accuracy(partial(theirs, covs, level, penalty), reference, 1e-5)
                row = {"penalty": penalty, "p": p, "λ₁/n": level, "edges": np.count_nonzero(np.triu(reference, 1))}
                rows.append(
                    row | {"ours, s": own, "gglasso, s": peer, "ratio": peer / own, "compile, s": first.compilation}
                )
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
