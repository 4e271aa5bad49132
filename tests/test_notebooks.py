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
    "own-model": (r"interval \S+ to (\S+)\)", lambda upper: upper < 0),
    "real-rows": (r"plain: (\d+) false.*\n.*cured: (\d+) false", lambda plain, cured: plain > 30 and cured < 6),
}


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb")))
def test_notebook(name, tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    client = NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}})
    # Problems this small spend their time in the compiler's optimisations.
    quick = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", "OPENBLAS_NUM_THREADS": "1"}
    client.execute(env=os.environ | quick | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path)})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    pattern, holds = CLAIMS[name]
    figures = re.findall(pattern, "".join(output.get("text", "") for output in outputs))
    assert figures and all(holds(*map(float, [row] if isinstance(row, str) else row)) for row in figures)
    assert any("image/png" in output.get("data", ()) for output in outputs)
