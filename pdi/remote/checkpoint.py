"""Bob's answers so far, kept so that an interrupted job need not ask for them again.

The file is JSON lines. The first says which job it belongs to, and each other adds what one batch
settled. A last line that was cut short is dropped. Nothing of the cryptography is in it, so a
resumed job runs on fresh randomness.
"""

import contextlib
import fcntl
import hashlib
import itertools
import json
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from pdi.config.definition import options_of
from pdi.config.options import Options
from pdi.config.plan import Plan, plan_text
from pdi.config.values import tidy
from pdi.errors import InputError, reason
from pdi.hooks import Checkpoint
from pdi.remote.identity import Identity
from pdi.tables.table import Table

CHECKPOINT_VERSION = 1
PARTNERS_VERSION = 2
"""That of `partner_checkpoint.py`, whose file has the same name."""
_SAME_ANSWERS = ("protocol", "backend", "domain", "workers", "skip_failed")
"""Options that a resumed job may change."""
_FIRST_OPTIONS = frozenset(
    (
        "split",
        "id_column",
        "columns",
        "radii",
        "plan",
        "search",
        "strategy",
        "draws",
        "access",
        "hide_query",
        "min_neighbours",
    )
)
"""Options that the format has always had. A later one enters the digest only when it is set."""
_OMITTED: dict[str, dict[str, Any]] = {
    "nearest": {"predictors": {}, "corrections": {}},
    "forest": {"predictors": {}, "offset": 0},
}
"""The keys that an entry of plan version 1 may leave out."""
START_AFRESH = "delete it to start afresh"


class CheckpointFile:
    """Made at the first save, readable by its owner alone, and locked while a job has it."""

    def __init__(self, path: Path, table: Table, options: Options) -> None:
        self.path = path
        self._job = digests(table, options)
        self._stored: dict[str, Any] = {}
        self._file: BinaryIO | None = None
        self._saved = Checkpoint()
        self.has_grown = False

    def load(self) -> Checkpoint:
        with self._explaining("read"):
            file = self._open(0)
            whole = file.read().rpartition(b"\n")[0]
            if whole:
                self._parse(whole.split(b"\n"))
                self._require("input", "other contents of the input file")
                self._require("options", "other options")
            file.truncate(len(whole) + 1 if whole else 0)
        return Checkpoint(self._saved.plan, dict(self._saved.settled))

    def bind(self, alice: Identity) -> None:
        self._job["peer"] = alice.key_hash
        self._require("peer", "another peer")

    def save(self, checkpoint: Checkpoint) -> None:
        saved = self._saved
        # Answers are only ever added, and a dict keeps their order.
        new = dict(itertools.islice(checkpoint.settled.items(), len(saved.settled), None))
        plan = None if checkpoint.plan == saved.plan else checkpoint.plan
        if not new and plan is None:
            return
        lines = [] if self._stored else [{"version": CHECKPOINT_VERSION, **self._job}]
        lines.append({"plan": plan, "settled": [[*map(int, cell), new[cell]] for cell in new]})
        with self._explaining("write"):
            file = self._file or self._open(os.O_CREAT | os.O_EXCL)
            try:
                _append(file, "".join(json.dumps(line) + "\n" for line in lines).encode())
            except OSError:
                if not self._stored:
                    self.remove()
                raise
        self._stored, self.has_grown = self._job, True
        saved.plan = checkpoint.plan
        saved.settled.update(new)

    def remove(self) -> None:
        if self._file:
            self.path.unlink(missing_ok=True)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _open(self, flags: int) -> BinaryIO:
        descriptor = os.open(self.path, os.O_RDWR | os.O_APPEND | flags, 0o600)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise InputError(f"another job is using the checkpoint {self.path}") from None
        self._file = os.fdopen(descriptor, "r+b", buffering=0)
        return self._file

    def _parse(self, lines: list[bytes]) -> None:
        try:
            self._stored, *batches = map(json.loads, lines)
            if self._stored["version"] == PARTNERS_VERSION:
                raise InputError(f"{self.path} is for several partners; name them all again")
            if self._stored["version"] != CHECKPOINT_VERSION:
                raise InputError(f"{self.path} is from another version of pdi; {START_AFRESH}")
            for batch in batches:
                self._saved.plan = _text(batch["plan"]) or self._saved.plan
                for draw, row, column, text in batch["settled"]:
                    self._saved.settled[int(draw), int(row), int(column)] = _text(text)
        except InputError:
            raise
        except (KeyError, OverflowError, RecursionError, TypeError, ValueError) as error:
            raise InputError(f"the checkpoint {self.path} is damaged; {START_AFRESH}") from error

    def _require(self, key: str, otherwise: str) -> None:
        if self._stored and self._stored.get(key) != self._job[key]:
            raise InputError(f"{self.path} is for a job with {otherwise}; {START_AFRESH}")

    @contextlib.contextmanager
    def _explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot {verb} the checkpoint {self.path}: {reason(error)}"
            ) from error


def _append(file: BinaryIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]
    os.fsync(file.fileno())


def _text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise TypeError


def digests(table: Table, options: Options) -> dict[str, str]:
    """Return what identifies a job, apart from its partners."""
    return {"input": _table_digest(table), "options": _options_digest(table, options)}


def _options_digest(table: Table, options: Options) -> str:
    choices = {
        name: getattr(options, name)
        for name, defined in options_of(options).items()
        if name in _FIRST_OPTIONS
        or (name not in _SAME_ANSWERS and getattr(options, name) != defined.default)
    }
    choices["plan"] = options.plan and _as_written(options.plan)
    return _digest(choices, table.sheet.reading.to_json())


def _as_written(plan: Plan) -> dict[str, Any]:
    """Describe a plan by its file's own entries, so that migrating one changes no digest."""
    entries = tomllib.loads(plan.source or plan_text(plan)).get("column", {})
    rules = {}
    for name, entry in entries.items():
        rule = entry.pop("rule")
        if rule == "radius":
            entry["radii"] = entry.pop("radius", {})
        rules[tidy(name)] = _with_floats(_OMITTED.get(rule, {}) | entry)
    return {"radii": plan.radii, "split": plan.split, "rules": rules}


def _with_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {tidy(key): _with_floats(own) for key, own in value.items()}
    if isinstance(value, list):
        return list(map(_with_floats, value))
    return float(value) if type(value) is int else value


def _table_digest(table: Table) -> str:
    sheet = table.sheet
    return _digest(sheet.names, *(_digest(column.packed) for column in sheet.cells))


def _digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()
