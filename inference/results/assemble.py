"""Complete a method's estimate with what all results share."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd

from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.results.build import build_draws, build_tables
from inference.results.centrality import centrality_table
from inference.results.evidence import (
    evidence_table,
    explain_empty_graph,
    explain_prior_selections,
    rests_on_prior,
    verdicts_by_width,
)
from inference.results.record import FitRecord
from inference.results.shown import reported_path
from inference.results.structured import no_factors, structure_notes
from inference.storage.result_files import plain

# Under each heading, a text for each variable.
Annotations = Mapping[str, Sequence[str]]

_LIBRARIES = ("graphmodels-jax", "jax", "numpyro", "blackjax", "optax", "arviz", "numpy", "scipy", "pandas")


def assemble(
    estimate: Estimate, dataset: Dataset, run: dict[str, Any], annotations: Annotations | None = None
) -> FitRecord:
    # Unlike reset_index, this copies no column under pandas 2.
    tables = {name: table.copy(deep=False) for name, table in build_tables(estimate, dataset).items()}
    for table in tables.values():
        table.index = pd.RangeIndex(len(table))
    edges = tables["edges"]
    if not (np.isfinite(edges["precision"]).all() and np.isfinite(tables["nodes"]["precision"]).all()):
        raise FloatingPointError("The fit gave values that are not finite, so there is no result.")
    if estimate.prior_probability is not None:
        tables["evidence"] = evidence_table(edges, dataset.p, estimate.prior_probability, estimate.bayes_factors)
        edges["rests_on_prior"] = rests_on_prior(edges["selected"], tables["evidence"]["bayes_factor"]).astype(np.int64)
        run["notes"] = [*run["notes"], *explain_prior_selections(edges, tables["evidence"])]
    if estimate.bayes_factors:
        tables["evidence_by_width"] = verdicts_by_width(tables["evidence"], estimate.bayes_factors)
    if dataset.positions is not None:
        axes = ["x", "y", "z", *(f"axis_{j + 1}" for j in range(3, dataset.positions.shape[1]))]
        tables["positions"] = pd.DataFrame({"node": dataset.names} | dict(zip(axes, dataset.positions.T)))
    warnings = [*run["warnings"], *estimate.warnings]
    if not edges["selected"].any():
        warnings.append(explain_empty_graph(edges, tables.get("evidence"), max(map(len, dataset.split()))))
    run["notes"] = [*run["notes"], *structure_notes(estimate, run["options"]), *estimate.notes]
    if run["options"]["factors"] and "factor_loadings" not in tables:
        tables |= no_factors(dataset)
    if dataset.groups is not None:
        run["data"]["groups"] = dict(zip(dataset.group_names, np.bincount(dataset.groups)))
    if estimate.misfits:
        run["assumptions"] = [*run.get("assumptions", []), *estimate.misfits]
    run = run | {"warnings": warnings, "diagnostics": estimate.diagnostics, "versions": _versions()}
    result = FitRecord(tables, plain(run), build_draws(estimate, dataset))
    tables["centrality"] = centrality_table(result)
    if "path" in tables:
        tables["path"] = reported_path(result)
    if annotations:
        result.run["data"]["annotations"] = _annotate(tables, dataset.names, annotations)
    return result


def _annotate(tables: dict[str, pd.DataFrame], names: Sequence[str], annotations: Annotations) -> list[str]:
    """Add columns to the nodes' table, under headings that no result uses, and return those."""
    nodes = tables["nodes"]
    taken = {"group", "cluster", *nodes.columns, *tables["centrality"]["measure"]}
    places = pd.Index(names).get_indexer(nodes["node"])
    added = {}
    for heading, texts in annotations.items():
        while heading in taken or heading in added:
            heading += "_annotation"
        column = pd.Series([text or None for text in texts])
        # An identifier such as 007 must keep its spelling.
        is_whole = all(text.isascii() and text.isdigit() and text == str(int(text[:18])) for text in texts)
        added[heading] = (column.astype(np.int64) if is_whole else column).take(places).reset_index(drop=True)
    tables["nodes"] = pd.concat([nodes, pd.DataFrame(added)], axis="columns")
    return list(added)


def _versions() -> dict[str, str | None]:
    def installed(name: str) -> str | None:
        try:
            return version(name)
        except PackageNotFoundError:
            return None

    return {"python": platform.python_version()} | {name: installed(name) for name in _LIBRARIES}
