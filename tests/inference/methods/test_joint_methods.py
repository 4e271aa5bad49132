import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inference
from inference import InputError
from inference.correlations import partial_correlations
from inference.graphs.unshrunk import unshrunk_partials
from inference.specify.units import conditional_spreads
from tests.compilations import compilations
from tests.inference.browsing import open_report
from tests.inference.sampling.test_doubts import uniform_bayes_factor, with_correlations

NAMES = list("abcdef")
SHARED, OWN, UNEQUAL = ("a", "b"), ("c", "d"), ("e", "f")
TRUTH = np.tile(np.eye(6), (2, 1, 1))
TRUTH[:, [0, 2, 4], [1, 3, 5]] = TRUTH[:, [1, 3, 5], [0, 2, 4]] = [[0.5, 0.5, 0.5], [0.5, 0, -0.5]]
CHAIN = np.eye(6) - 0.45 * (np.eye(6, k=1) + np.eye(6, k=-1))
METHODS = {"map": {}, "mcmc": {"method": "mcmc", "chains": 2, "draws": 400}}


def simulate(seed=0, sizes=(400, 250), truth=TRUTH):
    rng = np.random.default_rng(seed)
    rows = [rng.multivariate_normal(np.full(6, g / 2), np.linalg.inv(truth[g]), n) for g, n in enumerate(sizes)]
    return pd.DataFrame(np.vstack(rows), columns=NAMES).assign(arm=np.repeat(["ill", "well"], sizes))


def chosen(table, *keys):
    return set(table.loc[table["selected"] == 1, [*keys, "source", "target"]].itertuples(index=False, name=None))


def assert_recovered(result):
    expected = {(arm, *pair) for arm in ("ill", "well") for pair in (SHARED, OWN, UNEQUAL)} - {("well", *OWN)}
    assert chosen(result.edges, "group") == expected
    assert chosen(result.tables["differences"]) == {OWN, UNEQUAL}
    assert chosen(result.edges.query("shared == 1")) == {SHARED, UNEQUAL}


@pytest.fixture(scope="module")
def result():
    return inference.fit(simulate(), group="arm")


def test_shared_own_and_unequal_edges_are_told_apart(result):
    assert_recovered(result)
    assert result.run["diagnostics"]["converged"]
    for arm, truth in zip(["ill", "well"], TRUTH):
        np.testing.assert_allclose(np.triu(result.matrix("precision", arm), 1), np.triu(truth, 1), atol=0.15)
    papers = inference.fit(simulate(), group="arm", set={"compare": "precision"})
    assert_recovered(papers)
    assert papers.differences.set_index(["source", "target"])["difference"][SHARED] == 0
    path = result.tables["path"]
    assert chosen(path[path["level"] == path["level"].max()], "group") == chosen(result.edges, "group")
    last = path[(path["level"] == path["level"].max()) & (path["selected"] == 1)].merge(
        result.edges.drop(columns="selected")
    )
    np.testing.assert_array_equal(last["value"], last["partial_correlation"])
    assert len(result.plot("path").lines) >= len(path) / path["level"].nunique()


