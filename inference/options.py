"""The options of a fit: one definition for Python keywords, the command line and config files."""

import csv
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from inference.errors import InputError, flag, suggestion

Checked = TypeVar("Checked", bound=BaseModel)


def _as_names(value: Any) -> tuple[str, ...]:
    return (str(value),) if isinstance(value, str | Real) else tuple(str(name) for name in value)


def _as_parts(value: Any) -> tuple[str, ...]:
    """A list, or a text with commas between its parts. A part that holds a comma is in double quotes."""
    parts = next(csv.reader([value], skipinitialspace=True), []) if isinstance(value, str) else _as_names(value)
    return tuple(part.strip() for part in parts)


def _as_scales(value: Any) -> tuple[tuple[str, ...], ...]:
    """One list of levels, or a list of such lists."""
    is_nested = isinstance(value, list | tuple) and all(isinstance(part, list | tuple) for part in value)
    scales = tuple(map(_as_parts, value)) if is_nested else (_as_parts(value),)
    for scale in scales:
        if len(scale) < 2 or "" in scale or len({level.casefold() for level in scale}) < len(scale):
            raise ValueError("It needs two or more different levels, from the lowest to the highest")
    return scales


def scales_from_flags(flags: Sequence[str]) -> list[tuple[str, ...]]:
    """Each --levels is a scale, unless each gives just one level."""
    scales = list(map(_as_parts, flags))
    return [sum(scales, ())] if scales and all(len(scale) == 1 for scale in scales) else scales


def _as_long(value: Any) -> tuple[str, ...]:
    parts = _as_parts(value)
    if parts and (len(parts) < 3 or len(set(parts)) < len(parts)):
        raise ValueError("It needs three different columns, as in ID,VARIABLE,VALUE")
    return parts


def _as_events(value: Any) -> tuple[str, ...]:
    parts = _as_parts(value)
    try:
        is_right = not parts or (len(parts) == 3 and parts[0] != parts[1] and 0 < float(parts[2]) < math.inf)
    except ValueError:
        is_right = False
    if not is_right:
        raise ValueError("It needs two different columns and a positive width of the bins, as in time,unit,0.05")
    return parts


Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]
# A path, a data frame or an array. The readers check it, since they can say what is wrong inside.
Source = Any


