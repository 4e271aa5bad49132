"""Each kind of rows with each sampled model, through `fit`: a simulated network comes back, with its missing cells."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inference

P, N = 6, 600
NAMES = list("abcdef")
RUN = {"method": "mcmc", "chains": 2, "warmup": 200, "draws": 400}
PATH = {(j, j + 1) for j in range(P - 1)}


def precision(pairs, strength=0.45):
    omega = np.eye(P)
    for j, k in pairs:
        omega[j, k] = omega[k, j] = -strength
    return omega


def latent_rows(rng, pairs, strength=0.45):
    return rng.multivariate_normal(np.zeros(P), np.linalg.inv(precision(pairs, strength)), N)


def observed(rng, latent, kind):
    """The table with a twentieth of its cells hidden, the whole table, and the options for it."""
    if kind == "counts":
        whole = rng.poisson(np.exp(2 + latent / 2)).astype(float)
    else:
        whole = np.digitize(latent, [-1.2, -0.3, 0.5, 1.4]) + 1.0
        # One item is yes or no, and one column is no item.
        whole[:, 1], whole[:, -1] = latent[:, 1] > 0.3, 50 + 10 * latent[:, -1]
    table = pd.DataFrame(np.where(rng.random(whole.shape) < 0.05, np.nan, whole), columns=NAMES)
    return table, whole, {"counts": True} if kind == "counts" else {"ordinal": NAMES[:-1]}


def found(result, group=None):
    return set(zip(*np.nonzero(np.triu(result.matrix("selected", group).to_numpy()))))


def assert_imputed(result, whole, table):
    """Every gap has a value in its column's range, and they are nearer the truth than the column's mean is."""
    rows, columns = np.nonzero(table[NAMES].isna().to_numpy())
    imputed = result.tables["imputed"]
    assert list(imputed["node"]) == [NAMES[column] for column in columns]
    value, truth = imputed["value"].to_numpy(), whole[rows, columns]
    assert (whole.min(0)[columns] <= value).all() and (value <= whole.max(0)[columns]).all()
    error, baseline = (np.abs(guess - truth) / whole.std(0)[columns] for guess in (value, whole.mean(0)[columns]))
    assert error.mean() < 0.9 * baseline.mean()


def assert_likelihood_is_that_of_the_table(result, table, kind):
    """Row by row, it is near that of independent columns, in the table's own units, and on average above it."""
    alone = table.apply(lambda column: column.map(np.log(column.value_counts(normalize=True))))
    if kind == "ordinal":
        last = table.columns[-1]
        alone[last] = stats.norm(table[last].mean(), table[last].std()).logpdf(table[last])
    stored = np.asarray(result.draws["log_likelihood"]["y"]).mean((0, 1))
    # With the rows in another order, the correlation would be within 0.1 of zero.
    assert np.corrcoef(stored, alone.sum(axis=1))[0, 1] > 0.6
    assert 0 < np.mean(stored - alone.sum(axis=1)) < 1
    assert 0 < result.diagnostics["log_likelihood_error"] < 0.1
    assert not any(name.startswith("likelihood") for name in result.draws["posterior"])


@pytest.mark.parametrize("kind", ["ordinal", "counts"])
def test_groups(kind):
    rng, own = np.random.default_rng(0), PATH - {(2, 3)}
    table, whole, options = observed(rng, np.vstack([latent_rows(rng, PATH), latent_rows(rng, own)]), kind)
    options["set"] = {"log_likelihood": True, "keep": 4} | ({"count_step": "rejection"} if kind == "counts" else {})
    result = inference.fit(table.assign(g=np.repeat(["u", "v"], N)), group="g", **options, **RUN)
    assert_likelihood_is_that_of_the_table(result, table, kind)
    assert (found(result, "u"), found(result, "v")) == (PATH, own)
    assert_imputed(result, whole, table)


@pytest.mark.parametrize("kind", ["ordinal", "counts"])
def test_clusters(kind):
    rng, pairs = np.random.default_rng(1), PATH - {(2, 3)}
    table, whole, options = observed(rng, latent_rows(rng, pairs, 0.6), kind)
    result = inference.fit(table, clusters=2, delta=0.15, **options, **RUN)
    assert found(result) == pairs
    assert_imputed(result, whole, table)


@pytest.mark.parametrize("kind", ["ordinal", "counts"])
def test_a_chain_graph(kind):
    rng, psi = np.random.default_rng(2), np.zeros((3, P))
    psi[0, 0], psi[1, 3] = 0.6, -0.6
    x = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("xyz"))
    table, whole, options = observed(
        rng, latent_rows(rng, PATH) + x.to_numpy() @ psi @ np.linalg.inv(precision(PATH)), kind
    )
    if kind == "counts":
        distance = pd.DataFrame(np.abs(np.arange(P)[:, None] - np.arange(P)), NAMES, NAMES)
        forbidden = pd.DataFrame({"source": ["a"], "target": ["f"], "probability": [0.0]})
        options |= {"slab": "laplace", "pair_covariate": distance, "prior_edges": forbidden, "set": {"steps": 3}}
    result = inference.fit(table, predictors=x, **options, **RUN)
    assert found(result) == PATH
    assert (result.effects["selected"].to_numpy().reshape(psi.shape) == (psi != 0)).all()
    assert_imputed(result, whole, table)
    if kind == "counts":
        eta = result.tables["curves"].query("function == 'eta'")["value"].to_numpy()
        assert eta[0] > 0.7 > 0.4 > eta[-1] and result.matrix("probability").loc["a", "f"] == 0
    else:
        with pytest.raises(inference.InputError, match="no mean and no unit"):
            result.predict(x)


@pytest.mark.parametrize(
    ("options", "without_spike"),
    [
        ({"group": "g"}, {"form": "plain"}),
        ({"predictors": pd.DataFrame({"x": np.sin(np.arange(N))})}, {"prior": "lasso"}),
    ],
    ids=["joint", "chain"],
)
def test_a_mode_follows_prior_edges(options, without_spike):
    table = pd.DataFrame(latent_rows(np.random.default_rng(3), PATH), columns=NAMES)
    group = "u" if "group" in options else None
    table = table.assign(g=np.tile(["u", "v"], N // 2)) if group else table
    beliefs = pd.DataFrame({"source": ["a", "a"], "target": ["b", "f"], "probability": [0.0, 1.0]})
    assert found(inference.fit(table, **options), group) == PATH
    result = inference.fit(table, prior_edges=beliefs, **options)
    assert result.diagnostics["converged"] and found(result, group) >= PATH - {(0, 1)}
    probability = result.matrix("probability", group)
    assert probability.loc["a", "b"] == 0 == result.matrix("precision", group).loc["a", "b"]
    assert probability.loc["a", "f"] > 0.5
    with pytest.raises(inference.InputError, match="--prior-edges does not apply.*no spike"):
        inference.fit(table, prior_edges=beliefs, set=without_spike, **options)
