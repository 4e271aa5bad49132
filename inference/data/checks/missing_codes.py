"""Values that stand apart from the rest of their column, as the codes for "refused" or "not asked" do."""

import re
from collections.abc import Sequence

import numpy as np

from inference.data.feedback import Doubt, verb
from inference.data.table import number_text
from inference.errors import listing

# 7 to 9, 66, 77 to 99, 97, 998, 999.9 and the like, of either sign; and the negative digits.
_USUAL_CODE = re.compile(r"[789]|-\d|-?(([5-9])\2+(\.\2+)?|9+[5-8])")
_MOST_CODES = 5
_MOST_LEVELS = 11
# By chance, so many cells hardly ever share one extreme value.
_TIE = 3
# Among fewer cells, one may lie far out by chance.
_FEWEST_CELLS = 20


def find_codes(values: np.ndarray, are_counts: bool) -> dict[int, list[float]]:
    """The codes of each column that has any."""
    found = {}
    for j in range(values.shape[1]):
        column = values[:, j]
        levels, sizes = np.unique(column[~np.isnan(column)], return_counts=True)
        if codes := _codes_of(levels, sizes, are_counts):
            found[j] = codes
    return found


def code_doubts(codes: dict[int, list[float]], names: Sequence[str]) -> list[Doubt]:
    if not codes:
        return []
    holders = [names[j] for j in codes]
    texts = [number_text(code) for code in sorted({code for own in codes.values() for code in own})][:8]
    return [
        Doubt(
            f"{verb(holders, 'Column', 'Each of the columns')} {listing(holders, 4)} holds {' or '.join(texts)}, far "
            f"from its other values. If that means missing, add --missing {','.join(texts)}.",
            {"missing": ",".join(texts)},
        )
    ]


def _codes_of(levels: np.ndarray, sizes: np.ndarray, are_counts: bool) -> list[float]:
    """Both ends are tried together, since a code at one end hides the gap at the other."""
    reach = [_reach(levels[::step], sizes[::step]) for step in (1, -1)]
    cuts = [(low, high) for low in range(reach[0] + 1) for high in range(reach[1] + 1) if low + high]
    for low, high in sorted(cuts, key=sum, reverse=True):
        inner = slice(low, len(levels) - high)
        if len(levels[inner]) < 2 or 4 * sizes[inner].sum() < sizes.sum():
            continue
        ends = [end for end in (slice(low), slice(inner.stop, None)) if len(levels[end])]
        if all(_stands_apart(levels[end], sizes[end], levels[inner], sizes[inner], are_counts) for end in ends):
            return [float(code) for end in ends for code in levels[end]]
    return []


def _reach(levels: np.ndarray, sizes: np.ndarray) -> int:
    """How many of the first values could be codes: the usual ones, and an outermost whole number that is tied."""
    for place, (level, size) in enumerate(zip(levels[:_MOST_CODES].tolist(), sizes)):
        if not (_is_usual(level) or (place == 0 and size >= _TIE and level.is_integer() and level != 0)):
            return place
    return min(len(levels), _MOST_CODES)


def _is_usual(level: float) -> bool:
    return _USUAL_CODE.fullmatch(number_text(level)) is not None


def _stands_apart(codes: np.ndarray, ties: np.ndarray, levels: np.ndarray, sizes: np.ndarray, are_counts: bool) -> bool:
    """Whether the ``codes`` at one end are no part of the other ``levels``."""
    span = levels[-1] - levels[0]
    gap = max(codes[0] - levels[-1], levels[0] - codes[-1])
    step = np.diff(levels).max()
    is_whole = not np.any(levels % 1)
    is_scale = is_whole and not are_counts and step == 1 and len(levels) <= _MOST_LEVELS
    is_tied = ties.max() >= _TIE
    if not all(map(_is_usual, codes.tolist())):
        return bool(is_scale and len(levels) > 2 and gap > 2 * span and 3 * ties.sum() < sizes.sum())
    if sizes.sum() < _FEWEST_CELLS and not is_tied and np.abs(codes).max() < 900:
        return False
    if codes[-1] < -1 and levels[0] >= 0 and is_whole and (is_scale or is_tied or gap > step):
        return True
    # The largest of some skewed values lies far out by its nature.
    is_skewed = sizes @ (levels - levels[0]) < sizes.sum() * span / 4
    if gap > 2 * span and (is_tied or not is_skewed or np.abs(codes).max() > 900 or (is_scale and gap > 50)):
        return True
    return bool(is_tied and gap >= 2 * step and (gap > span / 4 or is_scale) and len(levels) > 2)
