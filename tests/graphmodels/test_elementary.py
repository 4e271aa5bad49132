"""The logarithm by arithmetic agrees with NumPy's."""

import jax.numpy as jnp
import numpy as np

from graphmodels.numerics.elementary import log


def test_the_logarithm_is_right_to_four_units_in_the_last_place():
    rng = np.random.default_rng(0)
    near_one = 1 + rng.uniform(-1, 1, 20_000) * 10 ** rng.uniform(-15, 0, 20_000)
    limits = np.finfo(float)
    joints = [limits.tiny, limits.max, 1, 2, *np.nextafter(0.5**0.5, [0, 1]), 0.5**0.5]
    x = np.concatenate([10 ** rng.uniform(-300, 300, 20_000), rng.uniform(0.5, 2, 20_000), near_one, joints])
    np.testing.assert_array_max_ulp(np.asarray(log(jnp.asarray(x))), np.log(x), 4)


def test_the_logarithm_has_the_usual_values_outside_its_domain():
    found = log(jnp.array([0.0, -0.0, np.inf, -np.inf, -2.0, np.nan]))
    np.testing.assert_array_equal(found, [-np.inf, -np.inf, np.inf, np.nan, np.nan, np.nan])
