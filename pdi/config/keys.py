"""The key: the column or columns by which records are identified and matched."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pdi.config.definition import Form
from pdi.config.values import name_of
from pdi.errors import InputError

Key = str | Sequence[str]
"""One entry or several. An entry is COLUMN, or SOURCE=COLUMN if it is for one table only."""

FRAME_SOURCES = {"alice": "Alice's DataFrame", "bob": "Bob's DataFrame"}


def _key(given: Any) -> Key:
    if not isinstance(given, Mapping):
        entries = _names(given)
    elif given.keys() == FRAME_SOURCES.keys():
        entries = [f"{FRAME_SOURCES[p]}={column}" for p in given for column in _names(given[p])]
    else:
        raise TypeError
    if not entries:
        raise InputError("id names no column")
    return entries[0] if len(entries) == 1 else tuple(entries)


KEY = Form(
    "[FILE=]COLUMN",
    _key,
    'a column or named index level, a list of them, or {"alice": ..., "bob": ...}',
    repeatable=True,
)


def _names(given: Any) -> list[str]:
    return list(dict.fromkeys(map(name_of, given if isinstance(given, list | tuple) else [given])))


def scoped(entry: str) -> tuple[str, str]:
    """Split SOURCE=VALUE where there is such a source, since names and paths may hold '=' too.
    The source is '' if the entry is for every table."""
    for at in (at for at, character in enumerate(entry) if character == "="):
        if entry[:at] in FRAME_SOURCES.values() or os.path.exists(entry[:at]):
            return entry[:at], entry[at + 1 :]
    return "", entry


def same_source(first: str | Path, second: str | Path) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def key_names(key: Key, source: str, names: Sequence[str]) -> list[str]:
    """Return the key's columns as they were given for one table, which has the columns `names`.

    The entries for this table alone come first. Beside them, an entry for every table counts only
    if this table has its column.
    """
    entries = [key] if isinstance(key, str) else list(key)
    if (label := name_of(tuple(entries))) in names:  # one column of a pandas MultiIndex
        return [label]
    pairs = [("", entry) if entry in names else scoped(entry) for entry in entries]
    own = [name for where, name in pairs if where and same_source(where, source)]
    present = {name.casefold() for name in names}
    shared = [n for where, n in pairs if not where and (not own or n.casefold() in present)]
    if not own and not shared:
        raise InputError(f"--id names no column for {source}; add --id {source}=COLUMN")
    return list(dict.fromkeys(part for name in own + shared for part in _parts(name, present)))


def _parts(name: str, present: set[str]) -> list[str]:
    """Read A,B as two columns, unless one column has that name."""
    parts = [part.strip() for part in name.split(",")]
    several = name.casefold() not in present and all(part.casefold() in present for part in parts)
    return parts if several else [name]
