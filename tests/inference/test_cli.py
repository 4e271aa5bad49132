import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

import inference
from inference.cli import commands, main
from inference.options import Options
from inference.specify import combinations
from inference.storage.config import parse_assignments
from tests.inference import toy
from tests.inference.data import fields


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    toy.install(monkeypatch)
    monkeypatch.setattr("inference.report.page.render", lambda result: "")
    monkeypatch.setattr(os, "environ", os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")})
    monkeypatch.chdir(tmp_path)
    toy.chain_table(names=["[red]a", "b", "c", "d"]).to_csv("t.csv", index=False)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["graphmodels", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


def test_fit_prints_the_strongest_edges_and_saves(command):
    status, printed, _ = command("fit t.csv --out out --drop d --no-standardize --set ridge=2 --set ladder=1,.5")
    assert status == 0 and "R-hat 1.000" in printed
    edges = [line.replace("│", " ").split()[:2] for line in printed.splitlines()]
    assert ["[red]a", "b"] in edges and ["b", "c"] in edges
    run = inference.load("out").run
    assert run["settings"] == {"ridge": 2, "ladder": [1, 0.5]}
    assert run["data"]["variables"] == 3 and run["options"]["standardize"] is False


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv --out out", "absent.csv: no such file"),
        ("fit t.csv --out out --drop bb", "Did you mean 'b'"),
        ("fit t.csv --out out --bootstrap 10", "--bootstrap does not apply"),
        ("fit t.csv --out out --set ridge", "NAME=VALUE"),
        ("fit t.csv --out out --clusters many", "--clusters cannot be 'many'"),
        ("fit t.csv --out .", "not a result"),
        ("run t.csv", "not valid TOML"),
        ("models horse", "Did you mean 'horseshoe'"),
    ],
)
def test_bad_input_exits_with_one_message(command, line, message):
    status, printed, error = command(line)
    assert (status, printed, error.count("\n")) == (2, "", 1) and message in error
    assert not os.path.exists("out")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_finds_files_beside_itself(command, tmp_path, encoding):
    (tmp_path / "study").mkdir()
    text = 'data = "../t.csv"\r\nout = "out"\r\nmax-memory = 4\r\n[set]\r\nridge = 3\r\n'
    (tmp_path / "study" / "c.toml").write_bytes(text.encode(encoding))
    assert command("run study/c.toml")[0] == 0
    assert inference.load("out").run["settings"]["ridge"] == 3


def test_an_unknown_config_key_gets_a_suggestion(command, tmp_path):
    (tmp_path / "c.toml").write_text('data = "t.csv"\nmodle = "joint"\n')
    assert "c.toml: there is no key 'modle'. Did you mean 'model'?" in command("run c.toml")[2]


DEEP = {"lists": "[" * 5000 + "]" * 5000, "tables": "{a=" * 5000 + "1" + "}" * 5000, "keys": "{" + "a." * 999 + "a=1}"}


@pytest.mark.parametrize("kind", DEEP)
def test_deeply_nested_options_are_refused(command, kind):
    Path("c.toml").write_text(f'data = "t.csv"\nout = "out"\ndrop = {DEEP[kind]}')
    for line, place in [("run c.toml", "c.toml"), (f"fit t.csv --out out --set ridge={DEEP[kind]}", "--set ridge")]:
        status, _, error = command(line)
        assert status == 2 and error.startswith(f"Error: {place} cannot be read: its lists or tables are nested")


def test_a_number_too_long_for_python_is_refused(command):
    Path("c.toml").write_text(f'data = "t.csv"\nout = "out"\nseed = {"9" * 5000}')
    assert command("run c.toml")[0] == command(f"fit t.csv --out out --set ridge=-{'9' * 5000}")[0] == 2


@pytest.mark.parametrize(
    ("file", "message"), [("out/run.json", "not a result"), ("out.checkpoint/checkpoint.json", "not a checkpoint")]
)
def test_a_deeply_nested_record_is_not_ours(command, file, message):
    Path(file).parent.mkdir()
    Path(file).write_text("[" * 100_000 + "]" * 100_000)
    status, _, error = command("fit t.csv --out out")
    assert status == 2 and message in error


def test_models_lists_the_settings(command):
    assert "The prior's weight." in command("models horseshoe")[1]
    assert all(model in command("fit --help")[1] for model in combinations.MODELS)


def test_the_version(command):
    assert command("--version") == (0, f"graphmodels {version('graphmodels-jax')}\n", "")


def test_every_option_has_a_flag():
    flags = {parameter.name for parameter in typer.main.get_command(commands.app).commands["fit"].params}
    assert flags - {"data", "out", "no_standardize"} == set(Options.model_fields) - {"standardize"}


def test_set_values():
    found = parse_assignments(["a=1", "b=true", "c=[1, 2]", "d=step", "e=1e-3,.5", "f=x,y"])
    assert found == {"a": 1, "b": True, "c": [1, 2], "d": "step", "e": [0.001, 0.5], "f": ["x", "y"]}


@pytest.mark.parametrize("line", ["--version", "fit --help", "fit t.csv --out out"])
def test_help_and_a_bad_file_import_nothing_heavy(tmp_path, line):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n3,x\n5,6\n")
    arguments = [sys.executable, "-X", "importtime", "-m", "inference.cli", *line.split()]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "XDG_CACHE_HOME": str(tmp_path)}
    log = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True).stderr
    imported = {row.split("|")[-1].strip() for row in log.splitlines()}
    assert "typer" in imported and not imported & {"jax", "pandas", "scipy", "matplotlib"}


def test_inspect_follows_each_remedy_and_prints_a_command_that_runs(command):
    table = fields.count_table(60, 8).assign(**{f"empty{j}": 0 for j in range(5)})
    fields.save_rows(Path("otus.tsv"), fields.biom(table))
    status, printed, _ = command("inspect otus.tsv --drop taxon7")
    assert status == 0 and "60 rows, 7 variables" in printed and "'taxonomy'" in printed
    suggested = printed.splitlines()[-1]
    assert suggested == "graphmodels fit otus.tsv --drop taxon7 --min-prevalence 0.1 --counts --compositional --out out"
    assert not os.path.exists("out")
    assert command(suggested.removeprefix("graphmodels "))[0] == 0
    assert inference.load("out").nodes["genus"].tolist() == [f"G{j % 3}" for j in range(7)]


def test_inspect_checks_the_assumptions(command):
    toy.chain_table().ewm(alpha=0.3).mean().to_csv("series.csv", index=False)
    assert command("inspect series.csv")[1].endswith("graphmodels fit series.csv --lag 1 --out out\n")


def test_values_are_declared_by_flags_and_in_a_config(command):
    Path("words.csv").write_text("a,b\nlow,2\n-9,-9\nhigh,8\nnone,1\nlow,4\nhigh,3\n")
    Path("c.toml").write_text('data = "words.csv"\nout = "out"\nmissing = [-9]\nlevels = ["none", "low", "high"]\n')
    for line in ("fit words.csv --missing -9 --levels none,low,high --out out", "run c.toml"):
        assert command(line)[0] == 0
        run = inference.load("out").run
        assert run["data"]["rows"] == 5 and run["options"]["levels"] == [["none", "low", "high"]]
