"""Numbers as people write them: decimal points and commas, thousands marks, signs and units."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Context, Decimal

import numpy as np

from pdi.arrays import Floats
from pdi.tables.texts import END, Texts

OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\u2019\u00a0\u202f\u2009"
_NUMBER = {
    mark: re.compile(
        rf"(?ai)[-+\u2212]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?|inf|infinity"
        # Thousands, also in the Indian way: 12,34,567.
        rf"|(?:\d{{1,3}}(?:[{other}{_SPACERS}]\d{{3}})+|\d\d?(?:{re.escape(other)}\d\d)+[{other}]\d{{3}})"
        rf"(?:[{mark}]\d*)?)"
    )
    for mark, other in OTHER_MARK.items()
}
_NO_THOUSANDS = {
    mark: re.compile(rf"{END}[-+\u2212]?0\d*[{other}]") for mark, other in OTHER_MARK.items()
}
_NUMBER_LIKE = re.compile(r"[-+\u2212(<>=~$€£\s]*[.,]?\d[\d.,'\u2019\s]*[^\d\s]{0,8}")
_WITH_UNIT = re.compile(r"(\D*?)[.,]?\d(?:.*\d)??(\D*|[^\d\s.,]*\s\D\S*)")
_CURRENCY_CODE = re.compile(r"(?:[A-Z]{3}|Rs\.?|kr\.?|Fr\.) ")
_SUFFIX = re.compile(r" ?(?:[^\W\d]|[%\u2030\u00b0])\S{0,9}")
_LOSS = re.compile(rf"(?<={END})(?:\(([^{END}]*)\)|([^{END}]*\d)-)(?={END})")
_CHOICES = re.compile(r"9{1,2}(?:,9{1,2})*")
_LIMIT = re.compile(rf"(?<={END})(?:[<>]=?|[\u2264\u2265]) ?")
_UNSIGNED = re.compile(rf"{END}[0.,]*[1-9]")
_EXPONENT = re.compile(r"[-+\u2212]?9(?:[.,](9+))?([eE])([-+]?)(9+)")
_OTHER_DIGITS = str.maketrans(
    # Full-width, Arabic-Indic, Persian and Devanagari digits, and full-width signs.
    {chr(zero + digit): str(digit) for zero in (0xFF10, 0x660, 0x6F0, 0x966) for digit in range(10)}
    | dict(zip("\uff0e\uff0c\uff0d\uff0b\uff1c\uff1e\u066b", ".,-+<>.", strict=True))
)
PRECISE = Context(prec=1000)


@dataclass(frozen=True)
class NumberStyle:
    mark: str = "."
    thousands: str = ""
    prefix: str = ""
    suffix: str = ""
    loss: tuple[str, str] | None = None
    """What stands before and after a negative amount, if not just a minus and the unit."""
    most_decimals: int | None = None
    """For binary floats, whose last digits say nothing about the column's precision."""
    limits: bool = False
    """Whether some labels are at a limit, as <0.5 is. They count as the limit itself."""
    exponents: tuple[tuple[str, ...], ...] = ()
    """If most labels are like 3.17e-07, the forms of their decimals, letter, sign and exponent."""
    plus: str = ""
    leading_zero: bool = True
    """False for .5, as Stata and SPSS write it."""

    @property
    def adorned(self) -> bool:
        """Whether a label says more than a cell that holds a plain number could."""
        return bool(self.prefix or self.suffix or self.loss)

    def bare(self, labels: Texts) -> Texts:
        """Return the labels without limits or unit, and with a leading minus for a loss."""
        if self.limits:
            labels = without_limits(labels)
        if not self.adorned:
            return labels
        packed = END + labels.packed
        for unit in filter(None, (self.prefix.strip(), self.suffix.strip())):
            packed = re.sub(rf"\s*{re.escape(unit)}\s*", "", packed)
        packed = _LOSS.sub(r"-\1\2", packed)
        return Texts(re.sub(f"(?<={END})-(?={END})", "0", packed)[1:])  # accountants' zero

    def plain(self, labels: Texts) -> Texts:
        """Return the labels as Python writes numbers."""
        packed = self.bare(labels).packed
        for spacer in OTHER_MARK[self.mark] + _SPACERS:
            packed = packed.replace(spacer, "")
        return Texts(packed.replace("\u2212", "-").replace(",", "."))

    def floats(self, labels: Texts) -> Floats:
        return np.fromiter(map(float, self.plain(labels)), np.float64)

    def exact(self, labels: Texts) -> list[Decimal]:
        values = list(map(Decimal, self.plain(labels)))
        if self.most_decimals is None:
            return values
        step = Decimal(1).scaleb(-self.most_decimals)
        return [
            value.quantize(step, context=PRECISE)
            if int(value.as_tuple().exponent) < -self.most_decimals
            else value
            for value in values
        ]

    def spell(self, value: Decimal) -> str:
        size = value.copy_abs()
        digits = self._with_exponent(size) if self.exponents else f"{size:,f}"
        if not self.leading_zero and digits.startswith("0."):
            digits = digits[1:]
        digits = digits.translate({ord(","): self.thousands, ord("."): self.mark})
        if value < 0 and self.loss:
            return digits.join(self.loss)
        sign = "-" if value < 0 else self.plus if value else ""
        return sign + self.prefix + digits + self.suffix

    def _with_exponent(self, value: Decimal) -> str:
        """Each part is in its shortest form, but no digit of the value is lost."""
        fewest, letter, signed, digits = map(min, self.exponents)
        power = value.adjusted() if value else 0
        mantissa = value.scaleb(-power, PRECISE).normalize(PRECISE)
        decimals = max(len(fewest), -int(mantissa.as_tuple().exponent))
        sign = "-" if power < 0 else "+" * bool(signed)
        return f"{mantissa:.{decimals}f}{letter}{sign}{abs(power):0{len(digits)}}"

    def rounded(self, value: Decimal) -> Decimal:
        """In a column written with exponents, round to as many digits as its values have."""
        return Context(len(max(self.exponents[0])) + 1).plus(value) if self.exponents else value

    def written_like(self, labels: Texts) -> "NumberStyle":
        """Take over the habits that the labels, which are without unit or limit, have in common."""
        packed, shapes = END + labels.packed, labels.shapes
        forms = sorted(found.groups("") for found in map(_EXPONENT.fullmatch, shapes) if found)
        mostly = bool(forms) and 2 * packed.lower().count("e") > len(labels)
        return replace(
            self,
            exponents=tuple(zip(*forms, strict=True)) if mostly else (),
            plus="+" * (f"{END}+" in packed and not _UNSIGNED.search(packed)),
            leading_zero=not any(shape.lstrip("-").startswith(self.mark) for shape in shapes)
            or any(f"{END}{sign}0{self.mark}" in packed for sign in ("", "-")),
        )


