"""Tables with a row for each variable: how they are known, and which of their columns are samples."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from inference.data.cells import is_word
from inference.data.table import LabelledTable, made_distinct
from inference.data.taxonomy import is_lineage
from inference.errors import InputError, listing
from inference.options import Options

_BIOM, _PROFILE = "a BIOM or QIIME table", "a MetaPhlAn or Kraken table"
_GEO, _FEATURE_COUNTS = "a GEO series matrix", "a featureCounts table"
_KRAKEN, _BRACKEN = "a combined Kraken report", "a combined Bracken table"
# The heading of the variables' names, as each program writes it.
_CORNERS = {
    _BIOM: re.compile(r"#_?(otu|feature)_?id", re.IGNORECASE),
    _PROFILE: re.compile(r"#?clade_name|#classification", re.IGNORECASE),
    _GEO: re.compile(r"id_ref", re.IGNORECASE),
}
_QIIME_CORNER = re.compile(r"(otu|feature)[ -]id", re.IGNORECASE)
# These say what the rows are, but not whether the user wants them as variables.
FEATURE_WORD = re.compile(
    r"#?(gene|probe(set)?|transcript|protein|metabolite|otu|asv|taxon|taxa|feature)s?([ _.]?(id|name|symbol)s?)?",
    re.IGNORECASE,
)
# Columns that describe a variable although they may hold numbers, or nothing.
_ANNOTATION = re.compile(
    r"((gene|transcript|effective)[ _.]?)?length|(ncbi|clade)?_?tax(on|onomy)?_?id|entrez[ _.]?(gene)?[ _.]?(id)?"
    r"|taxonomy|taxon|consensus_?lineage|confidence|additional_species|description",
    re.IGNORECASE,
)
# A spreadsheet may have added a last row of this name.
TOTAL_ROW = ("total", "sum")
_LOCUS = {"chr", "start", "end", "strand"}
# How each combined table names a variable, gives its rank, and ends the names of the columns of counts.
_COMBINED = {_KRAKEN: ("name", "lvl_type", "_all"), _BRACKEN: ("name", "taxonomy_lvl", "_num")}


class FeatureLayout(NamedTuple):
    """The parts of the columns, by their places in the header."""

    kind: str | None  # None if only --transpose says that the variables are in rows
    names: int
    samples: dict[int, str]
    annotations: dict[int, str]
    has_key: bool  # whether the header is sure to name the samples

    def described(self, table: LabelledTable, texts: Mapping[int, Sequence[str]]) -> LabelledTable:
        """The turned table with the ``texts`` of its annotation columns. Its first column names the samples."""
        key, *variables = table.names
        annotations = {heading: dict(zip(variables, texts[j])) for j, heading in self.annotations.items()}
        table = replace(table, annotations=annotations, was_turned=True)
        if self.has_key:
            table = replace(table, key=key, is_declared=self.kind is not None)
        if self.has_key and variables[-1:] and variables[-1].lower() in TOTAL_ROW:
            table = replace(table, background=frozenset(variables[-1:]))
        if self.kind:
            table = table.noting(f"read as {self.kind}, which has its variables in rows.")
        if annotations:
            table = table.noting(f"the columns {listing(annotations, 5)} are no samples, and are kept in nodes.csv.")
        return table


def layout_of(
    header: Sequence[str], first_cells: Sequence[str], is_text: Callable[[int], bool], options: Options, label: str
) -> FeatureLayout | None:
    """None if the variables are in columns, or if a table that is to be turned has nothing to set apart.

    ``first_cells`` are some cells below the header's first, and ``is_text`` tells of a column by its place.
    """
    lower = [heading.lower().replace(" ", "_") for heading in header]
    kind, names = (_BIOM, 0) if _QIIME_CORNER.fullmatch(header[0]) else _kind(lower, first_cells)
    # To name the first column as the rows' identifier is to say that the rows are the samples.
    is_upright = options.id is not None and options.id.lower() in ("none", header[names].lower())
    if not options.transpose and (kind is None or options.long or is_upright):
        return None
    if kind == _PROFILE and "relative_abundance" in lower:
        raise InputError(f"{label} is MetaPhlAn's profile of one sample. Join all with merge_metaphlan_tables.py.")
    if kind in _COMBINED:
        return _combined(header, lower, kind)
    has_key = kind is not None or FEATURE_WORD.fullmatch(header[0]) is not None
    has_locus = "chr" in lower or "strand" in lower
    others = [j for j in range(len(header)) if j != names]
    named = {j for j in others if _ANNOTATION.fullmatch(lower[j]) or (has_locus and lower[j] in _LOCUS)}
    texts = {j for j in others if j not in named and is_text(j)}
    # Where most columns hold words, those are answers.
    apart = named | texts if 2 * len(texts) < len(others) or has_key else named
    samples = {j: header[j] for j in others if j not in apart}
    if not has_key and not (apart and all(map(is_word, samples.values()))):
        return None
    # A long table has such names too, and one column of values.
    if len(samples) < 2 and not options.transpose:
        return None
    if not samples:
        raise InputError(f"{label} has no column of numbers, so it holds no sample.")
    headings = made_distinct([header[j] or f"column {j + 1}" for j in sorted(apart)])
    return FeatureLayout(kind, names, samples, dict(zip(sorted(apart), headings)), has_key)


def _kind(lower: list[str], first_cells: Sequence[str]) -> tuple[str | None, int]:
    """The format, and the place of the column that names the variables."""
    present = set(lower)
    if {"lvl_type", "name", "tot_all"} <= present:
        return _KRAKEN, lower.index("name")
    if {"taxonomy_lvl", "name"} <= present:
        return _BRACKEN, lower.index("name")
    if {"geneid", "length"} <= present:
        return _FEATURE_COUNTS, lower.index("geneid")
    for kind, corner in _CORNERS.items():
        if heading := next(filter(corner.fullmatch, lower), None):
            return kind, lower.index(heading)
    has_lineages = 2 * sum(map(is_lineage, first_cells)) > len(first_cells)
    return (_PROFILE if has_lineages else None), 0


def _combined(header: Sequence[str], lower: list[str], kind: str) -> FeatureLayout:
    """Each sample has two columns. That of the reads in the whole clade is taken."""
    name, rank, ending = _COMBINED[kind]
    counted = [j for j, heading in enumerate(lower) if heading.endswith(ending) and heading != "tot_all"]
    annotations = {j: "taxid" for j, heading in enumerate(lower) if _ANNOTATION.fullmatch(heading)}
    samples = {j: header[j][: -len(ending)] for j in counted}
    return FeatureLayout(kind, lower.index(name), samples, annotations | {lower.index(rank): "rank"}, True)
