"""How a table will be read, what is doubtful about it, and the options that suit it. Nothing is fitted."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from inference.data.checks import find_doubts
from inference.data.checks.distributions import too_many_zeros
from inference.data.feedback import Doubt, Reading
from inference.data.prepare import prepare_table
from inference.data.read import read_data
from inference.data.table import LabelledTable
from inference.dataset import Dataset
from inference.errors import InputError, NeedsOption
from inference.memory.limits import MANY_VARIABLES, USUAL_VARIABLES, suits_tiles
from inference.options import Options, Source, parse_options
from inference.specify.combinations import MODELS, resolve
from inference.specify.remedies import amended, with_conditions

# Each remedy may bring another fault to light. No table has needed nearly so many.
_MOST_REMEDIES = 24


class Inspection(NamedTuple):
    """The table as it is read with the ``suggested`` options, which include the user's own."""

    dataset: Dataset
    reading: Reading
    doubts: list[str]
    findings: list[str] | None  # of the check of the assumptions; None if that cannot be made
    suggested: dict[str, Any]
    unmet: list[str]  # why some advice is not among the options


class _Attempt(NamedTuple):
    keywords: dict[str, Any]
    options: Options
    dataset: Dataset
    reading: Reading
    doubts: list[Doubt]


def inspect_table(data: Source, keywords: dict[str, Any]) -> Inspection:
    """Apply one remedy after another, as a user would who followed each message, until none is left."""
    given = parse_options(keywords).given
    reader = _Reader(data)
    attempt = reader.readable({name: value for name, value in keywords.items() if name in given})
    findings: list[str] = []
    tried: list[dict[str, Any]] = []
    for _ in range(_MOST_REMEDIES):
        if doubt := _first_untried(attempt.doubts, tried):
            reader.said.append(doubt.text)
        elif doubt := _first_untried(broken := _broken_assumptions(attempt), tried):
            findings.append(doubt.text)
        else:
            break
        tried.append(doubt.remedy)
        attempt = reader.mended(attempt, doubt.remedy)
    else:
        broken = _broken_assumptions(attempt)
    doubts = reader.said + [doubt.text for doubt in attempt.doubts if not doubt.remedy]
    findings += [doubt.text for doubt in broken or [] if not doubt.remedy]
    checked = None if broken is None else findings
    return Inspection(attempt.dataset, attempt.reading, doubts, checked, attempt.keywords, reader.unmet)


def _first_untried(doubts: list[Doubt] | None, tried: list[dict[str, Any]]) -> Doubt | None:
    return next((doubt for doubt in doubts or [] if doubt.remedy and doubt.remedy not in tried), None)


def _broken_assumptions(attempt: _Attempt) -> list[Doubt] | None:
    # This imports JAX, which a table that cannot be read should not wait for.
    from inference.specify.assumptions import check_assumptions

    findings = check_assumptions(attempt.dataset, attempt.options, attempt.reading.aside)
    if findings is None:
        return None
    return [with_conditions(Doubt(finding.warning, finding.remedy), attempt.options) for finding in findings]


def _habits(dataset: Dataset, options: Options, reading: Reading, keywords: dict[str, Any]) -> Iterator[Doubt]:
    """Advice that is no fault of the table, so that a fit does not repeat it."""
    from inference.specify.assumptions import LONG_MEMORY

    has_mode = not dataset.has_latent_rows and "map" in MODELS[options.model] and not options.factors
    has_mode &= not options.compositional
    if (options.lag or 0) >= LONG_MEMORY and has_mode and options.method != "map" and "method" not in keywords:
        yield Doubt("With so many lags, begin with the mode: add --method map.", {"method": "map"})
    if suits_tiles(dataset.p, options) and options.method == "mcmc" and "method" not in keywords:
        text = f"The whole posterior of {dataset.p:,} variables takes long. Add --method tiles, which approximates it."
        yield Doubt(text, {"method": "tiles"})
    elif dataset.p > MANY_VARIABLES and not options.most_variable and options.method != "tiles":
        text = f"Sampling {dataset.p:,} variables takes long. Begin with those that vary most."
        yield Doubt(text, {"most_variable": USUAL_VARIABLES})
    if options.counts and options.offset is None and not options.compositional and reading.is_sequenced:
        text = "Reads are shares of each sample's depth, which says nothing of the amounts. Add --compositional."
        yield Doubt(text, {"compositional": True})
    elif options.counts and not options.set.get("zero_inflated"):
        yield from too_many_zeros(dataset)


class _Reader:
    """Reads the file again only for an option that changes its layout, and keeps the messages that it has met."""

    def __init__(self, data: Source) -> None:
        self.data = data
        self.tables: dict[tuple[bool, int | None], LabelledTable] = {}
        self.said: list[str] = []
        self.unmet: list[str] = []

    def readable(self, keywords: dict[str, Any]) -> _Attempt:
        """The table with these options, and with any that it cannot be read without."""
        refusals = []
        for _ in range(_MOST_REMEDIES):
            try:
                attempt = self._attempt(keywords)
            except NeedsOption as error:
                try:
                    mended = amended(keywords, error.remedy)
                except InputError:
                    raise error from None
                if mended == keywords:
                    raise
                refusals.append(str(error))
                keywords = mended
            else:
                self.said += refusals
                return attempt
        return self._attempt(keywords)

    def mended(self, attempt: _Attempt, remedy: dict[str, Any]) -> _Attempt:
        """The attempt with a remedy, unless the table cannot be fitted so."""
        try:
            return self.readable(amended(attempt.keywords, remedy))
        except InputError as error:
            self.unmet.append(str(error))
            return attempt

    def _attempt(self, keywords: dict[str, Any]) -> _Attempt:
        options = resolve(parse_options(keywords))
        layout = (options.transpose, options.header_row)
        if layout not in self.tables:
            self.tables[layout] = read_data(self.data, options)
        dataset, reading = prepare_table(self.tables[layout], options)

        from inference.specify.explained import check_explained

        doubts = check_explained(dataset, options) + find_doubts(dataset, options, reading)
        doubts += _habits(dataset, options, reading, keywords)
        return _Attempt(keywords, options, dataset, reading, [with_conditions(doubt, options) for doubt in doubts])
