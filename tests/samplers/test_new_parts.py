"""The manual's three parts, which no file of the sampler names."""

import re
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

from samplers.reading import read_sweep
from tests.joint_distribution import after_sweeps, assert_same_law, fit_statistics, gaussian_rows, symmetric


@pytest.fixture(scope="module")
def manual():
    page = (Path(__file__).parents[2] / "docs" / "new-part.md").read_text(encoding="utf-8")
    names = {"__name__": __name__}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page)), names)
    return names


def test_the_example_finds_the_slopes(manual):
    np.testing.assert_allclose(manual["slopes"], [1, 0, -1], atol=0.2)


def test_the_example_keeps_the_joint_distribution(manual):
    rng, tries = np.random.default_rng(0), 12_000
    omega = symmetric(rng.normal(0, 0.7, (tries, 3, 3))) + np.eye(3) * rng.exponential(size=(tries, 3, 1))
    omega = omega[np.linalg.eigvalsh(omega)[:, 0] > 0]
    before = {"omega": omega} | {name: rng.normal(size=(len(omega), 3)) for name in ("level", "slope")}
    time = np.linspace(-2, 2, 4)[:, None]
    before["latent"] = gaussian_rows(rng, before["level"], omega, 4) + time * before["slope"][:, None]
    y = rng.normal(before["latent"], 0.5)

    def statistics(sites):
        residual = sites["latent"] - time * sites["slope"][:, None]
        return sites | fit_statistics(sites["level"], sites["omega"], residual) | {"error": y - sites["latent"]}

    assert_same_law(statistics(before), statistics(after_sweeps(manual["model"], before, y)))


def test_a_site_that_a_new_part_does_not_account_for_is_refused(manual):
    def model(y):
        omega = numpyro.sample("omega", manual["Ridge"](numpyro.sample("width", dist.Gamma(2.0)), 3))
        numpyro.sample("y", manual["GaussianRows"](np.zeros(3), omega, len(y)), obs=y)

    with pytest.raises(ValueError, match="site 'width'"):
        read_sweep(model, (np.eye(5, 3),), {})
