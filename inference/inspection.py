"""How a table will be read, what is doubtful about it, and the options that suit it. Nothing is fitted."""

from typing import Any, NamedTuple

from inference.data.checks import find_doubts
from inference.data.dataset import Dataset
from inference.data.limits import USUAL_VARIABLES
from inference.data.prepare import prepare_table
from inference.data.read import read_table
from inference.data.reading import Reading
from inference.data.table import LabelledTable
from inference.errors import InputError, NeedsOption
from inference.model.combinations import resolve
from inference.options import Options, Source, parse_options

# Each remedy may bring another fault to light. No table has needed nearly so many.
_MOST_REMEDIES = 8
# Sampling more variables than this takes many minutes.
_MANY_VARIABLES = 1000
_REPEATED = ("drop", "missing", "adjust")


class Inspection(NamedTuple):
    """The table as it is read with the ``suggested`` options, which include the user's own."""

    dataset: Dataset
    reading: Reading
    doubts: list[str]
    findings: list[str] | None  # of the check of the assumptions; None if that cannot be made
    suggested: dict[str, Any]


class _Attempt(NamedTuple):
    keywords: dict[str, Any]
    options: Options
    dataset: Dataset
    reading: Reading


def inspect_table(data: Source, keywords: dict[str, Any]) -> Inspection:
    """Apply one remedy after another, as a user would who followed each message."""
    given = parse_options(keywords).given
    keywords = {name: value for name, value in keywords.items() if name in given}
    reader = _Reader(data)
    doubts: list[str] = []
    attempt = reader.readable(keywords, doubts)
    for _ in range(_MOST_REMEDIES):
        found = [
            doubt
            for doubt in find_doubts(attempt.dataset, attempt.options, attempt.reading)
            if doubt.text not in doubts
        ]
        if not found:
            break
        first = next((doubt for doubt in found if doubt.remedy), None)
        doubts += [doubt.text for doubt in found if doubt is first or not (first or doubt.remedy)]
        attempt = reader.mended(attempt, first.remedy, doubts) if first else attempt
    if attempt.dataset.p > _MANY_VARIABLES and not attempt.options.most_variable:
        doubts.append(f"Sampling {attempt.dataset.p:,} variables takes long. Begin with those that vary most.")
        attempt = reader.mended(attempt, {"most_variable": USUAL_VARIABLES}, doubts)
    if attempt.options.counts and attempt.options.offset is None and attempt.reading.is_sequenced:
        doubts.append("Counts of reads grow with the depth of each sample. Add --offset total.")
        attempt = reader.mended(attempt, {"offset": "total"}, doubts)

    from inference.model.assumptions import check_assumptions

    findings = check_assumptions(attempt.dataset, attempt.options, attempt.reading.aside)
    suggested = attempt.keywords
    for finding in findings or []:
        name, _, value = finding.option.removeprefix("--").partition(" ")
        suggested = _if_allowed(suggested, {name: value or True})
    warnings = None if findings is None else [finding.warning for finding in findings]
    return Inspection(attempt.dataset, attempt.reading, doubts, warnings, suggested)


class _Reader:
    """Reads the file again only for an option that changes its layout."""

    def __init__(self, data: Source) -> None:
        self.data = data
        self.tables: dict[bool, LabelledTable] = {}

    def readable(self, keywords: dict[str, Any], doubts: list[str]) -> _Attempt:
        """The table with these options, and with any that it cannot be read without."""
        for _ in range(_MOST_REMEDIES):
            try:
                return self._attempt(keywords)
            except NeedsOption as error:
                mended = _if_allowed(keywords, error.remedy)
                if mended == keywords:
                    raise
                doubts.append(str(error))
                keywords = mended
        return self._attempt(keywords)

    def mended(self, attempt: _Attempt, remedy: dict[str, Any], doubts: list[str]) -> _Attempt:
        """The attempt with a remedy, unless that makes things worse."""
        further: list[str] = []
        try:
            attempt = self.readable(_if_allowed(attempt.keywords, remedy), further)
        except InputError:
            return attempt
        doubts += further
        return attempt

    def _attempt(self, keywords: dict[str, Any]) -> _Attempt:
        options = resolve(parse_options(keywords))
        if options.transpose not in self.tables:
            self.tables[options.transpose] = read_table(self.data, "the data", options)
        return _Attempt(keywords, options, *prepare_table(self.tables[options.transpose], options))


def _if_allowed(keywords: dict[str, Any], remedy: dict[str, Any]) -> dict[str, Any]:
    """The options with the remedy, if they go together."""
    added = {name: [*keywords.get(name, ()), value] if name in _REPEATED else value for name, value in remedy.items()}
    try:
        resolve(parse_options(keywords | added))
    except InputError:
        return keywords
    return keywords | added
