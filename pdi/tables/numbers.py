"""Numbers as people write them: decimal points and commas, thousands marks, signs and units."""

import re
from dataclasses import dataclass, replace
from decimal import Context, Decimal

from pdi.arrays import Floats
from pdi.tables.texts import END, Texts, as_floats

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
_WITH_UNIT = re.compile(r"([^\d.,+\u2212-]*)[-+\u2212]?[.,]?\d(?:.*\d)??([^\d]*|[^\d\s.,]*\s\D\S*)")
_LIMIT = re.compile(rf"(?<={END})(?:[<>]=?|[\u2264\u2265]) ?")
_UNSIGNED = re.compile(rf"{END}[0.,]*[1-9]")
_EXPONENT = re.compile(r"[-+\u2212]?9(?:[.,](9+))?([eE])([-+]?)(9+)")
_OTHER_DIGITS = str.maketrans(
    # Full-width, Arabic-Indic, Persian and Devanagari digits, and full-width signs.
    {chr(zero + digit): str(digit) for zero in (0xFF10, 0x660, 0x6F0, 0x966) for digit in range(10)}
    | dict(zip("\uff0e\uff0c\uff0d\uff0b\uff1c\uff1e\u066b", ".,-+<>.", strict=True))
)
_EXACT = Context(prec=1000)


@dataclass(frozen=True)
class Exponent:
    """The form of a number such as 3.17e-07."""

    letter: str
    signed: bool
    """Whether a positive exponent has a plus."""
    digits: int
    fewest_decimals: int
    most_decimals: int

    def spell(self, value: Decimal) -> str:
        """Keep every digit of the value, even where the column's others have fewer."""
        power = value.adjusted() if value else 0
        mantissa = value.scaleb(-power, _EXACT).normalize(_EXACT)
        decimals = max(self.fewest_decimals, -int(mantissa.as_tuple().exponent))
        sign = "-" if power < 0 else "+" * self.signed
        return f"{mantissa:.{decimals}f}{self.letter}{sign}{abs(power):0{self.digits}}"


@dataclass(frozen=True)
class NumberStyle:
    mark: str = "."
    thousands: str = ""
    prefix: str = ""
    suffix: str = ""
    most_decimals: int | None = None
    """For binary floats, whose last digits say nothing about the column's precision."""
    limits: bool = False
    """Whether some labels are at a limit, as <0.5 is. They count as the limit itself."""
    exponent: Exponent | None = None
    plus: str = ""
    leading_zero: bool = True
    """False for .5, as Stata and SPSS write it."""

    def plain(self, labels: Texts) -> Texts:
        """Return the labels as Python writes numbers."""
        if self.limits:
            labels = without_limits(labels)
        if self.prefix or self.suffix:
            labels = without_unit(labels, self.prefix, self.suffix)
        packed = labels.packed
        for spacer in OTHER_MARK[self.mark] + _SPACERS:
            packed = packed.replace(spacer, "")
        return Texts(packed.replace("\u2212", "-").replace(",", "."))

    def floats(self, labels: Texts) -> Floats:
        return as_floats(self.plain(labels))

    def exact(self, labels: Texts) -> list[Decimal]:
        values = list(map(Decimal, self.plain(labels)))
        if self.most_decimals is None:
            return values
        step = Decimal(1).scaleb(-self.most_decimals)
        return [
            value.quantize(step, context=_EXACT)
            if int(value.as_tuple().exponent) < -self.most_decimals
            else value
            for value in values
        ]

    def spell(self, value: Decimal) -> str:
        size = value.copy_abs()
        digits = self.exponent.spell(size) if self.exponent else f"{size:,f}"
        if not self.leading_zero and digits.startswith("0."):
            digits = digits[1:]
        digits = digits.translate({ord(","): self.thousands, ord("."): self.mark})
        sign = "-" if value < 0 else self.plus if value else ""
        return self.prefix + sign + digits + self.suffix

    def rounded(self, value: Decimal) -> Decimal:
        """In a column written with exponents, round to as many digits as its values have."""
        return Context(self.exponent.most_decimals + 1).plus(value) if self.exponent else value

    def written_like(self, labels: Texts) -> "NumberStyle":
        """Take over the habits that the labels, which are without unit or limit, have in common."""
        packed, shapes = END + labels.packed, labels.shapes
        return replace(
            self,
            exponent=_exponent(labels),
            plus="+" * (f"{END}+" in packed and not _UNSIGNED.search(packed)),
            leading_zero=not any(shape.lstrip("-").startswith(self.mark) for shape in shapes)
            or any(f"{END}{sign}0{self.mark}" in packed for sign in ("", "-")),
        )


def _exponent(labels: Texts) -> Exponent | None:
    """Return the form of the exponents, if most labels have one."""
    found = list(filter(None, map(_EXPONENT.fullmatch, labels.shapes)))
    if not found or 2 * labels.packed.lower().count("e") <= len(labels):
        return None
    decimals = [len(match[1] or "") for match in found]
    return Exponent(
        min(match[2] for match in found),
        all(match[3] for match in found),
        min(len(match[4]) for match in found),
        min(decimals),
        max(decimals),
    )


def in_ascii(labels: Texts) -> Texts:
    return labels if labels.packed.isascii() else Texts(labels.packed.translate(_OTHER_DIGITS))


def without_limits(labels: Texts) -> Texts:
    if not any(sign in labels.packed for sign in "<>\u2264\u2265"):
        return labels
    return Texts(_LIMIT.sub("", END + labels.packed)[1:])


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


def unit_of(label: str) -> tuple[str, str]:
    """Return what stands before and after the number."""
    found = _WITH_UNIT.fullmatch(label)
    return (found[1], found[2]) if found else ("", "")


def without_unit(labels: Texts, prefix: str, suffix: str) -> Texts:
    before, after = prefix.strip(), suffix.strip()
    return Texts.of([text.removeprefix(before).removesuffix(after).strip() for text in labels])
