"""Fill the templates. Jinja escapes every name, and the script only ever sets text."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from inference.report import provenance
from inference.results import summary
from inference.results.record import FitRecord


def render(result: FitRecord) -> str:
    """The whole report."""
    from inference.report.content import page_data
    from inference.report.figures import panels

    result = provenance.without_folders(result)
    figures = panels(result)
    data = page_data(result)
    data["plots"] = {name: panel.pictures for name, panel in figures.items() if not panel.failure}
    data["adjusted"] = provenance.adjusted_for(result)
    # A figure that is saved from the page must not leave this doubt behind.
    data["doubt"] = "The fit has not converged." if result.diagnostics.get("converged") is False else ""
    return _fill(
        "report.html",
        result,
        title=provenance.title(result),
        data=data,
        traces=figures.pop("trace", None),
        panels=sorted(figures.items(), key=lambda item: (bool(item[1].pictures), item[0] != "heatmap")),
        details=provenance.details(result),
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
