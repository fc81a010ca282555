"""Finding the groups of rows in which a column is never known, so that nothing supports a fill.

A survey does not ask non-smokers how much they smoke, and an export of several forms leaves each
form's columns blank in the rows of the others. Both show as a group of rows, marked out by another
column (the *governor*), in which a column is blank far more consistently than chance allows.

The blanks are gaps only where the governor says that the values exist: it counts the rows, or says
that the column was not measured. Such a governor *excuses* them. Under the paper's rule, whose
answers never change, so does one that names a period or a site.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Mask, Rows
from pdi.config.schema_file import Condition
from pdi.schema.associations import Associations
from pdi.schema.cells import Cells, is_whole
from pdi.schema.conditions import failing, fails
from pdi.schema.roles import Role, informs
from pdi.tables.naming import vocabulary, words
from pdi.tables.persons import is_constant
from pdi.tables.table import Kind

_FALSE_ALARMS = 1e-3
"""The chance that a table whose blanks fall at random is given any skip pattern."""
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


_Finding = tuple[float, Condition]
"""A condition, after its surprise: minus the logarithm of the chance of so blank a group."""


@dataclass(frozen=True)
class Support:
    """Where a column has values."""

    applies_when: tuple[Condition, ...] = ()
    recorded_when: tuple[Condition, ...] = ()
    """The conditions whose governors excuse the blanks."""


class SkipFinder:
    def __init__(self, columns: Mapping[str, Cells], table: Associations, *, literal: bool) -> None:
        self._columns, self._share, self._literal = columns, table.share, literal
        self._governors = [own for own in columns.values() if _by_range(own) or _by_category(own)]
        self._candidates: dict[Condition, Array] = {}
        """Conditions to try as they stand, each with the rows that break it, as packed bits."""
        for condition in (
            *_switches(columns.values()),
            *_endings(columns.values(), table.subjects),
        ):
            self._candidates[condition] = np.packbits(failing(condition, columns))

    def support(self, target: Cells) -> Support:
        """Ask about the fullest columns first, since they govern the others."""
        if len(target.column.gaps) < _MIN_GROUP or not len(target.observed):
            return Support()
        found: list[Condition] = []
        open_rows = target.known.copy()
        open_rows[target.column.gaps] = True  # a code or a stray word is no evidence either way
        while best := self._best(target, open_rows, found):
            found.append(best)
            open_rows &= ~(group := failing(best, self._columns))
            if not best.listed and not self._excuses(best):
                # A limit that is sharp in one column also holds where values begin gradually.
                self._candidates[best] = np.packbits(group)
        excused = tuple(filter(self._excuses, found))
        return Support(tuple(own for own in found if own not in excused), excused)

    def _best(self, target: Cells, open_rows: Mask, found: list[Condition]) -> Condition | None:
        blanks, closed = np.flatnonzero(open_rows & ~target.known), np.flatnonzero(~open_rows)
        bits, rows = np.packbits(target.known), int(open_rows.sum())
        findings: list[_Finding] = []
        for governor in (own for own in self._governors if own is not target):
            totals = governor.counts - _tally(governor, closed)
            held = totals - _tally(governor, blanks)
            if (held < _EXCEPTIONS * totals).any() and held.any():
                findings += _blank_categories(governor, totals, held)
                findings += _blank_ends(governor, totals, held, self._share)
        for own, broken in self._candidates.items():
            if not (broken & bits).any() and target.name not in (own.column, own.before, own.until):
                group = int(np.count_nonzero(failing(own, self._columns) & open_rows))
                findings.append((_surprise(rows, rows - len(blanks), group, 0) - math.log(2), own))
        least = math.log(2 * len(self._columns) ** 2 / _FALSE_ALARMS) / self._share
        taken, coverage = {own.column for own in found}, _COVERAGE[bool(found)]
        sure = [(s, own) for s, own in findings if s > least and own.column not in taken]
        # That another column is empty is the last resort: it often has the same governor.
        sure = [
            (surprise, own)
            for surprise, own in sure
            if not own.empty and self._columns[own.column].known[target.known].mean() >= coverage
        ] or [finding for finding in sure if finding[1].empty]
        most = max((surprise for surprise, _ in sure), default=0)
        # Age in years and in months mark out nearly the same rows. The plainer one is the rule.
        alike = [finding for finding in sure if finding[0] > 0.85 * most]
        return max(alike, key=self._plainness)[1] if alike else None

    def _plainness(self, finding: _Finding) -> tuple[int, float, bool]:
        governor = self._columns[finding[1].column]
        return len(governor.observed), round(finding[0], 6), not self._excuses(finding[1])

    def _excuses(self, condition: Condition) -> bool:
        cells = self._columns[condition.column]
        if condition.before or condition.until or (condition.empty and cells.role is not Role.FLAG):
            return False
        failed = cells.distinct[fails(condition, cells, cells.distinct)] if condition.listed else ()
        unanswered = (_NO_ANSWER.fullmatch(str(cells.scalar(value))) for value in failed)
        recording = self._literal if _is_occasion(cells) else _marks_recording(cells)
        return recording or (len(failed) > 0 and all(unanswered))


def _by_range(cells: Cells) -> bool:
    """A measurement that is blank beyond some value of another is missing at random, not skipped.
    So only an age or a count governs by its range."""
    if cells.column.categorical or _is_age(cells):
        return not cells.column.categorical
    few = cells.column.kind is Kind.NUMBER and len(cells.column.labels) <= _MAX_WHOLE_NUMBERS
    return few and not cells.role and bool(is_whole(cells.distinct).all())


def _by_category(cells: Cells) -> bool:
    count = len(cells.column.labels)
    if cells.column.categorical:
        return not cells.role and 1 < count <= _MAX_CATEGORIES
    numbered = 0 < count <= _MAX_NUMBERED_CATEGORIES and np.ptp(cells.distinct) <= count
    return _by_range(cells) and bool(numbered or _is_occasion(cells))


def _switches(columns: Iterable[Cells]) -> Iterator[Condition]:
    """A box may be ticked, an amount such as a loan may be zero, and any column may be empty."""
    for cells in (cells for cells in columns if len(cells.observed)):
        if not cells.known.all():
            yield Condition(cells.name, empty=True)
        if cells.role is Role.FLAG:
            yield _listing(cells, np.ones(len(cells.distinct), bool))
        elif cells.is_quantity and cells.distinct[0] == 0 and not cells.column.categorical:
            yield Condition(cells.name, minimum=cells.scalar(cells.distinct[1]))


def _endings(columns: Iterable[Cells], subjects: Rows | None) -> Iterator[Condition]:
    """Pair each time with each end that a subject may have, such as the date of death."""
    if subjects is None:
        return
    usable = [own for own in columns if own.is_quantity and informs(own.column)]
    order = np.argsort(subjects, kind="stable")
    again = np.diff(subjects[order]) == 0
    times = [own for own in usable if np.mean(np.diff(own.values[order])[again] > 0) > 0.75]
    ends = [own for own in usable if times and is_constant(own.column, subjects)]
    for time, end in itertools.product(times, ends):
        if time.column.kind is end.column.kind:
            yield Condition(time.name, before=end.name)
            yield Condition(time.name, until=end.name)


def _is_age(cells: Cells) -> bool:
    return cells.numeric and bool(_AGE.intersection(words(cells.name)))


def _marks_recording(cells: Cells) -> bool:
    """Whether it says if something was measured, or only ascends through the file."""
    if len(cells.distinct) <= 2:
        return bool(_RECORDING.intersection(words(cells.name)))
    many = not cells.column.categorical and len(cells.distinct) > _MAX_NUMBERED_CATEGORIES
    return many and not _is_age(cells) and bool((np.diff(cells.observed) >= 0).all())


def _is_occasion(cells: Cells) -> bool:
    named = set(words(cells.name))
    occasion = bool(_OCCASION & named) and named <= _OCCASION | _FILLER
    return not _is_age(cells) and (occasion or all(map(_YEAR.search, cells.column.labels)))


def _tally(governor: Cells, rows: Rows) -> Rows:
    return np.bincount(governor.levels[rows] + 1, minlength=len(governor.distinct) + 1)[1:]


def _blank_categories(cells: Cells, totals: Rows, held: Rows) -> Iterator[_Finding]:
    """By level, `totals` counts the rows, and `held` those in which the target has a value."""
    rest = (held.sum() - held) / np.maximum(totals.sum() - totals, 1)
    blank = (totals > 0) & (held <= _EXCEPTIONS * rest * totals)
    if totals[blank].max(initial=0) < _MIN_GROUP or not _by_category(cells):
        return
    # Conditions ignore letter case, so `Yes` cannot be ruled out while `yes` has values.
    blank &= ~cells.among(cells.distinct, map(cells.scalar, cells.distinct[(held > 0) & ~blank]))
    surprise = _surprise(totals.sum(), held.sum(), totals[blank].sum(), held[blank].sum())
    yield surprise - _log_choose(int((totals > 0).sum()), int(blank.sum())), _listing(cells, ~blank)


def _listing(cells: Cells, allowed: Mask) -> Condition:
    """Name the allowed ones of the column's distinct values, or the others if they are fewer."""
    if 2 * np.count_nonzero(allowed) <= len(allowed) + 1 or allowed.all():
        return Condition(cells.name, tuple(map(cells.scalar, cells.distinct[allowed])))
    return Condition(cells.name, other_than=tuple(map(cells.scalar, cells.distinct[~allowed])))


