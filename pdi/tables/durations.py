"""Lengths of time, such as 1:23:45, 25:10, 1h 30m or PT45M. They count as numbers of seconds."""

import re
from dataclasses import dataclass
from decimal import Decimal

from pdi.tables.numbers import NumberStyle
from pdi.tables.texts import Texts

_AMOUNT = r"\d+(?:\.\d+)?"
_UNIT = r"(?:d|days?|h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?)"
_DURATION = re.compile(
    r"(?ai)(?:\d+ days?,? \d+:|\d+:)?\d+:\d\d(?:\.\d+)?"
    rf"|(?:PT?)?(?:{_AMOUNT} ?{_UNIT}(?:,? |T)?)+"
)
_FIELD = re.compile(rf"({_AMOUNT})(?= ?([dhms])|)", re.IGNORECASE)
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


@dataclass(frozen=True)
class DurationStyle(NumberStyle):
    example: str = ""
    """New values are written like this one."""

    @property
    def adorned(self) -> bool:
        return True

    def bare(self, labels: Texts) -> Texts:
        return Texts.of([f"{_seconds(label):f}" for label in labels])

    def rounded(self, value: Decimal) -> Decimal:
        last, size = _fields(self.example)[-1]
        return (max(value, Decimal(0)) / size).quantize(Decimal(last)) * size

    def spell(self, value: Decimal) -> str:
        fields, rest, texts = _fields(self.example), self.rounded(value), []
        for place, (written, size) in enumerate(fields, 1):
            amount = (
                (rest / size).quantize(Decimal(written)) if place == len(fields) else rest // size
            )
            padded = written.startswith("0") or (place > 1 and ":" in self.example)
            texts.append(f"{amount:f}".zfill(len(written) * padded))
            rest -= amount * size
        return _FIELD.sub(lambda _: texts.pop(0), self.example)


def is_duration(text: str) -> bool:
    return bool(_DURATION.fullmatch(text))


def duration_style(labels: Texts) -> DurationStyle:
    """The example is the label with the most parts, and of those the one that shows any padding."""
    most = max(len(_fields(shape)) for shape in labels.shapes)
    fullest = labels.shaped(lambda shape: len(_fields(shape)) == most)
    return DurationStyle(example=min(labels.where(fullest), key=_seconds))


def _fields(text: str) -> list[tuple[str, int]]:
    """Return each number with its size in seconds. Those between colons end with the seconds."""
    found = _FIELD.findall(text)
    units = "hms".rjust(len(found))[-len(found) :]
    pairs = zip(found, units, strict=True)
    return [(number, _SECONDS.get(unit.lower() or usual, 0)) for (number, unit), usual in pairs]


def _seconds(text: str) -> Decimal:
    return sum((Decimal(number) * size for number, size in _fields(text)), Decimal(0))
