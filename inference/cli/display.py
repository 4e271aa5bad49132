"""What the command line prints. Progress goes to standard error, and the result to standard output."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from inference import catalog
from inference.errors import as_arguments, flag, listing, printable
from inference.specify.combinations import MODELS, methods_of
from inference.storage.result_folder import read_record

if TYPE_CHECKING:
    import pandas as pd

    from inference.inspection import Inspection
    from inference.method import Progress
    from inference.result import Result

_LABELS = ("group", "group a", "group b", "source", "target", "predictor", "outcome", "step", "larger in", "rests on")
_COLOURS = {"good": "bold green", "caution": "bold yellow", "bad": "bold red"}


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
        console.print(f"\n{title}", style="bold", soft_wrap=True)
        console.print(_table(rows, console.width))
    console.print("\n" + summary.convergence(result), soft_wrap=True)
    for note in summary.notes(result):
        console.print(note, soft_wrap=True)
    for warning in summary.warnings(result):
        console.print(warning, style="yellow", soft_wrap=True)
    console.print(summary.verdict_line(result), style=_COLOURS[summary.verdict(result).mood], soft_wrap=True)
    console.print(printable(f"Saved in {out}. Open {out / 'report.html'} in a browser."), soft_wrap=True)


def _table(rows: pd.DataFrame, width: int) -> Table:
    """In a narrow terminal the headings are broken, and then the labels. A number stays on one line."""
    needed = sum(max(len(column), rows[column].str.len().max()) + 2 for column in rows)
    is_tight = needed > width
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0) if is_tight else (0, 1), header_style="dim")
    for column in rows:
        heading = Text(column.replace(" ", "\n", 1) if is_tight else column)
        if column in _LABELS:
            table.add_column(heading, overflow="fold")
        else:
            table.add_column(heading, justify="right", no_wrap=True)
    for row in rows.itertuples(index=False):
        table.add_row(*map(Text, row))
    return table


def show_inspection(found: Inspection, paths: list[Path]) -> None:
    console = _console()
    dataset = found.dataset

    def section(title: str, lines: list[str], style: str = "") -> None:
        if lines:
            console.print(f"\n{title}", style="bold")
        for line in lines:
            console.print(printable(f"- {line}"), style=style, soft_wrap=True)

    missing = dataset.missing_cells
    source = paths[0] if len(paths) == 1 else f"{len(paths)} files"
    size = f"{source}: {dataset.n:,} rows, {dataset.p:,} variables, {missing:,} missing cells"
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
    section("Advice that the command below cannot hold", found.unmet, "yellow")
    # A name that starts with a dash would be read as an option.
    data = [os.path.join(".", path) if str(path).startswith("-") else str(path) for path in paths]
    command = ["graphmodels fit", shlex.join(data), as_arguments(found.suggested), f"--out {_free_folder()}"]
    console.print("\nA command that reads it so", style="bold")
    console.print(printable(" ".join(filter(None, command))), soft_wrap=True)


def _free_folder() -> str:
    """A name for a result that would replace nothing but an earlier result."""
    names = ("out" if number == 1 else f"out-{number}" for number in count(1))
    return next(name for name in names if not os.path.lexists(name) or read_record(Path(name)))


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
