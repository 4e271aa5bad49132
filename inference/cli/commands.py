"""The commands and their flags. Nothing heavy is imported until one of them runs."""

from collections.abc import Callable
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from inference.errors import InputError, printable


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            # A usage error quotes arguments, such as the files that a wildcard matched. Its class varies with Typer.
            if hasattr(error, "format_message") and hasattr(error, "message"):
                error.message = printable(error.message)
            raise


app = typer.Typer(
    cls=_Commands,
    help="Bayesian sparse graphical models: which variables of a table are directly linked, and how sure that is.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from inference.storage.release import own_version

        typer.echo(f"graphmodels {own_version()}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")


@app.callback()
def _before_any_command(version: Annotated[bool, _VERSION] = False) -> None:
    """Typer takes the flags that need no command from this signature."""


def _in(panel: str) -> Any:
    def option(metavar: str | None, text: str, *names: str) -> Any:
        return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)

    return option


_model, _table, _choice, _data, _rows, _run, _place = (
    _in("Model"),
    _in("Reading the table"),
    _in("Choosing columns"),
    _in("Kind of data"),
    _in("Rows that are not plain"),
    _in("Computation and selection"),
    _in("Devices and long runs"),
)
Text = str | None
Whole = int | None
Real = float | None
Many = list[str] | None
_MODELS = "spike-and-slab (default), bayesian-glasso, horseshoe, adjusted, sparse-low-rank, joint, clusters or chain."
_RESUME = "Go on from an interrupted run; refuse if the data or settings changed."
_COMPOSITIONAL = "Each row is known only up to a scale: shares, reads or a dilution."
_DATA = "A table, as text or in a program's own format. Several are stacked, with the column `file`."
_OUT = "The result folder: new, empty or an earlier result."


@app.command()
def fit(
    context: typer.Context,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help=_DATA)],
    out: Annotated[Path, typer.Option(metavar="DIR", help=_OUT)],
    model: Annotated[Text, _model("NAME", _MODELS, "--model")] = None,
    method: Annotated[
        Text, _model("NAME", "mcmc, map, tiles, empirical-bayes, dcpe; see `graphmodels models`.")
    ] = None,
    slab: Annotated[Text, _model("NAME", "The prior family of an edge's strength.")] = None,
    prior_edges: Annotated[Text, _model("FILE", "Rows of source, target and prior probability.")] = None,
    positions: Annotated[Text, _model("FILE", "Rows of a node and its coordinates. Implies adjusted.")] = None,
    pair_covariate: Annotated[Text, _model("FILE", "A square table, or a label per node. Implies adjusted.")] = None,
    group: Annotated[Text, _model("COLUMN", "One network for each value of this column. Implies joint.")] = None,
    penalty: Annotated[Text, _model("fused|group", "Whether groups share edges' values, or only their places.")] = None,
    clusters: Annotated[Text, _model("Q|auto", "The number of hidden clusters of nodes. Implies clusters.")] = None,
    known_clusters: Annotated[Text, _model("FILE", "Rows of a node and its cluster, for some or all nodes.")] = None,
    predictors: Annotated[Text, _model("FILE", "Covariates of the same samples. Implies chain.")] = None,
    set: Annotated[Many, _model("NAME=VALUE", "A method's own setting; see `graphmodels models NAME`.")] = None,
    drop: Annotated[Many, _table("COLUMN", "Leave a column out. May be repeated.")] = None,
    id: Annotated[Text, _table("COLUMN|none", "The column that identifies rows. Usually found by itself.")] = None,
    transpose: Annotated[bool, _table(None, "The variables are in rows.", "--transpose")] = False,
    header: Annotated[bool | None, _table(None, "Whether a first row of numbers holds names.")] = None,
    header_row: Annotated[Whole, _table("N", "The line or row that holds the names, counted from 1.")] = None,
    drop_row: Annotated[Many, _table("NAME", "Leave out rows, by name or as COLUMN=VALUE. May be repeated.")] = None,
    sheet: Annotated[Text, _table("NAME", "The sheet, table or array to read, in a file with several.")] = None,
    encoding: Annotated[Text, _table("NAME", "The encoding of text that is not Unicode, such as cp1251.")] = None,
    decimal: Annotated[Text, _table(".|,", "The decimal mark, where the file leaves it in doubt.")] = None,
    long: Annotated[Text, _table("ID,VARIABLE,VALUE", "Widen a table that has a row for each value.")] = None,
    events: Annotated[Text, _table("TIME,UNIT,WIDTH", "Each row is an event. Count each unit's in bins.")] = None,
    annotations: Annotated[Text, _table("FILE", "Rows of a node and what is known of it, to label it by.")] = None,
    missing: Annotated[Many, _table("CODE", "A value that means missing. May be repeated.")] = None,
    levels: Annotated[Many, _table("A,B,C", "Words in their order. May be repeated for another scale.")] = None,
    columns: Annotated[Many, _choice("PATTERN", "Use the columns that match, as in a shell. May be repeated.")] = None,
    rank: Annotated[Text, _choice("NAME", "One taxonomic rank, such as genus.")] = None,
    min_prevalence: Annotated[Real, _choice("SHARE", "Keep columns that are not zero in this share of rows.")] = None,
    most_variable: Annotated[Whole, _choice("N", "Keep the N columns that vary most.")] = None,
    keep: Annotated[Many, _choice("COLUMN", "A column that those two filters spare. May be repeated.")] = None,
    transform: Annotated[Text, _data("NAME", "sqrt, log, log1p, normal-scores or clr.")] = None,
    counts: Annotated[bool, _data(None, "Poisson-lognormal counts.", "--counts")] = False,
    offset: Annotated[Text, _data("COLUMN|FILE|total", "The counts' exposures, not their logs.")] = None,
    ordinal: Annotated[
        Many, _data("COLUMN|all|auto", "Columns of which only the order counts. May be repeated.")
    ] = None,
    compositional: Annotated[bool, _data(None, _COMPOSITIONAL, "--compositional")] = False,
    below_limit: Annotated[Many, _data("CODE", "A value that means under a detection limit. May be repeated.")] = None,
    sample_size: Annotated[Whole, _data("N", "DATA is a covariance or correlation matrix of N rows.")] = None,
    no_standardize: Annotated[bool, _data(None, "Put the prior on the data's own scale.", "--no-standardize")] = False,
    robust: Annotated[bool, _rows(None, "Heavy tails: outlying rows count for less.", "--robust")] = False,
    adjust: Annotated[Many, _rows("FILE|COLUMN", "Covariates to take out. May be repeated.")] = None,
    subject: Annotated[Text, _rows("COLUMN", "Repeated rows of the same people.")] = None,
    lag: Annotated[Whole, _rows("K", "Each row depends on the K rows before it.")] = None,
    time: Annotated[Many, _rows("COLUMN", "The rows' times. May be repeated: day, then beep.")] = None,
    filtered: Annotated[bool, _rows(None, "The rows are a smoothed or band-passed series.", "--filtered")] = False,
    factors: Annotated[Text, _rows("auto|K", "Hidden common causes, at most K.")] = None,
    seed: Annotated[Whole, _run("N", "The same seed gives the same result. Default: 0.")] = None,
    chains: Annotated[Whole, _run("N", "Markov chains. Default: 4.")] = None,
    warmup: Annotated[Whole, _run("N", "Sweeps discarded at the start of each chain.")] = None,
    draws: Annotated[Whole, _run("N", "Sweeps kept in each chain.")] = None,
    bootstrap: Annotated[Whole, _run("B", "Replicates that give a map fit intervals and frequencies.")] = None,
    fdr: Annotated[Real, _run("Q", "Select at this false discovery rate, not at probability 1/2.")] = None,
    delta: Annotated[Real, _run("D", "An edge is a partial correlation larger than D in size.")] = None,
    communities: Annotated[Text, _run("FILE", "Rows of a node and its community, for bridge centralities.")] = None,
    max_memory: Annotated[Real, _run("GB", "Refuse a fit that needs more. Default: the machine's.")] = None,
    until_converged: Annotated[bool, _run(None, "Sample until the chains converge.", "--until-converged")] = False,
    max_draws: Annotated[Whole, _run("N", "The bound of --until-converged, for each chain. Default: 128,000.")] = None,
    device: Annotated[Text, _place("cpu|gpu", "Default: a GPU if JAX finds one.")] = None,
    precision: Annotated[Whole, _place("32|64", "Bits of a floating-point number. Default: 64.")] = None,
    scheduler: Annotated[Text, _place("ADDRESS", "Run chains and bootstrap replicates on this Dask cluster.")] = None,
    checkpoint: Annotated[Text, _place("DIR", "Where to keep unfinished work. Default: beside --out.")] = None,
    resume: Annotated[bool, _place(None, _RESUME, "--resume")] = False,
) -> None:
    """Estimate the network of a table's columns, and write a result folder."""
    from inference.cli.process import fit_and_save

    fit_and_save(data, out, _keywords(context.params))


