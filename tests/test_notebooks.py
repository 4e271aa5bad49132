"""The notebooks run in a real kernel, and what they print holds."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
RECOVERY = r"(\d+) of (\d+) edges found, and (\d+) false"


def recovers(found, true, false):
    return 2 * found / (true + found + false) > 0.7


CLAIMS = {
    "adjusted": (RECOVERY, recovers),
    "chain": (r"variance explained: (\S+)", lambda share: share > 0.5),
    "clusters": (r"adjusted Rand index: (\S+)", lambda index: index > 0.7),
    "joint": (RECOVERY, recovers),
    "own-model": (
        r"(?s)interval \S+ to (\S+)\).*by distance is ahead by (\S+), with a standard error of (\S+)",
        lambda upper, lead, error: upper < 0 and lead > 2 * error,
    ),
    "paths": (
        r"(?s)rungs converged: (\d+) of (\d+).*solver: (\S+).*frequency: (\S+) for edges, (\S+) for",
        lambda done, rungs, gap, edges, rest: done == rungs and gap < 0.01 and edges > 0.9 and rest < 0.2,
    ),
    "real-rows": (r"plain: (\d+) false.*\n.*cured: (\d+) false", lambda plain, cured: plain > 30 and cured < 6),
    "uncertainty": (
        r"largest R-hat: (\S+)\nmean frequency: (\S+) for edges, (\S+) for",
        lambda rhat, edges, rest: rhat < 1.05 and edges > 0.6 and rest < 0.1,
    ),
}
NAMES = sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb"))


def read(name):
    return nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def assert_claim(name, outputs):
    pattern, holds = CLAIMS[name]
    figures = re.findall(pattern, "".join(output.get("text", "") for output in outputs))
    assert figures and all(holds(*map(float, [row] if isinstance(row, str) else row)) for row in figures)
    assert any("image/png" in output.get("data", ()) for output in outputs)


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_outputs_are_complete_clean_and_small(name):
    notebook = read(name)
    code, outputs = [cell for cell in notebook.cells if cell.cell_type == "code"], outputs_of(notebook)
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1)), "run make notebooks"
    assert_claim(name, outputs)
    assert not any(cell.metadata for cell in code) and not any(output.get("name") == "stderr" for output in outputs)
    text = "".join(output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in outputs)
    assert not re.search(r"Warning|/\w+/\w+|it/s", text)
    assert len(nbformat.writes(notebook)) < 150_000


@pytest.mark.parametrize("name", NAMES)
def test_notebook(name, tmp_path):
    notebook = read(name)
    client = NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}})
    # Problems this small spend their time in the compiler's optimisations. One samples long enough to repay the first.
    quick = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    if name == "own-model":
        quick = {"XLA_FLAGS": os.environ["XLA_FLAGS"].replace("optimization_level=0", "optimization_level=1")}
    client.execute(env=os.environ | quick | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path)})
    assert_claim(name, outputs_of(notebook))
