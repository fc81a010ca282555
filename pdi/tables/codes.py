"""Telling booleans and integer codes from counts and measurements."""

import re

import numpy as np

from pdi.arrays import Floats
from pdi.tables.texts import END, Texts

_PAIRS = ({"true", "false"}, {"yes", "no"}, {"t", "f"}, {"y", "n"})
TRUTH_WORDS = frozenset().union(*_PAIRS)
_LEADING_ZERO = re.compile(rf"{END}0\d+{END}")
_COMPACT_DATES = re.compile(rf"((19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{{4}}|\d{{6}})?{END})++")
_CODE_NAME = re.compile(r"(?i)(^|[\W_])(code|id|type|class|category|group|zip|postcode|fips)$")
_ENOUGH_VALUES = 25
_MAX_CODES = 10
_COMMON = 5


def is_boolean_text(labels: Texts) -> bool:
    if len(labels) > _MAX_CODES:
        return False
    words = {label.casefold() for label in labels}
    # One letter alone could be anything: F is also "female".
    return words in _PAIRS or (bool(words) and words < _PAIRS[0])


def is_boolean_number(labels: Texts, values: Floats) -> bool:
    """`values` are those of the rows that have one."""
    if len(labels) > _MAX_CODES or set(np.unique(values).tolist()) != {0, 1}:
        return False
    return labels.shapes == {"9"} or len(values) >= _ENOUGH_VALUES


def is_named_as_code(name: str) -> bool:
    return bool(_CODE_NAME.search(name))


def are_codes(name: str, labels: Texts, values: Floats) -> bool:
    """In doubt they are not, since a count or a score taken for a code would lose its mean."""
    if not len(values) or (values % 1).any():
        return False
    if is_named_as_code(name) or _LEADING_ZERO.search(END + labels.packed):
        return True
    if _COMPACT_DATES.fullmatch(labels.packed):  # the mean of 20240131 and 20240201 is no date
        return True
    levels, counts = np.unique(values, return_counts=True)
    if len(values) < _ENOUGH_VALUES or not 2 <= len(levels) <= _MAX_CODES:
        return False
    # A count has holes too, but only in its tail, where values are rare.
    holes = (np.diff(levels) > 1) & (np.minimum(counts[:-1], counts[1:]) >= _COMMON)
    # Counts start at zero, and scores have five steps or more.
    numbered = levels[0] == 1 and levels[-1] <= 4
    dips = counts[1:-1] * _COMMON < np.minimum(counts[:-2], counts[2:])
    return bool(holes.any() or numbered or dips.any())
