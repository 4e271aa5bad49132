"""The manual's samplers and recipes for scripts run as they are written, and give what they claim."""

import re
from pathlib import Path

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import MCMC, NUTS, init_to_value

from graphmodels import distributions as gd
from samplers import GraphGibbs
from samplers.reading import sites_for_nuts
from samplers.tuning import Tuning
from tests.compilations import compilations

ROOT = Path(__file__).parents[2]


def blocks(page, heading=""):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```", text[text.index(heading) :], re.S)


@pytest.fixture
def run(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}

    def execute(block):
        exec(block, names)
        return names

    return execute


def assert_same_means(draws, kernel, count, *arguments):
    mcmc = MCMC(kernel, num_warmup=200, num_samples=count, progress_bar=False)
    mcmc.run(jax.random.key(2), *arguments)
    both = [
        np.reshape(own[: len(own) // 20 * 20], (20, -1, *own.shape[1:])) for own in (draws, mcmc.get_samples()["omega"])
    ]
    batches = [own.mean(1) for own in both]
    error = np.sqrt(sum(own.var(0) / 19 for own in batches))
    assert (abs(batches[0].mean(0) - batches[1].mean(0)) < 4.5 * error).all()
    np.testing.assert_allclose(both[0].std((0, 1)), both[1].std((0, 1)), rtol=0.25)


def lasso_prior(penalty, size):
    """Wang's: the Laplace slab has the rate √2, and is scaled by α_i·α_j·g."""
    return numpyro.sample("omega", gd.PrecisionPrior(gd.LaplaceSlab(), penalty / 2 * np.ones(size), 2.0))


def test_the_two_samplers_that_are_written_with_kernels(run):
    def lasso(y):
        omega = lasso_prior(numpyro.sample("penalty", dist.Gamma(1.0, 0.01)), y.shape[1])
        numpyro.sample("y", gd.GaussianRows(0.0, omega, len(y)), obs=y)

    def of_counts(y):
        omega = lasso_prior(1.0, 4)
        mean = numpyro.sample("mean", dist.Normal(0, 100).expand([4]).to_event(1))
        numpyro.sample("y", gd.PoissonRows(numpyro.sample("x", gd.GaussianRows(mean, omega, len(y)))), obs=y)

    *_, names = map(run, blocks("kernels.md"))
    y = names["y"]
    nuts = NUTS(lasso, init_strategy=init_to_value(values={"omega": np.eye(y.shape[1])}))
    assert_same_means(names["lasso_draws"], nuts, 600, (y - y.mean(0)) / y.std(0))
    assert_same_means(names["count_draws"], GraphGibbs(of_counts, node_blocks=0), 4000, names["counts"])


def test_replicates_under_vmap_compile_once(run):
    for block, name in zip(blocks("sampler.md", "### Replicates under"), ["replicate", "resampled"], strict=True):
        with compilations() as compiled:
            names = run(block)
        assert compiled.count(f"jit({name})") == 1 and not {"jit(_advance)", "jit(_start)"} & set(compiled)
    is_edge = np.eye(6, k=1, dtype=bool)
    is_absent = names["truth"] == 0
    assert names["power"][is_edge].min() > 0.8 and names["power"][is_absent].mean() < 0.15
    assert names["upper"][is_edge].min() > 0.9 and (names["upper"] - names["lower"])[is_absent].min() > 0.05


def test_the_own_model_and_its_score(run):
    """This also runs under the newest ArviZ."""
    found = blocks("own-model.md")
    names = run("import jax, pandas as pd, graphmodels as gm, samplers\nfrom numpyro.infer import MCMC")
    names["y"] = pd.read_csv("configs/data/ring.csv").to_numpy()[:, :3]
    for marker in ("def changes", "samplers.with_nuts", "samplers.log_likelihood"):
        run(next(block for block in found if marker in block))
    assert sorted(sites_for_nuts(names["model"], (np.eye(3), np.eye(3)), {}, Tuning())) == ["dispersion", "slope"]
    plain = az.loo(az.from_numpyro(names["mcmc"], log_likelihood=True))
    field = "elpd" if hasattr(plain, "elpd") else "elpd_loo"
    assert getattr(names["score"], field) == pytest.approx(getattr(plain, field))
