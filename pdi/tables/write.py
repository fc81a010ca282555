"""Giving Bob his file back with the gaps filled, and never half written."""

import contextlib
import gzip
import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

from pdi.errors import InputError, reason
from pdi.tables.convert import check_fit, converted
from pdi.tables.delimited import TextFile
from pdi.tables.numbers import is_number
from pdi.tables.sheet import STATS_FORMATS, Added, Fills, Format, Sheet

__all__ = [
    "Fills",
    "alterations",
    "check_destinations",
    "check_format",
    "render",
    "write_atomically",
]

_FORMATS = {
    ".csv": Format.TEXT,
    ".tsv": Format.TEXT,
    ".txt": Format.TEXT,
    ".xlsx": Format.XLSX,
    ".parquet": Format.PARQUET,
    ".pq": Format.PARQUET,
    ".sav": Format.SPSS,
    ".zsav": Format.SPSS,
    ".dta": Format.STATA,
    ".xpt": Format.SAS_TRANSPORT,
    ".sas7bdat": Format.SAS,
}


def render(sheet: Sheet, fills: Fills, destination: Path, *, added: Added | None = None) -> bytes:
    """Return the file with only the filled cells changed, and `added` as further columns.

    A destination that is named for another format gets the table in that format.
    """
    added, original = added or {}, sheet.original
    if taken := [name for name in added if sheet.has(name)]:
        raise InputError(f"{sheet.source} already has a column {taken[0]!r}")
    target = _format(sheet, destination)
    if target is Format.TEXT:
        fills = fills | {cell: f"'{fills[cell]}" for cell in _formulas(sheet, fills)}
    if original is not None and target is sheet.format:
        data = original.rewritten(sheet, fills, added)
    else:
        data = converted(
            sheet, fills, added, target, "\t" if _suffix(destination) == ".tsv" else ","
        )
    if destination.suffix.lower() != ".gz":
        return data
    if isinstance(original, TextFile) and original.gzipped and data is original.data:
        return original.gzipped
    return gzip.compress(data, compresslevel=6, mtime=0)


def check_format(sheet: Sheet, destination: Path) -> None:
    """Refuse, before any work, a format that cannot hold the table."""
    target = _format(sheet, destination)
    if target is not sheet.format:
        check_fit(sheet, target)
    if target in STATS_FORMATS:  # their rules for names and texts are many, so try it
        from pdi.tables.stats_write import StatsFile

        if target is sheet.format and isinstance(sheet.original, StatsFile):
            sheet.original.rebuilt(sheet, {}, {})
        else:
            render(sheet, {}, destination)


def alterations(sheet: Sheet, fills: Fills, destination: Path) -> list[str]:
    """Return a warning for each way in which `render` cannot write a fill as it is."""
    if _format(sheet, destination) is not Format.TEXT:
        return []
    warnings = [
        f"{fills[cell]!r} is written to column {sheet.names[cell[1]]!r} after an apostrophe, "
        "so that no spreadsheet runs it as a formula"
        for cell in _formulas(sheet, fills)[:1]
    ]
    if isinstance(sheet.original, TextFile):
        encoding = sheet.original.encoding.name
        for (_, index), text in fills.items():
            if (written := text.encode(encoding, "backslashreplace").decode(encoding)) != text:
                warnings.append(
                    f"{encoding} cannot hold {text!r}, which is written to column "
                    f"{sheet.names[index]!r} as {written}; save {sheet.source} as UTF-8 instead"
                )
                break
    return warnings


def _suffix(destination: Path) -> str:
    return Path(destination.name.lower().removesuffix(".gz")).suffix


def _format(sheet: Sheet, destination: Path) -> Format:
    target = _FORMATS.get(_suffix(destination), sheet.format)
    if target is Format.SAS:
        raise InputError(
            f"cannot write {destination}: sas7bdat files can only be read. Name the output .xpt, "
            "which SAS reads, or .csv"
        )
    return target


def _formulas(sheet: Sheet, fills: Fills) -> list[tuple[int, int]]:
    """Return the fills that a spreadsheet would run, except labels that the column has anyway."""
    signed = [cell for cell, text in fills.items() if text.startswith(("=", "+", "-", "@"))]
    signed = [cell for cell in signed if not is_number(fills[cell])]
    own = {index: set(sheet.cells[index].tidied()) for index in {index for _, index in signed}}
    return [cell for cell in signed if fills[cell] not in own[cell[1]]]


def check_destinations(outputs: Iterable[Path], *, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a destination that cannot be written or would destroy a file."""
    taken = list(inputs)
    for path in outputs:
        try:
            for other in taken:
                if _same_file(path, other):
                    raise InputError(f"writing {path} would overwrite {other}, which this job uses")
            if path.exists() and not path.is_file():
                raise InputError(f"cannot write {path}: it is not a regular file")
            probe = _staging_name(path)
            probe.touch(exist_ok=False)
            probe.unlink()
        except OSError as error:
            raise InputError(f"cannot write {path}: {reason(error)}") from error
        taken.append(path)


def write_atomically(files: Mapping[Path, bytes]) -> None:
    """Write all the files beside their destinations, and only then move them into place."""
    staged = {path: _staging_name(path) for path in files}
    try:
        for path, data in files.items():
            with open(staged[path], "xb") as file:
                with contextlib.suppress(FileNotFoundError):
                    shutil.copymode(path, staged[path])
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for path in files:
            staged[path].replace(os.path.realpath(path))
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from error
    finally:
        for leftover in staged.values():
            leftover.unlink(missing_ok=True)


def _same_file(first: Path, second: Path) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


def _staging_name(path: Path) -> Path:
    return Path(os.path.realpath(path)).with_name(f".pdi-{secrets.token_hex(8)}.tmp")
