"""Fill the templates. Jinja escapes every name, and the script only ever sets text."""

from pathlib import PurePath
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from inference.results import summary
from inference.results.record import FitRecord


def render(result: FitRecord) -> str:
    """The whole report."""
    from inference.report.content import page_data
    from inference.report.figures import panels

    figures = panels(result)
    source = result.run["data"]["source"]
    return _fill(
        "report.html",
        result,
        title=PurePath(source).name if not source.startswith("<") else "Estimated network",
        data=page_data(result),
        traces=figures.pop("trace", None),
        panels=sorted(figures.items(), key=lambda item: (len(item[1].images) > 1, item[0] != "heatmap")),
        details={
            "Diagnostics": _flat(result.diagnostics),
            "Options": _flat(result.run["options"] | {"set": result.run["settings"]}),
            "Versions": _flat(result.run["versions"]),
        },
    )


def render_brief(result: FitRecord) -> str:
    """A few lines and the strongest edges, for a notebook."""
    return _fill("brief.html", result, highlights=summary.highlights(result, 8))


def _fill(template: str, result: FitRecord, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(result=result, summary=summary, **values)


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
