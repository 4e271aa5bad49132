"""A result in a few lines: shared by the terminal, the notebook and the report."""

from typing import Literal, NamedTuple

import pandas as pd

from inference.errors import printable
from inference.results.reader_tables import LABELS, SIZE_COLUMNS, strongest
from inference.results.record import FitRecord

_MEASURES = {
    "rhat_max": "largest R-hat {:.3f}",
    "ess_min": "smallest effective sample size {:,.0f}",
    "mcse_max": "largest Monte Carlo error {:.3f}",
}
_COMPARES_PRECISIONS = (
    "A difference is selected where the groups' entries of the precision matrix are unequal. Those depend on each "
    "group's units, and can differ where the partial correlations do not."
)
_NUMBERS = ("partial_correlation", "effect", "partial_a", "partial_b", "partial_difference")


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
    if result.method == "tiles":
        return [f"{result.edges['selected'].sum():,} edges selected, of {len(result.edges):,} pairs that were weighed"]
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
    options = " ".join(finding["option"] for finding in findings if finding["option"])
    return "The rows do not suit the model" + (f": add {options}" if options else "")


class Verdict(NamedTuple):
    """How far a result can be trusted, all things considered."""

    mood: Literal["good", "caution", "bad"]
    text: str


def verdict(result: FitRecord) -> Verdict:
    """It is good only if the computation converged, the rows suit the model, and there is no warning."""
    converged = result.diagnostics.get("converged")
    computation = _computation(result)
    if result.run.get("assumptions"):
        return Verdict("bad", f"{assumptions(result)}. {computation}")
    if converged is False:
        return Verdict("bad", computation)
    if result.warnings:
        count = len(result.warnings)
        return Verdict("caution", f"{computation}, but read the {'warning' if count == 1 else f'{count} warnings'}")
    return Verdict("good" if converged else "caution", ". ".join(filter(None, [computation, assumptions(result)])))


def _computation(result: FitRecord) -> str:
    converged = result.diagnostics.get("converged")
    if converged is None:
        return "This method reports no test of convergence"
    if result.method == "tiles":
        return f"This approximation by tiles {'converged' if converged else 'has not converged'}"
    if result.method == "mcmc":
        return "The chains converged" if converged else "The chains have not converged"
    return "The fit converged" if converged else "The fit has not converged"


def convergence(result: FitRecord) -> str:
    found = [
        text.format(value) for name, text in _MEASURES.items() if (value := result.diagnostics.get(name)) is not None
    ]
    return _computation(result) + (": " + ", ".join(found) if found else "") + "."


def highlights(result: FitRecord, count: int = 10) -> dict[str, pd.DataFrame]:
    """The first rows to look at, as text, by heading."""
    found = {}
    for name in SIZE_COLUMNS:
        if name in result.tables and result.tables[name]["selected"].any():
            found[f"Strongest {name}"] = _brief(strongest(result, name, count))
    if (differences := found.pop("Strongest differences", None)) is not None:
        found |= _naming_groups(differences, len(result.run["data"]["groups"]))
    if "connection" in result.tables:
        connection = result.tables["connection"].drop(columns=["start", "end"], errors="ignore")
        found["Connection by covariate"] = _as_text(connection)
    return found


def _brief(rows: pd.DataFrame) -> pd.DataFrame:
    """What a row is, its size with an interval, and how sure it is."""
    shown = rows[[column for column in (*LABELS, *_NUMBERS) if column in rows]]
    ends = ["lower", "upper"] if "effect" in rows else ["partial_lower", "partial_upper"]
    if ends[0] in rows:
        lower, upper = (rows[end].map(_text if "effect" in rows else "{:.2f}".format) for end in ends)
        shown = shown.assign(**{"95% interval": lower + " to " + upper})
    shown = shown.join(rows[[column for column in ("larger_in", "probability", "frequency") if column in rows]])
    if "rests_on_prior" in rows and rows["rests_on_prior"].any():
        shown = shown.assign(rests_on=rows["rests_on_prior"].map({0: "evidence", 1: "prior"}))
    return _as_text(shown.dropna(axis="columns", how="all"))


def _naming_groups(rows: pd.DataFrame, groups: int) -> dict[str, pd.DataFrame]:
    """The differences under their heading. Two groups head their own columns."""
    title = "Strongest differences in partial correlation"
    if groups > 2:
        return {f"{title} (a - b)": rows.rename(columns={"partial difference": "a - b"})}
    first, second = rows["group a"].iloc[0], rows["group b"].iloc[0]
    headings = {"partial a": f"in {first}", "partial b": f"in {second}", "partial difference": "difference"}
    return {f"{title} ({first} - {second})": rows.drop(columns=["group a", "group b"]).rename(columns=headings)}


def _as_text(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.map(_text).rename(columns=lambda name: name.replace("_", " "))


def remarks(result: FitRecord) -> list[str]:
    """The notes of the run, and one on the scale of its differences if that is not the reader's."""
    # Results that do not record it compared precisions, unless they had a threshold for the partial correlations.
    compared = result.diagnostics.get("compared", "partial" if "delta" in result.diagnostics else "precision")
    on_omega = "differences" in result.tables and compared == "precision"
    return [*result.run["notes"], _COMPARES_PRECISIONS] if on_omega else list(result.run["notes"])


def notes(result: FitRecord) -> list[str]:
    return [f"Note: {printable(note)}" for note in remarks(result)]


def warnings(result: FitRecord) -> list[str]:
    return [f"Warning: {printable(warning)}" for warning in result.warnings]


def verdict_line(result: FitRecord) -> str:
    return printable(f"Verdict: {verdict(result).text}.")


def as_text(result: FitRecord) -> str:
    lines = [headline(result), "; ".join(counts(result)) + ".", convergence(result)]
    for title, rows in highlights(result, 5).items():
        lines += ["", f"{title}:", rows.to_string(index=False)]
    return "\n".join([*lines, "", *notes(result), *warnings(result), verdict_line(result)])


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if value == 0 or 0.001 <= abs(value) < 1e4 else f"{value:.2e}"
    return printable(str(value))
