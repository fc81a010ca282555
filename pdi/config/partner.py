"""How the other party of a horizontal split names, labels and measures a column."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from pdi.config.values import tidy
from pdi.errors import InputError

_BEFORE_OFFSET = re.compile(r"(?<=[\d.])(?=[-+])")
# The sign in a label such as <=50K does not end the label.
_BETWEEN_LABELS = re.compile(r"(?<![<>])=")
_LARGEST = 1e15


@dataclass(frozen=True)
class Partner:
    name: str | None = None
    labels: Sequence[tuple[str, str]] = ()
    """Pairs of Bob's label and Alice's."""
    unit: tuple[float, float] | None = None
    """A factor and an offset: Alice's value is Bob's times the factor, plus the offset."""

    @property
    def same_unit(self) -> bool:
        """Whether the user vouches that the two parties' values are comparable as they are."""
        return self.unit == (1, 0)


def partners(
    names: Sequence[str], labels: Sequence[str], units: Sequence[str]
) -> dict[str, Partner]:
    """Parse the entries of the three options, and return them by column."""
    name_of = _by_column("--partner-name", "NAME", names)
    unit_of = {c: _unit(text) for c, text in _by_column("--partner-unit", "FACTOR", units).items()}
    pairs: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)
    for entry in labels:
        column, pair = _sides("--partner-label", "HIS=HERS", entry)
        sides = list(map(tidy, _BETWEEN_LABELS.split(pair, maxsplit=1)))
        if len(sides) != 2 or not all(sides):
            raise InputError(f"--partner-label takes COLUMN=HIS=HERS, not {entry!r}")
        pairs[column].append((sides[0], sides[1]))
    if both := pairs.keys() & unit_of.keys():
        raise InputError(f"column {min(both)!r} takes --partner-label or --partner-unit, not both")
    return {
        column: Partner(name_of.get(column), pairs.get(column, ()), unit_of.get(column))
        for column in (*name_of, *pairs, *unit_of)
    }


def _sides(flag: str, form: str, entry: str) -> tuple[str, str]:
    column, _, value = map(tidy, entry.partition("="))
    if not (column and value):
        raise InputError(f"{flag} takes COLUMN={form}, not {entry!r}")
    return column, value


def _by_column(flag: str, form: str, entries: Sequence[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for column, value in (_sides(flag, form, entry) for entry in entries):
        if values.setdefault(column, value) != value:
            raise InputError(f"{flag} is given twice for column {column!r}")
    return values


def _unit(text: str) -> tuple[float, float]:
    first, *rest = _BEFORE_OFFSET.split(text.replace(" ", "").replace("+-", "-"), maxsplit=1)
    try:
        factor, offset = float(first), float(rest[0] if rest else 0)
    except ValueError:
        factor = offset = math.nan
    if not (1 / _LARGEST <= abs(factor) <= _LARGEST and abs(offset) <= _LARGEST):
        raise InputError(
            "--partner-unit takes a factor other than 0, as in 18.016, or a factor and an offset, "
            f"as in 1.8+32, not {text!r}"
        )
    return factor, offset
