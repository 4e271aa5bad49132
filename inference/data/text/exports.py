"""Exports with a row for each sample, which add headers and columns of their own: QIIME, mothur, Qualtrics, REDCap."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from inference.data.table import LabelledTable
from inference.data.text.headers import is_mothur_header
from inference.errors import InputError

_QIIME_KEY = re.compile(r"#sample ?id|sample-id", re.IGNORECASE)
_QIIME_OWN = re.compile(r"barcode-?sequence|linker-?primer-?sequence|reverse-?primer|description", re.IGNORECASE)
_QUALTRICS_KEY = re.compile(r"response ?id", re.IGNORECASE)
_QUALTRICS_OWN = re.compile(
    r"(start|end|recorded)date|status|ipaddress|progress|duration[ ._(]*in[ ._]seconds[ ._)]*|finished|responseset"
    r"|recipient\w+|external(data)?reference|location(latitude|longitude|accuracy)|distributionchannel|userlanguage"
    r"|q_(recaptcha|relevantid|ballotbox|totalduration|language|url|dataPolicy|duplicate)\w*"
    r"|.*_(text|do|do_\w+|(first|last)[ ._]click|page[ ._]submit|click[ ._]count)",
    re.IGNORECASE,
)
# The type of a response that no respondent gave, in words or by its code.
_QUALTRICS_TRIALS = {"survey preview", "survey test", "spam", "1", "2", "8", "9"}
_REDCAP_MARK = re.compile(r"redcap_\w+|complete\?( \(\d+\))?", re.IGNORECASE)
_REDCAP_KEY = re.compile(r"(record|study|participant|subject)[_ ]id", re.IGNORECASE)
_REDCAP_OWN = re.compile(
    r"\w+_timestamp|event name|repeat (instrument|instance)|data access group|survey (identifier|timestamp)( \(\d+\))?",
    re.IGNORECASE,
)
# REDCap's export with labels gives these names once for each form.
REPEATED_HEADING = re.compile(r"complete\?|survey timestamp", re.IGNORECASE)


def recognised(table: LabelledTable) -> LabelledTable:
    """The table as its program means it, if it has the marks of one."""
    if table.is_declared or not table.named:
        return table
    for read in (_qiime_metadata, _mothur, _qualtrics, _redcap):
        if (found := read(table)) is not None:
            return found
    return table


def _qiime_metadata(table: LabelledTable) -> LabelledTable | None:
    key = table.names[0]
    # A frame may hold the identifiers as its index.
    labels = [label.lower() for label in table.index or table.labels(key)]
    if "#q2:types" not in labels and not _QIIME_KEY.fullmatch(key):
        return None
    categorical = set()
    if "#q2:types" in labels:
        types = table.take(np.array([labels.index("#q2:types")]))
        categorical = {name for name in table.names if types.labels(name)[0].lower() == "categorical"}
    table = _rows(table, [not label.startswith("#") for label in labels])
    table = replace(table, key=None if table.index else key, categorical=table.categorical | categorical)
    return _marked(table, "QIIME metadata", filter(_QIIME_OWN.fullmatch, table.names))


def _mothur(table: LabelledTable) -> LabelledTable | None:
    if not is_mothur_header(table.names):
        return None
    cutoff, key, width = table.names[:3]
    if len(set(table.labels(cutoff))) > 1:
        raise InputError(f"{table.label} holds mothur's tables at several cutoffs. Keep the rows of one {cutoff}.")
    return _marked(replace(table, key=key, is_declared=True), "a mothur shared file", [cutoff, width])


def _qualtrics(table: LabelledTable) -> LabelledTable | None:
    top = table.take(np.arange(min(len(table), 2)))
    key = next(filter(_QUALTRICS_KEY.fullmatch, table.names), None)
    import_rows = [row for row, cell in enumerate(top.labels(key or table.names[0])) if '"importid"' in cell.lower()]
    has_questions = import_rows == [1] or (key is not None and _QUALTRICS_KEY.fullmatch(top.labels(key)[0]) is not None)
    own = list(filter(_QUALTRICS_OWN.fullmatch, table.names))
    if not (import_rows or has_questions or (key and table.find("StartDate") in own)):
        return None
    if has_questions:
        questions = {name: " ".join(top.labels(name)[0].split()) for name in table.names}
        table = replace(table, annotations=table.annotations | {"question": questions})
    headers = import_rows[0] + 1 if import_rows else int(has_questions)
    table = _rows(table, np.arange(len(table)) >= headers)
    kind = "a Qualtrics export" + ["", ", whose header has two rows", ", whose header has three rows"][headers]
    table = _marked(replace(table, key=key), kind, own)
    if (status := table.find("Status")) not in own:
        return table
    is_trial = np.array([label.lower() in _QUALTRICS_TRIALS for label in table.labels(status)])
    if is_trial.all() or not is_trial.any():
        return table
    return _rows(table, ~is_trial).noting(f"{is_trial.sum()} previews, tests or spam responses were left out.")


def _redcap(table: LabelledTable) -> LabelledTable | None:
    record = table.find("record_id")
    key = record if record in table.columns else table.names[0]
    others = [name for name in table.names if name != key]
    marks = list(filter(_REDCAP_MARK.fullmatch, others))
    # A form's status is incomplete, unverified or complete.
    statuses = [
        name for name in others if name.lower().endswith(("_complete", " complete")) and not table.is_text(name)
    ]
    statuses = [name for name in statuses if np.isin(np.nan_to_num(table.parse(name)[0]), (0, 1, 2)).all()]
    if not (marks or (statuses and _REDCAP_KEY.fullmatch(key))):
        return None
    own = [*marks, *statuses, *filter(_REDCAP_OWN.fullmatch, others)]
    return _marked(replace(table, key=key), "a REDCap export", own)


def _rows(table: LabelledTable, is_kept: list[bool] | np.ndarray) -> LabelledTable:
    if not np.any(is_kept):
        raise InputError(f"{table.label} has a header but no rows.")
    return table.take(np.flatnonzero(is_kept))


def _marked(table: LabelledTable, kind: str, own: Iterable[str]) -> LabelledTable:
    return replace(table, background=table.background.union(own)).noting(f"read as {kind}.")