def decimals_of(values: Iterable[Decimal]) -> int:
    """A product with zero keeps a value's decimals, and a sum keeps the most."""
    return -int(sum(map(Decimal(0).__mul__, values), Decimal(0)).as_tuple().exponent)


def in_ascii(labels: Texts) -> Texts:
    return labels if labels.packed.isascii() else Texts(labels.packed.translate(_OTHER_DIGITS))


def without_limits(labels: Texts) -> Texts:
    if not any(sign in labels.packed for sign in "<>\u2264\u2265"):
        return labels
    return Texts(_LIMIT.sub("", END + labels.packed)[1:])


def is_limit(text: str) -> bool:
    return bool(_LIMIT.search(END + text))


def is_number_or_limit(text: str) -> bool:
    return is_number(_LIMIT.sub("", END + text.translate(_OTHER_DIGITS))[1:])


def is_number(text: str, marks: str = ".,") -> bool:
    return any(_NUMBER[mark].fullmatch(text) for mark in marks)


def resembles_number(text: str) -> bool:
    return is_number(text) or bool(_NUMBER_LIKE.fullmatch(text))


def possible_marks(labels: Texts) -> str:
    """Return the decimal marks with which every label is a number."""
    return "".join(
        mark
        for mark, number in _NUMBER.items()
        if all(map(number.fullmatch, labels.shapes))
        and not (
            OTHER_MARK[mark] in labels.packed and _NO_THOUSANDS[mark].search(END + labels.packed)
        )
    )


def thousands_mark(labels: Texts, mark: str) -> str:
    return next((spacer for spacer in OTHER_MARK[mark] + _SPACERS if spacer in labels.packed), "")


def adornment(shapes: Counter[str], *, any_unit: bool) -> NumberStyle:
    """Find the unit that most cells share, and how losses are written, from each shape's count.

    Unless `any_unit` is set, only a currency may stand in front: `Ward 7` is no quantity.
    """
    units, losses = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for shape, count in shapes.items():
        if found := _WITH_UNIT.fullmatch(without_limits(Texts.of([shape]))[0]):
            before, after = found.groups()
            prefix, suffix = before.strip("(+-\u2212"), after.strip(")-")
            units[prefix, suffix] += count
            if "(" in before or before.endswith("-") or after.endswith("-"):
                losses[before, after] += count
    (prefix, suffix), count = max(units.items(), key=lambda item: item[1], default=(("", ""), 0))
    measures = (not prefix or _is_currency(prefix)) and (
        not suffix or _is_currency(suffix) or bool(_SUFFIX.fullmatch(suffix))
    )
    if not (any_unit or (measures and 2 * count > units.total())):
        prefix = suffix = ""
    loss = max(losses, key=losses.__getitem__, default=None)
    return NumberStyle(prefix=prefix, suffix=suffix, loss=None if loss == ("-", "") else loss)


def _is_currency(text: str) -> bool:
    return "Sc" in map(unicodedata.category, text) or bool(_CURRENCY_CODE.fullmatch(text))


def are_choices(labels: Texts) -> bool:
    """Whether a label such as 2,6 lists the choices 2 and 6, and has no decimal comma.

    Then the numbers after a comma are of several sorts, are mostly choices that also come first,
    and never repeat the one before, as the digits of a measurement would.
    """
    if "," not in labels.packed or not all(map(_CHOICES.fullmatch, labels.shapes)):
        return False
    lists = [label.split(",") for label in labels]
    first, later = {own[0] for own in lists}, {part for own in lists for part in own[1:]}
    ascending = all(int(a) < int(b) for own in lists for a, b in itertools.pairwise(own))
    unordered = len(lists) >= 20 and all(len({*own}) == len(own) for own in lists)
    shared = len(later) > 2 and 2 * len(later & first) > len(later)
    return shared and "0" not in later and (ascending or unordered)
