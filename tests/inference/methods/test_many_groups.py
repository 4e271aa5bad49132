"""From ten groups on, each edge has a prevalence of its own."""

import numpy as np
import pandas as pd
import pytest

import inference
from inference import InputError

PEOPLE, ROWS, NODES = 12, 200, 5
RNG = np.random.default_rng(0)
# All have the chain a - b - c - d, at strengths of their own. Only the first has a - e, and half have c - e.
PARTIALS = np.zeros((PEOPLE, NODES, NODES))
PARTIALS[:, [0, 1, 2], [1, 2, 3]] = RNG.uniform(0.2, 0.48, (PEOPLE, 3))
PARTIALS[0, 0, 4] = 0.4
PARTIALS[1:7, 2, 4] = -0.35
OMEGAS = np.eye(NODES) - PARTIALS - PARTIALS.mT
ROWS_OF = [RNG.multivariate_normal(np.zeros(NODES), np.linalg.inv(omega), ROWS) for omega in OMEGAS]
TABLE = pd.DataFrame(np.vstack(ROWS_OF), columns=list("abcde")).assign(who=np.repeat(list("ABCDEFGHIJKL"), ROWS))
TRUE = PARTIALS[:, *np.triu_indices(NODES, 1)]


@pytest.mark.parametrize(
    "options", [{}, {"method": "mcmc", "chains": 2, "warmup": 100, "draws": 200}], ids=["map", "mcmc"]
)
def test_an_edge_stays_with_those_who_have_it(options):
    result = inference.fit(TABLE, group="who", **options)
    assert result.run["settings"]["prevalence"] is True
    selected = result.edges["selected"].to_numpy().reshape(TRUE.shape)
    assert selected[np.abs(TRUE) > 0.3].all() and selected[TRUE != 0].mean() > 0.95 and not selected[TRUE == 0].any()
    assert set(result.tables["comparison"]["group_b"]) == {"the others"} and "How common" in result.to_methods()
    if options:
        factors = result.tables["evidence"]["bayes_factor"].to_numpy().reshape(TRUE.shape)
        assert np.median(factors[TRUE == 0]) < 1 / 3 and factors[0, 3] > 100
    common = result.tables["common_edges"]
    # A shared value near zero cannot be told from no edge, and keeps some probability.
    excess = common["prevalence"] - (TRUE != 0).mean(0)
    assert excess.between(-0.15, 0.3).all() and excess.abs().mean() < 0.12
    np.testing.assert_allclose(common["partial_correlation"], TRUE.mean(0), atol=0.05)
    np.testing.assert_allclose(common["partial_spread"], TRUE.std(0), atol=0.05)


def test_it_needs_each_groups_probabilities():
    with pytest.raises(InputError, match="--set prevalence needs each group's edge probabilities"):
        inference.fit(TABLE, group="who", set={"prevalence": True, "share": False})
