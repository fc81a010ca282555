"""Bob's answers in an exact job, kept so that an interrupted job need not ask for them again.

The file is JSON lines. The first says which job it belongs to. Each other holds what one batch
settled, or the whole result of one of several partners. A last line that was cut short is dropped.
Nothing of the cryptography is in it, so a resumed job runs on fresh randomness.
"""

import contextlib
import fcntl
import hashlib
import itertools
import json
import os
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from pdi.config.definition import options_of
from pdi.config.options import Options
from pdi.config.plan import Plan, parse_plan, plan_text
from pdi.config.reading import Reading
from pdi.config.values import tidy
from pdi.errors import InputError, trying_to
from pdi.hooks import Checkpoint
from pdi.job.outcome import Outcome
from pdi.models.relay import Relay
from pdi.net.channel import Channel
from pdi.remote.state import KeepingJournal
from pdi.tables.column import Values
from pdi.tables.sheet import Fills
from pdi.tables.table import Table

CHECKPOINT_VERSION = 3
_SAME_ANSWERS = ("protocol", "backend", "domain", "workers", "skip_failed", "exact", "spend")
"""Options that a resumed job may change."""
_ONLY_IF_SET = ("loose_ids", "exclude", "seed")
"""Options that the first checkpoints did not have, and so must not find in their digest."""
_OMITTED: dict[str, dict[str, Any]] = {
    "nearest": {"predictors": {}, "corrections": {}},
    "forest": {"predictors": {}, "offset": 0},
}
"""The keys that an entry of plan version 1 may leave out."""
_START_AFRESH = "delete it to start afresh"
_OTHERWISE = {
    "version": "another version of pdi",
    "input": "other contents of the input",
    "options": "other options",
    "peer": "another peer, or another number of blocks at Alice",
}
_DAMAGE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


class StoredJournal(KeepingJournal, ABC):
    """A checkpoint at `path`. Its `record` is a file of JSON lines, which is readable by its owner
    alone, and locked while a job has it."""

    def __init__(self, path: Path, record: Path) -> None:
        super().__init__()
        self.path, self._record = path, record
        self._file: BinaryIO | None = None

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def has_grown(self) -> bool: ...

    @abstractmethod
    def load(self) -> str:
        """Read it, and return a few words on how far the job had come."""

    @contextlib.contextmanager
    def running(self, say: Callable[[str], None], resume: bool, options: Options) -> Iterator[None]:
        """Keep the checkpoint only if the block fails. A private job has none to resume."""
        exact = not options.private
        with contextlib.closing(self):
            if self.exists() and not (resume and exact):
                flags = "--resume" if exact else "--exact --resume"
                raise InputError(
                    f"{self.path} holds an interrupted job; add {flags}, or {_START_AFRESH}"
                )
            if self.exists():
                say(f"resuming from {self.path}, {self.load()}")
            elif resume and exact:
                say(f"there is no {self.path}, so the job starts from the beginning")
            try:
                yield
            except BaseException as error:
                if isinstance(error, SystemExit):
                    say("interrupted")
                if self.has_grown():
                    say(f"the work so far is in {self.path}; add --resume to go on from there")
                elif not self.exists():
                    self.remove()
                if self.kept:
                    say(f"what you received is in {self.kept}; --model fills from it")
                raise
            self.remove()

    def remove(self) -> None:
        if self._file:
            self._record.unlink(missing_ok=True)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _open(self, flags: int) -> BinaryIO:
        descriptor = os.open(self._record, os.O_RDWR | os.O_APPEND | flags, 0o600)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise InputError(f"another job is using the checkpoint {self.path}") from None
        self._file = os.fdopen(descriptor, "r+b", buffering=0)
        return self._file

    def _append(self, *lines: dict[str, Any]) -> None:
        assert self._file is not None
        data = "".join(json.dumps(line) + "\n" for line in lines).encode()
        while data:
            data = data[self._file.write(data) :]
        os.fsync(self._file.fileno())

    def _require(self, stored: Mapping[str, object], job: Mapping[str, object]) -> None:
        for key in (key for key in job if stored[key] != job[key]):
            raise InputError(f"{self.path} is for a job with {_OTHERWISE[key]}; {_START_AFRESH}")

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with trying_to(f"read the checkpoint {self._record}"):
                yield
        except InputError:
            raise
        except (*_DAMAGE, msgspec.ValidationError) as error:
            raise InputError(f"the checkpoint {self.path} is damaged; {_START_AFRESH}") from error


