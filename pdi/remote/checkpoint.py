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
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from pdi.config.definition import options_of
from pdi.config.options import Options
from pdi.config.plan import Plan, parse_plan, plan_text
from pdi.config.reading import Reading
from pdi.config.values import tidy
from pdi.errors import InputError, reason
from pdi.hooks import Checkpoint
from pdi.job.outcome import Outcome
from pdi.models.relay import Relay
from pdi.net.channel import Channel
from pdi.remote.client import AliceChannel
from pdi.remote.state import KeepingJournal
from pdi.tables.table import Table
from pdi.tables.write import Fills

CHECKPOINT_VERSION = 3
_SAME_ANSWERS = ("protocol", "backend", "domain", "workers", "skip_failed", "exact", "spend")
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


class CheckpointFile(KeepingJournal):
    """Made at the first save, readable by its owner alone, and locked while a job has it."""

    def __init__(self, path: Path, table: Table, options: Options, names: Sequence[str]) -> None:
        """`names` are the partners'."""
        super().__init__()
        self.path, self._table, self._options, self._names = path, table, options, names
        self._file: BinaryIO | None = None
        self._peer = ""
        """The hash of the key of the partner who gave the `current` answers."""
        self._begun = self.has_grown = False

    def load(self) -> None:
        with self._explaining("read"):
            file = self._open(0)
            whole = file.read().rpartition(b"\n")[0]
            if whole:
                self._parse(whole.split(b"\n"))
            file.truncate(len(whole) + 1 if whole else 0)
        for name in self.outcomes.keys() - set(self._names):
            raise InputError(f"{self.path} has the help of {name}; name her too, or {START_AFRESH}")
        if self.outcomes and len(self._names) == 1:
            raise InputError(f"{self.path} is for several partners; name them all again")

    def begin(self, name: str, channel: Channel, *, afresh: bool) -> Checkpoint:
        assert isinstance(channel, AliceChannel)
        earlier, self._peer = self._peer, channel.alice.key_hash
        if earlier not in ("", self._peer) and len(self._names) == 1:
            raise InputError(f"{self.path} is for a job with another peer; {START_AFRESH}")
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

    def _write(self, line: dict[str, Any]) -> None:
        lines = [] if self._begun else [{"version": CHECKPOINT_VERSION} | self._job()]
        with self._explaining("write"):
            file = self._file or self._open(os.O_CREAT | os.O_EXCL)
            try:
                _append(file, "".join(json.dumps(own) + "\n" for own in (*lines, line)).encode())
            except OSError:
                if not self._begun:
                    self.remove()
                raise
        self._begun = self.has_grown = True

    def _job(self) -> dict[str, str]:
        options = options_digest(self._options, self._table.sheet.reading)
        return {"input": _table_digest(self._table), "options": options}

    def _parse(self, texts: list[bytes]) -> None:
        try:
            first, *lines = map(json.loads, texts)
            if first["version"] not in (1, 2, CHECKPOINT_VERSION):
                raise InputError(f"{self.path} is from another version of pdi; {START_AFRESH}")
            if first["version"] == 2:
                first, lines = first["job"], [*_from_version_2(first), *lines]
            self._peer = first.get("peer", "")  # version 1 names its one partner here
            otherwise = {"input": "other contents of the input file", "options": "other options"}
            for key, own in self._job().items():
                if first[key] != own:
                    raise InputError(
                        f"{self.path} is for a job with {otherwise[key]}; {START_AFRESH}"
                    )
            for line in lines:
                self._replay(line)
        except InputError:
            raise
        except (
            ArithmeticError,
            AttributeError,
            KeyError,
            RecursionError,
            TypeError,
            ValueError,
        ) as error:
            raise InputError(f"the checkpoint {self.path} is damaged; {START_AFRESH}") from error
        self._begun = True

    def _replay(self, line: dict[str, Any]) -> None:
        if "finished" in line:
            draws, alone = list(map(_fills, line["draws"])), _fills(line["alone"])
            told = parse_plan(line["plan"]), line["report"], line["warnings"]
            self.outcomes[line["finished"]] = Outcome(draws, *told, alone.copy)
            self.relay, self.current, self._peer = Relay.from_json(line["relay"]), Checkpoint(), ""
            return
        if "peer" in line:
            self._peer, self.current = line["peer"], Checkpoint(edition=line["edition"])
        self.current.plan = _text(line["plan"]) or self.current.plan
        for draw, row, column, text in line["settled"]:
            self.current.settled[int(draw), int(row), int(column)] = _text(text)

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


def _listed(fills: Fills) -> list[Any]:
    return [[int(row), int(column), text] for (row, column), text in fills.items()]


def _fills(listed: list[Any]) -> Fills:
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
        if name in _FIRST_OPTIONS
        or (name not in _SAME_ANSWERS and getattr(options, name) != defined.default)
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


def _table_digest(table: Table) -> str:
    sheet = table.sheet
    return _digest(sheet.names, *(_digest(column.packed) for column in sheet.cells))


def _digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()
