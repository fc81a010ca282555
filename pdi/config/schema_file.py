"""Reading a schema file, in which a user says what each column is. docs/schema.md gives the format.

Only the form is checked here. `pdi.schema.stated` checks the file against a table.
"""

import datetime
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from pdi.config.documents import parsed, require_known, text_of, typed
from pdi.config.values import tidy
from pdi.errors import InputError

SCHEMA_VERSION = 1
KINDS = ("number", "category", "date", "datetime", "time", "identifier", "free text", "flag")
_LISTS = ("relations", "gap_codes", "values", "other_than")
_TEXTS = ("relations", "gap_codes", "partner_name", "partner_unit", "before", "until")

Amount = Annotated[float, Meta(ge=0, le=sys.float_info.max)]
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
    # Checkpoints hold a digest of the repr, and the first ones did not have these two.
    before: str | None = field(default=None, repr=False)
    """A column, such as the date of death, whose value this one must not reach."""
    until: str | None = field(default=None, repr=False)
    """One whose value it must not pass."""

    @property
    def listed(self) -> tuple[Scalar, ...] | None:
        """The values that it names, whether to allow them or to rule them out."""
        return self.values or self.other_than


@dataclass(frozen=True, kw_only=True)
class ColumnSchema:
    """None stands for what the file does not say."""

    kind: str | None = None
    exclude: bool = False
    leave_empty: str = field(default="", repr=False)  # as for a condition's `before`
    """The reason why none of its blanks is to be filled."""
    gap_codes: tuple[str, ...] = ()
    values: tuple[Scalar, ...] | None = None
    minimum: Scalar | None = None
    maximum: Scalar | None = None
    step: Amount | None = None
    smallest_amount: Amount | None = None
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
    return parse_schema(text_of(path, f"the schema {path}"), path)


def parse_schema(text: str, path: Path | None = None) -> Schema:
    source = f"the schema {path}" if path else "the schema"
    with parsed(text, source, (SCHEMA_VERSION,)) as document:
        require_known(document, ["infer", "relations", "column"])
        entries = typed(document.pop("column", {}), dict[str, Any], "column")
        columns = {tidy(name): _column(own, f"column.{name}") for name, own in entries.items()}
        if len(columns) < len(entries):
            raise InputError("two entries name the same column")
        schema: Schema = typed(_in_full(document), Schema)
    return replace(schema, source=source, path=path, columns=columns)


def _column(entry: object, key: str) -> ColumnSchema:
    said = typed(entry, dict[str, Any], key)
    if misplaced := said.keys() & {"relations", "infer"}:
        raise InputError(f"{min(misplaced)!r} must stand above the first [column] heading")
    if "kind" in said:
        said["kind"] = tidy(str(said["kind"])).casefold()
        if said["kind"] not in KINDS:
            raise InputError(f"in {key!r}, 'kind' takes {', '.join(map(repr, KINDS))}")
    labels = typed(said.get("partner_labels", {}), dict[str, Any], f"{key}.partner_labels")
    said["partner_labels"] = {his: _list(hers, texts=True) for his, hers in labels.items()}
    if "applies_when" in said:
        demands = typed(said["applies_when"], dict[str, Any], within := f"{key}.applies_when")
        said["applies_when"] = [_condition(n, own, within) for n, own in demands.items()]
    column: ColumnSchema = typed(_in_full(said), ColumnSchema, key)
    return column


def _condition(name: str, demand: object, key: str) -> dict[str, Any]:
    parts = _in_full(demand if isinstance(demand, dict) else {"values": demand})
    require_known(parts, [own.name for own in fields(Condition)[1:]], f"{key}.{name}.")
    ranged = parts and parts.keys() <= {"minimum", "maximum"}
    if not (ranged or (len(parts) == 1 and all(parts.values()))):
        raise InputError(
            f"{key!r} needs for {name!r} one of: a list of values, a minimum or maximum, "
            "a list 'other_than', a column 'before' or 'until', or 'empty = true'"
        )
    return {"column": tidy(name), **parts}


def _in_full(table: Mapping[str, Any]) -> dict[str, Any]:
    """Undo the shortcuts that the format allows: one value for a list, and a number for a text."""
    full = dict(table)
    for key, given in table.items():
        if key in _LISTS:
            full[key] = _list(given, texts=key in _TEXTS)
        elif key in (*_TEXTS, "minimum", "maximum"):
            full[key] = _cell(given, as_text=key in _TEXTS)
    return full


def _list(given: object, *, texts: bool) -> list[object]:
    return [_cell(own, as_text=texts) for own in (given if isinstance(given, list) else [given])]


def _cell(given: object, *, as_text: bool) -> object:
    """Return what a cell would hold. Anything else is left for the check of types."""
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, datetime.date | datetime.time):
        return given.isoformat()
    if isinstance(given, int | float) and not abs(given) < 1e300:
        raise InputError(f"values must be text, finite numbers or dates, not {given}")
    plain = isinstance(given, str) or (as_text and isinstance(given, int | float))
    return tidy(str(given)) if plain else given
