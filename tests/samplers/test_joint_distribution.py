"""The prior is drawn here with NumPy, by keeping the positive definite ones of independent entries."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import graphmodels as gm
from graphmodels import distributions as gd
from samplers.tuning import Tuning
from tests.joint_distribution import after_sweeps, assert_same_law, fit_statistics, gaussian_rows, symmetric

DRAWS, TRIES = 3000, 60_000
PRIORS = {
    "node_rate": dist.Gamma(3.0, 2.0),
    "slab_precision": dist.Gamma(4.0, 1.5),
    "mean": dist.Normal(0.3, 0.7),
    "standardize": False,
}


def elastic_net(rng, shape):
    cut = 2**0.5
    return rng.choice([-1, 1], shape) * (stats.truncnorm(cut, np.inf).rvs(shape, rng) - cut)


SLABS = {
    "gaussian": (gd.GaussianSlab, lambda rng, s: rng.standard_normal(s)),
    "laplace": (gd.LaplaceSlab, lambda rng, s: rng.laplace(0, 0.5**0.5, s)),
    "elastic-net": (gd.ElasticNetSlab, elastic_net),
    "student-t": (gd.StudentTSlab, lambda rng, s: rng.standard_t(3, s)),
    "exponential-power": (gd.ExponentialPowerSlab, lambda rng, s: stats.gennorm(1.5).rvs(s, rng)),
    "horseshoe": (gd.HorseshoeSlab, lambda rng, s: rng.standard_normal(s) * rng.standard_cauchy(s)),
    "generalized-gamma": (
        gd.GeneralizedGammaSlab,
        lambda rng, s: rng.standard_normal(s) * rng.exponential(0.5**0.5, s),
    ),
    "own": (
        lambda: gd.ScaleMixtureSlab(dist.LogNormal(0.0, 0.5)),
        lambda rng, s: rng.standard_normal(s) * rng.lognormal(0, 0.5, s),
    ),
}


def prior_draws(rng, size, slab, spike, bins=None, known=None, free_diagonal=False, low_rank=None):
    """Exact draws of every site, by rejection. With ``bins``, f, g and η are step functions."""
    matrices, eye = (TRIES, size, size), np.eye(size)
    shape = (TRIES,) if bins is None else (TRIES, bins.max() + 1)

    def spread(values):
        return values[:, None, None] if bins is None else values[:, bins]

    sites = {"node_rate": rng.gamma(3, 1 / 2, (TRIES, size)), "slab_precision": rng.gamma(4, 1 / 1.5, shape)}
    sites["mean"] = rng.normal(0.3, 0.7, (TRIES, size))
    centre, valid = 0, True
    if bins is not None:
        sites["slab_mean"] = rng.normal(-0.2, 0.5, shape) if low_rank is None else rng.standard_normal(shape)
        centre = spread(sites["slab_mean"])
    if low_rank is not None and bins is None:
        sites["low_rank"] = stats.wishart(size + 1, eye / (2 * low_rank)).rvs(TRIES, rng)
        centre = -sites["low_rank"]
    elif low_rank is not None:
        sites["low_rank_diagonal"] = rng.exponential(1 / low_rank, (TRIES, size))
        valid = np.linalg.eigvalsh(symmetric(-centre) + eye * sites["low_rank_diagonal"][:, None])[:, 0] > 0
    scales = np.sqrt(sites["node_rate"][:, :, None] * sites["node_rate"][:, None])
    pairs = (centre + SLABS[slab][1](rng, matrices) / np.sqrt(spread(sites["slab_precision"]))) / scales
    if spike is not None:
        sites["edge_probability"] = rng.beta(3, 2, shape)
        chance = spread(sites["edge_probability"])
        chance = chance if known is None else np.where(np.isnan(known), chance, known)
        sites["edge"] = symmetric((rng.random(matrices) < chance).astype(int))
        pairs = np.where(sites["edge"], pairs, spike * rng.standard_normal(matrices))
    if free_diagonal:
        sites["diagonal_rate"] = rng.gamma(2, 1 / 3, (TRIES, size))
    diagonal = rng.exponential(1 / sites.get("diagonal_rate", sites["node_rate"]))
    sites["omega"] = symmetric(pairs) + eye * diagonal[:, None]
    kept = np.flatnonzero(valid & (np.linalg.eigvalsh(sites["omega"])[:, 0] > 0))[:DRAWS]
    assert len(kept) > DRAWS / 2
    return {name: value[kept] for name, value in sites.items()}


def spike_options(spike):
    return {"spike": spike} | ({} if spike is None else {"edge_probability": dist.Beta(3.0, 2.0)})


def check(model, draws, y, tuning, latent=None):
    moved = after_sweeps(model, draws, y, tuning)
    assert_same_law(
        *(sites | fit_statistics(sites["mean"], sites["omega"], sites.get(latent, y)) for sites in (draws, moved))
    )
    return moved


# Each slab meets both updates, and each update meets every spike that it can serve.
@pytest.mark.parametrize(
    ("slab", "update", "spike"),
    [(slab, "collapsed", (0.0, None, 0.0, 0.15)[i % 4]) for i, slab in enumerate(SLABS)]
    + [(slab, "block", (0.15, None)[i % 2]) for i, slab in enumerate(SLABS)],
)
def test_every_slab_and_both_updates(slab, update, spike):
    rng = np.random.default_rng(0)
    draws, family = prior_draws(rng, 3, slab, spike), SLABS[slab][0]()
    y = gaussian_rows(rng, draws["mean"], draws["omega"], 5)
    check(lambda y: gm.spike_and_slab(y, slab=family, **spike_options(spike), **PRIORS), draws, y, Tuning(update, 0))


def test_binary_columns_that_are_stretched_about_their_cuts():
    cuts = np.array([[-np.inf, 1.5, np.inf, np.inf], [-np.inf, -0.5, np.inf, np.inf], [-np.inf, 0, 1, np.inf]])

    class FixedCuts(gm.Ordinal):
        def bounds(self, y):
            return tuple(jnp.asarray(cuts)[jnp.arange(3), y.astype(int) + side] for side in (0, 1))

    rng = np.random.default_rng(6)
    draws = prior_draws(rng, 3, "gaussian", 0.0)
    draws["latent"] = gaussian_rows(rng, draws["mean"], draws["omega"], 5)
    y = (draws["latent"][..., None] > cuts[:, 1:]).sum(-1) * 1.0
    model = lambda y: gm.spike_and_slab(y, observation=FixedCuts(), **spike_options(0.0), **PRIORS)  # noqa: E731
    check(model, draws, y, Tuning(node_blocks=0), "latent")


def test_the_accelerators_column_update(as_accelerator):
    rng, known = np.random.default_rng(5), np.full((4, 4), np.nan)
    known[0, 1:] = known[1:, 0] = 0.1
    draws = prior_draws(rng, 4, "gaussian", 0.0, known=known)
    y = gaussian_rows(rng, draws["mean"], draws["omega"], 5)
    model = lambda y: gm.spike_and_slab(y, prior_edges=known, **spike_options(0.0), **PRIORS)  # noqa: E731
    check(model, draws, y, Tuning(node_blocks=0))


def test_prior_edges_missing_cells_and_node_blocks():
    rng, known = np.random.default_rng(1), np.full((4, 4), np.nan)
    known[0, 1] = known[1, 0] = 0
    known[0, 2] = known[2, 0] = 1
    known[1, 3] = known[3, 1] = 0.2
    draws = prior_draws(rng, 4, "gaussian", 0.0, known=known)
    y = gaussian_rows(rng, draws["mean"], draws["omega"], 12)
    y[:, 0, :2] = y[:, 1, 3] = y[:, 2:6, 1] = np.nan
    model = lambda y: gm.spike_and_slab(y, prior_edges=known, **spike_options(0.0), **PRIORS)  # noqa: E731
    moved = check(model, draws, y, Tuning(node_blocks=2))
    assert (moved["omega"][:, 0, 1] == 0).all() and (moved["edge"][:, 0, 2] == 1).all()


COVARIATE = np.array([[0, 1, 2, 1], [1, 0, 1, 2], [2, 1, 0, 1], [1, 2, 1, 0]])


@pytest.mark.parametrize(("slab", "spike", "free_diagonal"), [("gaussian", 0.0, False), ("laplace", 0.15, True)])
def test_step_functions(slab, spike, free_diagonal):
    rng, family = np.random.default_rng(2), SLABS[slab][0]()
    draws = prior_draws(rng, 4, slab, spike, np.maximum(COVARIATE - 1, 0), free_diagonal=free_diagonal)
    y = gaussian_rows(rng, draws["mean"], draws["omega"], 5)
    options = {"slab_mean": dist.Normal(-0.2, 0.5), "diagonal_rate": dist.Gamma(2.0, 3.0) if free_diagonal else None}
    model = lambda y: gm.adjusted(y, COVARIATE, slab=family, **options, **spike_options(spike), **PRIORS)  # noqa: E731
    check(model, draws, y, Tuning(node_blocks=1))


@pytest.mark.parametrize("covariate", [None, COVARIATE[:3, :3]], ids=["plain", "covariate"])
def test_low_rank(covariate):
    rng, rate = np.random.default_rng(3), 4.0 if covariate is None else 1.0
    bins = None if covariate is None else np.maximum(covariate - 1, 0)
    draws = prior_draws(rng, 3, "laplace", None, bins, low_rank=rate)
    y = gaussian_rows(rng, draws["mean"], draws["omega"], 5)
    check(lambda y: gm.sparse_low_rank(y, covariate, trace_rate=rate, **PRIORS), draws, y, Tuning(node_blocks=0))


def test_counts():
    rng = np.random.default_rng(4)
    draws = prior_draws(rng, 3, "gaussian", 0.0)
    draws["log_rate"] = gaussian_rows(rng, draws["mean"], draws["omega"], 4)
    exposure = np.array([[1.0, 0.0, 30.0], [0.2, 1.0, 1.0], [5.0, 1.0, 0.5], [1.0, 2.0, 1.0]])
    rate = exposure * np.exp(np.minimum(draws["log_rate"], 30))
    y = rng.poisson(rate).astype(float)
    # Choosing replicates by their data alone keeps the test exact.
    kept = y.max((1, 2)) < 1e7
    draws = {name: value[kept] for name, value in draws.items()}
    model = lambda y: gm.spike_and_slab(y, observation=gm.Counts(exposure), **spike_options(0.0), **PRIORS)  # noqa: E731
    check(model, draws, y[kept], Tuning(node_blocks=0), latent="log_rate")
