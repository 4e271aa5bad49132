"""The facts about the samples of a GEO series matrix, which stand in the lines above its table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inference.data.cells import TEXT
from inference.data.table import LabelledTable, made_distinct
from inference.errors import listing

_CHARACTERISTICS = re.compile(r"characteristics(?:_(ch\d+))?")


class _Mention(NamedTuple):
    """A sample may give one name in each of its channels, and several times in each."""

    channel: str
    number: int


_Texts = dict[_Mention, list[str]]


def with_geo_samples(table: LabelledTable, descriptions: Sequence[Sequence[str]]) -> LabelledTable:
    """The table with columns for each fact that varies among its samples."""
    facts: list[tuple[str, list[str]]] = []
    for name, mentions in _gather(descriptions, len(table)).items():
        varying = {mention: texts for mention, texts in mentions.items() if len(set(texts)) > 1}
        if len(mentions) > 1 and varying:
            names = _full_names(name, list(mentions))
            facts += zip(names, mentions.values())
            if _contradict(varying):
                table = table.noting(f"the samples give {name!r} more than once. See {listing(names, 4)}.")
        # Where two channels differ, nothing says which of them the short name would mean.
        is_of_one_channel = len({mention.channel for mention in varying}) == 1
        if varying and (is_of_one_channel or not _contradict(varying)):
            facts.append((name, _last_given(varying)))
    names = made_distinct([*table.names, *(name for name, _ in facts)])[len(table.names) :]
    details = {name: np.array(texts, TEXT) for name, (_, texts) in zip(names, facts)}
    return replace(table, columns=table.columns | details, background=table.background | details.keys())


def _gather(descriptions: Sequence[Sequence[str]], samples: int) -> dict[str, _Texts]:
    found: dict[str, _Texts] = {}
    seen = Counter[tuple[str, str, int]]()
    for first, *cells in descriptions:
        heading = first.lower().removeprefix("!sample_")
        if heading.startswith("!") or len(cells) < samples or any(cells[samples:]):
            continue
        characteristics = _CHARACTERISTICS.match(heading)
        channel = (characteristics and characteristics[1]) or "ch1"
        for row, cell in enumerate(cells[:samples]):
            # A characteristic names itself, and need not stand in the same line for every sample.
            own, colon, value = cell.partition(": ")
            name, text = (own, value) if characteristics and colon else (heading, cell)
            seen[name, channel, row] += 1
            if text.strip():
                mention = _Mention(channel, seen[name, channel, row])
                mentions = found.setdefault(name, {})
                if mention not in mentions:
                    mentions[mention] = [""] * samples
                mentions[mention][row] = text.strip()
    return found


def _full_names(name: str, mentions: list[_Mention]) -> list[str]:
    """Names such as "tissue:ch2", "treatment:2" and "treatment:ch1:2"."""
    per_channel = Counter(mention.channel for mention in mentions)
    names = []
    for channel, number in mentions:
        with_channel = f"{name}:{channel}" if len(per_channel) > 1 else name
        names.append(f"{with_channel}:{number}" if per_channel[channel] > 1 else with_channel)
    return names


def _contradict(mentions: _Texts) -> bool:
    return any(len(set(texts) - {""}) > 1 for texts in zip(*mentions.values()))


def _last_given(mentions: _Texts) -> list[str]:
    return [next(filter(None, reversed(texts)), "") for texts in zip(*mentions.values())]
