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

from pdi.config.definition import Topic, option, options_of
from pdi.config.keys import same_source, scoped
from pdi.config.partner import Partner, partners
from pdi.config.schema_file import Schema, read_schema
from pdi.config.values import File, Names, Value, listed, name_of
from pdi.errors import InputError

_ONLY_IF_SET = ("partner_name", "partner_label", "partner_unit", "schema")
"""Checkpoints hold a digest of the JSON form, and the first ones did not have these fields."""


@dataclass
class _Entries(Value):
    """Texts such as COLUMN=VALUE. In Python, a dict may stand for what is left of an '='."""

    metavar: str
    repeatable = True

    def from_python(self, name: str, given: Any) -> tuple[str, ...]:
        if not isinstance(given, Mapping):
            return tuple(map(str, listed(given)))
        return tuple(
            f"{name_of(left)}={entry}"
            for left, right in given.items()
            for entry in self.from_python(name, right)
        )


class _Units(_Entries):
    def from_python(self, name: str, given: Any) -> tuple[str, ...]:
        if isinstance(given, Mapping):
            given = [f"{name_of(c)}={'+'.join(map(str, listed(u)))}" for c, u in given.items()]
        return super().from_python(name, given)


class _SchemaFile(File):
    def from_python(self, name: str, given: Any) -> Schema:
        return read_schema(super().from_python(name, given))


class _ByFile(dict[str, Any]):
    """The uses of one flag by path, with '' for every file."""


@dataclass
class _PerFile(Value):
    """A value that FILE= limits to one file."""

    metavar: str
    parse: Callable[[str], Any] = str
    repeatable = True

    def from_python(self, name: str, given: Any) -> Any:
        return given

    def from_flag(self, name: str, given: Any) -> _ByFile:
        values = _ByFile()
        for path, text in map(scoped, given):
            if any(other == path or same_source(other, path) for other in values):
                raise InputError(
                    f"{name} is given twice; "
                    "to give each file its own, write FILE= before the value"
                )
            values[path] = self.parse(text)
        return values


def _name_list(text: str) -> list[str]:
    return next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))


def _row_number(text: str) -> int:
    if not text.isdecimal() or len(text) > 9:
        raise InputError(f"--header-row takes a line number, or 0 for none, not {text!r}")
    return int(text)


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def _option(flag: str, value: Value, purpose: str) -> Any:
    default = None if isinstance(value, _PerFile | File) else ()
    return option(default, flag, value, purpose, Topic.READING)


@dataclass(frozen=True, kw_only=True)
class Reading:
    schema: Schema | None = _option(  # noqa: RUF009
        "--schema",
        _SchemaFile(),
        "What each column is. pdi inspect --save-schema writes one to edit.",
    )
    na: Sequence[str] = _option(
        "--na", _Entries("[COLUMN=]VALUE"), "Read this as a gap too. Repeatable."
    )
    not_na: Sequence[str] = _option(
        "--not-na", _Entries("[COLUMN=]VALUE"), "Read this as a value, not a gap. Repeatable."
    )
    categorical: Sequence[str] = _option(
        "--categorical", Names(), "Its values are categories. Repeatable."
    )
    numeric: Sequence[str] = _option("--numeric", Names(), "Its values are quantities. Repeatable.")
    partner_name: Sequence[str] = _option(
        "--partner-name",
        _Entries("COLUMN=NAME"),
        "Horizontal: Alice's name for Bob's column. Repeatable.",
    )
    partner_label: Sequence[str] = _option(
        "--partner-label",
        _Entries("COLUMN=HIS=HERS"),
        "Horizontal: Alice's label for one of Bob's. Repeatable.",
    )
    partner_unit: Sequence[str] = _option(
        "--partner-unit",
        _Units("COLUMN=FACTOR"),
        "Horizontal: Alice's values are Bob's times FACTOR, or FACTOR+OFFSET. Repeatable.",
    )
    names: Sequence[str] | None = _option(
        "--names",
        _PerFile("A,B,...", _name_list),
        "Column names for a file with no header. Here and below, FILE= before the value limits "
        "it to that file.",
    )
    header_row: int | None = _option(
        "--header-row", _PerFile("N", _row_number), "The header's line or row, from 1; 0 for none."
    )
    sheet: str | None = _option("--sheet", _PerFile("NAME"), "The workbook's sheet to read.")
    encoding: str | None = _option("--encoding", _PerFile("NAME"), "Such as cp1250.")
    separator: str | None = _option("--separator", _PerFile("CHARACTER", _separator), "Or 'tab'.")
    decimal: str | None = _option("--decimal", _PerFile(".|,"), "The decimal mark in 1,234.")
    date_order: str | None = _option(
        "--date-order", _PerFile("dmy|mdy"), "Day or month first in 01/02/2024."
    )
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
        for name in options_of(self):
            if isinstance(uses := getattr(self, name), _ByFile):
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
                added["partner_unit"] += [
                    f"{name}={u}" for u in filter(None, [column.partner_unit])
                ]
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

    @staticmethod
    def from_json(text: str) -> "Reading":
        fields = json.loads(text)
        path, _ = fields.pop("schema", (None, None))
        return Reading(**fields, schema=read_schema(Path(path)) if path else None)
