"""The warm-up aims the moves, and puts many short chains in nests."""

import numpy as np
import pytest

import inference
from graphmodels.simulate.adjusted import sparse_network
from inference.execution import checkpoint
from inference.sampling.run.runner import Runner


def with_stand_ins():
    """Variable 2 depends on what the near copies 0 and 1 share. The other 31 are noise."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(150, 34))
    rows[:, :3] = rng.normal(size=(150, 1)) + rows[:, :3] * [0.25, 0.25, 1.5]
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
