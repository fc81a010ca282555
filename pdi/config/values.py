"""The kinds of value that an option can take, as typed, as passed in Python and as sent."""

import math
import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from enum import StrEnum
from os import PathLike
from pathlib import Path
from typing import Any

from pdi.errors import InputError


def tidy(text: str) -> str:
    """Padding and the choice of Unicode form do not make two names, labels or IDs differ."""
    return unicodedata.normalize("NFC", text.strip())


def name_of(label: Hashable) -> str:
    """Return the name that pdi uses for a DataFrame's column label."""
    return tidy(str(label))


def listed(value: Any) -> list[Any]:
    """In Python, one value may stand in place of a list, and None for an empty one."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def builtin(number: Any) -> Any:
    """Turn one of numpy's scalars into Python's."""
    return number.item() if hasattr(number, "item") else number


class Value:
    """Each `from_` method takes the option's name as the user knows it, for its errors."""

    metavar: str | None = None
    repeatable = False

    @property
    def typed_as(self) -> Any:
        """The type that typer parses one use of the flag as."""
        return str

    def from_python(self, name: str, given: Any) -> Any:
        raise NotImplementedError

    def from_flag(self, name: str, given: Any) -> Any:
        return self.from_python(name, given)

    def to_wire(self, value: Any) -> Any:
        return value

    def from_wire(self, name: str, sent: Any) -> Any:
        return self.from_python(name, sent)


class Switch(Value):
    metavar, typed_as = "", bool

    def from_python(self, name: str, given: Any) -> bool:
        if builtin(given) not in (False, True):  # the text "false" must not allow exact jobs
            raise InputError(f"{name} takes True or False, not {given!r}")
        return bool(given)


@dataclass
class Choice(Value):
    choices: type[StrEnum]

    def __post_init__(self) -> None:
        self.metavar = "|".join(self.choices)

    @property
    def typed_as(self) -> Any:
        return self.choices

    def from_python(self, name: str, given: Any) -> StrEnum:
        try:
            return self.choices(given)
        except ValueError:
            raise InputError(f"{name} takes {', '.join(self.choices)}, not {given!r}") from None


@dataclass
class Count(Value):
    minimum: int = 0
    metavar: str = "N"
    typed_as = int

    def from_python(self, name: str, given: Any) -> int:
        if not isinstance(number := builtin(given), int) or number < self.minimum:
            raise InputError(f"{name} takes a whole number from {self.minimum}, not {given!r}")
        return int(number)


@dataclass
class Positive(Value):
    """A finite number above zero."""

    metavar: str = "X"
    typed_as = float

    def from_python(self, name: str, given: Any) -> float:
        number = builtin(given)
        if type(number) not in (int, float) or not 0 < number < math.inf:
            raise InputError(f"{name} takes a number above 0, not {given!r}")
        return float(number)


class Names(Value):
    """Names of columns."""

    metavar, repeatable = "COLUMN", True

    def from_python(self, name: str, given: Any) -> tuple[str, ...]:
        return tuple(map(name_of, listed(given)))


class Files(Value):
    metavar, typed_as, repeatable = "FILE", Path, True

    def from_python(self, name: str, given: Any) -> tuple[Path, ...]:
        return tuple(File().from_python(name, own) for own in listed(given))


class File(Value):
    metavar, typed_as = "FILE", Path

    def from_python(self, name: str, given: Any) -> Any:
        if not isinstance(given, str | PathLike):
            raise InputError(f"{name} takes the path of a file, not {given!r}")
        return Path(given)

    def to_wire(self, value: Any) -> Any:
        return str(value)
