"""Writing the files of SPSS and Stata, and SAS's transport files, with their labels."""

import contextlib
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdi.config.values import tidy
from pdi.errors import InputError, reason
from pdi.tables import dates
from pdi.tables.sheet import Added, Declared, Fills, Format, Sheet, by_column
from pdi.tables.stats_dates import Moment, Scale, format_for, scale_of
from pdi.tables.stats_read import Values, library, load

_WRITERS = {
    Format.SPSS: "write_sav",
    Format.STATA: "write_dta",
    Format.SAS_TRANSPORT: "write_xport",
}
_LARGEST_STATA_INTEGER = 2_147_483_620
_WHOLE = re.compile(r"-?\d+")
_NAMED_TEXT_FORMAT = re.compile(r"\$(?!CHAR\d)[A-Z_]")
"""SAS's. Any other format of a text only gives its width, which the writer works out anew."""
_TAG = b"\x05\xf1\xe2\xd3\xc4\xb5"
"""With a letter and a zero byte, this is a number near 1e-71 in a transport file."""


@dataclass(frozen=True)
class StatsFile:
    data: bytes
    kind: Format
    encoding: str | None

    def rewritten(self, sheet: Sheet, fills: Fills, added: Added) -> bytes:
        """The known cells never pass through text. A sas7bdat file becomes a transport file."""
        values, metadata = load(sheet.source, self.data, self.kind, self.encoding)
        names, formats = list(values), dict(metadata.original_variable_types)
        numeric = {n for n in names if metadata.readstat_variable_types[n] != "string"}
        for index, texts in by_column(fills, sheet.places - 1).items():
            name, new = names[index], {text: text for text in texts.values()}
            if name in numeric:
                storage = metadata.readstat_variable_types[name]
                scale = scale_of(self.kind, formats[name])
                numbers = {text: _number(text, storage, scale) for text in new}
                if None not in numbers.values():
                    new = numbers
                else:  # Alice has words for this column, so it becomes text
                    values[name] = _whole_column(sheet, sheet.cells[index], len(values[name]))
                    numeric.remove(name)
                    metadata.missing_ranges.pop(name, None)
                    metadata.variable_value_labels.pop(name, None)
            for row, text in texts.items():
                values[name][row] = new[text]
        for name, cells in added.items():
            column = _whole_column(sheet, cells, len(values[names[0]]))
            whole = all(map(_WHOLE.fullmatch, filter(None, set(column))))
            values[name] = [(int(text) if text else None) if whole else text for text in column]
        formats = {
            name: form
            for name, form in formats.items()
            if form and (name in numeric or _NAMED_TEXT_FORMAT.match(form))
        }
        settings = self._settings(metadata, values, numeric) | {"variable_format": formats}
        return _stored(sheet.source, values, self.kind.written, settings)

    def _settings(self, metadata: Any, values: Values, numeric: set[str]) -> dict[str, Any]:
        described = metadata.column_names_to_labels.items()
        labels = metadata.variable_value_labels
        settings = {
            "file_label": metadata.file_label or "",
            "column_labels": {name: label for name, label in described if label},
        }
        if self.kind is Format.SPSS:
            return settings | {
                "variable_value_labels": labels,
                "missing_ranges": {
                    name: [own["lo"] if own["lo"] == own["hi"] else own for own in ranges]
                    for name, ranges in metadata.missing_ranges.items()
                },
                "variable_measure": metadata.variable_measure,
                "variable_display_width": metadata.variable_display_width,
                "note": metadata.notes or None,
                "compress": self.data.startswith(b"$FL3"),
                "row_compress": not self.data.startswith(b"$FL3"),
            }
        letters = {
            name: sorted(v for v in {*values[name], *labels.get(name, ())} if isinstance(v, str))
            for name in numeric
        }
        settings["missing_user_values"] = {name: own for name, own in letters.items() if own}
        if self.kind is Format.STATA:
            version = 15 if b"<release>119" in self.data[:40] else 14
            return settings | {"variable_value_labels": labels, "version": version}
        short = max(map(len, values)) <= 8 and b"LIBRARY" in self.data[:40]
        version = 5 if short else 8
        return settings | {"table_name": metadata.table_name, "file_format_version": version}


def _whole_column(sheet: Sheet, cells: Sequence[str], rows: int) -> list[str]:
    """The file may have empty rows that the sheet has left out."""
    by_place = dict(zip(sheet.places.tolist(), cells, strict=True))
    return [by_place.get(place + 1, "") for place in range(rows)]


