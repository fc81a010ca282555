"""What a user can say about how a table is to be read. Importing this loads nothing heavy."""

import codecs
import csv
import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pdi.config.definition import NAMES, Form, Topic, option
from pdi.config.keys import same_source, scoped
from pdi.config.partner import Partner, partners
from pdi.config.schema_file import Schema, read_schema
from pdi.config.values import listed, name_of
from pdi.errors import InputError

_ONLY_IF_SET = ("partner_name", "partner_label", "partner_unit", "schema")
"""Checkpoints hold a digest of the JSON form, and the first ones did not have these fields."""


def _entries(given: Any) -> tuple[str, ...]:
    """Return texts such as COLUMN=VALUE. In Python, a dict may stand for what is left of an '='."""
    if not isinstance(given, Mapping):
        return tuple(map(str, listed(given)))
    return tuple(f"{name_of(left)}={own}" for left in given for own in _entries(given[left]))


def _units(given: Any) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        given = {column: "+".join(map(str, listed(unit))) for column, unit in given.items()}
    return _entries(given)


class _ByFile(dict[str, Any]):
    """The uses of one flag by path, with '' for every file."""


def _per_file(flag: str, metavar: str, help: str, parse: Callable[[str], Any] = str) -> Any:
    """Return an option that FILE= limits to one file. Python gives it one plain value."""

    def by_file(given: Any) -> Any:
        if not isinstance(given, list):
            return given
        values = _ByFile()
        for path, text in map(scoped, given):
            if any(other == path or same_source(other, path) for other in values):
                raise InputError(
                    f"{flag} is given twice; to give each file its own, write FILE= before each"
                )
            values[path] = parse(text)
        return values

    return option(None, Topic.READING, help, Form(metavar, by_file, "a text", repeatable=True))


def _by_column(
    metavar: str, help: str, example: str, parse: Callable[[Any], Any] = _entries
) -> Any:
    form = Form(metavar, parse, f"a value, a list, or a dict such as {example}", repeatable=True)
    return option((), Topic.READING, help, form)


def _name_list(text: str) -> list[str]:
    return next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))


def _row_number(text: str) -> int:
    if not text.isdecimal() or len(text) > 9:
        raise InputError(f"--header-row takes a line number, or 0 for none, not {text!r}")
    return int(text)


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


@dataclass(frozen=True, kw_only=True)
class Reading:
    schema: Schema | None = option(
        None,
        Topic.READING,
        "What each column is. pdi inspect --save-schema writes one to edit.",
        Form("FILE", lambda path: read_schema(Path(path)), "a path"),
    )
    na: Sequence[str] = _by_column("[COLUMN=]VALUE", "Read this as a gap too.", '{"chol": 0}')
    not_na: Sequence[str] = _by_column(
        "[COLUMN=]VALUE", "Read this as a value, not a gap.", '{"pain": "none"}'
    )
    categorical: Sequence[str] = option((), Topic.READING, "Its values are categories.", NAMES)
    numeric: Sequence[str] = option((), Topic.READING, "Its values are quantities.", NAMES)
    partner_name: Sequence[str] = _by_column(
        "COLUMN=NAME", "Horizontal: Alice's name for Bob's column.", '{"glucose": "GLU"}'
    )
    partner_label: Sequence[str] = _by_column(
        "COLUMN=HIS=HERS", "Horizontal: Alice's label for one of Bob's.", '{"sex": {"M": "male"}}'
    )
    partner_unit: Sequence[str] = _by_column(
        "COLUMN=FACTOR[+OFFSET]",
        "Horizontal: Alice's values are Bob's times a factor, plus an offset if there is one.",
        '{"glucose": 18.016, "temp": (1.8, 32)}',
        _units,
    )
    names: Sequence[str] | None = _per_file(
        "--names",
        "A,B,...",
        "Column names for a file with no header. Here and below, FILE= before the value limits "
        "it to that file.",
        _name_list,
    )
    header_row: int | None = _per_file(
        "--header-row", "N", "The header's line or row, from 1; 0 for none.", _row_number
    )
    sheet: str | None = _per_file("--sheet", "NAME", "The workbook's sheet to read.")
    encoding: str | None = _per_file("--encoding", "NAME", "Such as cp1250.")
    separator: str | None = _per_file("--separator", "CHARACTER", "Or 'tab'.", _separator)
    decimal: str | None = _per_file("--decimal", ".|,", "The decimal mark in 1,234.")
    date_order: str | None = _per_file("--date-order", "dmy|mdy", "dmy or mdy, as in 01/02/2024.")
    per_file: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By path, the fields that differ for that file."""

    def __post_init__(self) -> None:
        self._sort_by_file()
        if both := set(self.categorical) & set(self.numeric):
            raise InputError(f"column {min(both)!r} cannot be both categorical and numeric")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes '.' or ',', not {self.decimal!r}")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order takes dmy or mdy, not {self.date_order!r}")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"--separator takes one character or 'tab', not {self.separator!r}")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, UnicodeError):
                raise InputError(f"--encoding does not know {self.encoding!r}") from None
        self.partners()
        for fields in self.per_file.values():
            replace(self, per_file={}, **fields)

    def _sort_by_file(self) -> None:
        """Move what the command line gave for one file only into `per_file`."""
        per_file = defaultdict(dict, {path: dict(own) for path, own in self.per_file.items()})
        for name, uses in vars(self).items():
            if isinstance(uses, _ByFile):
                object.__setattr__(self, name, uses.get(""))
                for path in filter(None, uses):
                    per_file[path][name] = uses[path]
        object.__setattr__(self, "per_file", dict(per_file))

    def for_file(self, path: Path) -> "Reading":
        reading = replace(self, per_file={})
        for other, fields in self.per_file.items():
            if same_source(other, str(path)):
                reading = replace(reading, **fields)
        return reading

    def with_schema(self) -> "Reading":
        """Add what the schema says about reading the columns, where no option says otherwise."""
        if self.schema is None:
            return self
        typed, mapped = {*self.categorical, *self.numeric}, self.partners()
        added: defaultdict[str, list[str]] = defaultdict(list)
        for name, column in self.schema.columns.items():
            added["na"] += [f"{name}={code}" for code in column.gap_codes]
            # With labels of her own, Alice may have words where Bob has numbers.
            if column.kind == "category" and name not in typed:
                added["categorical"].append(name)
            elif column.kind == "number" and name not in typed and not column.partner_labels:
                added["numeric"].append(name)
            given = mapped.get(name, Partner())
            if column.partner_name and not given.name:
                added["partner_name"].append(f"{name}={column.partner_name}")
            if not (given.unit or given.labels):
                for his, hers in column.partner_labels.items():
                    added["partner_label"] += [f"{name}={his}={label}" for label in hers]
                if column.partner_unit:
                    added["partner_unit"].append(f"{name}={column.partner_unit}")
        merged: dict[str, Any] = {
            name: tuple(dict.fromkeys([*getattr(self, name), *new])) for name, new in added.items()
        }
        return replace(self, **merged)

    def partners(self) -> dict[str, Partner]:
        return partners(self.partner_name, self.partner_label, self.partner_unit)

    def to_json(self) -> str:
        """A schema is given by its path and a digest, since it may be large and quote values."""
        fields = asdict(replace(self, schema=None))
        if self.schema:
            digest = hashlib.sha256(repr(self.schema.columns).encode()).hexdigest()
            fields["schema"] = [self.schema.path and str(self.schema.path), digest]
        return json.dumps({n: v for n, v in fields.items() if v or n not in _ONLY_IF_SET})
