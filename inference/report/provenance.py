"""What the page says of how the fit was made. It is sent to other people, so it names files without their folders."""

import re
from pathlib import PureWindowsPath
from typing import Any

from inference.options import FILE_OPTIONS
from inference.results.record import FitRecord

_FOLDERS = re.compile(r"""(?<![^\s'"(=])(?:~|\.\.?|[A-Za-z]:)?[/\\]+(?:[^\s/\\'"]+[/\\]+)+""")
_MAX_NAMED = 8


def without_folders(result: FitRecord) -> FitRecord:
    """The result with each path in its record cut down to the file's name."""
    run = result.run
    given = [run["data"]["source"], *(run["options"].get(name) for name in (*FILE_OPTIONS, "checkpoint"))]
    # --adjust also takes columns, whose names may hold a slash.
    columns = _covariates(result)
    paths = [path for entry in given for path in _paths(entry) if path not in columns]
    paths.sort(key=len, reverse=True)

    def cut(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: cut(own) for key, own in value.items()}
        if isinstance(value, list):
            return [cut(own) for own in value]
        if not isinstance(value, str):
            return value
        for path in paths:
            # This class reads both kinds of slash.
            value = value.replace(path, PureWindowsPath(path).name or path)
        return _FOLDERS.sub("", value)

    return FitRecord(result.tables, cut(run), result.draws)


def title(result: FitRecord) -> str:
    first, *others = _paths(result.run["data"]["source"])
    if first.startswith("<"):
        return "Estimated network"
    return f"{first} and {len(others)} more" if others else first


def adjusted_for(result: FitRecord) -> str:
    """A sentence that lists all that is held fixed in an edge."""
    options = result.run["options"]
    tables = result.tables
    parts = ["the other variables"]
    if covariates := _covariates(result):
        parts.append(_named(covariates))
    if "effects" in tables:
        parts.append(f"the predictors {_named(tables['effects']['predictor'].unique().tolist())}")
    if subject := options.get("subject"):
        parts.append(f"the usual level of each {subject}")
    if lag := options.get("lag"):
        parts.append("the previous step" if lag == 1 else f"the previous {lag} steps")
    if len(tables.get("factors", ())):
        factors = tables["factors"]["factor"].max()
        parts.append("one hidden factor" if factors == 1 else f"{factors} hidden factors")
    if result.model == "sparse-low-rank":
        parts.append("hidden common inputs")
    if options.get("compositional"):
        parts.append("each row's scale")
    if options.get("offset"):
        parts.append("the offset")
    return f"Adjusted for {'; '.join(parts)}." if len(parts) > 1 else "Adjusted for the other variables only."


def details(result: FitRecord) -> dict[str, dict[str, str]]:
    """Every diagnostic, option and version, as text under its heading."""
    return {
        "Diagnostics": _flat(result.diagnostics),
        "Options": _flat(result.run["options"] | {"set": result.run["settings"]}),
        "Versions": _flat(result.run["versions"]),
    }


def _covariates(result: FitRecord) -> list[str]:
    return result.tables["adjustments"]["covariate"].unique().tolist() if "adjustments" in result.tables else []


def _named(names: list[str]) -> str:
    rest = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(names[:_MAX_NAMED]) + rest


def _paths(recorded: str | list[str] | None) -> list[str]:
    """A record has a list for a repeated option, and a line for each of several files."""
    entries = recorded if isinstance(recorded, list) else [recorded]
    return [line for entry in entries if entry for line in entry.splitlines()]


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    rows: dict[str, str] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            rows |= _flat(value, f"{prefix}{name}.")
        elif value is not None and value != []:
            rows[prefix + name] = _text(value)
    return rows


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value[:12])) + (", …" if len(value) > 12 else "")
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