def _number(text: str, storage: str, scale: Scale | None) -> Any:
    """Return a fill as a numeric variable stores it, or None if it is a word."""
    with contextlib.suppress(ValueError):
        number = float(np.float32(text)) if storage == "float" else float(text)
        return int(number) if storage.startswith("int") and number.is_integer() else number
    if not (scale and dates.match(text)):
        return None
    number = scale.number(dates.moment(text))
    return round(number) if storage.startswith("int") else float(number)


def stats_bytes(sheet: Sheet, columns: Sequence[list[Any]], target: Format) -> bytes:
    """Write a table that came in another format, with such labels as both formats have."""
    values: Values = {}
    formats = {}
    for name, column in zip(sheet.names, columns, strict=True):
        example = next((value for value in column if value is not None), None)
        if isinstance(example, Moment) and (form := format_for(target, example)):
            formats[name] = form
        scale = scale_of(target, formats.get(name))
        stored = {value: _in_package(value, scale) for value in set(column)}
        values[name] = list(map(stored.__getitem__, column))
    settings: dict[str, Any] = {"variable_format": formats}
    if isinstance(original := sheet.original, StatsFile):
        _, metadata = load(sheet.source, original.data, original.kind, original.encoding)
        described = metadata.column_names_to_labels.items()
        settings["column_labels"] = {tidy(name): label for name, label in described if label}
    if target is not Format.SAS_TRANSPORT:
        labels = {name: _labels(own, values[name], target) for name, own in sheet.declared.items()}
        settings["variable_value_labels"] = {name: own for name, own in labels.items() if own}
    if target is Format.STATA:
        settings["version"] = 14
    return _stored(sheet.source, values, target, settings)


def _in_package(value: Any, scale: Scale | None) -> Any:
    if scale and value is not None:
        return scale.number(value)
    if isinstance(value, timedelta):
        return value.total_seconds()
    return float(value) if isinstance(value, Decimal | bool) else value


def _labels(declared: Declared, column: list[Any], target: Format) -> dict[Any, str]:
    """Stata labels whole numbers only."""
    if any(isinstance(value, str) for value in column):
        return dict(declared.labels) if target is Format.SPSS else {}
    number = int if target is Format.STATA else float
    return {
        number(code): label for code, label in declared.labels.items() if _WHOLE.fullmatch(code)
    }


def _stored(source: str, values: Values, kind: Format, settings: dict[str, Any]) -> bytes:
    """The file is read back, since the writer shortens some things without a word."""
    write = getattr(library(f"writing a {kind} file"), _WRITERS[kind])
    # The writer of transport files takes no special missing values, so numbers stand in for them.
    letters = settings.pop("missing_user_values", {}) if kind is Format.SAS_TRANSPORT else {}
    columns = values | {name: list(map(_stand_in, values[name])) for name in letters}
    frame = pd.DataFrame({name: _series(column) for name, column in columns.items()})
    with tempfile.TemporaryDirectory() as directory:
        try:
            write(frame, path := Path(directory, "table"), **settings)
        except Exception as error:
            raise InputError(
                f"cannot write {source} as a {kind} file: {reason(error)}; write CSV or Parquet"
            ) from error
        data = path.read_bytes()
    if letters:
        data = re.sub(re.escape(_TAG) + rb"([A-Z_])\0", rb"\g<1>" + bytes(7), data)
    again, _ = load(source, data, kind, None)
    for name, column in values.items():
        if len(again.get(name, ())) != len(column) or not all(map(_kept, column, again[name])):
            raise InputError(
                f"a {kind} file cannot hold column {name!r} of {source} as it is; "
                "write CSV or Parquet"
            )
    return data


def _stand_in(value: Any) -> Any:
    """A transport file's number is a power of 16, counted from 64, and a fraction of 56 bits."""
    if not isinstance(value, str):
        return value
    return int.from_bytes(_TAG[1:] + value.encode() + b"\0") / 2**56 * 16.0 ** (_TAG[0] - 64)


def _kept(value: Any, stored: Any) -> bool:
    """The packages pad a text with spaces, so that those at its end do not count."""
    if isinstance(value, str):
        return value.rstrip(" ") == (stored or "").rstrip(" ")
    return bool(value == stored or (value is None and stored == ""))


def _series(column: list[Any]) -> "pd.Series[Any]":
    """The writer chooses a type by the dtype, and makes text of a column of mixed types."""
    present = set(column) - {None}
    numbers = [value for value in present if isinstance(value, int | float)]
    whole = all(isinstance(n, int) and abs(n) <= _LARGEST_STATA_INTEGER for n in numbers)
    if len(numbers) == len(present):
        return pd.Series(column, dtype="Int32" if whole and numbers else "float64")
    if not whole:
        column = [float(value) if isinstance(value, int) else value for value in column]
    return pd.Series(column, dtype=object)
