"""Dates and times: recognising them, counting them from 1970, and writing them back alike.

strptime takes a fixed format, and dateutil guesses anew for each cell. A column needs one order of
day and month, with freedom in padding and in whether a time follows.
"""

import contextlib
import functools
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, timezone
from decimal import Decimal

import numpy as np

from pdi.arrays import Floats
from pdi.tables.kinds import Kind
from pdi.tables.texts import Texts

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {name[:size]: n for n, name in enumerate(_MONTHS, 1) for size in (3, 4, 9)}
_NAME = f"(?P<name>{'|'.join(_MONTH_NUMBERS)})"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d{1,9})?)?"
    r"(?: ?(?P<half>[ap]m))?(?: ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?))?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    # 1.2.10 is more likely a version than a date.
    rf"(?!\d\.\d\d?\.\d\d$|\d\d\.\d\.\d\d$)(?P<first>\d\d?)[-/.](?P<next>\d\d?)[-/.]{_YEAR}",
    rf"(?P<day>\d\d?)\.?[- ]?{_NAME}\.?[- ]?{_YEAR}",
    rf"{_NAME}\.? (?P<day>\d\d?),? (?P<year>\d{{4}})",
)
_PATTERNS = [re.compile(rf"(?ai){day}(?:(?:T|,? +){_CLOCK})?") for day in _DAYS]
_TIME = re.compile(f"(?ai){_CLOCK}")
_ISO_SHAPE = re.compile(r"9999-99-99([T ]99:99(:99(\.9+)?)?(Z|[+-]99:?99)?)?")
_FRACTION = re.compile(r":\d\d[.,](\d*[1-9])")
_EPOCH = datetime(1970, 1, 1)
_SECOND = timedelta(seconds=1)
DAY = 86_400
FIRST_SHORT_YEAR = 1969


@dataclass(frozen=True)
class DateStyle:
    kind: Kind
    example: str
    """New values are written like this one."""
    day_first: bool = True
    padded: bool = True
    day_begins: int = 0
    """Times of day count from so many seconds after midnight to a day later."""

    def floats(self, labels: Texts) -> Floats:
        """Raises ValueError if a label is not in the calendar."""
        if self.kind is not Kind.DATE and _has_fractions(labels):
            return np.array(self.exact(labels), np.float64)
        return self._whole(labels)

    def _whole(self, labels: Texts) -> Floats:
        """Return the days of dates, and the whole seconds of anything else."""
        seconds = _whole_seconds(labels, self.day_first)
        if self.day_begins:
            return (seconds - self.day_begins) % DAY + self.day_begins
        return seconds / DAY if self.kind is Kind.DATE else seconds

    def exact(self, labels: Texts) -> list[Decimal]:
        pairs = zip(np.floor(self._whole(labels)).tolist(), _fractions(labels), strict=True)
        return [int(whole) + Decimal(f"0{fraction}") for whole, fraction in pairs]

    def in_iso(self, labels: Texts) -> list[str]:
        """Write each value in UTC, and a midnight as its date, whatever the column's others are."""
        seconds = _whole_seconds(labels, self.day_first).astype("datetime64[s]")
        stamps = np.strings.replace(np.datetime_as_string(seconds), "T", " ").tolist()
        texts = map(str.__add__, stamps, _fractions(labels))
        if self.kind is Kind.TIME:
            return [text.partition(" ")[2] for text in texts]
        return [text.removesuffix(" 00:00:00") for text in texts]

    @functools.cached_property
    def parts(self) -> dict[str, str]:
        """The example's parts, by the names that they have in the patterns."""
        return _parts(self.example)

    def rounded(self, value: Decimal) -> Decimal:
        """Round a time as finely as the example is written, and keep a time of day in its day."""
        if self.kind is Kind.DATE:
            return value
        decimals = len(self.parts.get("fraction", "")[1:])
        step = Decimal(1).scaleb(-decimals) if "second" in self.parts else Decimal(60)
        value = round(value / step) * step
        return value - DAY * math.floor((value - self.day_begins) / DAY) * (self.kind is Kind.TIME)

    def spell(self, value: Decimal) -> str:
        found, parts = match(self.example), self.parts
        assert found
        seconds = value * DAY if self.kind is Kind.DATE else self.rounded(value)
        whole, fraction = math.floor(seconds), parts.get("fraction", "")
        new = self._fields(_EPOCH + whole * _SECOND + _offset(parts.get("zone")), parts)
        new["fraction"] = fraction[:1] + f"{seconds - whole:.{len(fraction[1:])}f}"[2:]
        text = self.example
        for name in sorted(parts.keys() & new.keys(), key=found.start, reverse=True):
            text = text[: found.start(name)] + new[name] + text[found.end(name) :]
        return text

    def _fields(self, moment: datetime, parts: dict[str, str]) -> dict[str, str]:
        width = 2 if self.padded else 1
        day, month = f"{moment.day:0{width}}", f"{moment.month:0{width}}"
        hour = (moment.hour - 1) % 12 + 1 if "half" in parts else moment.hour
        name, half = parts.get("name", ""), "am" if moment.hour < 12 else "pm"
        short = len(parts.get("year", "")) == 2 and 0 <= moment.year - FIRST_SHORT_YEAR < 100
        return {
            "year": f"{moment.year:04}"[2 if short else 0 :],
            "month": month,
            "day": day,
            "first": day if self.day_first else month,
            "next": month if self.day_first else day,
            "name": _cased(_MONTHS[moment.month - 1][: 9 if name.lower() in _MONTHS else 3], name),
            "hour": f"{hour:0{width}}",
            "minute": f"{moment.minute:02}",
            "second": f"{moment.second:02}",
            "half": _cased(half, parts.get("half", "")),
        }


