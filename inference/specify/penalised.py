"""The NumPyro model whose mode is the graphical lasso, or the sparse minus low-rank estimate."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from graphmodels.distributions import GaussianRows, LaplaceSlab, PrecisionPrior, TracePrior


def penalised(y: Array, penalty: Array, mean: dist.Distribution, trace_penalty: float | None = None) -> None:
    """With Ω = K − L, the log density is −n/2 times −log det Ω + tr(SΩ) + Σ_{j≠k} penalty_jk·|k_jk| + τ·tr L.

    It is ``bayesian_glasso`` or ``sparse_low_rank`` with fixed rates and a flat prior on the diagonal. Without a
    ``trace_penalty`` τ, L is zero.
    """
    n, p = y.shape
    slab_mean = None if trace_penalty is None else -numpyro.sample("low_rank", TracePrior(n * trace_penalty / 2, p))
    # A Laplace slab of precision g² has the rate √2·g.
    slab_precision = (n * penalty) ** 2 / 2
    prior = PrecisionPrior(LaplaceSlab(), jnp.ones(p), slab_precision, slab_mean=slab_mean, diagonal_rate=jnp.zeros(p))
    omega = numpyro.sample("omega", prior)
    mu = numpyro.sample("mean", mean.expand((p,)).to_event(1))
    numpyro.sample("y", GaussianRows(mu, omega, n), obs=y)
