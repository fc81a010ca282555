"""Noise files that hold a noisy value for each record, as randomised response left them.

Those values are already released, so they become a table that Alice may serve in exact jobs at no
further cost. Their release is spent, and private jobs need the next one.
"""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path

from pdi.errors import InputError, reason
from pdi.privacy.store import Entries, NoiseStore
from pdi.tables.ids import BETWEEN
from pdi.tables.write import write_atomically

_ANSWERS = "answers "


def require_unspent(store: NoiseStore, key: Sequence[str]) -> None:
    """Write such a release's table, once, and say how to go on. `key` names the ID's columns."""
    with store.editing() as entries:
        if "records" in entries and store.path:
            path = store.path.with_name(f"{store.path.name}-{store.release}.csv")
            text, columns = _table([entries, *_blocks(store.path, store.release)], key)
            try:
                if path.exists() and path.read_bytes() not in (b"", text):
                    raise InputError(f"{path} is in the way of the table in {store.path}; move it")
                path.touch(0o600)
            except OSError as error:
                raise InputError(f"cannot write {path}: {reason(error)}") from error
            write_atomically({path: text})
            for name in [own for own in entries if own.startswith((_ANSWERS, "column "))]:
                del entries[name]
            del entries["records"]
            entries["migrated"] = {"version": 1, "table": str(path), "columns": columns}
    if migrated := entries.get("migrated"):
        each = entries["terms"]["epsilon"]
        raise InputError(
            f"release {store.release} in {store.path} is spent: it noised {migrated['columns']} "
            f"values a person, at epsilon {each:g} each and {each * migrated['columns']:g} in all. "
            f"They are now in {migrated['table']}; serve that table with --exact, which costs "
            f"nothing more, {store.another_release()}"
        )


def _blocks(path: Path, release: int) -> Iterator[Entries]:
    """A table that was served in blocks has further files, whose names end in a number."""
    numbers = (own.name.removeprefix(f"{path.name}.") for own in path.parent.iterdir())
    for number in sorted(filter(str.isdecimal, numbers), key=int):
        if (block := Path(f"{path}.{number}")).exists():
            with NoiseStore(block, release, "").editing() as entries:
                if "records" in entries:
                    yield entries


def _table(blocks: Sequence[Entries], key: Sequence[str]) -> tuple[bytes, int]:
    """Return the values as CSV, and the number of columns that were noised."""
    names = [own.removeprefix(_ANSWERS) for own in blocks[0] if own.startswith(_ANSWERS)]
    rows = [row for entries in blocks for row in _rows(entries, names)]
    parts = len(rows[0]) - len(names)
    header = list(key) if len(key) == parts else [f"id{n + 1}" for n in range(parts)]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([header + names, *rows])
    return text.getvalue().encode(), len(names)


def _rows(entries: Entries, names: Sequence[str]) -> list[list[str]]:
    ids = entries["records"]
    rows = [[] for _ in range(ids)] if isinstance(ids, int) else [n.split(BETWEEN) for n in ids]
    for name in names:
        answers = dict(enumerate(entries.get(_ANSWERS + name, ())))
        labels = dict(enumerate(entries[f"column {name}"][2]["labels"] if answers else ()))
        for place, row in enumerate(rows):
            row.append(labels.get(answers.get(place, -1), ""))
    return rows
