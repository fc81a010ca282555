"""Values that may be codes for "refused" or "unknown", such as 997, -9 or 9999-12-31.

A code is conventional in form, lies at an end of its column, and stands apart from the rest. No
such value is certain to be a code, so its cells are neither learnt from nor filled.
"""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.tables.column import Column
from pdi.tables.dates import DAY
from pdi.tables.kinds import Kind
from pdi.tables.texts import Texts

_CODE = re.compile(
    r"[7-9]|9[4-9]|99+\d|99+(\.9+)?|([5-8])\2+|9+8+|8+[79]|7+[89]|([1-4])\3{3,}"
    # The ends of the computer's integers and floats.
    r"|3276[78]|65535|214748364[78]|4294967295|9\.22\d*e\+18|(1|3\.40\d*|9\.9\d*)e\+3\d"
)
_PLACEHOLDER_DAYS = np.array(
    [
        *("0001-01-01", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"),
        *("1901-01-01", "1904-01-01", "1960-01-01", "1970-01-01", "2099-01-01", "2099-12-31"),
    ],
    "datetime64[D]",
).astype(np.float64)
_LONG_AGO, _FAR_FUTURE = np.array(["1905", "2999"], "datetime64[D]").astype(np.float64)
_PLAINEST = [sign * (10**n - less) for sign in (1, -1) for n in range(3, 10) for less in (1, 2, 3)]
_NO_ANSWER = re.compile(
    r"(?i)refus\w+|(don.?t|do not|does not) know|no answer|missing|declined to (answer|state)"
    r"|not (stated|ascertained|available|known)|prefer not to (say|answer)"
)
_MAX_CODES = 9
_MIN_ROWS_APART = 3
_ROWS_EXPECTED_BETWEEN = 10


def without_codes(column: Column, vouched: Collection[str], *, by_form: bool = False) -> Column:
    """Set the suspected cells aside. `vouched` are the texts that the user says are values.

    With `by_form`, the other cells have no say, so only the plainest codes are suspected.
    """
    labels, found = column.labels, _suspected(column, by_form)
    for at in np.flatnonzero(found).tolist():
        found[at] = labels[at] not in vouched and _as_option(labels[at]) not in vouched
    if not found.any():
        return column
    return replace(column.setting_aside(found), suspected=column.without(~found))


def with_codes(column: Column) -> Column:
    """Take the suspected cells for values again."""
    if (own := column.suspected) is None or column.stray is None:
        return column
    codes = np.where(own.known, own.codes + len(column.labels), column.codes)
    whole = replace(column, codes=codes, labels=Texts.of([*column.labels, *own.labels]))
    whole = replace(whole, stray=column.stray & ~own.known, suspected=None)
    return whole if column.numbers is None else whole.read_as(column.style)


def suspected_codes(column: Column) -> list[str]:
    """Return the codes that were set aside, as `--na` takes them, in ascending order."""
    if column.suspected is None:
        return []
    labels = column.suspected.texts
    order = np.argsort(list(labels) if column.numbers is None else column.style.floats(labels))
    return list(dict.fromkeys(_as_option(labels[at]) for at in order.tolist()))


def _as_option(label: str) -> str:
    plain = re.fullmatch(r"(-?[1-9]\d*|0)[.,](?!000$)0*", label)
    return plain[1] if plain else label


def _suspected(column: Column, by_form: bool) -> Mask:
    """Mark the labels. A code with a meaning is a value, unless it means "no answer"."""
    labels = column.texts
    if column.numbers is None:
        found = np.fromiter(map(bool, map(_NO_ANSWER.fullmatch, labels)), bool, len(labels))
        return np.asarray(found & (by_form or not found.all()))
    found = np.zeros(len(labels), bool)
    if column.kind not in (None, Kind.TIME):
        levels, counts = np.unique(column.numbers[column.known], return_counts=True)
        if column.kind is Kind.NUMBER:
            suspected = np.isin(levels, _PLAINEST) if by_form else _among_numbers(levels, counts)
        else:
            days = levels / (1 if column.kind is Kind.DATE else DAY)
            plainest = (days < _LONG_AGO) & np.isin(days, _PLACEHOLDER_DAYS) | (days >= _FAR_FUTURE)
            suspected = plainest if by_form else _among_dates(days, counts)
        found[column.codes[np.isin(column.numbers, levels[suspected])]] = True
    named = [code for code, text in column.value_labels.items() if _NO_ANSWER.fullmatch(text)]
    return np.asarray((found & ~labels.among(column.value_labels)) | labels.among(named))


def _among_numbers(levels: Floats, counts: Rows) -> Mask:
    suspected = np.zeros(len(levels), bool)
    if len(levels) == 1:
        return np.array([_is_code(levels[0]) and not -99 < levels[0] < 999])
    # Codes at one end would hide those at the other, by widening the range.
    below = _negative_codes(levels, counts)
    above = _codes_above(levels[below:], counts[below:])
    rest = slice(len(levels) - above)
    below = below or _codes_above(-levels[rest][::-1], counts[rest][::-1], mirrored=True)
    suspected[:below] = suspected[len(levels) - above :] = True
    if _zero_stands_apart(levels[~suspected], counts[~suspected]):
        suspected |= levels == 0
    return suspected


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{abs(value):.15g}"))


def _negative_codes(levels: Floats, counts: Rows) -> int:
    """Return how many values are negative, if they all seem codes in a column that has no sign."""
    size = int((levels < 0).sum())
    if not 0 < size <= _MAX_CODES or size == len(levels):
        return 0
    negative, rows, high = levels[:size], int(counts[:size].sum()), levels[-1]
    if not all(value in range(-9, 0) or _is_code(value) for value in negative.tolist()):
        return 0
    if negative[-1] <= -7 and (negative[0] <= -9 or rows > 1):
        return size if size == 1 or not np.isin(-negative, levels).all() or high > 10 else 0
    if len(levels) > _MAX_CODES and levels[size] > max(high / 5, -5 * negative[0]):
        return size  # the other values come nowhere near zero
    # Small negative numbers may also be one half of a scale, or the tail of a measurement.
    if rows < 2 * size or (high < max(5, -2 * negative[0]) and negative[0] > -7):
        return 0
    unbroken = levels[size] <= 1 and negative[0] == -size
    return 0 if size > 1 and unbroken and rows <= 2 * size * counts[size] else size


def _codes_above(levels: Floats, counts: Rows, *, mirrored: bool = False) -> int:
    """Return how many of the largest values are codes."""
    longest = 0
    while longest < min(_MAX_CODES, len(levels) - 1) and levels[-1 - longest] > 0:
        if not _is_code(levels[-1 - longest]):
            break
        longest += 1
    for size in range(longest, 0, -1):
        rest, lowest, rows = levels[:-size], levels[-size], counts[-size:].sum()
        distance = lowest - rest[-1]
        if lowest < 10:  # such as 8 and 9 after a scale from 1 to 5
            scale = rest[0] in (0, 1) and len(rest) > 1 and (np.diff(rest) == 1).all()
            if scale and counts[-size - 1] >= 5 and distance > (1 if rows > 2 else 2):
                return 0 if mirrored else size
        elif distance > max(rest[-1] - rest[0], lowest / 8) + 1 and (lowest >= 99 or rows > 1):
            return size
        elif lowest >= 77 and rows >= _MIN_ROWS_APART and len(rest) > _MAX_CODES:
            # The column is dense up to its last value, and then empty up to the codes.
            spacing = np.median(np.diff(rest[-_MAX_CODES:]))
            near = counts[:-size][rest > rest[-1] - distance / 2].sum()
            if distance > 5 * spacing and near >= _ROWS_EXPECTED_BETWEEN:
                return size
    return 0


def _zero_stands_apart(levels: Floats, counts: Rows) -> bool:
    """Whether a measurement that never comes near zero has some zeros. Many zeros are real, as in
    the cost of claims, and so is one that is only a few steps away."""
    if len(levels) <= 10 or levels[0] != 0 or 3 * counts[0] > counts.sum():
        return False
    step, middle = np.median(np.diff(levels[1:11])), np.median(np.repeat(levels[1:], counts[1:]))
    return bool(levels[1] >= max(5, 5 * step, middle / 4))


def _among_dates(days: Floats, counts: Rows) -> Mask:
    usual = np.isin(np.floor(days), _PLACEHOLDER_DAYS) | (days >= _FAR_FUTURE)
    if usual.all():
        return np.asarray(days >= _FAR_FUTURE)
    low, high = days[~usual][[0, -1]]
    distance = np.maximum(low - days, days - high)
    apart = (distance > high - low) | (counts >= _MIN_ROWS_APART)
    return np.asarray(usual & apart & (distance > 2 * 366))
