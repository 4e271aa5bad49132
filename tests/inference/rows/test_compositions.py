"""Rows that are known only up to a scale: how they are read, sampled and maximised."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import graphmodels as gm
import inference
import samplers
from benchmarks import unplain
from inference import InputError
from inference.estimate import Estimate
from inference.graphs.count_check import CountLaw, count_check
from inference.inspection import inspect_table
from inference.modes.em import deviance
from inference.modes.rows import WeightedRows, complete, expected_evidence
from samplers.conditionals.quadratics import RowQuadratics
from samplers.means.structure.scales import Scales
from tests.inference.data.files import read

NODES = 24
RNG, TRUE, CLEAN = unplain.study_table(3, NODES, 500)
AMOUNTS = np.exp(unplain.log_amounts(RNG, CLEAN))
SHARES = AMOUNTS.div(AMOUNTS.sum(axis=1), axis=0)
READS = unplain.reads(RNG, CLEAN)
RUN = {"chains": 2, "warmup": 100, "draws": 200, "fdr": 0.05}


def found_and_false(result):
    selected = result.edges["selected"].to_numpy() == 1
    return selected[TRUE].mean(), (selected & ~TRUE).sum()


def test_shares_give_the_network_of_the_amounts_whatever_their_scales():
    result = inference.fit(SHARES, compositional=True, **RUN)
    found, false = found_and_false(result)
    assert found > 0.85 and false <= 5 and not result.run["assumptions"]
    diluted = inference.fit(AMOUNTS.mul(np.geomspace(1e-4, 1e4, len(AMOUNTS)), axis=0), compositional=True, **RUN)
    np.testing.assert_allclose(diluted.edges["partial_correlation"], result.edges["partial_correlation"], atol=0.03)
    ratios = np.log(SHARES).mean()
    np.testing.assert_allclose(result.nodes["mean"], ratios - ratios.mean(), atol=0.02)


def test_reads_need_no_pseudo_count_and_pass_their_check():
    assert (READS == 0).any(axis=None)
    result = inference.fit(READS, counts=True, compositional=True, **RUN)
    found, false = found_and_false(result)
    assert found > 0.8 and false <= 5 and not result.run["assumptions"]
    assert 0.8 < result.diagnostics["model_to_data_variance"] < 1.25


def test_the_mode_has_none_of_the_false_edges_of_log_ratios():
    mode = inference.fit(SHARES, compositional=True, method="map")
    ratios = inference.fit(SHARES, transform="clr", method="map")
    assert found_and_false(mode)[0] > 0.8 and found_and_false(mode)[1] <= 3 < found_and_false(ratios)[1]
    assert mode.diagnostics["converged"] and not mode.warnings
    assert any("--compositional" in warning for warning in ratios.warnings)


def test_the_lasso_meets_the_optimality_conditions_of_the_ratios_likelihood():
    """The gradient comes from the density of contrasts, with the missing cells left out row by row."""
    table = SHARES.iloc[:80, :6].copy()
    table.iloc[[2, 5, 5], [0, 3, 4]] = np.nan
    options = {"model": "bayesian-glasso", "method": "map", "standardize": False, "set": {"penalty": 0.03}}
    result = inference.fit(table, compositional=True, **options)
    omega = result.matrix("precision").to_numpy()
    logs = np.log(table.to_numpy()) - result.nodes["mean"].to_numpy()
    gradient = np.zeros_like(omega)
    for row in logs:
        seen = ~np.isnan(row)
        contrasts = linalg.helmert(seen.sum()) @ np.eye(6)[seen]
        lift = contrasts @ np.linalg.inv(omega)
        inverse = np.linalg.inv(lift @ contrasts.T)
        pull = inverse @ contrasts @ np.nan_to_num(row)
        gradient += lift.T @ (inverse - np.outer(pull, pull)) @ lift / len(logs)
    penalty = 0.03 * (1 - np.eye(6))
    assert 0 < (omega == 0).sum() < 30
    np.testing.assert_allclose(gradient[omega != 0], (penalty * np.sign(omega))[omega != 0], atol=1e-4)
    assert (np.abs(gradient) <= penalty + 1e-4).all()

    contrasts = np.eye(6)[[0, 3, 4, 1, 2]] - np.eye(6)[5]
    law = contrasts @ np.linalg.inv(omega) @ contrasts.T
    ratios = law[:3, 3:] @ np.linalg.solve(law[3:, 3:], logs[2, 1:3] - logs[2, 5])
    expected = ratios + logs[2, 5] + result.nodes["mean"].to_numpy()[[0, 3, 4]]
    np.testing.assert_allclose(result.tables["imputed"]["value"][:3], expected, atol=1e-6)


def test_the_deviance_of_a_mode_is_that_of_the_contrasts():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(9, 4))
    values[[1, 4], [2, 0]] = np.nan
    along = np.array([1.0, 2.0, 0.5, 1.0])
    rows = WeightedRows.of(values)._replace(along=along[None])

    def both(omega):
        centre = jnp.zeros((1, 4))
        own = deviance(expected_evidence(rows, complete(rows, centre, omega[None])), centre, omega[None])
        total = 0
        for row in values:
            seen = ~np.isnan(row)
            basis = linalg.null_space(along[None, seen])
            law = stats.multivariate_normal(cov=basis.T @ np.linalg.inv(omega)[np.ix_(seen, seen)] @ basis)
            total += law.logpdf(row[seen] @ basis)
        return np.array([own, -2 * total])

    own, direct = both(np.cov(rng.normal(size=(4, 9)))) - both(np.eye(4))
    assert own == pytest.approx(direct)


def test_the_scales_of_two_compositions_are_drawn_together():
    rng = np.random.default_rng(1)
    omega = np.cov(rng.normal(size=(5, 8)))
    residual = rng.normal(size=5)
    members = np.array([[1.0, 0, 1, 0, 0], [0, 1, 0, 1, 1]])
    law = RowQuadratics.of_normal(jnp.tile(residual, (20_000, 1)), jnp.asarray(omega))
    draws = np.asarray(Scales("scale", jnp.asarray(members)).change(jax.random.key(0), law))
    covariance = np.linalg.inv(members @ omega @ members.T)
    np.testing.assert_allclose(draws.mean(0), -covariance @ members @ omega @ residual, atol=0.03)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.04 * covariance.max())


def test_columns_that_share_an_offset_share_a_scale():
    depths = np.random.default_rng(2).uniform(500, 5000, (len(READS), 2))
    kingdom = np.arange(NODES) % 3 == 1
    lengths = np.linspace(1, 3, NODES)
    offsets = pd.DataFrame(depths[:, kingdom.astype(int)] * lengths, columns=READS.columns)
    counts = READS.copy()
    counts.loc[7, kingdom] = 0
    dataset = read(counts, counts=True, compositional=True, offset=offsets)
    np.testing.assert_array_equal(dataset.compositions, kingdom)
    counts.loc[9, ["v1", "v3", "v4"]] = offsets.loc[9, ["v1", "v3", "v4"]] = 0
    np.testing.assert_array_equal(read(counts, counts=True, compositional=True, offset=offsets).compositions, kingdom)
    assert (
        not dataset.missing_cells
        and read(counts.mul(counts.index != 4, axis=0), counts=True, compositional=True).n == 499
    )
    with pytest.raises(InputError, match="3 columns or more that share their offsets, which 'v1' are not"):
        read(counts, counts=True, compositional=True, offset=offsets.assign(v1=np.arange(500.0) + 1))


def test_the_filter_of_variance_looks_at_ratios():
    table = AMOUNTS.assign(v5=AMOUNTS["v5"] ** 3 / 1e9, v9=AMOUNTS["v9"] ** 3 / 1e9, v2=AMOUNTS["v2"] ** 3)
    assert read(table, compositional=True, most_variable=3).names == ("v2", "v5", "v9")


def test_what_people_or_lags_leave_has_no_factor_and_people_have_no_edges():
    rng = np.random.default_rng(7)
    noise = pd.DataFrame(rng.normal(size=(1500, 8))).add_prefix("v")
    series = np.exp(unplain.time_series(rng, noise))
    assert inspect_table(series, {"compositional": True}).suggested == {"compositional": True, "lag": 1}
    person = np.arange(1500) // 5
    table = np.exp(noise + 2 * rng.normal(size=(300, 8))[person]).assign(person=person)
    result = inference.fit(table, compositional=True, subject="person", method="map")
    assert not result.run["assumptions"] and not result.tables["between_edges"]["selected"].any()


def test_a_network_too_dense_for_ratios_is_called_so():
    rng = np.random.default_rng(4)
    logs = rng.normal(size=(500, 6)) + rng.normal(size=(500, 3)) @ rng.normal(size=(3, 6))
    result = inference.fit(np.exp(logs), compositional=True, method="map")
    assert any("only if it is sparse" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (CLEAN, {}, "takes amounts, and not their logarithms"),
        (READS, {}, "If these are counts, add --counts"),
        (SHARES.round(3), {}, "add --below-limit 0"),
        (SHARES, {"transform": "log"}, "cannot be combined with --transform"),
        (SHARES, {"lag": 1, "method": "map"}, "With --compositional, use --method mcmc"),
        (SHARES.iloc[:, :2], {}, "needs 3 columns or more"),
        (SHARES, {"set": {"log_likelihood": True}}, "flat prior"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(InputError, match=message):
        inference.fit(table, compositional=True, **options)


def test_inspect_leads_with_it():
    assert inspect_table(SHARES, {}).suggested == {"compositional": True}
    assert inspect_table(READS.add_prefix("otu1"), {}).suggested == {"counts": True, "compositional": True}
    assert inspect_table(READS, {"counts": True, "offset": "total"}).suggested == {
        "counts": True,
        "compositional": True,
    }


def test_a_script_states_it_in_the_rows_structure():
    logs = np.log(SHARES.to_numpy()[:, :4])
    with pytest.raises(ValueError, match="The composition b has one column"):
        samplers.graph_gibbs(gm.spike_and_slab, logs, rows=gm.RowStructure(compositional=list("aaab")))
    with pytest.raises(ValueError, match="flat prior of its scale"):
        samplers.log_likelihood(
            jax.random.key(0), gm.spike_and_slab, {}, logs, rows=gm.RowStructure(compositional=True)
        )


def test_inspect_chooses_between_the_laws_of_counts():
    rng = np.random.default_rng(5)
    scores = CLEAN / CLEAN.std()
    rare = np.exp(2 * scores - 1.5).apply(rng.poisson)
    bursts = np.exp(4 + scores / 2).apply(rng.poisson) * (scores > 0.3)
    assert (rare == 0).mean(axis=None) > 0.6 and inspect_table(rare, {}).suggested == {"counts": True}
    assert inspect_table(bursts, {}).suggested == {"ordinal": "all"} and bursts.nunique().min() > 50
    waves = np.exp(4 + scores / 2).apply(rng.poisson).mul(rng.random(len(scores)) < 0.4, axis=0)
    advised = inspect_table(waves, {"set": {"keep": 5}}).suggested
    assert advised["counts"] and advised["set"] == {"keep": 5, "zero_inflated": True}


@pytest.mark.parametrize(("spread", "is_poor"), [(3.0, False), (1.0, True)])
def test_a_wide_lognormal_is_judged_by_tables_of_its_own_size(spread, is_poor):
    rng = np.random.default_rng(6)
    dataset = read(rng.poisson(np.exp(rng.normal(4, spread, (80, 30)))), counts=True)
    estimate = Estimate(None)
    count_check(estimate, dataset, [CountLaw(np.full(30, 4.0), 9 * np.eye(30), np.ones((80, 30)))] * 9, False)
    assert estimate.diagnostics["model_to_data_variance"] > 100
    assert any("--ordinal all" in warning for warning in estimate.warnings) == is_poor
