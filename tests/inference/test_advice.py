"""The command that `inspect` prints runs as printed, and its fit asks for nothing more."""

import os
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.signal import butter, filtfilt

import inference
from benchmarks import unplain
from inference.cli import main
from inference.estimate import Entries, Estimate

ASKS = re.compile(r"(?i)\b(add|consider|use|give it to) --[a-z]")
ROWS, NODES = 240, 12


def network(seed, rows=ROWS, nodes=NODES):
    rng = np.random.default_rng(seed)
    return rng, unplain.plain_rows(rng, unplain.network(rng, nodes), rows)


def shifted(rng, table, codes):
    return table + 2 * rng.standard_normal((codes.max() + 1, table.shape[1]))[codes]


def with_label(rng, table, facts):
    site = rng.integers(3, size=ROWS)
    facts[str(rng.choice(["site", "study site", "site, first", "Ann's site"]))] = np.array(["n", "s", "w"])[site]
    return shifted(rng, table, site)


def with_people(rng, table, facts):
    person = np.arange(ROWS) % int(rng.choice([8, 20, ROWS // 2]))
    facts["person"] = [f"P{code}" for code in person]
    facts["height"] = rng.normal(170, 8, person.max() + 1).round(1)[person]
    return shifted(rng, table, person)


def with_dates(rng, table, facts):
    dates = pd.date_range("2021-01-20", periods=ROWS).strftime(str(rng.choice(["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%y"])))
    step = int(rng.choice([1, -1]))
    facts["date"] = dates[::step]
    return unplain.time_series(rng, table)[::step].reset_index(drop=True)


def smoothed(rng, table, facts):
    return table.rolling(3, min_periods=1).mean()


def with_factor(rng, table, facts):
    return table + 2 * rng.standard_normal((ROWS, 1)) * rng.uniform(0.5, 1.5, NODES)


def with_tails(rng, table, facts):
    return unplain.heavy_tails(rng, table)


def with_idle_columns(rng, table, facts):
    facts["unit, kg"] = np.ones(ROWS)
    facts["order"] = rng.permutation(ROWS)
    return table


SPOILERS = [with_label, with_people, with_dates, smoothed, with_factor, with_tails, with_idle_columns]
SCALES = {
    "measured": lambda rng, scores: scores.round(4),
    "skewed": lambda rng, scores: np.exp(1.5 * scores.clip(-6, 6)),
    "items": lambda rng, scores: scores.apply(np.digitize, bins=[-1, -0.3, 0.3, 1]) + 1,
    "counts": lambda rng, scores: np.exp(2 + scores.clip(-3, 3) / 2).apply(rng.poisson),
    "regular counts": lambda rng, scores: (12 + 2 * scores.clip(-4, 4)).round(),
    "shares": lambda rng, scores: unplain.shares(rng, scores).round(4),
    "under limits": lambda rng, scores: np.exp(scores.clip(-6, 6)).round(3).astype(object).mask(scores < -0.6, "<LOD"),
    "bursts": lambda rng, scores: np.exp(3 + scores.clip(-3, 3) / 3).apply(rng.poisson) * (scores > 0),
    "some items": lambda rng, scores: np.exp(1.5 * scores.clip(-6, 6)).assign(v1=np.digitize(scores["v1"], [-1, 0, 1])),
}
FLAGS = ["", "--group wave", "--method map", "--model horseshoe", "--lag 1", "--counts"]


def generated(seed, spoilers, scale, has_gaps, flags):
    rng, table = network(seed)
    facts = {}
    for spoil in spoilers:
        table = spoil(rng, table, facts)
    table = SCALES[scale](rng, (table - table.mean()) / table.std())
    if has_gaps:
        table = table.mask(rng.random(table.shape) < 0.03)
        table.loc[[3, 50, 70, 90], "v2"] = -999
    if "wave" in flags:
        facts["wave"] = np.repeat(["before", "after"], ROWS // 2)
    return table.assign(**facts)


def empty_network(method, dataset, options, settings, progress):
    """In place of the method's own work, which the advice comes before."""
    identity = np.eye(dataset.p) if dataset.groups is None else np.stack([np.eye(dataset.p)] * len(dataset.members))
    return Estimate(Entries(identity, identity == 0))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("inference.report.page.render", lambda result: "")
    monkeypatch.setattr("inference.fitting._run", empty_network)
    monkeypatch.setattr("inference.results.assemble.structure_notes", lambda *arguments: [])
    monkeypatch.setattr(os, "environ", os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")})
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", shlex.split(line))
        with pytest.raises(SystemExit) as stop:
            main()
        printed = "".join(capsys.readouterr())
        assert stop.value.code == 0, f"{line}\n{printed}"
        return printed

    return run


def follow(command, table, flags=""):
    """The command that `inspect` prints, and the result of running it."""
    table.to_csv("my table.csv", index=False)
    printed = command(f"graphmodels inspect 'my table.csv' {flags}")
    assert "cannot hold" not in printed, printed
    line = printed.splitlines()[-1]
    command(line)
    result = inference.load(line.split()[-1])
    assert not ASKS.search(" ".join(result.warnings)), (line, result.warnings)
    return line, result


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 999),
    spoilers=st.lists(st.sampled_from(SPOILERS), max_size=4, unique=True),
    scale=st.sampled_from(list(SCALES)),
    has_gaps=st.booleans(),
    flags=st.sampled_from(FLAGS),
)
def test_the_printed_command_runs_and_its_fit_asks_for_no_option(command, seed, spoilers, scale, has_gaps, flags):
    if flags == "--counts" and (has_gaps or "counts" not in scale or with_people in spoilers):
        flags = ""
    follow(command, generated(seed, spoilers, scale, has_gaps, flags), flags)


def test_a_column_is_adjusted_for_and_not_dropped_too(command):
    rng, table = network(1)
    site = rng.integers(3, size=ROWS)
    table = shifted(rng, table, site).assign(**{"study site": np.array(["n", "s", "w"])[site]})
    assert follow(command, table)[0].endswith("csv' --adjust 'study site' --out out")
    both = inference.fit(table, drop="study site", adjust="study site")
    assert not both.run["assumptions"]


def test_the_method_changes_if_only_the_sampler_takes_the_advice(command):
    table = generated(2, [], "items", False, "--group wave")
    assert "--ordinal auto --method mcmc" in follow(command, table, "--group wave")[0]
    assert "Consider --ordinal auto. That needs --method mcmc." in inference.fit(table, group="wave").warnings[0]


def test_advice_that_cannot_join_the_users_options_is_set_apart(command):
    generated(2, [], "items", False, "").to_csv("t.csv", index=False)
    printed = command("graphmodels inspect t.csv --method map --bootstrap 20")
    assert "cannot hold" in printed and "--bootstrap does not apply" in printed
    command(printed.splitlines()[-1])


def test_people_who_were_measured_once_in_each_group_need_no_subject(command):
    rng, table = network(3)
    person = np.arange(ROWS) % (ROWS // 2)
    table = shifted(rng, table, person).assign(person=person, wave=np.repeat(["before", "after"], ROWS // 2))
    line, result = follow(command, table, "--group wave")
    assert "--subject" not in line and "does not allow for that pairing" in " ".join(result.run["notes"])
    assert "no effect here" in " ".join(inference.fit(table, group="wave", subject="person").run["notes"])
    assert "--subject" not in follow(command, table, "--group wave --subject person --method mcmc")[0]


def test_the_first_advice_for_a_smoothed_series_is_enough(command):
    table = pd.DataFrame(filtfilt(*butter(2, 0.15), network(4, rows=600)[1], axis=0)).round(3)
    assert follow(command, table)[0].endswith("--filtered --out out")
    (finding,) = inference.fit(table).run["assumptions"]
    assert finding["option"] == "--filtered" and "smoothed" in finding["seen"]
    assert not inference.fit(table, filtered=True).run["assumptions"]


def test_the_printed_folder_is_free(command):
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    assert follow(command, network(5)[1])[0].endswith("--out out-2")
