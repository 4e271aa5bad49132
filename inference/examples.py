"""The demo's data."""

import csv
from importlib.util import find_spec
from pathlib import Path

_WINE = (
    "alcohol", "malic acid", "ash", "alkalinity of ash", "magnesium", "total phenols", "flavanoids",
    "nonflavanoid phenols", "proanthocyanins", "colour intensity", "hue", "OD280/OD315", "proline",
)  # fmt: skip


def wine() -> dict[str, list[float] | list[str]]:
    """The UCI wine table that scikit-learn ships, read from its file: importing scikit-learn takes over a second."""
    package = find_spec("sklearn")
    path = Path(package.origin or "" if package else "").parent / "datasets" / "data" / "wine_data.csv"
    if not path.is_file():
        from sklearn.datasets import load_wine

        bunch = load_wine()
        rows = [[*values, label] for values, label in zip(bunch.data.tolist(), bunch.target.tolist())]
    else:
        _, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    measurements = {name: [float(row[j]) for row in rows] for j, name in enumerate(_WINE)}
    return {**measurements, "cultivar": [f"cultivar {int(row[-1]) + 1}" for row in rows]}
