"""Finding the groups of rows in which a column is never known, so that nothing supports a fill.

A survey does not ask non-smokers how much they smoke, and an export of several forms leaves each
form's columns blank in the rows of the others. Both show as a group of rows, marked out by another
column (the *governor*), in which a column is blank far more consistently than chance allows.

The blanks are gaps only where the governor says that the values exist: it names a period or a site,
or says that the column was not measured. Such a governor *excuses* them.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.schema_file import Condition
from pdi.schema.cells import Cells, is_whole
from pdi.schema.conditions import failing, fails
from pdi.schema.roles import Role
from pdi.tables.column import key
from pdi.tables.naming import vocabulary, words
from pdi.tables.persons import is_constant
from pdi.tables.table import MISSING, Kind

_FALSE_ALARMS = 1e-3
"""The chance that a table whose blanks fall at random is given any skip pattern."""
_FALSE_ALARMS_IF_SPARSE = 1e-2
"""The same chance for one sparse column, whose few values could never meet the stricter one."""
_SPARSE = 0.2
_MIN_GROUP = 5
_EXCEPTIONS = 0.02
"""A group may have values at this fraction of the other rows' rate, as typing errors."""
_MAX_CATEGORIES = 64
_MAX_NUMBERED_CATEGORIES = 12
_MAX_WHOLE_NUMBERS = 130
_EDGE_VALUES = 8
_EDGE_SHARPNESS = 0.55
_EDGE_SURPRISE = 11
_CLIFF_SURPRISE = 45
_COVERAGE = (0.1, 0.6)
"""In what share of the rows with a value a first governor, and a further one, must be known."""

_AGE = vocabulary("age alter edad idade leeftijd birth born dob birthdate birthyear yob")
_OCCASION = vocabulary(
    """year yr wave period month quarter cycle round visit week season day time timepoint
    site centre center hospital clinic lab batch study cohort station"""
)
_FILLER = vocabulary("survey study calendar data id no nr number name code of")
_RECORDING = vocabulary(
    "measured missing observed recorded tested available reported imputed filled na"
)
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_NO_ANSWER = re.compile(
    r"(?i)(not|un)[ _]?(measured|recorded|tested|done|known)|missing|refused|no[ _]?response"
)


@dataclass(frozen=True)
class _Governor:
    cells: Cells
    levels: Rows
    """Per row, a position in `values`, or MISSING."""
    values: Floats
    totals: Rows
    by_category: bool
    by_range: bool
    excuses: bool
    """Whether it marks rows in which a column was merely not recorded."""


@dataclass(frozen=True)
class _Finding:
    surprise: float
    """Minus the logarithm of the chance of so blank a group."""
    condition: Condition
    excuses: bool = False


@dataclass(frozen=True)
class Support:
    """Where a column has values."""

    applies_when: tuple[Condition, ...] = ()
    recorded_when: tuple[Condition, ...] = ()
    """The conditions whose governors excuse the blanks."""


