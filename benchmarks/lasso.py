"""The graphical lasso beside scikit-learn and R's glasso, at equal accuracy.

    taskset -c 0 python -m benchmarks.lasso [--cases FOLDER] [--large P]

Each solver gets the loosest of its tolerances, in powers of ten, at which the optimality conditions hold to 1e-5.
"""

import argparse
import json
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from sklearn.covariance import graphical_lasso as sklearn_lasso
from sklearn.datasets import load_breast_cancer

import inference
from benchmarks.timing import cpu_seconds, markdown_table, measure, peak_memory_gb, run_r
from inference.graphs.joint_scores import count_edges

ACCURACY = 1e-5
R_GLASSO = """
a <- commandArgs(TRUE); p <- as.integer(a[2]); s <- matrix(readBin(a[1], "double", p * p), p); times <- c()
while (sum(times) < 1 && length(times) < 3) times <- c(times, system.time(
  fit <- glasso::glasso(s, as.numeric(a[3]), thr = as.numeric(a[4]), penalize.diagonal = FALSE))[["user.self"]])
writeBin(as.vector(fit$wi), paste0(a[1], ".out")); cat(min(times))
"""
Solver = Callable[[np.ndarray, float, float], tuple[float, np.ndarray]]


def random_network(p: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and their precision matrix: three edges a node on average, and a smallest eigenvalue of 0.15."""
    rng, precision = np.random.default_rng(0), np.zeros((p, p))
    first, second = rng.integers(p, size=(2, 3 * p // 2))
    precision[first, second] = rng.uniform(0.15, 0.5, len(first)) * rng.choice([-1, 1], len(first))
    precision += precision.T
    np.fill_diagonal(precision, 0)
    np.fill_diagonal(precision, 0.15 - np.linalg.eigvalsh(precision)[0])
    return np.linalg.solve(np.linalg.cholesky(precision, upper=True), rng.standard_normal((p, n))).T, precision


def violation(cov: np.ndarray, level: float, precision: np.ndarray) -> float:
    precision = (precision + precision.T) / 2
    gradient, penalty = cov - np.linalg.inv(precision), level * (1 - np.eye(len(cov)))
    return np.where(precision == 0, np.abs(gradient) - penalty, np.abs(gradient + penalty * np.sign(precision))).max()


def ours(cov: np.ndarray, level: float, tolerance: float) -> tuple[float, np.ndarray]:
    timing = measure(lambda: inference.graphical_lasso(cov, level, tolerance=tolerance))
    return timing.seconds, np.asarray(timing.result)


def scikit_learn(cov: np.ndarray, level: float, tolerance: float) -> tuple[float, np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        return cpu_seconds(lambda: sklearn_lasso(cov, level, tol=tolerance, enet_tol=tolerance / 1000)[1])


def r_glasso(cov: np.ndarray, level: float, tolerance: float) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        cov.tofile(path := f"{folder}/cov")
        seconds = float(run_r(R_GLASSO, path, len(cov), level, tolerance))
        return seconds, np.fromfile(f"{path}.out").reshape(cov.shape)


def time_to_accuracy(solver: Solver, cov: np.ndarray, level: float) -> float:
    """NaN if the solver fails, or never gets there."""
    for tolerance in 10.0 ** -np.arange(3, 10):
        try:
            seconds, precision = solver(cov, level, tolerance)
        except FloatingPointError:
            continue
        if violation(cov, level, precision) <= ACCURACY:
            return seconds
    return np.nan


def race() -> None:
    problems = [(f"random, p = {p}", random_network(p, 3 * p)[0], level) for p, level in ((200, 0.1), (1000, 0.05))]
    rows = []
    for name, values, level in [*problems, ("breast cancer, p = 30", load_breast_cancer().data, 0.02)]:
        cov = np.corrcoef(values.T)
        compilation = measure(lambda: inference.graphical_lasso(cov, level), 1).compilation  # noqa: B023
        own = time_to_accuracy(ours, cov, level)
        row = {"problem": name, "penalty": level, "compilation (s)": compilation, "ours (s)": own}
        for peer, solver in {"R glasso": r_glasso, "scikit-learn": scikit_learn}.items():
            seconds = time_to_accuracy(solver, cov, level) if peer == "R glasso" or len(cov) <= 200 else None
            row[peer] = (
                "not run"
                if seconds is None
                else "fails"
                if np.isnan(seconds)
                else f"{seconds:.3g} s, {seconds / own:.1f}×"
            )
        rows.append(row)
    print(markdown_table(rows))


def certified_optima(folder: Path) -> None:
    for path in sorted(folder.glob("lasso_*.json")):
        case = json.loads(path.read_text())
        penalty = np.array(case["lambda1"]) + case["lambda0"] * np.eye(case["p"])
        found = [inference.graphical_lasso(cov, penalty / n) for cov, n in zip(case["S"], case["n"])]
        print(f"{path.name}: largest error {np.abs(np.array(found) - case['omega']).max():.1e}")


def large(p: int, n: int = 2000) -> None:
    values, truth = random_network(p, n)
    for model in ("spike-and-slab", "bayesian-glasso"):
        seconds, edges = cpu_seconds(lambda: inference.fit(values, model=model, method="map").edges)  # noqa: B023
        found = np.zeros((p, p), bool)
        found[np.triu_indices(p, 1)] = edges.pop("selected")
        del edges
        score = count_edges(found, truth).f1
        print(f"{model}, p = {p}: {seconds:.0f} s, F1 {score:.2f}, peak so far {peak_memory_gb():.1f} GB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="a folder of lasso_*.json problems with certified optima")
    parser.add_argument("--large", type=int, metavar="P", help="time whole map fits of P variables instead")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    large(arguments.large) if arguments.large else race()
    if arguments.cases:
        certified_optima(arguments.cases)


if __name__ == "__main__":
    main()
