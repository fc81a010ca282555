"""The options that say how to read a file."""

import csv
import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from pdi.config.reading import Reading
from pdi.errors import InputError


def _option(metavar: str, purpose: str) -> Any:
    return typer.Option(metavar=metavar, help=purpose, rich_help_panel="Reading files")


@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    na: Annotated[
        list[str] | None, _option("[COLUMN=]VALUE", "Read this as a gap too. Repeatable.")
    ] = None
    not_na: Annotated[
        list[str] | None, _option("[COLUMN=]VALUE", "Read this as a value, not a gap. Repeatable.")
    ] = None
    categorical: Annotated[
        list[str] | None, _option("COLUMN", "Its values are categories. Repeatable.")
    ] = None
    numeric: Annotated[
        list[str] | None, _option("COLUMN", "Its values are quantities. Repeatable.")
    ] = None
    names: Annotated[
        list[str] | None,
        _option(
            "A,B,...",
            "Column names for a file with no header. Here and below, FILE= before the value "
            "limits it to that file.",
        ),
    ] = None
    header_row: Annotated[
        list[str] | None, _option("N", "The header's line or row, from 1; 0 for none.")
    ] = None
    sheet: Annotated[list[str] | None, _option("NAME", "The workbook's sheet to read.")] = None
    encoding: Annotated[list[str] | None, _option("NAME", "Such as cp1250.")] = None
    separator: Annotated[list[str] | None, _option("CHARACTER", "Or 'tab'.")] = None
    decimal: Annotated[list[str] | None, _option(".|,", "The decimal mark in 1,234.")] = None
    date_order: Annotated[
        list[str] | None, _option("dmy|mdy", "Day or month first in 01/02/2024.")
    ] = None

    def reading(self) -> Reading:
        scopes: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        for name, parse in _PER_FILE.items():
            for entry in getattr(self, name) or ():
                path, value = _scoped(entry)
                if name in scopes[path]:
                    raise InputError(
                        f"--{name.replace('_', '-')} is given twice; "
                        "to give each file its own, write FILE= before the value"
                    )
                scopes[path][name] = parse(value)
        return Reading(
            na=self.na or (),
            not_na=self.not_na or (),
            categorical=self.categorical or (),
            numeric=self.numeric or (),
            **scopes.pop("", {}),
            per_file=dict(scopes),
        )


def _scoped(entry: str) -> tuple[str, str]:
    """Split FILE=VALUE where such a file exists, since names and paths may hold '=' too."""
    signs = (at for at, character in enumerate(entry) if character == "=")
    at = next((at for at in signs if os.path.isfile(entry[:at])), None)
    return ("", entry) if at is None else (entry[:at], entry[at + 1 :])


def _row_number(text: str) -> int:
    if not text.isdecimal() or len(text) > 9:
        raise InputError(f"--header-row takes a line number, or 0 for none, not {text!r}")
    return int(text)


_PER_FILE: dict[str, Callable[[str], object]] = {
    "names": lambda text: next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True)),
    "header_row": _row_number,
    "sheet": str,
    "encoding": str,
    "separator": lambda text: "\t" if text in ("tab", r"\t") else text,
    "decimal": str,
    "date_order": str,
}
