"""What a user can say about how a file is to be read. Importing this loads nothing heavy."""

import codecs
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pdi.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Reading:
    na: Sequence[str] = ()
    """Each is VALUE or COLUMN=VALUE, as in `not_na`."""
    not_na: Sequence[str] = ()
    categorical: Sequence[str] = ()
    numeric: Sequence[str] = ()
    names: Sequence[str] | None = None
    header_row: int | None = None
    """From 1; 0 says that there is none."""
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    per_file: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By path, the fields that differ for that file."""

    def __post_init__(self) -> None:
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
        for fields in self.per_file.values():
            replace(self, per_file={}, **fields)

    def for_file(self, path: Path) -> "Reading":
        reading = replace(self, per_file={})
        for other, fields in self.per_file.items():
            if os.path.realpath(other) == os.path.realpath(path):
                reading = replace(reading, **fields)
        return reading

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Reading":
        return Reading(**json.loads(text))
