"""Numbers as people write them: decimal points and commas, thousands marks, signs and units."""

import re
from dataclasses import dataclass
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
_EXACT = Context(prec=1000)


@dataclass(frozen=True)
class NumberStyle:
    mark: str = "."
    thousands: str = ""
    prefix: str = ""
    suffix: str = ""
    most_decimals: int | None = None
    """For binary floats, whose last digits say nothing about the column's precision."""

    def plain(self, labels: Texts) -> Texts:
        """Return the labels as Python writes numbers."""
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
        digits = f"{value:,f}".translate({ord(","): self.thousands, ord("."): self.mark})
        return self.prefix + digits + self.suffix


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
