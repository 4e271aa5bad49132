"""Spare nodes let tables of nearby sizes share their compiled code, and leave the posterior as it is."""

from functools import partial

import jax
import numpy as np
import pandas as pd

import graphmodels as gm
import inference
from graphmodels.simulate.adjusted import sparse_network
from inference.sampling import posterior
from inference.sampling.recorder import DrawRecorder
from inference.sampling.spare_nodes import WideRunner, with_spare_nodes
from inference.sampling.summaries import bayes_factors
from samplers.reading import read_sweep
from samplers.tuning import Tuning
from tests.compilations import compilations

# So few rows leave the shared hyperparameters uncertain, and a spare node that reached them would show.
ROWS = sparse_network(3, n=25, p=6).rows
RUN = {"chains": 2, "warmup": 100, "draws": 600}


def test_a_table_with_other_numbers_of_rows_and_variables_compiles_no_sampler():
    inference.fit(ROWS, **RUN, set={"node_blocks": 0})
    with compilations() as names:
        result = inference.fit(ROWS[:20, :5], **RUN, set={"node_blocks": 0})
    assert not {"jit(advance)", "jit(start)", "jit(_conditionals)"} & set(names)
    assert result.draws["posterior"]["omega"].shape[2:] == (5, 5) and len(result.edges) == 10


def test_the_posterior_is_that_without_spare_nodes(monkeypatch):
    table = pd.DataFrame(ROWS[:, :4] * [0.5, 1, 2, 3], columns=list("abcd"))
    known = pd.DataFrame({"source": ["a", "a"], "target": ["b", "c"], "probability": [0.7, 0.0]})
    options = RUN | {"draws": 20_000, "standardize": False, "prior_edges": known, "set": {"node_blocks": 0}}
    wide = inference.fit(table, **options)
    monkeypatch.setattr(posterior, "with_spare_nodes", lambda sweep: sweep)
    plain = inference.fit(table, **options)
    assert not wide.edges["probability"].equals(plain.edges["probability"])
    for column in ("probability", "partial_correlation", "probability_positive"):
        np.testing.assert_allclose(wide.edges[column], plain.edges[column], atol=0.015)
    np.testing.assert_allclose(wide.nodes["precision"], plain.nodes["precision"], rtol=0.02)
    for name in ("edge_probability", "slab_precision", "node_rate"):
        medians = (fit.draws["posterior"][name].median(("chain", "draw")) for fit in (wide, plain))
        np.testing.assert_allclose(*medians, rtol=0.25)


def test_a_state_gives_the_bayes_factors_that_it_gives_without_spare_nodes():
    sweep = read_sweep(gm.spike_and_slab, (ROWS,), {}, Tuning(node_blocks=0))
    runner = WideRunner(with_spare_nodes(sweep), DrawRecorder(None, None, (None,)), 0, 2, size=6)
    runner.run_to(20)
    weigh, plain = partial(bayes_factors.weigh, bayes_factors.WIDTHS), []

    def both(wide, states, number):
        real = jax.tree.map(lambda values: values[:, *[slice(6)] * (values.ndim - 1)], states)
        plain.append(weigh(sweep, real, number))
        return weigh(wide, states, number)

    # A pair may be weighed from either of its columns. The two runs choose alike unless the band wraps around.
    is_alike = np.add.outer(np.arange(6), np.arange(1, 4)) < 6
    np.testing.assert_allclose(runner.look(both)[:, is_alike], plain[0][:, is_alike], rtol=1e-9)
