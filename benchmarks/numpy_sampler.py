"""The supplement's Gibbs sampler (C.1, Algorithms 1 and 2) in plain NumPy, as a peer to measure against.

Its model is ours with a Gaussian slab and a Gaussian spike. Its mean has the paper's flat prior.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import expit, wrightomega


def draw_log_rates(rng: np.random.Generator, counts: np.ndarray, centre: np.ndarray, precision: float) -> np.ndarray:
    """Algorithm 2 for one variable in all rows, with K at the mode."""
    shifted = centre + counts / precision
    k = precision * wrightomega(shifted - np.log(precision))
    x, todo = np.empty(len(counts)), np.arange(len(counts))
    while len(todo):
        x[todo] = rng.normal(shifted[todo] - k[todo] / precision, precision**-0.5)
        log_acceptance = k[todo] * (x[todo] - np.log(k[todo]) + 1) - np.exp(x[todo])
        todo = todo[np.log(rng.random(len(todo))) > log_acceptance]
    return x


def draw_node_scale(rng: np.random.Generator, a: float, b: float, c: float) -> float:
    """α with density α^(a-1)·exp(-b·α²/2 + c·α), from the normal envelope of C.3."""
    mode = (c + np.sqrt(c * c + 4 * b * (a - 1))) / (2 * b)
    while True:
        ratio = rng.normal(mode, b**-0.5) / mode
        if ratio > 0 and np.log(rng.random()) < (a - 1) * (np.log(ratio) - ratio + 1):
            return ratio * mode


def sweeps(y: np.ndarray, spike: float, bins: np.ndarray | None = None, counts: bool = False) -> Iterator[np.ndarray]:
    """The indicators of the pairs after each sweep. With ``bins``, f, g and η are step functions; without, f is 0."""
    rng, (n, p) = np.random.default_rng(0), y.shape
    x = np.log(y + 0.5) if counts else y
    pairs, variance = np.triu_indices(p, 1), x.var(0)
    steps = np.zeros((p, p), int) if bins is None else bins
    size, spike_precision = steps.max() + 1, np.outer(variance, variance) / spike**2
    omega, mean, alpha = np.diag(1 / variance), x.mean(0), np.sqrt(variance)
    f, g2, eta, edge = np.zeros(size), np.full(size, 10.0), np.full(size, 2 / p), ~np.eye(p, dtype=bool)
    beta = (1, (p - 3) / 2) if bins is None else (0.5, 0.5)

    def pool(values: np.ndarray) -> np.ndarray:
        return np.bincount(steps[pairs], values[pairs], size)

    while True:
        scatter, covariance, scales = (x - mean).T @ (x - mean), np.linalg.inv(omega), np.outer(alpha, alpha)
        slab_precision, slab_mean = scales**2 * g2[steps], f[steps] / scales
        for j in range(p):
            rest, rate = np.arange(p) != j, scatter[j, j] + 2 * alpha[j] ** 2
            reduced = (covariance - np.outer(covariance[j], covariance[j] / covariance[j, j]))[rest][:, rest]
            d = np.where(edge[j], slab_precision[j], spike_precision[j])[rest]
            root = np.linalg.cholesky(rate * reduced + np.diag(d))
            w = cho_solve((root, True), d * (edge[j] * slab_mean[j])[rest] - scatter[j, rest], check_finite=False)
            w += solve_triangular(root, rng.standard_normal(p - 1), lower=True, trans=1, check_finite=False)
            gamma, fitted = rng.gamma(n / 2 + 1, 2 / rate), np.insert(reduced @ w, j, -1)
            omega[j, rest] = omega[rest, j] = w
            omega[j, j] = gamma + w @ fitted[rest]
            covariance += np.outer(fitted, fitted / gamma) - np.outer(covariance[j], covariance[j] / covariance[j, j])

        misfit = slab_precision * (omega - slab_mean) ** 2 - spike_precision * omega**2
        odds = np.log(eta / (1 - eta))[steps] + (np.log(slab_precision / spike_precision) - misfit) / 2
        edge = np.triu(rng.random((p, p)) < expit(odds), 1)
        edge |= edge.T
        weight = edge * g2[steps]
        for i in range(p):
            b = 1 / variance[i] + 2 * omega[i, i] + weight[i] @ (alpha * omega[i]) ** 2
            alpha[i] = draw_node_scale(rng, 3 + edge[i].sum(), b, weight[i] @ (alpha * omega[i] * f[steps[i]]))
        scaled = np.outer(alpha, alpha) * omega
        if bins is not None:
            f = rng.normal(pool(weight * scaled) / (1 + pool(weight)), (1 + pool(weight)) ** -0.5)
        g2 = rng.gamma(1 + pool(edge) / 2, 1 / (0.1 + pool(edge * (scaled - f[steps]) ** 2) / 2))
        eta = rng.beta(beta[0] + pool(edge), beta[1] + pool(~edge))
        mean = x.mean(0) + np.linalg.cholesky(covariance / n) @ rng.standard_normal(p)
        for j in range(p if counts else 0):
            x[:, j] = draw_log_rates(rng, y[:, j], x[:, j] - (x - mean) @ omega[j] / omega[j, j], omega[j, j])
        yield edge[pairs]
