"""Writing the files of SPSS and Stata, and SAS's transport files, with their labels."""

import contextlib
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdi.config.values import tidy
from pdi.errors import InputError, reason
from pdi.tables import dates
from pdi.tables.sheet import Added, Declared, Fills, Format, Sheet
from pdi.tables.stats_read import Values, library, load

_WRITERS = {
    Format.SPSS: "write_sav",
    Format.STATA: "write_dta",
    Format.SAS_TRANSPORT: "write_xport",
}
_STATA_DAYS = re.compile(r"%-?t?d")
_LARGEST_STATA_INTEGER = 2_147_483_620
_WHOLE = re.compile(r"-?\d+")


@dataclass(frozen=True)
class StatsFile:
    data: bytes
    kind: Format
    encoding: str | None

    def rewritten(self, sheet: Sheet, fills: Fills, added: Added) -> bytes:
        return self.rebuilt(sheet, fills, added) if fills or added else self.data

    def rebuilt(self, sheet: Sheet, fills: Fills, added: Added) -> bytes:
        """Dates are loaded and stored as the package's numbers, so that none is rounded."""
        values, metadata = load(sheet.source, self.data, self.kind, self.encoding, dates=False)
        names, formats = list(values), dict(metadata.original_variable_types)
        changes: dict[int, dict[int, str]] = {}
        for (row, index), text in fills.items():
            changes.setdefault(index, {})[int(sheet.places[row]) - 1] = text
        for index, texts in changes.items():
            name = names[index]
            stored = metadata.readstat_variable_types[name]
            own = next((text for text in sheet.cells[index] if dates.match(text)), None)
            new = {t: self._value(t, stored, formats[name] or "", own) for t in set(texts.values())}
            if stored != "string" and any(isinstance(value, str) for value in new.values()):
                # Alice has words for a column that is empty here.
                values[name], new = [""] * len(values[name]), {text: text for text in new}
                formats[name] = None
            for row, text in texts.items():
                values[name][row] = new[text]
        for name, cells in added.items():
            by_place = dict(zip(sheet.places.tolist(), cells, strict=True))
            column = [by_place.get(place + 1, "") for place in range(len(values[names[0]]))]
            whole = all(map(_WHOLE.fullmatch, filter(None, set(column))))
            values[name] = [(int(text) if text else None) if whole else text for text in column]
        return _stored(sheet.source, values, self.kind, self._settings(metadata, formats, values))

    def _value(self, text: str, stored: str, written_as: str, example: str | None) -> Any:
        if stored == "string":
            return text
        with contextlib.suppress(ValueError):
            number = float(np.float32(text)) if stored == "float" else float(text)
            return int(number) if stored.startswith("int") and number.is_integer() else number
        if not (found := dates.match(text)):
            return text
        moment = dates.parse(text).replace(tzinfo=None)
        epoch = datetime(1582, 10, 14) if self.kind is Format.SPSS else datetime(1960, 1, 1)
        if "year" not in found.re.groupindex:
            epoch = datetime(1970, 1, 1)
        unit = timedelta(seconds=1)
        if self.kind is Format.STATA:
            unit = timedelta(days=1) if _STATA_DAYS.match(written_as) else unit / 1000
        elif self.kind is not Format.SPSS and ":" not in (example or text):
            unit = timedelta(days=1)
        return (moment - epoch) / unit

    def _settings(
        self, metadata: Any, formats: Mapping[str, Any], values: Values
    ) -> dict[str, Any]:
        # A text's format holds its width, which the writer works out anew.
        kept = {
            name: form
            for name, form in formats.items()
            if form and metadata.readstat_variable_types[name] != "string"
        }
        settings = {
            "file_label": metadata.file_label or "",
            "column_labels": {
                n: label for n, label in metadata.column_names_to_labels.items() if label
            },
            "variable_format": kept,
        }
        if self.kind is Format.SPSS:
            return settings | {
                "variable_value_labels": metadata.variable_value_labels,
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
        if self.kind is Format.STATA:
            labels = metadata.variable_value_labels
            letters = {
                name: sorted(
                    v for v in {*values[name], *labels.get(name, ())} if isinstance(v, str)
                )
                for name in kept
            }
            return settings | {
                "variable_value_labels": labels,
                "missing_user_values": {name: own for name, own in letters.items() if own},
                "version": 15 if b"<release>119" in self.data[:40] else 14,
            }
        short = max(map(len, values)) <= 8 and b"LIBRARY" in self.data[:40]
        return settings | {
            "table_name": metadata.table_name,
            "file_format_version": 5 if short else 8,
        }


def stats_bytes(sheet: Sheet, columns: Sequence[list[Any]], target: Format) -> bytes:
    """Write a table that came in another format, with such labels as both formats have."""
    values = {
        name: [float(value) if isinstance(value, Decimal) else value for value in column]
        for name, column in zip(sheet.names, columns, strict=True)
    }
    settings: dict[str, Any] = {"version": 14} if target is Format.STATA else {}
    if isinstance(original := sheet.original, StatsFile):
        _, metadata = load(sheet.source, original.data, original.kind, original.encoding)
        described = metadata.column_names_to_labels.items()
        settings["column_labels"] = {tidy(name): label for name, label in described if label}
    if target is not Format.SAS_TRANSPORT:
        labels = {name: _labels(own, values[name], target) for name, own in sheet.declared.items()}
        settings["variable_value_labels"] = {name: own for name, own in labels.items() if own}
    return _stored(sheet.source, values, target, settings)


def _labels(declared: Declared, column: list[Any], target: Format) -> dict[Any, str]:
    """Stata labels whole numbers only."""
    labels = {code: text for code, text in declared.labels.items() if code not in declared.missing}
    if any(isinstance(value, str) for value in column):
        return labels if target is Format.SPSS else {}
    number = int if target is Format.STATA else float
    return {number(code): label for code, label in labels.items() if _WHOLE.fullmatch(code)}


def _stored(source: str, values: Values, kind: Format, settings: Mapping[str, Any]) -> bytes:
    """The file is read back, since the writer shortens some things without a word."""
    write = getattr(library(f"writing a {kind} file"), _WRITERS[kind])
    frame = pd.DataFrame({name: _series(column) for name, column in values.items()})
    with tempfile.TemporaryDirectory() as directory:
        try:
            write(frame, path := Path(directory, "table"), **settings)
        except Exception as error:
            raise InputError(
                f"cannot write {source} as a {kind} file: {reason(error)}; write CSV or Parquet"
            ) from error
        data = path.read_bytes()
    again, _ = load(source, data, kind, None, dates=False)
    for name, column in values.items():
        if len(again.get(name, ())) != len(column) or not all(map(_kept, column, again[name])):
            raise InputError(
                f"a {kind} file cannot hold column {name!r} of {source} as it is; "
                "write CSV or Parquet"
            )
    return data


def _kept(value: Any, stored: Any) -> bool:
    if isinstance(value, date | time):
        return stored is not None
    if isinstance(value, str):
        return value.rstrip() == (stored or "").rstrip()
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