def _blank_ends(cells: Cells, totals: Rows, held: Rows, share: float) -> Iterator[_Finding]:
    """Find the lowest levels, the highest, or both, in which the target has no value."""
    bounds, group = {}, 0
    for order in () if cells.column.categorical else (1, -1):
        rows, values = totals[::order], held[::order]
        edge = int(np.argmax(values > 0))
        if _is_sharp(share * rows[:edge].sum(), rows[edge:], values[edge:]):
            bounds[order] = cells.scalar(cells.distinct[::order][edge])
            group += int(rows[:edge].sum())
    if bounds:
        surprise = _surprise(totals.sum(), held.sum(), group, 0) - math.log(len(totals))
        yield surprise, Condition(cells.name, minimum=bounds.get(1), maximum=bounds.get(-1))


def _is_sharp(group: float, rows: Array, values: Array) -> bool:
    """A rule sets in at once. Answers that only dwindle, as with age, also end in a blank group.

    So at the rate of the rows next to it, the group would hardly have been without a value.
    """
    near = int(np.searchsorted(np.cumsum(values), _EDGE_VALUES)) + 1
    rate = values[:near].sum() / (rows[:near].sum() + 1)
    sudden = rate >= _EDGE_SHARPNESS * values.sum() / rows.sum()
    return bool(-group * np.log1p(-rate) >= (_EDGE_SURPRISE if sudden else _CLIFF_SURPRISE))


def _surprise(rows: int, held: int, group: int, held_in_group: int) -> float:
    """The hypergeometric law gives the chance that a group has so few of the rows with a value."""
    ways = _log_choose(group, held_in_group) + _log_choose(rows - group, held - held_in_group)
    return _log_choose(rows, held) - ways


def _log_choose(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)
