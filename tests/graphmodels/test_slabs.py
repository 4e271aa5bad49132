import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

from graphmodels import distributions as gd
from graphmodels.distributions import variates
from graphmodels.distributions.stable import tilted_stable

DRAWS = 20_000
SLABS = {
    "gaussian": gd.GaussianSlab,
    "laplace": gd.LaplaceSlab,
    "elastic-net": lambda: gd.ElasticNetSlab(2.0, 0.3),
    "student-t": lambda: gd.StudentTSlab(2.5),
    "exponential-power": lambda: gd.ExponentialPowerSlab(1.4),
    "horseshoe": gd.HorseshoeSlab,
    "generalized-gamma": lambda: gd.GeneralizedGammaSlab(1.5, 0.8),
    "own": lambda: gd.ScaleMixtureSlab(dist.Uniform(0.2, 2.0)),
}


def assert_follows(draws, cdf):
    assert np.isfinite(draws).all()
    assert stats.kstest(np.asarray(draws), cdf).pvalue > 1e-4


def grid_cdf(x, density):
    cumulative = integrate.cumulative_trapezoid(density, x, initial=0)
    return lambda value: np.interp(value, x, cumulative / cumulative[-1])


@pytest.mark.parametrize("name", SLABS)
def test_density_is_normalised_and_matches_the_draws(name):
    slab, x = SLABS[name](), np.linspace(-25, 15, 4001)
    density = 2 * np.exp(jax.jit(slab.log_prob)(np.exp(x)) + x)
    assert integrate.trapezoid(density, x) == pytest.approx(1, abs=1e-5)
    assert_follows(np.log(np.abs(slab.sample(jax.random.key(0), (DRAWS,)))), grid_cdf(x, density))


@pytest.mark.parametrize("name", [name for name in SLABS if name != "own"])
def test_conditional_scale_satisfies_tweedies_identity(name):
    # E[1/V² | x] = -(log p)'(x)/x ties the scale draw to the marginal density.
    slab, distance = SLABS[name](), jnp.array([0.05, 0.5, 1.2, 4.0, 15.0])
    inverse = 1 / jax.jit(slab.draw_variance)(jax.random.key(1), jnp.tile(distance, (DRAWS, 1)))
    expected = -jax.jit(jax.vmap(jax.grad(slab.log_prob)))(distance) / distance
    assert (np.abs(inverse.mean(0) - expected) <= 4.5 * inverse.std(0) / DRAWS**0.5 + 1e-4 * expected).all()


@pytest.mark.parametrize("name", SLABS)
def test_scale_draws_are_finite_at_extreme_distances(name):
    distance = jnp.tile(jnp.array([0.0, 1e-200, 1e-12, 1e3, 1e6]), (200, 1))
    variance = jax.jit(SLABS[name]().draw_variance)(jax.random.key(2), distance)
    assert (np.isfinite(variance) & (variance > 0)).all()


@pytest.mark.parametrize("distance", [1e-9, 0.7, 9.0])
def test_own_mixing_law_is_exact_where_rejection_stalls(distance):
    slab, x = gd.ScaleMixtureSlab(dist.LogNormal(0.0, 0.5)), np.linspace(-5, 5, 4001)
    t = jnp.full(2000, distance)
    variance, _ = jax.lax.scan(
        lambda v, key: (slab.update_variance(key, t, t > 0, v), None), t * 0 + 1, jax.random.split(jax.random.key(3), 8)
    )
    assert_follows(
        np.log(variance) / 2, grid_cdf(x, stats.norm.pdf(x, 0, 0.5) * stats.norm.pdf(distance, 0, np.exp(x)))
    )


@pytest.mark.parametrize("index", [0.5, 0.75, 0.99])
def test_tilted_stable_has_its_laplace_transform(index):
    tilt = jnp.array([0.3, 1.4, 2.5, 30.0, 1e6])
    draws = jax.jit(tilted_stable)(jax.random.key(4), jnp.array(index), jnp.tile(tilt, (DRAWS, 1)))
    shift = tilt ** (1 - index) / index
    values = np.exp(-shift * draws)
    assert (
        np.abs(values.mean(0) - np.exp(tilt**index - (tilt + shift) ** index)) < 4.5 * values.std(0) / DRAWS**0.5
    ).all()


@pytest.mark.parametrize("mean", [0.01, 1.0, 1e20, np.inf])
def test_inverse_gaussian_matches_scipy_and_its_levy_limit(mean):
    ours = gd.InverseGaussian(mean, 2.0)
    reference = stats.invgauss(mean / 2, scale=2) if mean < 1e10 else stats.levy(scale=2)
    draws = ours.sample(jax.random.key(5), (DRAWS,))
    assert_follows(draws, reference.cdf)
    np.testing.assert_allclose(ours.log_prob(draws[:20]), reference.logpdf(draws[:20]), atol=1e-9)


@pytest.mark.parametrize("shape", [0.2, 1.0, 7.5, 1e6])
def test_gamma_variates(shape):
    assert_follows(jax.jit(variates.gamma)(jax.random.key(6), jnp.full(DRAWS, shape)), stats.gamma(shape).cdf)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-1.0, 0.5), (8.0, np.inf), (-np.inf, -60.0), (45.0, 45.01)])
def test_truncated_normal_in_the_tails(bounds):
    uniform = variates.open_uniform(jax.random.key(7), (DRAWS,), float)
    assert_follows(jax.jit(variates.truncated_normal)(uniform, *jnp.array(bounds)), stats.truncnorm(*bounds).cdf)


def test_a_mixing_law_on_the_whole_line_is_refused():
    with pytest.raises(ValueError, match="positive"):
        gd.ScaleMixtureSlab(dist.Normal())