def test_units_and_order_of_columns_do_not_matter(result):
    frame = simulate()
    frame["a"] = frame["a"] * 1e4 + 3
    other = inference.fit(frame.iloc[:, ::-1], group="arm")
    for column, factor in ("probability", 1), ("precision", 1e4):
        moved = other.matrix(column, "ill").loc["a", NAMES[1:]] * factor
        np.testing.assert_allclose(moved, result.matrix(column, "ill").loc["a", NAMES[1:]], atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("units", [3.0, [0.01, 1, 5, 0.3, 200, 1]], ids=["one constant", "one for each column"])
def test_other_units_in_one_group_are_no_difference(method, units):
    frame = simulate(5, truth=[CHAIN, CHAIN])
    same = inference.fit(frame, group="arm", **METHODS[method])
    frame.loc[frame["arm"] == "well", NAMES] *= units
    scaled = inference.fit(frame, group="arm", **METHODS[method])
    assert not scaled.differences["selected"].any() and scaled.edges["selected"].sum() == 10
    np.testing.assert_allclose(scaled.edges["partial_correlation"], same.edges["partial_correlation"], atol=0.02)
    in_old_units = scaled.matrix("precision", "well") * np.outer(np.ones(6) * units, np.ones(6) * units)
    np.testing.assert_allclose(in_old_units, same.matrix("precision", "well"), atol=0.03)
    papers = inference.fit(frame, group="arm", set={"compare": "precision"}, **METHODS[method])
    assert papers.differences["selected"].any() and "each group's units" in str(papers)


@pytest.mark.parametrize("method", METHODS)
def test_a_removed_edge_is_the_only_difference_though_it_changes_every_variance(method):
    cut = CHAIN.copy()
    cut[2, 3] = cut[3, 2] = 0
    assert (np.diag(np.linalg.inv(CHAIN)) > np.diag(np.linalg.inv(cut))).all()
    frame = simulate(6, (5000, 5000), [CHAIN, cut])
    assert chosen(inference.fit(frame, group="arm", **METHODS[method]).differences) == {OWN}


@pytest.mark.parametrize("method", METHODS)
def test_some_edge_surely_differs_only_where_the_laws_do(method):
    two, one = (inference.fit(simulate(truth=truth), group="arm", **METHODS[method]) for truth in (TRUTH, [CHAIN] * 2))
    assert two.tables["any_difference"].to_numpy().tolist() == [["ill", "well", pytest.approx(1, abs=1e-3)]]
    assert one.differences["probability"].max() <= one.tables["any_difference"]["probability"].item() < 0.6
    whole = two.tables["comparison"].set_index("measure").loc["global_strength"]
    assert whole["difference"] == pytest.approx(0.5, abs=0.2) and ("lower" in whole) == (method == "mcmc")


def test_each_group_has_the_bayes_factors_of_its_own_rows():
    correlations = {"ill": ([0.01, 0.12, 0.5], 400), "well": ([0.1, 0.0, 0.5], 250)}
    groups = []
    for arm, (values, rows) in correlations.items():
        matrix = np.eye(6)
        matrix[[0, 2, 4], [1, 3, 5]] = matrix[[1, 3, 5], [0, 2, 4]] = values
        groups.append(pd.DataFrame(with_correlations(matrix, rows), columns=NAMES).assign(arm=arm))
    frame = pd.concat(groups, ignore_index=True)
    fits = [inference.fit(frame, group="arm", seed=seed, **METHODS["mcmc"]) for seed in range(3)]
    evidence = pd.concat(fit.tables["evidence"] for fit in fits).groupby(["group", "source", "target"])
    found = evidence["bayes_factor"].mean()
    for arm, (values, rows) in correlations.items():
        expected = [uniform_bayes_factor(r, rows, 1.0) for r in values[:2]]
        np.testing.assert_allclose([found[arm, *SHARED], found[arm, *OWN]], expected, rtol=0.3)
        assert found[arm, *UNEQUAL] > 1e6
    absent = fits[0].tables["evidence_by_width"].query("width == 1").set_index("group")["absent"]
    assert absent.to_dict() == {"ill": 13, "well": 13}


def test_intervals_on_the_scale_of_omega_allow_for_each_groups_estimated_units():
    is_edge = CHAIN[np.triu_indices(6, 1)] != 0
    equal = inference.fit(simulate(7, truth=[CHAIN, CHAIN]), group="arm", bootstrap=20).differences[is_edge]
    assert (equal["lower"] * equal["upper"] < 0).sum() >= 4
    fits = [inference.fit(simulate(seed, (30, 2000), [CHAIN] * 2), group="arm", **METHODS["mcmc"]) for seed in range(6)]
    small = pd.concat(fit.edges.query("group == 'ill'")[is_edge] for fit in fits)
    assert ((small["lower"] < -0.45) & (small["upper"] > -0.45)).mean() > 0.8


def test_missing_cells_among_collinear_columns_leave_equal_groups_equal_units():
    rng = np.random.default_rng(8)
    covariance = 0.96 ** np.abs(np.arange(12)[:, None] - np.arange(12))
    whole, gappy = rng.multivariate_normal(np.zeros(12), covariance, (2, 500))
    gappy[rng.random(gappy.shape) < 0.35] = np.nan
    truth = np.diag(np.linalg.inv(covariance)) ** -0.5
    np.testing.assert_allclose(conditional_spreads([whole, gappy]), [truth, truth], rtol=0.2)


def test_tiny_groups_do_not_shorten_what_large_ones_hold_fixed():
    covariances = np.tile(np.linalg.inv(CHAIN), (5, 1, 1))
    found = unshrunk_partials(covariances, np.array([2, 900, 2, 800, 2]), np.abs(CHAIN), np.array([2]), np.array([3]))
    np.testing.assert_allclose(found.partial, 0.45)


@pytest.mark.parametrize("options", [{"bootstrap": 40}, METHODS["mcmc"] | {"set": {"keep": "all"}}], ids=METHODS)
def test_a_displayed_difference_has_the_sign_of_the_partial_correlations(options, browser, tmp_path):
    # The large units reverse the order of the two groups' entries of Ω, and the groups are not in alphabetical order.
    frame = simulate().replace({"ill": "women", "well": "men"})
    frame.loc[frame["arm"] == "men", NAMES] /= 10
    fit = inference.fit(frame, group="arm", **options)
    truth = dict(zip(["women", "men"], (pd.DataFrame(own, NAMES, NAMES) for own in partial_correlations(TRUTH))))
    with open_report(browser, fit, tmp_path) as page:
        page.get_by_role("tab", name="differences").click()
        headings = [text.strip(" ▲▼") for text in page.locator("#rows th").all_text_contents()]
        cells = [row.locator("td").all_text_contents() for row in page.locator("#rows tbody tr").all()]
    assert {"difference", "lower", "upper"}.isdisjoint(headings) and "precision difference" in headings
    assert len(cells) == 2
    for row in (dict(zip(headings, own, strict=True)) for own in cells):
        a, b, lower, difference, upper = (
            float(row[f"partial {name}"]) for name in ("a", "b", "lower", "difference", "upper")
        )
        true = {name: own.loc[row["source"], row["target"]] for name, own in truth.items()}
        assert [a, b] == pytest.approx([true[row["group a"]], true[row["group b"]]], abs=0.1)
        assert difference == pytest.approx(a - b, abs=0.002) and lower < difference < upper and lower * upper > 0
        assert row["larger in"] == max(true, key=true.get)
    assert str(fit).count(" men ") >= 2


def test_without_sharing_an_edge_of_one_group_leaks_into_the_other():
    edges = inference.fit(simulate(), group="arm", set={"share": False}).edges
    assert ("well", *OWN) in chosen(edges, "group")


def test_the_refits_compile_nothing_that_the_ladder_has_not():
    frame = simulate().drop(columns="f")
    inference.fit(frame, group="arm", set={"share": False})
    with compilations() as names:
        inference.fit(frame, group="arm")
    assert not names


def test_no_step_lowers_the_papers_log_posterior():
    # So wide a spike leaves every pair in doubt, and EM needs many steps.
    settings = {"prior": "paper", "share": False, "ladder": [0.3], "edge_prior": (3, 4), "differ_prior": (4, 5)}
    fits = [inference.fit(simulate(), group="arm", set=settings | {"max_steps": k}) for k in (1, 2, 3, 4, 6, 9, 500)]
    rungs = pd.concat([fit.tables["ladder"] for fit in fits])
    rises = np.diff(rungs["log_posterior"])
    assert rungs["converged"].iloc[-1] and rises.min() > -1e-8 and rises.sum() > 0.1
    # The mode of π_ξ is that of its Beta prior given all 15 pairs, and not only those in the slab.
    differing = fits[-1].tables["differences"]["probability"].sum()
    assert rungs["differ_rate"].iloc[-1] == pytest.approx((differing + 3) / (15 + 7), abs=0.005)


def test_the_papers_prior_expects_few_differences():
    fit = inference.fit(simulate(), group="arm", set={"prior": "paper"})
    assert_recovered(fit)
    assert tuple(fit.diagnostics["differ_prior"]) == (1, 6) and fit.run["settings"]["differ_prior"] is None


def test_group_probabilities_follow_bayes_rule_and_survive_saving(result, tmp_path):
    result.save(tmp_path / "out")
    new = simulate(1, (3, 3)).set_axis(list("uvwxyz"))
    new.loc["u", "c"], new.loc["v", NAMES] = np.nan, np.nan
    found = inference.load(tmp_path / "out").predict(new.iloc[:, ::-1])
    seen, weights = [0, 1, 3, 4, 5], []
    for arm, size in ("ill", 400), ("well", 250):
        nodes = result.nodes[result.nodes["group"] == arm]
        pairs = np.triu(result.matrix("precision", arm), 1)
        cov = np.linalg.inv(pairs + pairs.T + np.diag(nodes["precision"]))[np.ix_(seen, seen)]
        weights.append(size * stats.multivariate_normal(nodes["mean"].iloc[seen], cov).pdf(new.iloc[0, seen]))
    np.testing.assert_allclose(found.loc["u"], weights / np.sum(weights))
    np.testing.assert_allclose(found.loc["v"], [400 / 650, 250 / 650])
    with pytest.raises(InputError, match="no column 'f'"):
        result.predict(new.drop(columns="f"))


@pytest.mark.parametrize("options", [{"bootstrap": 3}, {"method": "mcmc", "chains": 2, "draws": 400}])
def test_missing_cells_are_imputed_from_their_neighbours(options):
    whole = simulate()
    whole["a"] *= 10
    gappy = whole.copy()
    gappy.loc[::4, "a"] = np.nan
    fit = inference.fit(gappy, group="arm", **options)
    assert_recovered(fit)
    mean = np.where(whole["arm"] == "ill", 0, 0.5)
    np.testing.assert_allclose(fit.tables["imputed"]["value"], 10 * (mean - 0.5 * (whole["b"] - mean))[::4], atol=3.5)


def test_bootstrap_intervals_have_the_sampling_width():
    fit = inference.fit(simulate(), group="arm", bootstrap=40)
    own = fit.edges.set_index(["group", "source", "target"]).loc[("ill", *OWN)]
    assert own["frequency"] == 1 and own["lower"] < own["precision"] < own["upper"]
    assert own["partial_lower"] < own["partial_correlation"] < own["partial_upper"] < 0
    assert own["partial_upper"] - own["partial_lower"] == pytest.approx(3.92 * 0.75 / np.sqrt(400), rel=0.4)
    assert own["upper"] - own["lower"] == pytest.approx(3.92 * np.sqrt(1.25 / 400), rel=0.4)
    assert fit.tables["differences"].set_index(["source", "target"])["lower"][UNEQUAL] > 0.5


def test_the_plain_form_is_the_convex_optimum_with_the_least_aic():
    frame, grid = simulate(), {"lambda1": [5, 20, 150], "lambda2": [0, 10]}
    fit = inference.fit(frame, group="arm", standardize=False, set={"form": "plain", "tolerance": 1e-7} | grid)
    covs, sizes = np.array([np.cov(rows[NAMES].T, bias=True) for _, rows in frame.groupby("arm")]), np.array([400, 250])
    fits = [np.asarray(inference.joint_graphical_lasso(covs, sizes, a, b)) for a in (5, 20, 150) for b in (0, 10)]
    scores = [sizes @ ((covs * f).sum((1, 2)) - np.linalg.slogdet(f)[1]) + np.count_nonzero(f) - 12 for f in fits]
    assert fit.run["diagnostics"]["aic"] == pytest.approx(min(scores))
    expected = fits[np.argmin(scores)][:, *np.triu_indices(6, 1)]
    np.testing.assert_allclose(fit.edges["precision"], expected.ravel(), atol=1e-6)


def test_an_unfinished_ladder_says_so():
    fit = inference.fit(simulate(), group="arm", set={"max_steps": 1})
    assert not fit.run["diagnostics"]["converged"] and "max_steps" in " ".join(fit.run["warnings"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": {"ladder": [0.01, 0.1]}}, "falling values"),
        ({"set": {"lambda1": [1, 2]}}, "one value"),
        ({"set": {"form": "plain", "ridge": 0.2}}, "ridge does not apply"),
        ({"set": {"form": "plain", "prior": "paper"}}, "--set prior does not apply"),
        ({"set": {"prior": "paper", "lambda2": 0}}, "lambda2 must be above 0"),
        ({"set": {"form": "plain"}, "fdr": 0.1}, "--fdr needs"),
        ({"method": "mcmc", "set": {"form": "plain", "spike": 0.1}}, "spike does not apply"),
    ],
)
def test_settings_that_would_be_ignored_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        inference.fit(simulate(), group="arm", **options)