class CheckpointFile(StoredJournal):
    """That of a table in one file. It is made at the first save."""

    def __init__(self, path: Path, table: Table, options: Options, names: Sequence[str]) -> None:
        """`names` are the partners'."""
        super().__init__(path, path)
        self._table, self._options, self._names = table, options, names
        self._peer = ""
        """The hash of the key of the partner who gave the `current` answers."""
        self._begun = self._grown = False

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def has_grown(self) -> bool:
        return self._grown

    def load(self) -> str:
        with self._reading():
            file = self._open(0)
            whole = file.read().rpartition(b"\n")[0]
            if whole:
                self._parse(*map(json.loads, whole.split(b"\n")))
            file.truncate(len(whole) + 1 if whole else 0)
        for name in self.outcomes.keys() - set(self._names):
            raise InputError(
                f"{self.path} has the help of {name}; name her too, or {_START_AFRESH}"
            )
        if self.outcomes and len(self._names) == 1:
            raise InputError(f"{self.path} is for several partners; name them all again")
        settled = f"with {len(self.current.settled):,} cells settled"
        return f"after {', '.join(self.outcomes)}" if self.outcomes else settled

    def begin(self, name: str, channel: Channel, *, afresh: bool) -> Checkpoint:
        earlier, self._peer = self._peer, channel.peer_key
        if earlier and len(self._names) == 1:
            self._require({"peer": earlier}, {"peer": self._peer})
        if afresh or earlier != self._peer:
            self.current = Checkpoint()
        return replace(self.current, settled=dict(self.current.settled))

    def save(self, checkpoint: Checkpoint) -> None:
        saved = self.current
        # Answers are only ever added, and a dict keeps their order.
        new = dict(itertools.islice(checkpoint.settled.items(), len(saved.settled), None))
        plan = None if checkpoint.plan == saved.plan else checkpoint.plan
        if not new and plan is None:
            return
        line: dict[str, Any] = {"plan": plan, "settled": [[*map(int, c), new[c]] for c in new]}
        if saved == Checkpoint():
            line |= {"peer": self._peer, "edition": checkpoint.edition}
        self._write(line)
        saved.plan, saved.edition = checkpoint.plan, checkpoint.edition
        saved.settled.update(new)

    def finish(self, name: str, outcome: Outcome, relay: Relay) -> None:
        assert outcome.plan is not None
        line = {
            "finished": name,
            "draws": list(map(_listed, outcome.draws)),
            "alone": [] if self.outcomes else _listed(outcome.alone()),
            "plan": plan_text(outcome.plan),
            "report": outcome.report,
            "warnings": outcome.warnings,
            "relay": relay.to_json(),
        }
        self._write(line)
        super().finish(name, outcome, relay)
        self.current, self._peer = Checkpoint(), ""

    def _write(self, line: dict[str, Any]) -> None:
        with trying_to(f"write the checkpoint {self._record}"):
            if not self._file:
                self._open(os.O_CREAT | os.O_EXCL)
            try:
                self._append(*([] if self._begun else [self._job()]), line)
            except OSError:
                if not self._begun:
                    self.remove()
                raise
        self._begun = self._grown = True

    def _job(self) -> dict[str, object]:
        sheet = self._table.sheet
        return {
            "version": CHECKPOINT_VERSION,
            "input": _digest(sheet.names, *(_digest(column.packed) for column in sheet.cells)),
            "options": options_digest(self._options, sheet.reading),
        }

    def _parse(self, first: dict[str, Any], *lines: dict[str, Any]) -> None:
        if first["version"] == 2:
            first, lines = first["job"] | {"version": 1}, (*_from_version_2(first), *lines)
        if first["version"] == 1:  # which names its one partner in this line
            self._peer, first["version"] = first.get("peer", ""), CHECKPOINT_VERSION
        self._require(first, self._job())
        for line in lines:
            self._replay(line)
        self._begun = True

    def _replay(self, line: dict[str, Any]) -> None:
        if "finished" in line:
            draws, alone = list(map(_fills, line["draws"])), _fills(line["alone"])
            told = parse_plan(line["plan"]), line["report"], line["warnings"]
            self.outcomes[line["finished"]] = Outcome(draws, *told, self._table.written, alone.copy)
            self.relay, self.current, self._peer = Relay.from_json(line["relay"]), Checkpoint(), ""
            return
        if "peer" in line:
            self._peer, self.current = line["peer"], Checkpoint(edition=line["edition"])
        self.current.plan = msgspec.convert(line["plan"], str | None) or self.current.plan
        cells = msgspec.convert(line["settled"], list[tuple[int, int, int, str | None]])
        self.current.settled |= {cell[:3]: cell[3] for cell in cells}


def _listed(fills: Fills) -> list[Any]:
    return [[int(row), int(column), text] for (row, column), text in fills.items()]


def _fills(listed: list[Any]) -> Values:
    return {(int(row), int(column)): str(text) for row, column, text in listed}


def _from_version_2(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """That version is one line, with the single fills of every partner who had finished."""
    for name, (fills, plan, report, warnings) in document["partners"].items():
        own = {"draws": [fills], "plan": plan, "report": {"kind": "exact"} | report}
        yield document | own | {"finished": name, "warnings": warnings}


def options_digest(options: Options, reading: Reading) -> str:
    """Return a hash of the options that a resumed job may not change."""
    choices = {
        name: getattr(options, name)
        for name, defined in options_of(options).items()
        if name not in _SAME_ANSWERS
        and (name not in _ONLY_IF_SET or getattr(options, name) != defined.default)
    }
    choices["plan"] = options.plan and _as_written(options.plan)
    return _digest(choices, reading.to_json())


def _as_written(plan: Plan) -> dict[str, Any]:
    """Describe a plan by its file's own entries, so that migrating one changes no digest."""
    entries = tomllib.loads(plan.source or plan_text(plan)).get("column", {})
    rules = {}
    for name, entry in entries.items():
        rule = entry.pop("rule")
        if rule == "radius":
            entry["radii"] = entry.pop("radius", {})
        rules[tidy(name)] = _with_floats(_OMITTED.get(rule, {}) | entry)
    further = {"further": list(map(plan_text, plan.further))} if plan.further else {}
    return {"radii": plan.radii, "split": plan.split, "rules": rules} | further


def _with_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {tidy(key): _with_floats(own) for key, own in value.items()}
    if isinstance(value, list):
        return list(map(_with_floats, value))
    return float(value) if type(value) is int else value


def _digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()
