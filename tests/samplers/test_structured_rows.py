"""Outliers, covariates, people, lags and factors: their density, and joint-distribution tests of their steps."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC
from scipy import linalg, special, stats

import graphmodels as gm
from graphmodels import distributions as gd
from graphmodels.sites import override
from samplers import GraphGibbs, engine
from samplers.means.structure.layout import RowLayout
from samplers.reading import read_sweep
from samplers.script_sweep import standardized
from samplers.tuning import Tuning
from tests.joint_distribution import after_sweeps, assert_same_law, gaussian_rows
from tests.samplers import test_chain as chain
from tests.samplers import test_groups_and_clusters as tied
from tests.samplers import test_joint_distribution as slabs
from tests.samplers.test_combined_parts import CUTS, OBSERVATIONS, SITES

P, ROWS = 3, 8
PERSON = np.array([0, 0, 0, 0, 0, 1, 1, 2])
COVARIATES = np.array([[1.5, -0.5, 0.4, -1.6, 0.9, 2.0, 0.1, -1.0], [1, 1, 1, 1, 1, -1, -1, 0.5]]).T
HIDDEN = np.zeros((ROWS, P), bool)
HIDDEN[[0, 1, 2, 3], [1, 2, 2, 0]] = True
EVERYTHING = {"robust": True, "adjust": COVARIATES, "subject": PERSON, "lag": 1, "factors": 2}
PRIORS = {
    "freedom": dist.Gamma(8.0, 2.0),
    "adjustment": dist.Normal(0.1, 0.5),
    "between_node_rate": dist.Gamma(3.0, 2.0),
    "between_slab_precision": dist.Gamma(4.0, 1.5),
    "between_edge_probability": dist.Beta(3.0, 2.0),
    "lag_probability": dist.Beta(jnp.array([3.0, 2.0]), jnp.array([2.0, 3.0])),
    "lag_precision": dist.Gamma(4.0, jnp.array([1.0, 0.4])),
}
# Each factor's shrinkage has a prior of its own: a shape and a rate.
SHRINKAGE = np.array([[3.0, 6.0], [4.0, 3.0]])
NETWORK = partial(gm.spike_and_slab, edge_probability=dist.Beta(3.0, 2.0), **slabs.PRIORS)


def structure_draws(rng, structure, omega, has_slopes):
    """Draws from `PRIORS` of the sites that `structure` adds to each `omega`."""
    count, sites, own = len(omega), {}, np.eye(P, dtype=bool)
    if structure.robust:
        sites["freedom"] = rng.gamma(8, 1 / 2, count)
        sites["weight"] = rng.gamma(sites["freedom"] / 2, 2 / sites["freedom"], (ROWS, count)).T
    if structure.adjust is not None:
        sites["adjustment"] = rng.normal(0.1, 0.5, (count, 2, P))
    if structure.subject is not None:
        many = [slabs.prior_draws(rng, P, "gaussian", 0.0) for _ in range(3)]
        between = {name: np.concatenate([draws[name] for draws in many])[:count] for name in many[0]}
        sites |= {f"between_{name}": value for name, value in between.items() if name != "mean"}
        sites["level"] = gaussian_rows(rng, np.zeros((count, P)), between["omega"], structure.num_people)
    if structure.lag:
        sites["opening_omega"] = stats.wishart(2 * P + 2, np.eye(P) / (P + 1)).rvs(count, rng).reshape(-1, P, P)
    if structure.lag and has_slopes:
        share, precision = rng.beta([3, 2], [2, 3], (count, 2)), rng.gamma(4, [1, 1 / 0.4], (count, 2))
        chance, width = (np.where(own, *pair.T[..., None, None, None]) for pair in (share, precision**-0.5))
        present = (rng.random((count, structure.lag, P, P)) < chance).astype(int)
        sites |= {"lag_probability": share, "lag_precision": precision, "lag_edge": present}
        sites["lag"] = present * width * rng.normal(size=present.shape)
    if structure.factors:
        shape, rate = SHRINKAGE[:, : structure.factors]
        sites["factor_shrinkage"] = rng.gamma(shape, 1 / rate, (count, structure.factors))
        rows = gaussian_rows(rng, np.zeros((count, P)), omega, structure.factors)
        sites["loadings"] = rows / np.sqrt(sites["factor_shrinkage"][..., None])
    return sites


def row_laws(sites, structure, rows, x):
    """Each row's mean given the `rows` above it, (N, n, p), and its covariance, (N, n, p, p)."""
    count, covariance = len(rows), np.linalg.inv(sites["omega"])
    centres = np.repeat(sites["mean"][:, None], ROWS, 1)
    if structure.adjust is not None:
        centres += (COVARIATES - COVARIATES.mean(0)) @ sites["adjustment"]
    if structure.subject is not None:
        centres += sites["level"][:, PERSON]
    centres += sites.get("row_scale", 0)
    slopes = (
        sites["psi"] @ covariance if "psi" in sites else sites.get("lag", np.zeros((count, 0))).reshape(count, -1, P)
    )
    if structure.factors:
        covariance = covariance + sites["loadings"].swapaxes(1, 2) @ sites["loadings"]
    means, covariances = centres.copy(), np.repeat(covariance[:, None], ROWS, 1)
    for row, continued in enumerate(structure.continued(ROWS)):
        if continued:
            past = [(rows - centres)[:, row - lag - 1] for lag in range(structure.lag)]
            regressors = np.hstack([np.tile((x - x.mean(0))[row], (count, 1)), *past])
            means[:, row] += np.einsum("nk,nkp->np", regressors, slopes)
        else:
            covariances[:, row] = np.linalg.inv(sites["opening_omega"])
    return means, covariances / sites.get("weight", np.ones((count, ROWS)))[..., None, None]


