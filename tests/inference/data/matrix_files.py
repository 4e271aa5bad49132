"""Small BIOM, QIIME 2 and AnnData files. A frame has a row for each sample."""

import json
import zipfile

import h5py
import numpy as np
from scipy import sparse

UUID = "0f3c2a1e-7b5d-4c8e-9a6f-123456789abc"


def samples_of(frame):
    return [f"s{row}" for row in range(len(frame))]


def biom_json(frame, is_sparse=True, taxa=None, samples=None):
    def side(names, records):
        return [{"id": name, "metadata": record} for name, record in zip(names, records or [None] * len(names))]

    values = frame.to_numpy().T
    entries = [[int(i), int(j), values[i, j]] for i, j in zip(*np.nonzero(values))]
    return {
        "format": "Biological Observation Matrix 1.0.0",
        "rows": side(list(frame), taxa),
        "columns": side(samples_of(frame), samples),
        "matrix_type": "sparse" if is_sparse else "dense",
        "shape": values.shape,
        "data": entries if is_sparse else values.tolist(),
    }


def save_biom_json(path, content, encoding="utf-8"):
    path.write_text(json.dumps(content, ensure_ascii=False), encoding)
    return path


def texts(words):
    return np.array(words, h5py.string_dtype())


def add_sparse(parent, name, matrix):
    group = parent.create_group(name)
    group.attrs.update({"encoding-type": f"{matrix.format}_matrix", "shape": matrix.shape})
    for part in ("data", "indices", "indptr"):
        group[part] = getattr(matrix, part)


def save_biom_hdf5(path, values, samples, names):
    with h5py.File(path, "w") as file:
        for side, ids, matrix in (("observation", names, values.T), ("sample", samples, values)):
            file[f"{side}/ids"] = texts(ids)
            add_sparse(file, f"{side}/matrix", sparse.csr_array(matrix))
    return path


def save_artifact(path, kind, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{UUID}/metadata.yaml", f"uuid: {UUID}\ntype: {kind}\nformat: DirFmt\n")
        archive.writestr(f"{UUID}/provenance/metadata.yaml", "type: Other\n")
        for name, content in files.items():
            archive.writestr(f"{UUID}/data/{name}", content)
    return path


def add_frame(parent, name, index, columns=()):
    """A column is an array, or a dictionary of the arrays that make it up."""
    group = parent.create_group(name)
    group.attrs.update({"_index": "_index", "column-order": texts(list(columns))})
    group["_index"] = texts(index)
    for heading, column in dict(columns).items():
        parts = {f"{heading}/{part}": cells for part, cells in column.items()} if isinstance(column, dict) else None
        group.update(parts or {heading: column})


def save_anndata(path, frame, form=np.asarray, obs=(), var=()):
    with h5py.File(path, "w") as file:
        file.attrs["encoding-type"] = "anndata"
        matrix = form(frame.to_numpy())
        add_sparse(file, "X", matrix) if sparse.issparse(matrix) else file.create_dataset("X", data=matrix)
        add_frame(file, "obs", samples_of(frame), obs)
        add_frame(file, "var", list(frame), var)
    return path