def inspect(context: typer.Context, data: list[Path], **flags: Any) -> None:
    """Show how a table will be read, what is doubtful about it, and a command that suits it. Takes fit's options."""
    from inference.cli.display import show_inspection
    from inference.inspection import inspect_table

    show_inspection(inspect_table(data, _keywords(context.params)), data)


def _take_flags_of_fit(command: Callable[..., None]) -> None:
    """Register a command with all of fit's parameters but --out. Typer reads them from the signature."""
    parameters = [own for name, own in signature(fit).parameters.items() if name != "out"]
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {own.name: own.annotation for own in parameters}
    app.command()(command)


_take_flags_of_fit(inspect)


def _keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags as keywords of `inference.fit`."""
    from inference.options import scales_from_flags
    from inference.storage.config import parse_assignments

    keywords = {name: value for name, value in flags.items() if name not in ("data", "out", "no_standardize")}
    keywords["standardize"] = not flags["no_standardize"]
    keywords["set"] = parse_assignments(flags["set"] or ())
    keywords["levels"] = scales_from_flags(flags["levels"] or ())
    return keywords


@app.command()
def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="`data`, `out` and the options of `fit`.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write here, not where the config says.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help=_RESUME)] = False,
) -> None:
    """Fit with the options in a TOML file."""
    from inference.cli.process import fit_and_save
    from inference.storage.config import read_config

    options = read_config(config)
    written = options.pop("out", None)
    if out is None and written is None:
        raise InputError(f'{config} does not name a result folder. Add out = "folder", or give --out.')
    fit_and_save(options.pop("data"), out or Path(written), options | ({"resume": True} if resume else {}))


@app.command()
def demo(out: Annotated[Path, typer.Option(metavar="DIR", help=_OUT)] = Path("demo-result")) -> None:
    """Sample the network of 13 chemical measurements of 178 wines, within their cultivars. Needs no download."""
    from inference.cli.process import fit_and_save
    from inference.examples import wine

    fit_and_save(wine(), out, {"adjust": "cultivar"})


@app.command()
def models(name: Annotated[Text, typer.Argument(metavar="[NAME]", help="A model to describe.")] = None) -> None:
    """List the models, or the options and --set names of one model's methods."""
    from inference.cli.display import show_model, show_models

    if name:
        show_model(name)
    else:
        show_models()