def scales_and_reads(rng, rows):
    """Multinomial reads, and an exact draw of each row's log scale given those, under its flat prior."""
    totals = 3 + 2 * np.arange(ROWS)
    scales = np.log(rng.gamma(totals, size=rows.shape[:2])) - special.logsumexp(rows, axis=2)
    return scales[..., None], rng.multinomial(totals, special.softmax(rows, axis=2))


def limits_of(rows):
    """They follow the first column, which is always seen, and so say nothing of a row's scale."""
    return rows[..., :1] + np.array([-1.0, -0.25, 0.5])


def check(model, before, options, kind="exact", hidden=HIDDEN, x=COVARIATES[:, :0], suffixes=("",)):
    """Add the structure's sites and a table to the draws `before`; then compare them with the draws after sweeps."""
    rng, structure = np.random.default_rng(7), gm.RowStructure(**options)

    def of_group(sites, group, suffix):
        own = {name.removesuffix(suffix): value for name, value in sites.items() if name.endswith(suffix)}
        return own | {"omega": sites["omega"][:, group] if suffix else sites["omega"]}

    tables = []
    for group, suffix in enumerate(suffixes):
        added = structure_draws(rng, structure, of_group(before, group, suffix)["omega"], "psi" not in before)
        before = before | {name + suffix: value for name, value in added.items()}
        rows = np.zeros((len(before["omega"]), ROWS, P))
        for row in range(ROWS):
            means, covariances = row_laws(of_group(before, group, suffix), structure, rows, x)
            noise = np.linalg.cholesky(covariances[:, row]) @ rng.normal(size=(len(rows), P, 1))
            rows[:, row] = means[:, row] + noise[..., 0]
        seen = {"exact": rows, "ordinal": np.digitize(rows, CUTS) - 1, "counts": rng.poisson(np.exp(rows.clip(max=20)))}
        if structure.is_compositional:
            before["row_scale" + suffix], seen["counts"] = scales_and_reads(rng, rows)
            seen["exact"] = rows = rows + before["row_scale" + suffix]
        seen["censored"] = np.maximum(rows, limits_of(rows))
        before[SITES[kind].format(suffix)] = rows
        tables.append(np.where(hidden, np.nan, seen[kind]))
    y = np.concatenate(tables, axis=1)
    # Choosing replicates by their data alone leaves each a draw from its posterior.
    modest = np.flatnonzero(np.nanmax(np.abs(y), (1, 2)) < 1e4)[:4000]
    before = {name: value[modest] for name, value in before.items()}
    repeated = {name: np.concatenate([value] * len(suffixes)) for name, value in options.items() if np.ndim(value)}

    priors = PRIORS | {"factor_shrinkage": dist.Gamma(*jnp.asarray(SHRINKAGE[:, : max(structure.factors, 1)]))}

    def whole_model(y):
        with override(**{name + suffix: law for name, law in priors.items() for suffix in suffixes}):
            observation = gm.BelowLimit(y == limits_of(y)) if kind == "censored" else OBSERVATIONS[kind]
            model(y, observation=observation, rows=gm.RowStructure(**options | repeated))

    after = after_sweeps(whole_model, before, y[modest], Tuning(node_blocks=0), sweeps=8, with_own=True)

    def statistics(sites):
        found = {name: value for name, value in sites.items() if not name.startswith("_")}
        if structure.is_compositional:
            # A scale has no law of its own, so only the rows without it can be compared.
            del found["row_scale"]
            found.pop(SITES[kind].format(""), None)
        for group, suffix in enumerate(suffixes):
            rows = sites[SITES[kind].format(suffix)]
            means, covariances = row_laws(of_group(sites, group, suffix), structure, rows, x)
            white = np.linalg.solve(np.linalg.cholesky(covariances), (rows - means)[..., None])[..., 0]
            found |= {"white" + suffix: white, "scatter" + suffix: white.swapaxes(1, 2) @ white}
        return found

    assert_same_law(statistics(before), statistics(after))


