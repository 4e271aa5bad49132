"""Run the notebooks and store their outputs: python notebooks/refresh.py [NAME ...]"""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).resolve().parent
DOTS_PER_INCH = 72
COLOURS = 128


def smaller(picture: str) -> str:
    """The same base64-encoded PNG with a palette, and without its metadata."""
    image = Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGB")
    packed = io.BytesIO()
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(packed, "PNG", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def tidy(cell: nbformat.NotebookNode) -> None:
    """Libraries' warnings quote local paths, so they go to the terminal and not into the notebook."""
    kept = []
    for output in cell.outputs:
        if output.get("name") == "stderr":
            print(output.text, file=sys.stderr)
            continue
        if "image/png" in output.get("data", ()):
            output.data["image/png"] = smaller(output.data["image/png"])
        kept.append(output)
    cell.outputs = kept


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        # The kernel starts in this folder, so matplotlib finds the file, and the user's IPython profile is not read.
        Path(scratch, "matplotlibrc").write_text(f"figure.dpi: {DOTS_PER_INCH}\n")
        resources = {"metadata": {"path": scratch}}
        client = NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True, resources=resources)
        client.execute(env=os.environ | {"PYTHONPATH": str(FOLDER.parent), "IPYTHONDIR": scratch})
    for cell in notebook.cells:
        if cell.cell_type == "code":
            tidy(cell)
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(path.stem for path in FOLDER.glob("*.ipynb")):
        print(name, flush=True)
        refresh(FOLDER / f"{name}.ipynb")
