"""How SPSS, Stata and SAS count time. A date is a number there, and only its format says so.

pyreadstat knows few of the formats, and wraps durations at 24 hours.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from pdi.tables.sheet import Format

Moment = date | datetime | time | timedelta
_DAY, _SECOND, _MILLISECOND = timedelta(days=1), timedelta(seconds=1), timedelta(milliseconds=1)
_MICROSECOND = timedelta(microseconds=1)
_SPSS_EPOCH, _EPOCH = datetime(1582, 10, 14), datetime(1960, 1, 1)
_LEAP_SECONDS = [
    datetime(year, month, 1)
    for month, years in (
        (1, (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
        (7, (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
    )
    for year in years
]
"""The moments just after them."""


@dataclass(frozen=True)
class Scale:
    shows: type[Moment]
    """What the format shows. A number may hold more, such as a time beside a date."""
    unit: timedelta = _SECOND
    epoch: datetime = _EPOCH
    per_year: int = 0
    """For Stata's weeks, months, quarters and half years. Each is read as its first day."""
    leaps: bool = False
    """Whether leap seconds are counted."""
    may_last: bool = False
    """Whether a time beyond its day is a duration, and not a date with a time."""

    def moments(self, numbers: Sequence[float]) -> list[Moment]:
        """Return the numbers as the simplest type that hides no part of any.

        Raises OverflowError or ValueError if one is not in the calendar.
        """
        spans = list(map(self._span, numbers))
        if self.shows is time and all(s // _DAY == 0 for s in spans):
            return [(self.epoch + span).time() for span in spans]
        if self.shows is timedelta or self.may_last:
            return list(spans)
        if self.shows is date and not any(span % _DAY for span in spans):
            return [(self.epoch + span).date() for span in spans]
        return [self.epoch + span for span in spans]

    def number(self, moment: Moment) -> float:
        if isinstance(moment, timedelta):
            return moment / self.unit
        if isinstance(moment, time):
            moment = datetime.combine(self.epoch, moment)
        elif not isinstance(moment, datetime):
            moment = datetime.combine(moment, time())
        if self.per_year:  # the period whose first day is nearest
            first = (moment.year - self.epoch.year) * self.per_year
            periods = range(first, first + self.per_year + 1)
            return min(periods, key=lambda period: abs(self.epoch + self._span(period) - moment))
        return (moment - self.epoch + self._leaped(moment)) / self.unit

    def _leaped(self, moment: datetime) -> timedelta:
        return _SECOND * (self.leaps and sum(leap <= moment for leap in _LEAP_SECONDS))

    def _span(self, number: float) -> timedelta:
        if self.per_year:
            years, part = divmod(int(str(number).removesuffix(".0")), self.per_year)
            if self.per_year == 52:
                return datetime(1960 + years, 1, 1) + 7 * part * _DAY - self.epoch
            return datetime(1960 + years, 1 + part * 12 // self.per_year, 1) - self.epoch
        span = self.unit * number
        # A float of this size may miss a whole millisecond by a microsecond.
        rounded = round(span / _MILLISECOND) * _MILLISECOND
        if abs(span - rounded) < self.unit * float(np.spacing(abs(number))) + _MICROSECOND:
            span = rounded
        if self.leaps:
            span -= self._leaped(self.epoch + span - self._leaped(self.epoch + span))
        return span


_SAS = {
    r"DATE|DAY|DOWNAME|JUL(DAY|IAN)|MON(NAME|TH|YY)|QTRR?|YEAR|YYMON|(WEEK|WORD)DAT[EX]|WEEKDAY"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(YY)?WEEK[UVW]|([BE]|IS)8601DA|NLDATE\w*"
    r"|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO": Scale(date, _DAY),
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS)8601(D[NTXZ]|LX)"
    r"|NLDATM\w*|EURDFDT": Scale(datetime),
    r"TOD": Scale(time),
    r"TIME(AMPM)?|HHMM|HOUR|([BE]|IS)8601(T[MXZ]|LZ)|NLTIM(E|AP)": Scale(time, may_last=True),
    r"MMSS": Scale(timedelta),
}
_SPSS = {
    r"[AEJS]?DATE|MOYR|QYR|WKYR": Scale(date, epoch=_SPSS_EPOCH),
    r"DATETIME|YMDHMS": Scale(datetime, epoch=_SPSS_EPOCH),
    r"TIME": Scale(time, may_last=True),
    r"[DM]TIME": Scale(timedelta),
}
_STATA = {
    r"%-?t?d.*": Scale(date, _DAY),
    r"%-?tc[Hh][^CDJNYdjlnoy]*": Scale(time, _MILLISECOND),
    r"%-?tc.*": Scale(datetime, _MILLISECOND),
    r"%-?tC.*": Scale(datetime, _MILLISECOND, leaps=True),
    **{
        f"%-?t{letter}.*": Scale(date, per_year=count)
        for letter, count in zip("wmqh", (52, 12, 4, 2), strict=True)
    },
}


def scale_of(kind: Format, display_format: str | None) -> Scale | None:
    """Return how a variable with this format counts time, if it does."""
    name = display_format or ""
    if kind is not Format.STATA:
        name = name.upper().rstrip("0123456789.")
    scales = {Format.STATA: _STATA, Format.SPSS: _SPSS}.get(kind, _SAS)
    return next((scale for names, scale in scales.items() if re.fullmatch(names, name)), None)


def format_for(kind: Format, example: Moment) -> str | None:
    """Return a format for values of this type. Stata has none for durations."""
    spss, stata, sas = {
        date: ("SDATE10", "%td", "YYMMDD10"),
        datetime: ("DATETIME20", "%tc", "DATETIME19"),
        time: ("TIME8", "%tcHH:MM:SS", "TIME8"),
        timedelta: ("DTIME14", None, "TIME12"),
    }[type(example)]
    return {Format.SPSS: spss, Format.STATA: stata}.get(kind, sas)
