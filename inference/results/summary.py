"""A result in a few lines: shared by the terminal, the notebook and the report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from inference.errors import printable
from inference.results.views import SIZE_COLUMNS, selected_rows

if TYPE_CHECKING:
    from inference.results.record import FitRecord

_MEASURES = {
    "rhat_max": "largest R-hat {:.3f}",
    "ess_min": "smallest effective sample size {:,.0f}",
    "mcse_max": "largest Monte Carlo error {:.3f}",
}


def headline(result: FitRecord) -> str:
    data = result.run["data"]
    parts = [f"{data['rows']:,} rows", f"{data['variables']:,} variables"]
    if "groups" in data:
        parts.append(f"{len(data['groups'])} groups")
    if data["missing_cells"]:
        parts.append(f"{data['missing_cells']:,} missing cells imputed")
    return f"{result.model} ({result.method}): {', '.join(parts)}"


def counts(result: FitRecord) -> list[str]:
    """How many edges, effects and differences were selected."""
    return [
        f"{result.tables[name]['selected'].sum():,} of {len(result.tables[name]):,} possible {name} selected"
        for name in SIZE_COLUMNS
        if name in result.tables
    ]


def assumptions(result: FitRecord) -> str:
    """What the check of the rows found; nothing if it was not made."""
    findings = result.run.get("assumptions")
    if findings is None:
        return ""
    if not findings:
        return "The rows show no sign against the model"
    return "The rows do not suit the model: add " + " ".join(finding["option"] for finding in findings)


def verdict(result: FitRecord) -> str:
    """Whether the computation can be trusted, in plain words."""
    converged = result.diagnostics.get("converged")
    if converged is None:
        return "This method reports no test of convergence"
    if result.method == "mcmc":
        return "The chains converged" if converged else "The chains have not converged"
    return "The fit converged" if converged else "The fit has not converged"


def convergence(result: FitRecord) -> str:
    found = [
        text.format(value) for name, text in _MEASURES.items() if (value := result.diagnostics.get(name)) is not None
    ]
    return verdict(result) + (": " + ", ".join(found) if found else "") + "."


def highlights(result: FitRecord, count: int = 10) -> dict[str, pd.DataFrame]:
    """The first rows to look at, as text, by heading."""
    found = {}
    for name, size in SIZE_COLUMNS.items():
        if name in result.tables and result.tables[name]["selected"].any():
            rows = selected_rows(result.tables[name])
            rows = rows.loc[rows[size].abs().nlargest(count).index]
            labels = rows.columns[: list(rows.columns).index("precision" if name == "edges" else size)]
            numbers = [column for column in (size, "probability", "frequency") if column in rows]
            shown = rows[[*labels, *numbers]].dropna(axis="columns", how="all")
            found[f"Strongest {name}"] = shown
    if "connection" in result.tables:
        found["Connection by covariate"] = result.tables["connection"].drop(columns=["start", "end"], errors="ignore")
    return {title: rows.map(_text).rename(columns=lambda name: name.replace("_", " ")) for title, rows in found.items()}


def notes(result: FitRecord) -> list[str]:
    return [f"Note: {printable(note)}" for note in result.run["notes"]]


def warnings(result: FitRecord) -> list[str]:
    return [f"Warning: {printable(warning)}" for warning in result.warnings]


def as_text(result: FitRecord) -> str:
    lines = [headline(result), "; ".join(counts(result)) + ".", convergence(result)]
    for title, rows in highlights(result, 5).items():
        lines += ["", f"{title}:", rows.to_string(index=False)]
    remarks = [*notes(result), *warnings(result)]
    return "\n".join([*lines, *([""] if remarks else []), *remarks])


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if value == 0 or 0.001 <= abs(value) < 1e4 else f"{value:.2e}"
    return printable(str(value))