def network_draws(seed):
    return slabs.prior_draws(np.random.default_rng(seed), P, "gaussian", 0.0)


def test_all_parts_at_once_with_missing_cells():
    check(NETWORK, network_draws(0), EVERYTHING)


def test_two_lags_and_a_gap_with_ordinal_items():
    options = {"lag": 2, "follows": np.arange(ROWS) != 4, "adjust": COVARIATES}
    check(NETWORK, network_draws(1), options, "ordinal")


def test_counts_that_are_stretched_with_their_loadings():
    check(NETWORK, network_draws(2), EVERYTHING | {"lag": 0}, "counts")


def test_diluted_amounts_under_limits_with_every_other_part():
    check(NETWORK, network_draws(8), EVERYTHING | {"compositional": True}, "censored", HIDDEN & (np.arange(P) > 0))


def test_reads_whose_loadings_slide_with_the_scales():
    options = {"compositional": True, "adjust": COVARIATES, "factors": 1}
    check(NETWORK, network_draws(9), options, "counts", np.zeros_like(HIDDEN))


def test_groups():
    before = tied.joint_prior(np.random.default_rng(0), 2, P, "fused", "double")
    priors = dict.fromkeys(["edge_probability", "differ_probability"], dist.Beta(2.0, 3.0)) | tied.COMMON | tied.RATES
    model = partial(gm.joint_spike_and_slab, group=np.repeat([0, 1], ROWS), **priors)
    check(model, before, {"robust": True, "factors": 1}, suffixes=("_0", "_1"))


def test_a_low_rank_prior_with_weights():
    before = slabs.prior_draws(np.random.default_rng(3), P, "laplace", None, low_rank=4.0)
    check(partial(gm.sparse_low_rank, trace_rate=4.0, **slabs.PRIORS), before, {"robust": True})


