"""Giving Bob his file back with the gaps filled, and never half written."""

import contextlib
import gzip
import os
import re
import secrets
import shutil
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from pdi.errors import InputError, reason
from pdi.tables.read import Sheet

Fills = dict[tuple[int, int], str]
"""The new text for each (row, column index)."""


def render(sheet: Sheet, fills: Fills, destination: Path) -> bytes:
    """Return the file with every byte outside the filled cells as it was."""
    by_row: defaultdict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), text in fills.items():
        by_row[row][column] = _quoted(text, sheet.separator)
    end = re.escape(sheet.separator)
    field = re.compile(rf'(?:^|(?<={end}))( *"(?:[^"]|"")*"|[^{end}]*)(?:{end}|\Z)')
    lines = list(sheet.lines)
    for row, texts in by_row.items():
        start, stop = sheet.spans[row]
        record = "".join(lines[start:stop])
        body = record.rstrip("\r\n")
        fields = field.findall(body)[: len(sheet.names)]
        filled = sheet.separator.join(texts.get(index, old) for index, old in enumerate(fields))
        lines[start:stop] = [filled + record[len(body) :]] + [""] * (stop - start - 1)
    data = sheet.byte_order_mark + "".join(lines).encode(sheet.encoding)
    return gzip.compress(data, mtime=0) if destination.suffix == ".gz" else data


def _quoted(text: str, separator: str) -> str:
    if any(special in text for special in (separator, '"', "\r", "\n")):
        return '"' + text.replace('"', '""') + '"'
    return text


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
