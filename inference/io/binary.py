"""Excel, NumPy and MATLAB files, each of which may hold several tables."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from inference.errors import InputError, listing, suggestion
from inference.io.grid import Grid, build_grid


def _choose(choices: list[str], wanted: str | None, label: str, kind: str) -> str:
    if wanted is not None and wanted not in choices:
        raise InputError(f"{label} has no {kind} {wanted!r}. {suggestion(wanted, choices)}")
    if not choices:
        raise InputError(f"{label} holds no table.")
    if wanted is None and len(choices) > 1:
        raise InputError(
            f"{label} has several {kind}s: {listing(choices)}. Choose the data's with --sheet, "
            "and keep any other table in a file of its own."
        )
    return wanted or choices[0]


def read_excel(raw: bytes, label: str, sheet: str | None) -> Grid:
    from openpyxl import load_workbook

    def rows(worksheet: Any) -> Any:
        # Some writers record a wrong size, which would cut the table short.
        worksheet.reset_dimensions()
        return worksheet.iter_rows(values_only=True)

    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    filled = [page.title for page in book.worksheets if any(cell is not None for row in rows(page) for cell in row)]
    title = _choose(filled, sheet, label, "sheet")
    values = list(rows(book[title]))
    if any(cell is None for row in values for cell in row):
        for row, written in zip(values, load_workbook(io.BytesIO(raw), read_only=True)[title].iter_rows()):
            for value, cell in zip(row, written):
                # A computed empty text is saved with the type "str"; a formula never computed, with none.
                if value is None and cell.data_type == "f" and book[title][cell.coordinate].data_type == "n":
                    raise InputError(
                        f"{label}, cell {cell.coordinate}: the formula has no saved value. "
                        "Open the file in a spreadsheet and save it again."
                    )
    texts = (["" if cell is None else str(cell) for cell in row] for row in values)
    return build_grid(enumerate(texts, 1), label, unit="row")


def read_numpy(raw: bytes, label: str, sheet: str | None) -> tuple[np.ndarray, list[str] | None]:
    loaded = np.load(io.BytesIO(raw), allow_pickle=False)
    return (loaded, None) if isinstance(loaded, np.ndarray) else _matrix_and_names(dict(loaded), label, sheet)


def read_matlab(raw: bytes, label: str, sheet: str | None) -> tuple[np.ndarray, list[str] | None]:
    if raw.startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(io.BytesIO(raw)) as file:
            arrays = {name: _from_hdf5(file, item) for name, item in file.items() if isinstance(item, h5py.Dataset)}
    else:
        from scipy.io import loadmat
        from scipy.sparse import issparse

        loaded = loadmat(io.BytesIO(raw), simplify_cells=True)
        arrays = {
            name: item.toarray() if issparse(item) else np.asarray(item)
            for name, item in loaded.items()
            if not name.startswith("__")
        }
    return _matrix_and_names(arrays, label, sheet)


def _from_hdf5(file: Any, item: Any) -> np.ndarray:
    """MATLAB stores matrices transposed, text as character codes, and a cell array as references."""
    kind = item.attrs.get("MATLAB_class")
    if kind == b"cell":
        return np.array([_from_hdf5(file, file[reference]).ravel()[0] for reference in item[()].ravel()])
    if kind == b"char":
        return np.array(["".join(map(chr, codes)) for codes in item[()].T])
    return item[()].T.squeeze()


def _matrix_and_names(
    arrays: Mapping[str, np.ndarray], label: str, wanted: str | None
) -> tuple[np.ndarray, list[str] | None]:
    """The one numeric matrix, and the one list of texts as long as its rows are, if there is one."""
    numeric = [name for name, array in arrays.items() if array.dtype.kind in "biufc" and array.size > 1]
    matrices = [name for name in numeric if arrays[name].ndim > 1]
    matrix = arrays[_choose(numeric if wanted else matrices or numeric, wanted, label, "array")]
    lists = [array.ravel().tolist() for array in arrays.values() if array.dtype.kind in "UO"]
    lists = [names for names in lists if all(isinstance(name, str) for name in names) and len(names) in matrix.shape]
    lists = [names for names in lists if len(names) == matrix.shape[-1]] or lists
    return matrix, [name.strip() for name in lists[0]] if len(lists) == 1 else None