class SkipFinder:
    def __init__(self, columns: Mapping[str, Cells], subjects: Rows | None, share: float) -> None:
        """Where a subject has several rows, only a share of them is independent evidence."""
        self._columns, self._share = columns, share
        self._governors = list(filter(None, map(_governor, columns.values())))
        self._known_bits = np.array([np.packbits(cells.known) for cells in columns.values()])
        self._candidates = {} if subjects is None else dict(_endings(columns, subjects))
        """Conditions to try as they stand, each with the rows that break it, as packed bits."""
        self._ruled_out: dict[str, Mask] = {}

    def support(self, target: Cells) -> Support:
        """Ask about the fullest columns first, since they govern the others."""
        blank, stray = ~target.known, target.column.stray
        if np.count_nonzero(blank if stray is None else blank & ~stray) < _MIN_GROUP or blank.all():
            return Support()
        found: dict[str, Condition] = {}
        excused: list[Condition] = []
        open_rows, ruled_out = np.ones(len(blank), bool), np.zeros(len(blank), bool)
        while best := self._best(target, open_rows):
            governor = self._columns[best.condition.column]
            group = failing(best.condition, self._columns)
            if not (open_rows & group).any():  # the bound cannot be written exactly
                break
            open_rows &= ~group
            if best.excuses:
                excused.append(best.condition)
                continue
            found[governor.name] = _both(governor, found.get(governor.name), best.condition)
            if not (best.condition.listed or best.condition.empty):
                # A limit that is sharp in one column also holds where the values begin gradually.
                self._candidates[best.condition] = np.packbits(group)
            inherited = self._ruled_out.get(governor.name)
            if inherited is not None and not target.known[inherited].any():
                group = group | inherited
            ruled_out |= group
            open_rows &= ~group
        for other in self._other_forms(target, open_rows):
            unrecorded = ~(open_rows | ruled_out)
            if other.name not in found and not other.known[unrecorded].any():
                found[other.name] = Condition(other.name, empty=True)
                ruled_out |= other.known
        self._ruled_out[target.name] = ruled_out & blank
        return Support(tuple(found.values()), tuple(excused))

    def _is_sure(self, surprise: float, target: Cells) -> bool:
        count, sparse = len(self._columns), len(target.observed) < _SPARSE * len(target.known)
        chance = _FALSE_ALARMS_IF_SPARSE if sparse else _FALSE_ALARMS / (2 * count)
        return surprise * self._share > math.log(count / chance)

    def _best(self, target: Cells, open_rows: Mask) -> _Finding | None:
        blanks, closed = np.flatnonzero(open_rows & ~target.known), np.flatnonzero(~open_rows)
        findings: list[_Finding] = []
        coverage = _COVERAGE[len(closed) > 0] * np.count_nonzero(target.known & open_rows)
        for governor in self._governors:
            if governor.cells is target:
                continue
            totals = governor.totals - _tally(governor, closed)
            held = totals - _tally(governor, blanks)
            if held.sum() >= coverage and (held < _EXCEPTIONS * totals).any():
                findings += _blank_categories(governor, totals, held)
                findings += _blank_ends(governor, totals, held, self._share)
        bits, rows = np.packbits(target.known), int(open_rows.sum())
        for condition, broken in self._candidates.items():
            if not (broken & bits).any() and target.name not in (condition.before, condition.until):
                group = np.count_nonzero(failing(condition, self._columns) & open_rows)
                surprise = _surprise(rows, rows - len(blanks), int(group), 0)
                findings.append(_Finding(surprise - math.log(len(self._candidates)), condition))
        sure = [own for own in findings if self._is_sure(own.surprise, target)]
        most = max((own.surprise for own in sure), default=0)
        # Age in years and in months mark out nearly the same rows. The plainer one is the rule.
        alike = (own for own in sure if own.surprise > 0.85 * most)
        return max(alike, key=self._plainness, default=None)

    def _plainness(self, finding: _Finding) -> tuple[int, float, bool]:
        known = len(self._columns[finding.condition.column].observed)
        return known, finding.surprise, not finding.excuses

    def _other_forms(self, target: Cells, open_rows: Mask) -> Iterator[Cells]:
        """Yield columns that never have a value in the same row as this one."""
        held, rows = int((target.known & open_rows).sum()), int(open_rows.sum())
        apart = np.asarray(~(self._known_bits & np.packbits(target.known)).any(axis=1))
        others = [cells for cells, own in zip(self._columns.values(), apart, strict=True) if own]
        sizes = {cells.name: int((cells.known & open_rows).sum()) for cells in others}
        left = open_rows.copy()
        for other in sorted(others, key=lambda cells: -sizes[cells.name]):
            size = sizes[other.name]
            if size < _MIN_GROUP or not self._is_sure(_surprise(rows, held, size, 0), target):
                return
            if (other.known & left).any():
                left &= ~other.known
                yield other


