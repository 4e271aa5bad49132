"""What the command line prints. Progress goes to standard error, and the result to standard output."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from inference import catalog
from inference.errors import as_arguments, flag, listing, printable
from inference.model.combinations import MODELS, methods_of

if TYPE_CHECKING:
    from inference.inspection import Inspection
    from inference.method import Progress
    from inference.result import Result


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for each stage. Nothing shows before the first stage, so an error in the input stands alone."""
    columns = (bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.MofNCompleteColumn())
    display = bars.Progress(
        *columns, bars.TimeRemainingColumn(elapsed_when_finished=True), console=Console(stderr=True)
    )
    tasks: dict[str, bars.TaskID] = {}

    def advance(stage: str, done: int, total: int) -> None:
        if stage not in tasks:
            display.start()
            tasks[stage] = display.add_task(printable(stage))
        display.update(tasks[stage], completed=done, total=total)

    try:
        yield advance
    finally:
        if tasks:
            display.stop()


def show_result(result: Result, out: Path) -> None:
    from inference.results import summary

    console = _console()
    console.print(summary.headline(result), style="bold", soft_wrap=True)
    console.print("; ".join(summary.counts(result)) + ".", soft_wrap=True)
    for title, rows in summary.highlights(result).items():
        table = Table(title=f"\n{title}", title_justify="left", title_style="bold", box=None, pad_edge=False)
        for column in rows:
            is_label = column in ("group", "group a", "group b", "source", "target", "predictor", "outcome", "step")
            table.add_column(column, justify="left" if is_label else "right", overflow="fold", header_style="dim")
        for row in rows.itertuples(index=False):
            table.add_row(*map(Text, row))
        console.print(table)
    trusted = result.diagnostics.get("converged") is not False
    console.print("\n" + summary.convergence(result), style="green" if trusted else "yellow", soft_wrap=True)
    for note in summary.notes(result):
        console.print(note, soft_wrap=True)
    for warning in summary.warnings(result):
        console.print(warning, style="yellow", soft_wrap=True)
    console.print(printable(f"Saved in {out}. Open {out / 'report.html'} in a browser."), soft_wrap=True)


def show_inspection(found: Inspection, path: Path) -> None:
    console, dataset = _console(), found.dataset

    def section(title: str, lines: list[str], style: str = "") -> None:
        if lines:
            console.print(f"\n{title}", style="bold")
        for line in lines:
            console.print(printable(f"- {line}"), style=style, soft_wrap=True)

    missing = dataset.missing_cells
    size = f"{path}: {dataset.n:,} rows, {dataset.p:,} variables, {missing:,} missing cells"
    console.print(printable(size), style="bold", soft_wrap=True)
    console.print(printable(f"Variables: {listing(dataset.names, 12)}"), soft_wrap=True)
    section("How it is read", found.reading.notes)
    section("What may be a mistake", found.doubts, "yellow")
    if found.findings:
        section("The assumptions", found.findings, "yellow")
    elif found.findings is None:
        section("The assumptions", ["They cannot be checked, for lack of rows."])
    else:
        section("The assumptions", ["No sign of outlying rows, repeated people, time order or hidden causes."])
    command = ["graphmodels fit", shlex.quote(str(path)), as_arguments(found.suggested), "--out out"]
    console.print("\nA command that reads it so", style="bold")
    console.print(printable(" ".join(filter(None, command))), soft_wrap=True)


def show_models() -> None:
    table = Table("Model", "Methods (default first)", box=None, pad_edge=False)
    for model, methods in MODELS.items():
        table.add_row(model, ", ".join(methods))
    _console().print(table)


def show_model(model: str) -> None:
    console = _console()
    for name in methods_of(model):
        method = catalog.load_method(model, name)
        console.print(f"--model {model} --method {name}", style="bold")
        console.print("Options: " + " ".join(sorted(map(flag, MODELS[model][name]))))
        table = Table("--set", "Default", "Meaning", box=None, pad_edge=False, header_style="dim")
        for setting, field in method.settings.model_fields.items():
            default = field.get_default(call_default_factory=True)
            table.add_row(setting, "" if default is None else str(default), field.description)
        console.print(table if table.rows else "No settings of its own.")
        console.print()


def _console() -> Console:
    # Names are the user's, and may look like rich's markup.
    return Console(markup=False, highlight=False, emoji=False)
