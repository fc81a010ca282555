"""Giving Bob his file back with the gaps filled, and never half written."""

import contextlib
import gzip
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from pdi.config.keys import same_source
from pdi.errors import InputError, escaped, reason, trying_to
from pdi.tables.convert import check_fit, converted
from pdi.tables.delimited import TextFile
from pdi.tables.sheet import STATS_FORMATS, Added, Fills, Format, Sheet
from pdi.tables.texts import Texts

_CURRENCY = r"$\u00a2-\u00a5\u20a0-\u20bf"
_QUANTITY = (
    rf"[-+](?:[A-Za-z.]{{0,3}}[ {_CURRENCY}] ?)?[.,]?\d[\d.,]*(?:[eE][-+]\d)?"
    rf"[\w\s.,:'%°/\u2019\u2030{_CURRENCY}]*$"
)
"""Such as -$1,200 or -5 mm, which has a sign in front but is harmless."""
_FORMULA = re.compile(rf'(?:^|(?<=[,;|]))(?=[ "]*[-=+@])(?!{_QUANTITY})')
"""Where a formula could begin. A spreadsheet may split the line at any of the usual separators."""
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
_NEVER_REPLACED = (b"SQLite format 3", b"-----BEGIN ", b'{"version": 1, "time": "')


def render(sheet: Sheet, fills: Fills, destination: Path, *, added: Added | None = None) -> bytes:
    """Return the file with only the filled cells changed, and `added` as further columns.

    A destination that is named for another format gets the table in that format.
    """
    original, packed = sheet.original, destination.suffix.lower() == ".gz"
    if fills or added or not original or _format(sheet, destination) is not sheet.format:
        data = _changed(sheet, fills, destination, added or {})
    elif packed and isinstance(original, TextFile) and original.gzipped:
        return original.gzipped
    else:
        data = original.data
    return gzip.compress(data, compresslevel=6, mtime=0) if packed else data


def _changed(sheet: Sheet, fills: Fills, destination: Path, added: Added) -> bytes:
    target = _format(sheet, destination)
    fills = fills | defused(fills, sheet.cells.__getitem__, formulas=target is Format.TEXT)
    if sheet.original and target is sheet.format.written:
        return sheet.original.rewritten(sheet, fills, added)
    return converted(sheet, fills, added, target, "\t" if suffix_of(destination) == ".tsv" else ",")


def check_format(sheet: Sheet, destination: Path, added: Sequence[str] = ()) -> None:
    """Refuse, before any work, a format that cannot hold the table with the `added` columns."""
    target = _format(sheet, destination)
    if target in STATS_FORMATS:  # their rules for names and texts are many, so try it
        _changed(sheet, {}, destination, dict.fromkeys(added, ["0"] * len(sheet.places)))
    elif target is not sheet.format:
        check_fit(sheet, target)


def defused(fills: Fills, cells: Callable[[int], Texts], *, formulas: bool = False) -> Fills:
    """Return a harmless text for each fill that could steer a terminal or run as a formula.

    Such a fill is a label of Alice's. One that Bob's column has anyway stays as it is.
    `cells` gives a column's cells. Only in a text file are there `formulas` to guard against.
    """
    harmless = {text: escaped(text) for text in set(fills.values())}
    if formulas:
        harmless = {text: _FORMULA.sub("'", new) for text, new in harmless.items()}
    risky = [cell for cell, text in fills.items() if harmless[text] != text]
    own = {index: set(cells(index).tidied()) for index in {index for _, index in risky}}
    return {cell: harmless[fills[cell]] for cell in risky if fills[cell] not in own[cell[1]]}


def alterations(sheet: Sheet, fills: Fills, destination: Path) -> list[str]:
    """Return a warning for each way in which `render` cannot write a fill as it is."""
    target = _format(sheet, destination)
    changed = defused(fills, sheet.cells.__getitem__, formulas=target is Format.TEXT)
    warnings = [
        f"{fills[cell]!r} is written to column {sheet.names[cell[1]]!r} as {text}, so that it "
        "can neither steer a terminal nor run as a formula"
        for cell, text in list(changed.items())[:1]
    ]
    if target is Format.TEXT and isinstance(sheet.original, TextFile):
        encoding = sheet.original.encoding
        for (_, index), text in fills.items():
            if text.encode(encoding, "ignore").decode(encoding) != text:
                warnings.append(
                    f"{encoding} cannot hold {text!r}, which is written to column "
                    f"{sheet.names[index]!r} with escapes; save {sheet.source} as UTF-8 instead"
                )
                break
    return warnings


def suffix_of(destination: Path) -> str:
    return Path(destination.name.lower().removesuffix(".gz")).suffix


def _format(sheet: Sheet, destination: Path) -> Format:
    target = _FORMATS.get(suffix_of(destination), sheet.format)
    if target is Format.SAS:
        raise InputError(
            f"cannot write {destination}: sas7bdat files can only be read. Name the output .xpt, "
            "which SAS reads, or .csv"
        )
    return target


def check_destinations(outputs: Iterable[Path], *, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a destination that cannot be written or would destroy a file."""
    taken = list(inputs)
    for path in outputs:
        with trying_to(f"write {path}"):
            for other in taken:
                if same_source(path, other):
                    raise InputError(f"writing {path} would overwrite {other}, which this job uses")
                if Path(os.path.realpath(other)) in Path(os.path.realpath(path)).parents:
                    raise InputError(f"writing {path} would change {other}, which this job uses")
            if path.exists() and not path.is_file():
                raise InputError(f"cannot write {path}: it is not a regular file")
            if path.exists() and path.stat().st_size:
                with path.open("rb") as file:
                    if file.read(32).startswith(_NEVER_REPLACED):
                        raise InputError(
                            f"{path} is a key, a noise file, a ledger or an audit log, which no "
                            "output replaces"
                        )
            probe = _staging_name(path)
            probe.touch(exist_ok=False)
            probe.unlink()
        taken.append(path)


def write_atomically(files: Mapping[Path, bytes], mode: int = 0o666) -> None:
    """Write all the files beside their destinations, and only then move them into place.
    `mode` limits who may read a file that is new."""
    staged = {path: _staging_name(path) for path in files}
    try:
        for path, data in files.items():
            with open(
                staged[path], "xb", opener=lambda name, how: os.open(name, how, mode)
            ) as file:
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


def _staging_name(path: Path) -> Path:
    return Path(os.path.realpath(path)).with_name(f".pdi-{secrets.token_hex(8)}.tmp")
