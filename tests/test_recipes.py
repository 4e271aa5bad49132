"""Every command of docs/recipes.md runs as it is written, and finds the ring that its file was simulated from."""

import os
import re
import shlex
from pathlib import Path

import pytest

import inference
from inference.cli.commands import app

ROOT = Path(__file__).parent.parent
COMMANDS = re.findall(
    r"^    graphmodels (.*)$", (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8"), re.MULTILINE
)


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: "-".join(command.split()[:2]))
def test_recipe(command, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(os, "environ", os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")})
    monkeypatch.chdir(tmp_path)
    words = [str(ROOT / word) if word.startswith("configs/") else word for word in shlex.split(command)]
    app(words, standalone_mode=False)
    if words[0] == "inspect":
        assert "--counts --compositional" in capsys.readouterr().out
        return
    result = inference.load("out")
    size = len(result.nodes)
    assert size == (40 if "metaphlan" in command else 12) and Path("out/report.html").stat().st_size > 10_000
    assert not [warning for warning in result.warnings if "Add --" in warning or "--missing" in warning]
    strongest = result.edges.nlargest(size, "partial_correlation")
    steps = strongest["target"].str.extract(r"(\d+)$")[0].astype(int) - strongest["source"].str.extract(r"(\d+)$")[
        0
    ].astype(int)
    assert steps.isin([1, size - 1]).mean() > 0.9 and strongest["selected"].mean() > 0.8
    assert result.edges["selected"].sum() < 1.4 * size
