"""One column's values, and how to write another like them."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.errors import InputError
from pdi.tables.dates import ISO_STYLES, DateStyle, day_begins
from pdi.tables.kinds import Kind
from pdi.tables.numbers import NumberStyle, is_limit, is_number
from pdi.tables.texts import Texts, factorised

MISSING = -1
_LONGEST_NUMBER = 400
_NOISE_DECIMALS = 6
_HUGE_EXPONENT = re.compile(r"e[+-]?0*[1-9]\d{3,}$", re.IGNORECASE)
_FORMULA_GUARD = re.compile(r"""(?:^|(?<=[,;|]))'(?=[ "]*[-=+@])""")
_SYNONYMS = {"yes": "true", "no": "false"}

Value = Decimal | str
"""A fill on its way from a rule to the writer. A number, a date or a duration is exact, and in the
units of `Column.numbers`. A text is a label."""
Values = dict[tuple[int, int], Value]
"""The fill of each (row, column index)."""


@dataclass(frozen=True)
class Column:
    name: str
    index: int
    codes: Rows
    """Per row, a position in `labels`, or MISSING."""
    labels: Sequence[str]
    """The distinct texts."""
    numbers: Floats | None
    """Per row, with NaN for a gap; None if the column holds text."""
    style: NumberStyle | DateStyle = field(default_factory=NumberStyle)
    coded: bool = False
    """Whether its numbers or dates stand for categories."""
    boolean: bool = False
    admitted: bool = False
    """Whether the user named it, so that models use it even if it looks like an identifier."""
    marks: Mapping[str, int] = field(default_factory=dict)
    """How often each text stood for a gap."""
    asked_rows: int | None = None
    """Any rows after so many are only donors: their missing values are not to be filled."""
    left_empty: Mask | None = None
    """Per row, whether a missing cell is to stay empty, so that it is no gap."""
    stray: Mask | None = None
    """Per row, whether the cell is neither a value nor a gap, such as a word among numbers. Such
    a cell counts as missing, and stays as it is written."""
    suspected: "Column | None" = None
    """Those of the stray cells that may be codes for no answer, such as 997."""
    value_labels: Mapping[str, str] = field(default_factory=dict)
    """What some of the texts mean, where the file says so."""

    @functools.cached_property
    def known(self) -> Mask:
        return np.asarray(self.codes != MISSING)

    @functools.cached_property
    def texts(self) -> Texts:
        return Texts.of(self.labels)

    @functools.cached_property
    def counts(self) -> Rows:
        """How many rows have each label."""
        return np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:]

    @property
    def gaps(self) -> Rows:
        """The rows of the missing cells that are to be filled."""
        settled = self.known
        for kept in (self.left_empty, self.stray):
            settled = settled if kept is None else settled | kept
        return np.flatnonzero(~settled[: self.asked_rows])

    def only(self, rows: Rows) -> "Column":
        """Return the values of some rows, under the same labels."""
        numbers = None if self.numbers is None else self.numbers[rows]
        return replace(self, codes=self.codes[rows], numbers=numbers, left_empty=None, stray=None)

    def without(self, odd: Mask) -> "Column":
        """Empty the cells of the labels that `odd` marks."""
        codes = np.append(np.where(odd, MISSING, np.cumsum(~odd) - 1), MISSING)[self.codes]
        numbers = None if self.numbers is None else np.where(codes == MISSING, np.nan, self.numbers)
        return replace(self, codes=codes, labels=self.texts.where(~odd), numbers=numbers)

    def setting_aside(self, odd: Mask) -> "Column":
        """Turn the cells of some labels into stray ones."""
        if not odd.any():
            return self
        stray = np.append(odd, False)[self.codes]
        return replace(self.without(odd), stray=stray if self.stray is None else stray | self.stray)

    def renamed(self, texts: Sequence[str]) -> "Column":
        """Give each label a new text. Labels that get the same text become one."""
        if texts is self.labels:
            return self
        merged, labels = factorised(Texts.of(texts))
        return replace(self, codes=np.append(merged, MISSING)[self.codes], labels=labels)

    def read_as(self, style: NumberStyle | DateStyle) -> "Column":
        numbers = np.append(style.floats(self.texts), np.nan)[self.codes]
        return replace(self, style=style, numbers=numbers)

    @property
    def kind(self) -> Kind | None:
        """None if the column has no value."""
        if not self.labels:
            return None
        if self.numbers is None:
            return Kind.TEXT
        return self.style.kind if isinstance(self.style, DateStyle) else Kind.NUMBER

    @property
    def limit_cells(self) -> int:
        """How many cells are numbers at a limit, such as <0.5."""
        if not (isinstance(self.style, NumberStyle) and self.style.limits):
            return 0
        return int(self.counts[list(map(is_limit, self.labels))].sum())

    @property
    def categorical(self) -> bool:
        """Whether only observed values make sense, also where they are written as numbers."""
        return self.numbers is None or self.coded

    def with_day_from(self, seconds: int | None = None) -> "Column":
        """Count times of day from so long after midnight. By default the day is cut so that 23:50
        and 00:10 are close, if the times gather at night."""
        if self.kind is not Kind.TIME or not isinstance(self.style, DateStyle):
            return self
        if seconds is None:
            seconds = day_begins(np.asarray(self.numbers)[self.known])
        return self.read_as(replace(self.style, day_begins=seconds))

    def exact_values(self) -> list[Decimal]:
        """Return the value of each label of a column that has numbers."""
        labels = self.texts
        if "e" in labels.packed.lower() or max(map(len, labels), default=0) > _LONGEST_NUMBER:
            for label in labels:
                if len(label) > _LONGEST_NUMBER or _HUGE_EXPONENT.search(label):
                    raise InputError(
                        f"{label[:40]!r} in column {self.name!r} has too many digits for the "
                        "arithmetic"
                    )
        return self.style.exact(labels)

    def values(self) -> list[Value]:
        """Return what each label stands for. A number at a limit, such as <0.5, stays a label."""
        if self.numbers is None:
            return list(self.labels)
        if not self.limit_cells:
            return list(self.exact_values())
        pairs = zip(self.labels, self.exact_values(), strict=True)
        return [label if is_limit(label) else value for label, value in pairs]

    def read(self, texts: Sequence[str]) -> list[Value]:
        """Return the values of texts that are written as the column's cells are."""
        if not (self.labels and texts):
            return list(texts)
        return replace(self, labels=texts, codes=np.arange(len(texts))).values()

    def value(self, number: Decimal, kind: Kind) -> Value:
        """Return the fill for a number of the other party's `kind`. A column without any date
        cannot tell a count of days from an amount, so there a date becomes a label."""
        if kind in ISO_STYLES and not isinstance(self.style, DateStyle):
            return ISO_STYLES[kind].spell(number)
        return number

    def rounded(self, value: Decimal) -> Decimal:
        """A few cells with the noise of binary floats, as in 0.30000000000000004, do not say how
        finely the column is written."""
        if self._usual_decimals is not None:
            value = Decimal(f"{value:.{self._usual_decimals}f}") + 0
        return self.style.rounded(value)

    @functools.cached_property
    def _usual_decimals(self) -> int | None:
        """Those of nine cells in ten, if the others have far more."""
        if self.kind is not Kind.NUMBER:
            return None
        own = -np.array([value.as_tuple().exponent for value in self.exact_values()])
        usual = max(0, int(np.quantile(own[self.codes[self.known]], 0.9, method="higher")))
        return usual if own.max() >= usual + _NOISE_DECIMALS else None

    def floats(self, values: Iterable[Value]) -> Floats:
        """Return the fills of a column that has numbers in the form of those numbers."""
        numbers = np.array(list(values), object)
        if labels := [place for place, value in enumerate(numbers) if isinstance(value, str)]:
            numbers[labels] = self.style.floats(Texts.of(numbers[labels].tolist()))
        return numbers.astype(np.float64)

    def written(self, values: Sequence[Value]) -> list[str]:
        """Write fills as this file would. A value that a cell has is spelt as it is there, unless
        it is an amount with other decimals."""
        return [
            value
            if isinstance(value, str)
            else self._spellings.get(value if self.coded else str(value)) or self.style.spell(value)
            for value in values
        ]

    @functools.cached_property
    def _spellings(self) -> dict[Value, str]:
        pairs = reversed([*zip(self.values(), self.labels, strict=True)])
        return {value if self.coded else str(value): label for value, label in pairs}

    def keys(self) -> list[str]:
        """Return, for each label of a text column, the form in which two parties compare it."""
        return [key(label) for label in self.labels]

    def first_text(self) -> str:
        """Return the first label that keeps the column from being numeric."""
        mark = self.style.mark if isinstance(self.style, NumberStyle) else "."
        odd = (text for marks in (".,", mark) for text in self.labels if not is_number(text, marks))
        return next(odd, self.labels[0])


def key(label: str) -> str:
    folded = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return _SYNONYMS.get(folded) or _FORMULA_GUARD.sub("", folded)
