"""Names from the user's files reach the terminal as text, and the saved files as they are."""

import os
import sys
import traceback
import warnings

import pytest

import inference
from inference.cli import display, main
from inference.errors import printable
from tests.inference import toy

# Clear the screen, set the title, ring, a one-byte escape, write backwards, isolate, and rub out.
CONTROLS = "\x1b[2J\x1b]0;title\x07\x9b31m\u202e\u2066\x08"
SPELLED = r"\x1b[2J\x1b]0;title\x07\x9b31m\u202e\u2066\x08"
ACTIVE = set("\x1b\x07\x9b\u202e\u2066\x08")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    toy.install(monkeypatch)
    monkeypatch.setattr("inference.report.page.render", lambda result: "")
    monkeypatch.setenv("COLUMNS", "400")
    monkeypatch.setattr(os, "environ", os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")})
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["graphmodels", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = "".join(capsys.readouterr())
        assert not ACTIVE & set(printed)
        return stop.value.code, printed

    return call


def test_only_controls_are_spelled_out():
    assert printable(CONTROLS + "\r\n\t\x7f") == SPELLED + r"\r\n\t\x7f"
    ordinary = "Größe µg\u00a0体重 می\u200cروم C:\\data [red]"
    assert printable(ordinary) == ordinary


def test_a_result_shows_names_as_text_and_saves_them_unchanged(command):
    names = [f"a{CONTROLS}a", "[/bold][link=x]:smile:", "c"]
    table = toy.chain_table(names=names).assign(g=[f"x{CONTROLS}x", "y"] * 100)
    source, out = f"t{CONTROLS}.csv", f"out{CONTROLS}"
    with open(source, "w", encoding="utf-8") as file:
        file.write("A title\n" + table.to_csv(index=False, lineterminator="\n"))
    status, printed = command("fit", source, "--out", out, "--group", "g")
    assert status == 0
    for shown in (f"a{SPELLED}a", names[1], f"x{SPELLED}x", f"Note: t{SPELLED}.csv", f"Saved in out{SPELLED}"):
        assert shown in printed
    result = inference.load(out)
    assert set(result.nodes["node"]) == set(names) and source in result.run["notes"][0]
    result.warnings.append(CONTROLS)
    assert not ACTIVE & set(str(result))
    assert f"a{SPELLED}a" in str(result) and f"Warning: {SPELLED}" in str(result)


def test_errors_show_names_as_text(command):
    toy.chain_table().assign(**{f"e{CONTROLS}e": 1.0}).to_csv("t.csv", index=False)
    assert f"--drop e{SPELLED}e" in command("fit", "t.csv", "--out", "out")[1]
    assert f"{SPELLED}: no such file" in command("fit", CONTROLS, "--out", "out")[1]
    assert r"\u202e" in command("fit", "t.csv", f"second{CONTROLS}.csv", "--out", "out")[1]
    with pytest.raises(inference.InputError) as caught:
        inference.fit("t.csv")
    assert not ACTIVE & set("".join(traceback.format_exception(caught.value)))


def test_failures_and_warnings_of_libraries_show_names_as_text(command, monkeypatch):
    def fail(*arguments):
        sys.stderr.write(warnings.formatwarning(f"odd {CONTROLS}", UserWarning, "library.py", 1))
        raise OSError(f"cannot write {CONTROLS}")

    monkeypatch.setattr("inference.cli.process.fit_and_save", fail)
    status, printed = command("fit", "t.csv", "--out", "out")
    assert status == 1 and f"odd {SPELLED}" in printed and f"cannot write {SPELLED}" in printed


def test_progress_shows_a_stage_as_text(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    with display.progress_bars() as progress:
        progress(f"[/red]{CONTROLS}", 1, 1)
    assert f"[/red]{SPELLED}" in capsys.readouterr().err