def _as_sources(value: Any) -> tuple[Source, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


Sources = Annotated[tuple[Source, ...], BeforeValidator(_as_sources)]

FILE_OPTIONS = (
    "prior_edges",
    "offset",
    "positions",
    "pair_covariate",
    "known_clusters",
    "predictors",
    "adjust",
    "annotations",
    "communities",
)
# These choose or recode a table's columns by their values.
VALUE_OPTIONS = ("long", "missing", "below_limit", "levels", "rank", "min_prevalence", "most_variable", "keep")
# These say which part of a file is the table, or make one of it.
CUTTING_OPTIONS = ("columns", "drop_row", "events")
# These say where a fit runs, and not what it computes.
PLACE_OPTIONS = ("scheduler", "checkpoint", "resume", "max_memory")
_ALWAYS_RECORDED = frozenset({"model", "method", "seed", "chains", "precision", "standardize", "transpose"})


class Options(BaseModel):
    """Every option of `inference.fit`; docs/command-line.md describes them."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    model: str = ""
    method: str = ""
    seed: int = Field(default=0, ge=0, lt=2**32)
    set: dict[str, Any] = {}

    drop: Names = ()
    id: str | None = None
    transpose: bool = False
    header: bool | None = None
    header_row: int | None = Field(default=None, ge=1)
    columns: Names = ()
    drop_row: Names = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    long: Annotated[tuple[str, ...], BeforeValidator(_as_long)] = ()
    events: Annotated[tuple[str, ...], BeforeValidator(_as_events)] = ()
    annotations: Source = None
    missing: Names = ()
    below_limit: Names = ()
    levels: Annotated[tuple[tuple[str, ...], ...], BeforeValidator(_as_scales)] = ()
    rank: str | None = None
    min_prevalence: float | None = Field(default=None, ge=0, le=1)
    most_variable: int | None = Field(default=None, ge=2)
    keep: Names = ()
    transform: Literal["sqrt", "log", "log1p", "normal-scores", "clr"] | None = None
    sample_size: int | None = Field(default=None, ge=3)
    standardize: bool = True

    counts: bool = False
    offset: Source = None
    ordinal: Names = ()
    compositional: bool = False

    slab: str | None = None
    prior_edges: Source = None
    positions: Source = None
    pair_covariate: Source = None
    group: str | None = None
    penalty: Literal["fused", "group"] | None = None
    clusters: Annotated[int, Field(ge=1)] | Literal["auto"] | None = None
    known_clusters: Source = None
    predictors: Source = None

    robust: bool = False
    adjust: Sources = ()
    subject: str | None = None
    lag: int | None = Field(default=None, ge=1)
    time: Names = ()
    filtered: bool = False
    factors: Annotated[int, Field(ge=1)] | Literal["auto"] | None = None

    chains: int = Field(default=4, ge=1, le=1024)
    warmup: int | None = Field(default=None, ge=0)
    draws: int | None = Field(default=None, ge=4)
    bootstrap: int | None = Field(default=None, ge=2)
    fdr: float | None = Field(default=None, gt=0, lt=1)
    delta: float | None = Field(default=None, ge=0, lt=1)
    communities: Source = None
    max_memory: float | None = Field(default=None, gt=0)
    until_converged: bool = False
    max_draws: int | None = Field(default=None, ge=16)

    device: Literal["cpu", "gpu"] | None = None
    precision: Literal[32, 64] = 64
    scheduler: Any = None
    checkpoint: Path | None = None
    resume: bool = False

    @property
    def given(self) -> frozenset[str]:
        """The options that the user gave. A switch in its usual position does not count, nor a record's defaults."""
        fields = type(self).model_fields
        usual = int | tuple | dict if self.is_record else bool | tuple | dict
        return frozenset(
            name
            for name in self.model_fields_set
            if not (isinstance(value := getattr(self, name), usual) and value == fields[name].default)
        )

    @property
    def is_record(self) -> bool:
        """Whether these come from a run.json, which lists every option and setting, whether it applies or not."""
        return self.model_fields_set >= _ALWAYS_RECORDED

    @property
    def has_structure(self) -> bool:
        """Whether the rows are said not to be plain."""
        return bool(self.robust or self.adjust or self.subject or self.lag or self.factors)

    @property
    def has_filter(self) -> bool:
        """Whether columns are chosen by their values."""
        return self.min_prevalence is not None or self.most_variable is not None

    def record(self) -> dict[str, Any]:
        """The options as run.json keeps them: files by their path, tables in memory by their type."""
        record = self.model_dump(mode="json", exclude={"set", "scheduler", *FILE_OPTIONS})
        sources = {name: describe_source(getattr(self, name)) for name in ("scheduler", *FILE_OPTIONS)}
        return record | sources | {"adjust": [describe_source(source) for source in self.adjust]}


def is_path(source: Source) -> bool:
    return isinstance(source, str | PathLike)


def describe_source(source: Source) -> str | None:
    """A file's path, a line for each of several files, or the type of a table in memory."""
    if source is None:
        return None
    if isinstance(source, list | tuple) and source and all(map(is_path, source)):
        return "\n".join(map(fspath, source))
    return fspath(source) if is_path(source) else f"<{type(source).__name__}>"


def parse_options(keywords: Mapping[str, Any]) -> Options:
    """Check keywords, of which None means "not given"."""
    for name in keywords:
        if name not in Options.model_fields:
            raise InputError(f"There is no option {name!r}. {suggestion(name, Options.model_fields)}")
    return validate(Options, {name: value for name, value in keywords.items() if value is not None})


def validate(schema: type[Checked], values: Mapping[str, Any], prefix: str = "") -> Checked:
    """Build `schema`, turning pydantic's report into one sentence about the first fault."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        faults = error.errors()
        place = faults[0]["loc"][:1]
        reasons = dict.fromkeys(f["msg"].removeprefix("Value error, ") for f in faults if f["loc"][:1] == place)
        reason = "; or ".join(text[0].lower() + text[1:] for text in reasons).rstrip(".")
        if not place:
            raise InputError(f"{prefix.strip()}: {reason}.") from None
        name = str(place[0])
        label = prefix + name if prefix else flag(name)
        raise InputError(f"{label} cannot be {values.get(name)!r}: {reason}.") from None
    except TypeError as error:
        raise InputError(f"An option has the wrong type: {error}.") from None
