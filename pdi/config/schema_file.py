"""Reading a schema file, in which a user says what each column is. docs/schema.md gives the format.

Only the form is checked here. `pdi.schema.stated` checks the file against a table.
"""

import codecs
import datetime
import difflib
import math
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pdi.config.values import tidy
from pdi.errors import InputError, reason

SCHEMA_VERSION = 1
KINDS = ("number", "category", "date", "datetime", "time", "identifier", "free text", "flag")
_MAX_BYTES = 16 << 20

Scalar = str | int | float
"""A cell's value. A date is text."""


@dataclass(frozen=True)
class Condition:
    """What another column must hold for a column to apply. Unset parts demand nothing."""

    column: str
    values: tuple[Scalar, ...] | None = None
    minimum: Scalar | None = None
    maximum: Scalar | None = None
    empty: bool = False
    other_than: tuple[Scalar, ...] | None = None

    @property
    def listed(self) -> tuple[Scalar, ...] | None:
        """The values that it names, whether to allow them or to rule them out."""
        return self.values or self.other_than


@dataclass(frozen=True, kw_only=True)
class ColumnSchema:
    """None stands for what the file does not say."""

    kind: str | None = None
    exclude: bool = False
    gap_codes: tuple[str, ...] = ()
    values: tuple[Scalar, ...] | None = None
    minimum: Scalar | None = None
    maximum: Scalar | None = None
    step: float | None = None
    smallest_amount: float | None = None
    applies_when: tuple[Condition, ...] | None = None
    partner_name: str | None = None
    partner_labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For a label of Bob's, those that Alice has for it."""
    partner_unit: str | None = None


@dataclass(frozen=True, kw_only=True)
class Schema:
    source: str = "the schema"
    """How messages name it."""
    path: Path | None = None
    infer: bool = True
    """Whether to infer from the table what the file does not say."""
    columns: Mapping[str, ColumnSchema] = field(default_factory=dict)
    relations: tuple[str, ...] | None = None


def read_schema(path: Path) -> Schema:
    source = f"the schema {path}"
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"{source} has more than {_MAX_BYTES:,} bytes, which is the limit")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{source} is not UTF-8 text; save it as UTF-8") from error
    except OSError as error:
        raise InputError(f"cannot read {source}: {reason(error)}") from error
    return parse_schema(text, path)


def parse_schema(text: str, path: Path | None = None) -> Schema:
    source = f"the schema {path}" if path else "the schema"
    try:
        document = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read {source} as TOML: {reason(error)}") from error
    version = document.pop("version", None)
    if type(version) is not int or version != SCHEMA_VERSION:
        raise InputError(f"{source} must begin with 'version = {SCHEMA_VERSION}'")
    try:
        parts = _checked(document, {"infer": _switch, "relations": _texts, "column": _columns})
    except InputError as error:
        raise InputError(f"in {source}, {error}") from None
    return Schema(source=source, path=path, columns=parts.pop("column", {}), **parts)


def _checked(table: Mapping[str, Any], checks: Mapping[str, Callable[[str, Any], Any]]) -> Any:
    for key in table.keys() - checks.keys():
        if key in ("relations", "infer"):
            raise InputError(f"{key!r} must stand above the first [column] heading")
        close = difflib.get_close_matches(key.casefold(), checks, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"there are {', '.join(checks)}"
        quote = "; a column's name that holds a dot needs quotes" * isinstance(table[key], dict)
        raise InputError(f"the key {key!r} is unknown{quote}; {hint}")
    return {key: checks[key](key, value) for key, value in table.items()}


def _columns(key: str, given: Any) -> dict[str, ColumnSchema]:
    columns = {}
    for name, entry in _table(key, given).items():
        try:
            if tidy(name) in columns:
                raise InputError("there are two entries")
            columns[tidy(name)] = ColumnSchema(**_checked(_table(name, entry), _COLUMN_KEYS))
        except InputError as error:
            raise InputError(f"for column {name!r}, {error}") from None
    return columns


def _conditions(key: str, given: Any) -> tuple[Condition, ...]:
    conditions = []
    for name, demand in _table(key, given).items():
        if isinstance(demand, dict):
            parts = _checked(demand, _CONDITION_KEYS)
            ranged = parts and parts.keys() <= {"minimum", "maximum"}
            if not (ranged or (len(parts) == 1 and all(parts.values()))):
                raise InputError(
                    f"{key} needs for {name!r} one of: a list of values, a minimum or maximum, "
                    "a list 'other_than', or 'empty = true'"
                )
        elif not (parts := {"values": _scalars(name, demand)})["values"]:
            raise InputError(f"{key} lists no value of {name!r}")
        conditions.append(Condition(tidy(name), **parts))
    return tuple(conditions)


def _table(key: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{key!r} must be a TOML table, not {given!r}")
    return given


def _switch(key: str, given: Any) -> bool:
    if not isinstance(given, bool):
        raise InputError(f"{key!r} takes true or false, not {given!r}")
    return given


def _scalar(key: str, given: Any) -> Scalar:
    if isinstance(given, str):
        return tidy(given)
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, datetime.date | datetime.time):
        return given.isoformat()
    if not isinstance(given, int | float) or not abs(given) < 1e300:
        raise InputError(f"{key!r} takes text, finite numbers or dates, not {given!r}")
    return given


def _listed(given: Any) -> Sequence[Any]:
    return given if isinstance(given, list) else [given]


def _scalars(key: str, given: Any) -> tuple[Scalar, ...]:
    return tuple(_scalar(key, item) for item in _listed(given))


def _text(key: str, given: Any) -> str:
    return str(_scalar(key, given))


def _texts(key: str, given: Any) -> tuple[str, ...]:
    return tuple(_text(key, item) for item in _listed(given))


def _amount(key: str, given: Any) -> float:
    if isinstance(number := _scalar(key, given), str) or not 0 <= number < math.inf:
        raise InputError(f"{key!r} takes a number from 0, not {given!r}")
    return float(number)


def _kind(key: str, given: Any) -> str:
    if (kind := _text(key, given).casefold()) not in KINDS:
        raise InputError(f"{key!r} takes {', '.join(map(repr, KINDS))}, not {given!r}")
    return kind


def _labels(key: str, given: Any) -> dict[str, tuple[str, ...]]:
    return {tidy(his): _texts(key, hers) for his, hers in _table(key, given).items()}


_CONDITION_KEYS: dict[str, Callable[[str, Any], Any]] = {
    "minimum": _scalar,
    "maximum": _scalar,
    "other_than": _scalars,
    "empty": _switch,
}
_COLUMN_KEYS: dict[str, Callable[[str, Any], Any]] = {
    "kind": _kind,
    "exclude": _switch,
    "gap_codes": _texts,
    "values": _scalars,
    "minimum": _scalar,
    "maximum": _scalar,
    "step": _amount,
    "smallest_amount": _amount,
    "applies_when": _conditions,
    "partner_name": _text,
    "partner_labels": _labels,
    "partner_unit": _text,
}
