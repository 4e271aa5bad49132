"""Lineages such as k__Bacteria|p__Firmicutes, and the table at one taxonomic rank."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from inference.data.table import LabelledTable, made_distinct
from inference.errors import InputError, suggestion

RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_BY_LETTER = dict(zip("dkpcofgst", RANKS))
# A lineage without prefixes is taken to list these.
_IN_ORDER = RANKS[1:-1]
_PREFIX = re.compile(r"([dkpcofgst])__|D_\d+__", re.IGNORECASE)
_SEPARATOR = re.compile(r"[|;]")
# mothur writes its confidence after each name.
_CONFIDENCE = re.compile(r"\(\d+(\.\d+)?\)$")
_LINEAGE_HEADING = re.compile(r"taxonomy|taxon|consensus ?lineage", re.IGNORECASE)

# The taxon at each rank that is known, from the highest.
Lineage = dict[str, str]


def is_lineage(text: str) -> bool:
    return _PREFIX.match(text) is not None and text[0].lower() in "dk"


def parse_lineage(text: str) -> Lineage:
    lineage = {}
    for place, part in enumerate(map(str.strip, _SEPARATOR.split(text))):
        prefix = _PREFIX.match(part)
        taxon = _CONFIDENCE.sub("", part[prefix.end() :] if prefix else part).strip('"')
        if taxon.strip("_") and prefix and prefix[1]:
            lineage[_BY_LETTER[prefix[1].lower()]] = taxon
        elif taxon.strip("_") and place < len(_IN_ORDER):
            lineage[_IN_ORDER[place]] = taxon
    return lineage


def lineages_of(annotations: Mapping[str, Mapping[str, str]], names: Sequence[str]) -> dict[str, Lineage]:
    """The variables' lineages: from a column of them, from a column for each rank, or from their names."""
    headings = {heading.lower(): texts for heading, texts in annotations.items()}
    if ranks := [rank for rank in RANKS if rank in headings]:
        return {name: {rank: taxon for rank in ranks if (taxon := headings[rank].get(name))} for name in names}
    if written := [texts for heading, texts in headings.items() if _LINEAGE_HEADING.fullmatch(heading)]:
        return {name: parse_lineage(written[0].get(name, "")) for name in names}
    if 2 * sum(map(is_lineage, names)) > len(names):
        return {name: parse_lineage(name) if is_lineage(name) else {} for name in names}
    return {}


def rank_columns(lineages: Mapping[str, Lineage]) -> dict[str, dict[str, str]]:
    """An annotation for each rank that occurs."""
    columns = {rank: {name: lineage.get(rank, "") for name, lineage in lineages.items()} for rank in RANKS}
    return {rank: taxa for rank, taxa in columns.items() if any(taxa.values())}


def at_rank(table: LabelledTable, wanted: str | None) -> tuple[LabelledTable, str | None]:
    """The variables at one rank, and a warning if they nest and the user has chosen none."""
    rank = None if wanted is None else _rank_named(wanted)
    own_ranks = _nested_ranks(table)
    if rank == "all" or not (rank or own_ranks):
        return table, None
    if not own_ranks:
        return _summed(table, rank or ""), None
    present = [own for own in RANKS if own in own_ranks.values()]
    chosen = rank or [own for own in present if own != "strain" or len(present) == 1][-1]
    if chosen not in present:
        raise InputError(f"{table.label} has no taxon of the rank {chosen}. Give --rank one of {', '.join(present)}.")
    kept = table.without(*(name for name in table.names if own_ranks.get(name) != chosen))
    done = f"the {len(kept.names):,} taxa of the rank {chosen} were used, of {len(table.names):,} in all"
    if rank:
        return kept.noting(f"{done}."), None
    return kept, f"The taxa nest, the higher being sums of the lower, so {done}. Choose another with --rank NAME."


def _spelled_out(code: str) -> str:
    """The rank that a letter stands for. Any other text stays, in lower case."""
    return _BY_LETTER.get(code.lower(), code.lower())


def _rank_named(wanted: str) -> str:
    name = _spelled_out(wanted.strip())
    if name not in (*RANKS, "all"):
        raise InputError(f"There is no taxonomic rank {wanted!r}. {suggestion(wanted, [*RANKS, 'all'])}")
    return name


def _nested_ranks(table: LabelledTable) -> dict[str, str]:
    """The rank of each variable, if some variables contain others."""
    if codes := table.annotations.get("rank"):
        # Kraken's codes are letters, with a number for what lies between two ranks.
        found = {name: _spelled_out(codes.get(name, "")) for name in table.names}
        ranks = {name: rank for name, rank in found.items() if rank in RANKS}
        return ranks if ranks and len(set(found.values())) > 1 else {}
    paths = {name: tuple(map(str.strip, _SEPARATOR.split(name))) for name in table.names if is_lineage(name)}
    parents = {path[:length] for path in paths.values() for length in range(1, len(path))}
    if parents.isdisjoint(paths.values()):
        return {}
    prefixes = {name: _PREFIX.match(path[-1]) for name, path in paths.items()}
    return {name: _BY_LETTER[prefix[1].lower()] for name, prefix in prefixes.items() if prefix and prefix[1]}


def _summed(table: LabelledTable, rank: str) -> LabelledTable:
    """The sums of the variables that share their lineage down to a rank."""
    stated = set(map(_spelled_out, table.annotations.get("rank", {}).values()))
    if stated == {rank}:
        return table
    lineages = lineages_of(table.annotations, table.names)
    present = list(rank_columns(lineages))
    if rank not in present:
        found = f"Its ranks are {', '.join(present)}." if present else "It has no lineages, so leave out --rank."
        raise InputError(f"{table.label} names no variable's {rank}. {found}")
    higher = RANKS[: RANKS.index(rank) + 1]
    members = defaultdict(list)
    for name, lineage in lineages.items():
        members[tuple((own, taxon) for own, taxon in lineage.items() if own in higher)].append(name)
    cut = [dict(path) for path in members]
    names = made_distinct([lineage.get(rank) or _unclassified(lineage) for lineage in cut])
    sums = [sum(map(table.numbers, own), np.zeros(len(table))) for own in members.values()]
    summed = replace(table, columns=dict(zip(names, sums)), annotations=rank_columns(dict(zip(names, cut))))
    return summed.noting(f"its {len(table.names):,} variables were added up into {len(names):,} of the rank {rank}.")


def _unclassified(lineage: Lineage) -> str:
    """A name for the taxa whose lineage ends above the rank that is wanted."""
    taxa = list(lineage.values())
    return f"unclassified {taxa[-1]}" if taxa else "unclassified"
