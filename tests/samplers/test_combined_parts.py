"""Joint-distribution tests of priors, means and rows that no paper puts together."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import graphmodels as gm
from graphmodels import distributions as gd
from samplers.tuning import Tuning
from tests.joint_distribution import after_sweeps, assert_same_law, fit_statistics, gaussian_rows
from tests.samplers import test_chain as chain
from tests.samplers import test_groups_and_clusters as tied
from tests.samplers import test_joint_distribution as slabs

CUTS = np.array([-np.inf, -0.5, 0.8, np.inf])
ROWS = len(chain.X)
HIDDEN = np.zeros((ROWS, 4), bool)
HIDDEN[[0, 3], [1, 2]] = True


class FixedCuts(gm.Gaussian):
    """Ordinal levels with cuts that do not come from the table, so that a table can be drawn from the model."""

    def observe(self, y, rows, suffix=""):
        level = jnp.nan_to_num(y).astype(int)
        lower = jnp.where(jnp.isnan(y), -jnp.inf, jnp.asarray(CUTS)[level])
        upper = jnp.where(jnp.isnan(y), jnp.inf, jnp.asarray(CUTS)[level + 1])
        numpyro.sample("y" + suffix, gd.CensoredRows(numpyro.sample("latent" + suffix, rows), lower, upper), obs=y)


OBSERVATIONS = {"exact": gm.Gaussian(), "ordinal": FixedCuts(), "counts": gm.Counts()}
SITES = {"exact": "_y{}_incomplete", "ordinal": "latent{}", "censored": "latent{}", "counts": "log_rate{}"}


def check(model, before, kind, shift=lambda sites, suffix: 0, suffixes=("",), tuning=None):
    """Draw a table of that kind, with missing cells, for each group; then compare the sites before and after."""
    rng = np.random.default_rng(7)

    def parameters(sites, group, suffix):
        return sites["mean" + suffix], sites["omega"][:, group] if suffix else sites["omega"]

    tables = []
    for group, suffix in enumerate(suffixes):
        rows = gaussian_rows(rng, *parameters(before, group, suffix), ROWS) + shift(before, suffix)
        before = before | {SITES[kind].format(suffix): rows}
        seen = {"exact": rows, "ordinal": np.digitize(rows, CUTS) - 1, "counts": rng.poisson(np.exp(rows.clip(max=20)))}
        tables.append(np.where(HIDDEN[:, : rows.shape[-1]], np.nan, seen[kind]))
    y = np.concatenate(tables, axis=1)
    # Choosing replicates by their data alone leaves each a draw from its posterior.
    modest = np.nanmax(y, (1, 2)) < 1e4
    before = {name: value[modest] for name, value in before.items()}
    after = after_sweeps(partial(model, observation=OBSERVATIONS[kind]), before, y[modest], tuning, sweeps=8)

    def statistics(sites):
        found = {name: value for name, value in sites.items() if not name.startswith("_")}
        for group, suffix in enumerate(suffixes):
            rows = tables[group][modest] if kind == "exact" else sites[SITES[kind].format(suffix)]
            fit = fit_statistics(*parameters(sites, group, suffix), rows - shift(sites, suffix))
            found |= {name + suffix: value for name, value in fit.items()}
        return found

    assert_same_law(statistics(before), statistics(after))


@pytest.mark.parametrize(("kind", "node_blocks"), [("ordinal", None), ("exact", 1)])
def test_groups(kind, node_blocks):
    before = tied.joint_prior(np.random.default_rng(0), 2, 3, "fused", "double")
    priors = dict.fromkeys(["edge_probability", "differ_probability"], dist.Beta(2.0, 3.0)) | tied.COMMON | tied.RATES
    model = partial(gm.joint_spike_and_slab, group=np.repeat([0, 1], ROWS), **priors)
    check(model, before, kind, suffixes=("_0", "_1"), tuning=Tuning(node_blocks=node_blocks))


@pytest.mark.parametrize("kind", ["ordinal", "counts"])
def test_clusters(kind):
    check(tied.CLUSTERS, tied.cluster_prior(np.random.default_rng(1)), kind, tuning=Tuning(node_blocks=0))


def with_effects(rng, sites, suffix=""):
    """The sites, and effects from the prior of `chain.MODEL`."""
    count, q = len(sites["omega"]), sites["omega"].shape[-1]
    share, precision = rng.beta(3, 3, count), rng.gamma(4, 1 / 3, (count, q))
    effect = (rng.random((count, 2, q)) < share[:, None, None]).astype(int)
    psi = effect * rng.normal(size=effect.shape) / np.sqrt(precision[:, None])
    own = {"effect_probability": share, "effect_precision": precision, "effect": effect, "psi": psi}
    return sites | {name + suffix: value for name, value in own.items()}


def test_a_chain_graph_of_ordinal_items_with_a_laplace_slab_a_covariate_and_prior_edges():
    rng, covariate, known = np.random.default_rng(2), slabs.COVARIATE[:3, :3], np.full((3, 3), np.nan)
    known[0, 1] = known[1, 0] = 0.2
    before = with_effects(rng, slabs.prior_draws(rng, 3, "laplace", 0.0, np.maximum(covariate - 1, 0), known))
    options = {"slab": gd.LaplaceSlab(), "slab_mean": dist.Normal(-0.2, 0.5), "prior_edges": known} | slabs.PRIORS
    model = partial(chain.MODEL, covariate=covariate, **options)
    check(model, before, "ordinal", lambda sites, suffix: chain.shifts(sites))


def test_effects_in_one_of_two_groups():
    def model(y, observation):
        omega = numpyro.sample("omega", gd.JointPrecisionPrior("fused", 2, jnp.ones(3), **tied.RATES))
        means = [numpyro.sample(f"mean_{g}", dist.Normal(0.3, 0.7).expand([3]).to_event()) for g in range(2)]
        share = numpyro.sample("effect_probability", dist.Beta(3.0, 3.0))
        precision = numpyro.sample("effect_precision", dist.Gamma(4.0, 3.0).expand([3]).to_event())
        effect = numpyro.sample("effect", dist.BernoulliProbs(share).expand([2, 3]).to_event())
        psi = numpyro.sample("psi", gd.EffectPrior(effect, precision, jnp.ones(2)))
        observation.observe(y[:ROWS], gd.GaussianRows(means[0], omega[0], ROWS), "_0")
        observation.observe(y[ROWS:], gd.ChainRows(means[1], psi, omega[1], chain.X), "_1")

    def shift(sites, suffix):
        return chain.shifts(sites | {"omega": sites["omega"][:, 1]}) if suffix == "_1" else 0

    rng = np.random.default_rng(3)
    check(model, with_effects(rng, tied.joint_prior(rng, 2, 3, "fused", "plain")), "exact", shift, ("_0", "_1"))