@pytest.mark.parametrize("options", [{"lag": 1, "factors": 1}, {"robust": True, "subject": PERSON}], ids=str)
def test_a_chain_graph(options):
    x = COVARIATES[:, :1]
    before = chain.prior_draws(np.random.default_rng(4), p=1 + P * options.get("lag", 0))
    check(partial(chain.MODEL, x=x), before, options, x=x)


def example_rows(lags):
    """Rows with every part, their mean, and the covariance of all their cells."""
    structure = gm.RowStructure(**EVERYTHING | {"lag": lags})
    sites = {name: value[:1] for name, value in network_draws(5).items()}
    sites |= structure_draws(np.random.default_rng(6), structure, sites["omega"], True)
    x = COVARIATES[:, :0]
    basis = np.vstack([np.zeros(ROWS * P), np.eye(ROWS * P)]).reshape(-1, 1, ROWS, P)
    means, covariances = zip(*(row_laws(sites, structure, rows, x) for rows in basis))
    # The cells are y = c + Ay + noise.
    response = np.linalg.inv(np.eye(ROWS * P) - (np.array(means[1:]) - means[0]).reshape(ROWS * P, -1).T)
    covariance = response @ linalg.block_diag(*covariances[0][0]) @ response.T
    one = {name: jnp.asarray(value[0]) for name, value in sites.items()}
    law = gd.StructuredRows(
        one["mean"],
        one["omega"],
        ROWS,
        **{name: one.get(name) for name in ("weight", "adjustment", "lag", "loadings")},
        covariates=structure.covariates,
        person=PERSON,
        levels=one["level"],
        num_lags=lags,
        continued=structure.continued(ROWS),
        opening=one.get("opening_omega"),
    )
    return law, response @ means[0].ravel(), covariance


@pytest.mark.parametrize("lags", [0, 2])
def test_the_density_and_the_draws_are_those_of_one_large_normal(lags):
    law, mean, covariance = example_rows(lags)
    draws = np.array(law.sample(jax.random.key(0), (20_000,)))
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws.reshape(len(draws), -1) - mean).T)
    np.testing.assert_allclose(white @ white.T / len(draws), np.eye(ROWS * P), atol=0.04)
    seen = ~HIDDEN.ravel() | bool(lags)
    table = np.where(seen.reshape(ROWS, P), draws[0], np.nan)
    expected = stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(table.ravel()[seen])
    assert float(law.log_prob(table).sum()) == pytest.approx(expected)
    if lags:
        with pytest.raises(ValueError, match="lags and missing cells"):
            law.log_prob(np.where(HIDDEN, np.nan, table))


def test_many_complete_rows_are_swept_as_a_few_with_the_same_result(monkeypatch):
    rng = np.random.default_rng(8)
    person = np.sort(rng.integers(0, 6, 300))
    y = 50 + rng.normal(size=(300, P)) + rng.normal(size=(6, P))[person]
    rows = gm.RowStructure(adjust=rng.normal(size=(300, 1)), subject=person, lag=1, follows=rng.random(300) < 0.8)

    def swept():
        sweep = read_sweep(gm.spike_and_slab, (y,), {"rows": rows})
        position = engine.init(sweep, jax.random.key(0), {}).position
        mean, own_rows = sweep.groups[0]
        # The mean's step and its evidence are all that read the rows.
        moved = jax.jit(lambda: mean.step(jax.random.key(1), position, own_rows, position["omega"]))()
        return len(mean.panel.table), moved | mean.evidence(moved, own_rows)._asdict()

    short, found = swept()
    monkeypatch.setattr(RowLayout, "compressed", lambda self, people, lags: self)
    long, expected = swept()
    assert short < 50 and long == 300
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-7, atol=1e-10), found, expected)