def _governor(cells: Cells) -> _Governor | None:
    count = len(cells.column.labels)
    if cells.role is Role.FLAG:
        levels, values = cells.known.astype(np.int64), np.array([np.nan, cells.distinct[0]])
        return _Governor(cells, levels, values, np.bincount(levels), True, False, _excuses(cells))
    if count < 2 or (cells.role and not _is_age(cells)):
        return None
    if cells.column.categorical:
        if count > _MAX_CATEGORIES:
            return None
        levels = cells.levels if cells.numeric else _without_case(cells)
        totals = np.bincount(levels + 1, minlength=len(cells.distinct) + 1)[1:]
        return _Governor(cells, levels, cells.distinct, totals, True, False, _excuses(cells))
    is_number = cells.column.kind is Kind.NUMBER
    counted = is_number and count <= _MAX_WHOLE_NUMBERS and bool(is_whole(cells.distinct).all())
    if counted or _is_age(cells):
        excuses = _excuses(cells)
        numbered = np.ptp(cells.distinct) <= count <= _MAX_NUMBERED_CATEGORIES
        few = bool(excuses or numbered)
        return _Governor(cells, cells.levels, cells.distinct, cells.counts, few, True, excuses)
    # A measurement that is blank beyond some value of another is missing at random, not skipped.
    # Only an amount of zero, such as no loan, rules a column out.
    if is_number and cells.observed.min() == 0 and cells.observed.max() > 0:
        levels = np.where(cells.known, cells.values > 0, MISSING)
        values = np.array([0, cells.observed[cells.observed > 0].min()])
        return _Governor(cells, levels, values, np.bincount(levels + 1)[1:], False, True, False)
    return None


def _endings(columns: Mapping[str, Cells], subjects: Rows) -> Iterator[tuple[Condition, Array]]:
    """Pair each time with each end that a subject may have, as a visit's date with that of death.
    With each condition come the rows that break it, as packed bits."""
    usable = [own for own in columns.values() if own.is_quantity and len(own.distinct) > 2]
    order = np.argsort(subjects, kind="stable")
    again = np.diff(subjects[order]) == 0
    times = [own for own in usable if np.mean(np.diff(own.values[order])[again] > 0) > 0.75]
    ends = [own for own in usable if is_constant(own.column, subjects)] if times else []
    for time in times:
        for end in (own for own in ends if own.column.kind is time.column.kind):
            for condition in (
                Condition(time.name, before=end.name),
                Condition(time.name, until=end.name),
            ):
                if (later := failing(condition, columns)).any():
                    yield condition, np.packbits(later)


def _without_case(cells: Cells) -> Rows:
    """Conditions ignore letter case, so `Yes` and `yes` must count as one level."""
    first: dict[str, int] = {}
    merged = [
        first.setdefault(key(text), at) for at, text in enumerate(cells.texts(cells.distinct))
    ]
    return np.asarray(np.array([*merged, MISSING])[cells.levels])


def _is_age(cells: Cells) -> bool:
    return cells.numeric and bool(_AGE.intersection(words(cells.name)))


def _excuses(cells: Cells) -> bool:
    named = words(cells.name)
    if _is_age(cells):
        return False
    if _RECORDING.intersection(named) and len(cells.distinct) <= 2:
        return True
    if _OCCASION.intersection(named) and set(named) <= _OCCASION | _FILLER:
        return True
    return all(map(_YEAR.search, cells.column.labels))


def _tally(governor: _Governor, rows: Rows) -> Rows:
    return np.bincount(governor.levels[rows] + 1, minlength=len(governor.values) + 1)[1:]


