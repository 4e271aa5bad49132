"""The folder of 10x Genomics: a Matrix Market file of genes by cells, beside a list of each."""

import re
from pathlib import Path

from inference.data.formats.detect import MATRIX_MARKET
from inference.data.refusals import naming_damage
from inference.data.table import LabelledTable
from inference.data.text.encoding import decode
from inference.data.unpack import read_bytes, unpack
from inference.errors import InputError, listing
from inference.memory.budget import Budget
from inference.options import Options

# GEO puts a sample's name before each of the three.
_MATRIX = re.compile(r"(?P<prefix>.*)matrix\.mtx(\.gz)?")
_LISTS = {"features.tsv": ("features", "genes"), "barcodes.tsv": ("barcodes",)}
# A cell as Python holds it, in its row and again in its column.
_BYTES_PER_CELL = 160


def matrix_in(folder: Path) -> Path:
    found = sorted(path for path in folder.iterdir() if _MATRIX.fullmatch(path.name) and path.name[0] != ".")
    if not found:
        raise InputError(
            f"{folder} is a folder, and holds no matrix.mtx of 10x Genomics. Name its files, as in {folder / '*.csv'}."
        )
    if len(found) > 1:
        raise InputError(f"{folder} holds {listing(path.name for path in found)}. Name one, or several to stack them.")
    return found[0]


def read_with_lists(raw: bytes, path: Path, budget: Budget) -> LabelledTable | None:
    """None unless the bytes are a Matrix Market file that has the lists of 10x Genomics beside it."""
    name = _MATRIX.fullmatch(path.name)
    if name is None or not MATRIX_MARKET.has_mark(raw):
        return None
    lists = {usual: _beside(path, name["prefix"], stems) for usual, stems in _LISTS.items()}
    absent = [usual for usual, found in lists.items() if found is None]
    if len(absent) == len(lists):
        return None
    if absent:
        raise InputError(f"{path} has no {name['prefix']}{absent[0]} beside it. Put that file in the same folder.")

    from inference.data.formats import matrix_market, tenx

    MATRIX_MARKET.check_options(budget)
    features, barcodes = (_columns(found, budget) for found in lists.values() if found)
    with naming_damage(budget.label, MATRIX_MARKET.name):
        counts = matrix_market.read_matrix(raw, budget, has_samples_in_columns=True)
    if counts.shape != (len(features[0]), len(barcodes[0])):
        raise InputError(
            f"{path} has {counts.shape[0]:,} rows and {counts.shape[1]:,} columns, but the lists beside it have "
            f"{len(features[0]):,} features and {len(barcodes[0]):,} barcodes. Use those of the same run, with no "
            "header."
        )
    return tenx.gene_table(budget.label, counts, barcodes[0], features)


def _beside(matrix: Path, prefix: str, stems: tuple[str, ...]) -> Path | None:
    paths = (matrix.with_name(f"{prefix}{stem}.tsv{ending}") for stem in stems for ending in (".gz", ""))
    return next(filter(Path.is_file, paths), None)


def _columns(path: Path, budget: Budget) -> list[list[str]]:
    """The columns of a list that has no header."""
    own = Budget.of(str(path), Options(max_memory=budget.options.max_memory)).holding(budget.held)
    raw = unpack(read_bytes(path, own), own)
    cells = sum(map(raw.count, (b"\t", b";", b",", b"\n", b"\r")))
    own.check_bytes(4 * len(raw) + _BYTES_PER_CELL * cells, f"its {cells:,} cells")
    text, _ = decode(raw, own.label, budget.options.encoding)
    # A spreadsheet may have saved the list with another delimiter.
    delimiter = next((mark for mark in "\t;," if mark in text), "\t")
    rows = [[cell.strip(' "') for cell in line.split(delimiter)] for line in text.splitlines() if line.strip()]
    if len(set(map(len, rows))) != 1:
        raise InputError(f"{path} is empty, or its lines differ in their number of cells. Copy or save it again.")
    return list(map(list, zip(*rows)))