ISO_STYLES = {
    Kind.DATE: DateStyle(Kind.DATE, "1970-01-01"),
    Kind.DATETIME: DateStyle(Kind.DATETIME, "1970-01-01 00:00:00"),
    Kind.TIME: DateStyle(Kind.TIME, "00:00:00"),
}


def match(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in (*_PATTERNS, _TIME))), None)


def possible_styles(labels: Texts) -> list[DateStyle]:
    """Return the ways to read all labels as dates: two if day and month could be swapped."""
    if not labels or not all(map(match, labels.shapes)):
        return []
    matches = list(filter(None, map(match, labels.shapes)))
    clocks = {found.re is _TIME for found in matches}
    if len(clocks) > 1:
        return []
    swappable = any("first" in found.re.groupindex for found in matches)
    padded = not any(len(part) == 1 for f in matches for part in f.groups("") if part.isdigit())
    example = max(labels, key=len)
    if "may" in example.lower():  # it does not show whether months are abbreviated
        example = next((label for label in labels if "may" not in label.lower()), example)
    styles = []
    for day_first in (True, False) if swappable else (True,):
        try:
            seconds = _whole_seconds(labels, day_first)
        except ValueError:
            continue
        timed = (seconds % DAY).any() or _has_fractions(labels)
        kind = Kind.TIME if True in clocks else Kind.DATETIME if timed else Kind.DATE
        styles.append(DateStyle(kind, example, day_first, padded))
    return styles


def day_begins(seconds: Floats) -> int:
    """Return where to cut the day so that these times stay together: opposite their centre, if they
    have one. Two parties with like times must count alike, so the centre is taken to lie between
    04:00 and 28:00, since few things centre on four in the morning."""
    centre = np.exp(2j * np.pi * seconds / DAY).mean()
    if len(seconds) < 3 or abs(centre) < 0.5:
        return 0
    return 3600 * round((float(np.angle(centre)) * 12 / np.pi - 4) % 24 + 4 - 12)


def is_date(text: str) -> bool:
    for day_first in (True, False):
        with contextlib.suppress(ValueError):
            return bool(parse(text, day_first))
    return False


def _fractions(labels: Texts) -> list[str]:
    """Return each label's fraction of a second, such as .25, or else ''."""
    return [f".{found[1]}" if found else "" for found in map(_FRACTION.search, labels)]


def _has_fractions(labels: Texts) -> bool:
    return any(map(_FRACTION.search, labels.shapes)) and bool(_FRACTION.search(labels.packed))


def _whole_seconds(labels: Texts, day_first: bool) -> Floats:
    iso = all(map(_ISO_SHAPE.fullmatch, labels.shapes))
    if iso and not any(text[-1] == "Z" or {"+", "-"} & {*text[10:]} for text in labels.shapes):
        stamps = np.array(labels.unpacked(), "datetime64[us]").astype("datetime64[s]")
        if stamps.min() >= np.datetime64(datetime.min):
            return stamps.astype(np.float64)
    moments = map(datetime.fromisoformat, labels) if iso else (parse(t, day_first) for t in labels)
    aware = _EPOCH.replace(tzinfo=UTC)
    return np.array([(m - (aware if m.tzinfo else _EPOCH)) // _SECOND for m in moments], np.float64)


def _parts(text: str) -> dict[str, str]:
    if not (found := match(text)):
        raise ValueError(f"{text!r} is no date")
    return {name: part for name, part in found.groupdict().items() if part}


def moment(text: str) -> datetime | time:
    """Return a date, or a time alone, as a file without time zones stores it."""
    plain = parse(text).replace(tzinfo=None)
    return plain if "year" in _parts(text) else plain.time()


def parse(text: str, day_first: bool = True) -> datetime:
    """A time alone falls on the first day of 1970."""
    parts = _parts(text)
    if "first" in parts:
        parts["day"], parts["month"] = (parts["first"], parts["next"])[:: 1 if day_first else -1]
    year, hour = int(parts.get("year", 1970)), int(parts.get("hour", 0))
    if len(parts.get("year", "")) == 2:
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    if "half" in parts and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    return datetime(
        year,
        _MONTH_NUMBERS[parts["name"].lower()] if "name" in parts else int(parts.get("month", 1)),
        int(parts.get("day", 1)),
        hour,
        int(parts.get("minute", 0)),
        int(parts.get("second", 0)),
        int(parts.get("fraction", "")[1:7].ljust(6, "0")),
        timezone(_offset(parts["zone"])) if "zone" in parts else None,
    )


def _offset(zone: str | None) -> timedelta:
    if zone is None or zone[0] not in "+-":
        return timedelta()
    digits = zone[1:].replace(":", "")
    return int(f"{zone[0]}1") * timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))


def _cased(word: str, like: str) -> str:
    return word.upper() if like.isupper() else word if like.islower() else word.title()