def _blank_categories(governor: _Governor, totals: Rows, held: Rows) -> Iterator[_Finding]:
    """By level, `totals` counts the rows, and `held` those in which the target has a value."""
    rest = (held.sum() - held) / np.maximum(totals.sum() - totals, 1)
    blank = (totals > 0) & ((held == 0) | (held <= _EXCEPTIONS * rest * totals))
    if not governor.by_category or totals[blank].max(initial=0) < _MIN_GROUP:
        return
    surprise = _surprise(totals.sum(), held.sum(), totals[blank].sum(), held[blank].sum())
    surprise -= _log_choose(int((totals > 0).sum()), int(blank.sum()))
    cells = governor.cells
    if cells.role is Role.FLAG:
        ticked = _listing(cells, np.ones(len(cells.distinct), bool))
        condition = ticked if blank[0] else Condition(cells.name, empty=True)
        yield _Finding(surprise, condition, governor.excuses)
        return
    unanswered = all(_NO_ANSWER.fullmatch(text) for text in cells.texts(governor.values[blank]))
    allowed = ~cells.among(cells.distinct, map(cells.scalar, governor.values[blank].tolist()))
    yield _Finding(surprise, _listing(cells, allowed), governor.excuses or unanswered)


def _listing(cells: Cells, allowed: Mask) -> Condition:
    """Name the allowed ones of the column's distinct values, or the others if they are fewer."""
    if 2 * np.count_nonzero(allowed) <= len(allowed) + 1:
        return Condition(cells.name, tuple(map(cells.scalar, cells.distinct[allowed].tolist())))
    others = cells.distinct[~allowed].tolist()
    return Condition(cells.name, other_than=tuple(map(cells.scalar, others)))


def _blank_ends(governor: _Governor, totals: Rows, held: Rows, share: float) -> Iterator[_Finding]:
    """Find the lowest levels, the highest, or both, in which the target has no value."""
    bounds, group = {}, 0
    for order in (1, -1) if governor.by_range else ():
        rows, values = totals[::order], held[::order]
        edge = int(np.argmax(values > 0))
        if _is_sharp(share * rows[:edge].sum(), rows[edge:], values[edge:]):
            bounds[order] = governor.cells.scalar(governor.values[::order][edge])
            group += int(rows[:edge].sum())
    if bounds:
        condition = Condition(governor.cells.name, minimum=bounds.get(1), maximum=bounds.get(-1))
        surprise = _surprise(totals.sum(), held.sum(), group, 0) - math.log(len(totals))
        yield _Finding(surprise, condition, governor.excuses)


def _is_sharp(group: float, rows: Array, values: Array) -> bool:
    """A rule sets in at once. Answers that only dwindle, as with age, also end in a blank group.

    So at the rate of the rows next to it, the group would hardly have been without a value.
    """
    near = int(np.searchsorted(np.cumsum(values), _EDGE_VALUES)) + 1
    rate = values[:near].sum() / (rows[:near].sum() + 1)
    sudden = rate >= _EDGE_SHARPNESS * values.sum() / rows.sum()
    return bool(-group * np.log1p(-rate) >= (_EDGE_SURPRISE if sudden else _CLIFF_SURPRISE))


def _both(cells: Cells, first: Condition | None, second: Condition) -> Condition:
    """Join two conditions on one governor, of which the second was found within the first."""
    if first is None or cells.role is Role.FLAG:
        return second
    if endings := [own for own in (first, second) if own.before or own.until]:
        return endings[0]
    if first.listed or second.listed:
        broken = fails(first, cells, cells.distinct) | fails(second, cells, cells.distinct)
        return _listing(cells, ~broken)
    return Condition(
        cells.name,
        minimum=first.minimum if second.minimum is None else second.minimum,
        maximum=first.maximum if second.maximum is None else second.maximum,
    )


def _surprise(rows: int, held: int, group: int, held_in_group: int) -> float:
    """The hypergeometric law gives the chance that a group has so few of the rows with a value."""
    ways = _log_choose(group, held_in_group) + _log_choose(rows - group, held - held_in_group)
    return _log_choose(rows, held) - ways


def _log_choose(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