@pytest.mark.parametrize("model", [gm.spike_and_slab, partial(gm.chain_graph, x=1e5 * COVARIATES[:, :1] ** 2)])
def test_a_change_of_units_changes_no_step(model):
    y = np.random.default_rng(9).normal(size=(ROWS, P)) * [1e-3, 1, 1e4]
    rows = gm.RowStructure(**EVERYTHING | {"adjust": COVARIATES * [1e3, 1e-2]})
    sweep = read_sweep(model, (np.where(HIDDEN, np.nan, y),), {"rows": rows}, Tuning(node_blocks=0))
    standard, units = standardized(sweep)
    state = engine.init(sweep, jax.random.key(0), {})
    position = state.position | state.auxiliary
    step = jax.jit(
        lambda group, position: group.mean.step(
            jax.random.key(1),
            group.mean.augment(jax.random.key(2), position, group.rows, position["omega"]),
            group.rows,
            position["omega"],
        )
    )
    moved = step(
        standard.groups[0], {name: value / units[name] if name in units else value for name, value in position.items()}
    )
    for name, expected in step(sweep.groups[0], position).items():
        np.testing.assert_allclose(moved[name] * units.get(name, 1), expected, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lag": -1}, "lag is a whole number"),
        ({"adjust": np.ones(ROWS)}, r"shape \(rows, covariates\)"),
        ({"adjust": np.where(HIDDEN, np.nan, 1)}, "Row 0, column 1 of adjust"),
        ({"subject": PERSON[1:]}, "the table has 8 rows"),
        ({"subject": np.arange(ROWS), "lag": 1}, "No row has 1 earlier rows"),
    ],
)
def test_bad_structures_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gm.spike_and_slab(np.ones((ROWS, P)), rows=gm.RowStructure(**options))


def test_refreshed_cells_have_the_law_of_their_row():
    """Another kernel integrates the missing cells out, so they are drawn anew from the model's own density."""
    y = np.where(HIDDEN, np.nan, np.random.default_rng(10).normal(size=(ROWS, P)))
    structure = gm.RowStructure(**EVERYTHING | {"lag": 0})
    sites = {name: value[:1] for name, value in network_draws(5).items()}
    sites |= structure_draws(np.random.default_rng(6), structure, sites["omega"], True)
    sweep = read_sweep(gm.spike_and_slab, (y,), {"rows": structure})
    name = SITES["exact"].format("")
    position = {site: jnp.asarray(value[0]) for site, value in sites.items()} | {name: jnp.nan_to_num(y[:4])}
    draws = jax.vmap(lambda key: sweep.refresh(key, position)[name][0, 1])(jax.random.split(jax.random.key(0), 4000))
    means, covariances = row_laws(sites, structure, np.zeros((1, ROWS, P)), COVARIATES[:, :0])
    precision = np.linalg.inv(covariances[0, 0])
    centre = means[0, 0, 1] - precision[1] @ np.nan_to_num(y[0] - means[0, 0]) / precision[1, 1]
    assert stats.kstest(np.sqrt(precision[1, 1]) * (draws - centre), "norm").pvalue > 1e-3


def test_a_script_in_single_precision_finds_the_network_within_people():
    rng, person = np.random.default_rng(11), np.repeat(np.arange(20), 15)
    omega = np.eye(4) + 0.4 * (np.eye(4, k=1) + np.eye(4, k=-1))
    y = gaussian_rows(rng, np.zeros((1, 4)), omega[None], 300)[0] + 2 * rng.normal(size=(20, 1))[person]
    y[5] += 40 * rng.normal(size=4)
    with jax.enable_x64(False):
        mcmc = MCMC(GraphGibbs(gm.spike_and_slab), num_warmup=200, num_samples=300, progress_bar=False)
        rows = gm.RowStructure(robust=True, subject=person)
        mcmc.run(jax.random.key(0), y * [1e-6, 1, 1e3, 1e9], rows=rows, extra_fields=("diverging",))
        draws = jax.device_get(mcmc.get_samples())
    assert not mcmc.get_extra_fields()["diverging"].any() and draws["weight"].mean(0).argmin() == 5
    np.testing.assert_array_equal(draws["edge"].mean(0) > 0.8, np.abs(omega) == 0.4)
