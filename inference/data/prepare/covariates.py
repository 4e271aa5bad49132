"""The covariates of --adjust, from columns of the table and from files."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from inference.data.prepare.match_samples import match_samples
from inference.data.table import LabelledTable
from inference.errors import InputError, listing, suggestion
from inference.options import Options, Source

# A column of length 1 is taken for a combination of others if less than this is left of it.
_NOTHING_LEFT = 1e-7


def split_sources(table: LabelledTable, options: Options) -> tuple[list[str], list[Source]]:
    """The columns of ``table`` that --adjust names, and the other tables that it gives."""
    columns: list[str] = []
    others: list[Source] = []
    for source in options.adjust:
        if hasattr(source, "to_frame"):
            others.append(source.to_frame(source.name or "covariate"))
        elif not isinstance(source, str | PathLike):
            others.append(source[:, None] if isinstance(source, np.ndarray) and source.ndim == 1 else source)
        elif source in table.columns:
            columns.append(str(source))
        elif Path(source).exists():
            others.append(source)
        else:
            hint = suggestion(str(source), table.names)
            raise InputError(f"--adjust {source} is neither a column of {table.label} nor a file. {hint}")
    return list(dict.fromkeys(columns)), others


def gather(
    table: LabelledTable, identifiers: LabelledTable, columns: Sequence[str], files: Sequence[LabelledTable]
) -> LabelledTable | None:
    """One table of all covariates, with the rows of ``table``."""
    parts = [replace(table.only(columns), notes=(), background=frozenset())] if columns else []
    parts += [match_samples(file, table, identifiers) for file in files]
    if not parts:
        return None
    whole = parts[0]
    for part in parts[1:]:
        if twice := [name for name in part.names if name in whole.columns]:
            raise InputError(f"--adjust gives the covariate {listing(twice)} twice.")
        whole = replace(
            whole,
            columns=whole.columns | part.columns,
            background=whole.background | part.background,
            categorical=whole.categorical | part.categorical,
            value_labels=whole.value_labels | part.value_labels,
            notes=whole.notes + part.notes,
        )
    return whole


def check_distinct(covariates: np.ndarray, names: Sequence[str], groups: np.ndarray | None, group: str | None) -> None:
    """Refuse a covariate whose effect cannot be told from that of the others, or from that of the groups."""
    if len(names) > len(covariates) - 3:
        raise InputError(f"--adjust gives {len(names)} covariates, which leave nothing of {len(covariates)} rows.")
    standard = covariates - covariates.mean(0)
    standard /= np.linalg.norm(standard, axis=0)
    if found := _first_combination(standard):
        name, others = names[found[0]], [names[k] for k in found[1]]
        raise InputError(f"The covariate {name!r} is collinear with {listing(others)}. Leave one of them out.")
    if groups is None:
        return
    means = np.stack([standard[groups == k].mean(0) for k in range(groups.max() + 1)])
    if found := _first_combination(standard - means[groups]):
        others = [names[k] for k in found[1]]
        together = f", together with {listing(others)}," if others else ""
        raise InputError(
            f"The covariate {names[found[0]]!r}{together} is confounded with --group {group}, and each group has a "
            "mean of its own already. Leave it out."
        )


def _first_combination(columns: np.ndarray) -> tuple[int, list[int]] | None:
    """The first column that is a combination of earlier ones, and those."""
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < _NOTHING_LEFT)
    if not dependent.size:
        return None
    first = int(dependent[0])
    slopes = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
    return first, np.flatnonzero(np.abs(slopes) > 1e-5).tolist()
