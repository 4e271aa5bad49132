"""The warm-up aims the moves, and puts many short chains in nests."""

import numpy as np
import pytest

import graphmodels as gm
import inference
from graphmodels.distributions.pairs import pack
from graphmodels.simulate.adjusted import sparse_network
from inference.execution import checkpoint
from inference.sampling.run.aim import Aim
from inference.sampling.run.batches import Diagnostics
from inference.sampling.run.runner import Runner
from inference.sampling.spare_nodes import with_spare_nodes
from samplers.reading import read_sweep


def with_stand_ins(noise=0.25, own=1.5):
    """Variable 2 depends on what the near copies 0 and 1 share. The other 31 are noise."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(150, 34))
    rows[:, :3] = rng.normal(size=(150, 1)) + rows[:, :3] * [noise, noise, own]
    return rows


def test_the_visits_go_to_edges_that_stand_in_for_each_other_and_stop_changing_with_the_warm_up(monkeypatch, tmp_path):
    aimed = []
    aim = Runner.aim
    monkeypatch.setattr(Runner, "aim", lambda self, visits: (aimed.append((self.sweeps, visits)), aim(self, visits)))
    whole = inference.fit(with_stand_ins(), draws=64)
    last_change, visits = aimed[-1]
    assert last_change == whole.diagnostics["warmup"]
    assert visits[2] > 3 * visits[3:].max()
    assert whole.diagnostics["column_passes"] == pytest.approx(visits.mean(), abs=0.01)

    def interrupt(stage, done, total):
        if done == 125:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "PATIENCE", 0)
    with pytest.raises(KeyboardInterrupt):
        inference.fit(with_stand_ins(), draws=64, checkpoint=tmp_path, progress=interrupt)
    aimed.clear()
    resumed = inference.fit(with_stand_ins(), draws=64, checkpoint=tmp_path, resume=True)
    assert aimed[0][0] == 100 and resumed.edges.equals(whole.edges)


def test_a_small_chain_graph_that_mixes_badly_gets_visits_after_its_first_run(monkeypatch):
    rows = with_stand_ins(noise=0.15)[:, :7]
    aimed = []
    aim = Runner.aim
    monkeypatch.setattr(Runner, "aim", lambda self, visits: (aimed.append(visits), aim(self, visits)))
    result = inference.fit(rows[:, :6], method="mcmc", predictors=rows[:, 6:])
    assert not aimed[0].any() and aimed[-1][2] > 3 * aimed[-1][3:].max()
    assert result.diagnostics["converged"] and result.diagnostics["draws"] <= 2000


def test_a_column_gets_the_visits_that_its_slowest_group_needs():
    settled = np.zeros((2, 8, 8))
    slow = settled.copy()
    slow[1, 2, [0, 1]] = slow[1, [0, 1], 2] = 0.1
    watched = {"probability": (pack(slow), pack(settled) + 0.25), "diagonal": (settled[:, 0], settled[:, 0] + 1)}
    fields = dict.fromkeys(Diagnostics._fields)
    run = {name: Diagnostics(**fields | {"mcse": mcse, "variance": var}) for name, (mcse, var) in watched.items()}
    visits = Aim(np.full(8, 0.1), 0.1).after_run(run, 2000).visits
    assert visits[2] > visits[0] > 10 * visits[3:].max()


def test_a_script_visits_the_columns_whose_edges_may_stand_in_for_each_other():
    rows = with_stand_ins(noise=0.3, own=3.5)
    # The two near copies then predict variable 2 equally well.
    rows = np.vstack([rows, rows[:, [1, 0, *range(2, 34)]]])
    visits = read_sweep(gm.spike_and_slab, (rows,), {}).extra.passes
    assert visits[2] > 2 * np.delete(visits, 2).max() and visits.min() > 0
    assert read_sweep(gm.spike_and_slab, (rows[:, 1:],), {}).extra.passes is None
    wide = with_spare_nodes(read_sweep(gm.spike_and_slab, (rows,), {}))
    np.testing.assert_array_equal(wide.extra.passes, np.pad(visits, (0, 6)))


def test_many_short_chains_find_what_a_few_long_ones_do_and_say_when_they_are_too_short():
    rows = sparse_network(3, n=25, p=6).rows
    plain = {"set": {"node_blocks": 0}}
    long = inference.fit(rows, chains=2, draws=6000, **plain)
    short = inference.fit(rows, chains=128, warmup=60, **plain)
    assert short.diagnostics["converged"] and short.diagnostics["nests"] == 8 and short.diagnostics["draws"] <= 100
    error = np.hypot(long.edges["mcse"], short.edges["mcse"])
    assert (abs(long.edges["probability"] - short.edges["probability"]) <= 4 * error).all()
    assert "nested R-hat" in short.to_methods()

    hasty = inference.fit(rows, chains=128, warmup=1, draws=16, **plain)
    assert not hasty.diagnostics["converged"] and "--warmup 68" in hasty.warnings[0]


def test_short_chains_that_fall_short_warm_up_again_and_resume_there(monkeypatch, tmp_path):
    rows = sparse_network(3, n=25, p=6).rows
    options = {"chains": 128, "warmup": 1, "draws": 16, "until_converged": True, "set": {"node_blocks": 0}}
    whole = inference.fit(rows, **options)
    assert whole.diagnostics["converged"] and whole.diagnostics["warmup"] >= 34
    drawn = whole.draws["posterior"]["edge"].mean(("chain", "draw")).to_numpy()
    np.testing.assert_allclose(whole.matrix("probability"), drawn, atol=0.07)

    def interrupt(stage, done, total):
        if (stage, done) == ("Warming up", 34):
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "PATIENCE", 0)
    with pytest.raises(KeyboardInterrupt):
        inference.fit(rows, checkpoint=tmp_path, progress=interrupt, **options)
    assert inference.fit(rows, checkpoint=tmp_path, resume=True, **options).edges.equals(whole.edges)
