"""The finished blocks of a job, kept so that an interrupted job need not ask for them again.

Each is an Arrow file of its fills, in the order of their rows in the whole table, with the block's
plan, report and warnings as metadata. In a checkpoint, `job.json` says which job they belong to.
Nothing of the cryptography is kept.
"""

import contextlib
import fcntl
import hashlib
import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from pdi.cluster.cutting import Kinds, blocks_for
from pdi.cluster.directory import Directory, File
from pdi.cluster.pool import publishing
from pdi.config.backends import Backend
from pdi.config.options import Options
from pdi.config.plan import parse_plan
from pdi.errors import InputError, reason
from pdi.job.outcome import Outcome
from pdi.remote.checkpoint import options_digest
from pdi.tables.sheet import Sheet
from pdi.tables.table import Kind
from pdi.tables.write import write_atomically

RESULTS_VERSION = 2
MATCHED = -1
"""In place of a column, it marks a row that a partner has."""
_JOB, _METADATA = "job.json", b"pdi"
_OTHERWISE = {
    "version": "another version of pdi",
    "input": "other input files",
    "options": "other options",
    "peer": "another peer, or another number of blocks at Alice",
}
Peers = dict[str, tuple[str, int]]
"""By partner, the hash of her key and her number of blocks."""


@dataclass(frozen=True)
class Result:
    plan: str
    report: dict[str, Any]
    warnings: list[str]
    kinds: Kinds


@dataclass(frozen=True)
class Results:
    folder: Path
    """Absolute."""
    draw: int = 0
    """The one whose fills are read."""

    def finished(self) -> list[int]:
        return sorted(int(path.stem) for path in self.folder.glob("[0-9]*.arrow"))

    def store(self, block: int, result: Result, sheet: Sheet, outcome: Outcome) -> None:
        cells = [(n, *cell) for n, fills in enumerate(outcome.draws) for cell in fills]
        texts = [text for fills in outcome.draws for text in fills.values()]
        matched = [] if outcome.matched is None else outcome.matched.tolist()
        cells += [(MATCHED, row, MATCHED) for row in matched]
        draws, rows, columns = np.array(cells, np.int64).reshape(-1, 3).T
        written = pa.array(texts + [""] * len(matched), pa.large_string())
        table = pa.table(
            {"draw": draws, "row": sheet.places[rows] - 1, "column": columns, "text": written},
            metadata={_METADATA: json.dumps(asdict(result))},
        )
        with publishing(self._path(block)) as draft, pa.ipc.new_file(draft, table.schema) as file:
            file.write_table(table.sort_by("row"))

    def result(self, block: int) -> Result:
        stored = Result(**json.loads(self._read(block).schema.metadata[_METADATA]))
        kinds = {name: (Kind(kind), coded) for name, (kind, coded) in stored.kinds.items()}
        return replace(stored, kinds=kinds)

    def fills_in(self, file: File, blocks: int) -> Any:
        parts, ends = [], [file.first_row, file.first_row + file.rows]
        for fills in map(self._read, range(blocks)):
            start, stop = np.searchsorted(fills["row"].to_numpy(), ends).tolist()
            own = fills.slice(start, stop - start)
            if "draw" in own.column_names:  # version 1 has a single fill
                own = own.filter(np.isin(own["draw"].to_numpy(), (self.draw, MATCHED)))
            parts.append(own.select(["row", "column", "text"]))
        return pa.concat_tables(parts)

    def _read(self, block: int) -> Any:
        try:
            return pa.ipc.open_file(pa.memory_map(str(self._path(block)))).read_all()
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"cannot read {self._path(block)}: {reason(error)}; delete it, and add --resume"
            ) from error

    def _path(self, block: int) -> Path:
        return self.folder / f"{block}.arrow"


@contextlib.contextmanager
def checkpoint(
    folder: Path,
    directory: Directory,
    options: Options,
    peers: Peers,
    say: Callable[[str], None],
    *,
    resume: bool,
) -> Iterator[Results]:
    """The folder stays after a failure, if it has a finished block. It is locked meanwhile."""
    results, existed = Results(folder.absolute()), os.path.lexists(folder)
    if existed and folder.is_dir() and not results.finished() and not _has_job(folder):
        _remove(folder)  # it was never begun
        existed = os.path.lexists(folder)
    if existed and not resume:
        raise InputError(
            f"{folder} holds an interrupted job; add --resume, or delete it to start afresh"
        )
    jobs = _identities(directory, options, peers, results)
    with contextlib.ExitStack() as stack:
        try:
            if not existed:
                folder.mkdir(0o700)
                with _removing_on_error(folder):
                    write_atomically(
                        {folder / _JOB: json.dumps(jobs[0] | {"partners": peers}).encode()}
                    )
            file = stack.enter_context(open(folder / _JOB, "r+b"))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            stored = dict(json.load(file))
        except BlockingIOError:
            raise InputError(f"another job is using the checkpoint {folder}") from None
        except (OSError, TypeError, ValueError) as error:
            raise InputError(f"cannot use the checkpoint {folder}: {reason(error)}") from error
        for key, otherwise in _OTHERWISE.items():
            if stored.get(key) not in [job[key] for job in jobs]:
                raise InputError(
                    f"{folder} is for a job with {otherwise}; delete it to start afresh"
                )
        if existed:
            say(f"resuming from {folder}, with {len(results.finished()):,} blocks finished")
        elif resume:
            say(f"there is no {folder}, so the job starts from the beginning")
        try:
            yield results
        except BaseException:
            if results.finished():
                say(f"the work so far is in {folder}; add --resume to go on from there")
            else:
                _remove(folder)
            raise
        _remove(folder)


def _identities(
    directory: Directory, options: Options, peers: Peers, results: Results
) -> list[dict[str, str]]:
    """Return what a resumed job must have in common with the interrupted one, and after that the
    forms in which version 1 may have stored it."""
    reading, files = directory.form.reading, [(file.name, file.stamp) for file in directory.files]
    choices: list[tuple[object, object]] = [(RESULTS_VERSION, options_digest(options, reading))]
    # Version 1 hashed its own spelling of a given plan, which the first block has too.
    plan = results.result(0).plan if options.plan and 0 in results.finished() else None
    for backend in Backend:
        if options.domain in backend.domains and options.plan == (plan and parse_plan(plan)):
            same = replace(options, plan=None, workers=1, backend=backend)
            listed = re.sub(r"exact=\w+, spend=[^,]+, ", "", repr(same))
            choices.append(("(1, '0.1.0')", f"({listed}, {plan!r}, {reading.to_json()!r})"))
    peer = repr(" ".join(f"{key_hash} {blocks}" for key_hash, blocks in peers.values()))
    return [
        {key: hashlib.sha256(str(own).encode()).hexdigest() for key, own in facts.items()}
        for version, chosen in choices
        for facts in [{"version": version, "input": files, "options": chosen, "peer": peer}]
    ]


def peers_if_complete(folder: Path, directory: Directory) -> Peers:
    """Return the partners of a checkpoint that has every block, so that none need be asked."""
    try:
        job = msgspec.json.decode((folder / _JOB).read_bytes())
        peers: Peers = msgspec.convert(job["partners"], Peers)
    except (OSError, KeyError, TypeError, msgspec.DecodeError):  # version 1 does not list them
        return {}
    count = max([blocks_for(directory), *(blocks for _, blocks in peers.values())])
    return peers if Results(folder).finished() == list(range(count)) else {}


def _has_job(folder: Path) -> bool:
    return (folder / _JOB).is_file() and (folder / _JOB).stat().st_size > 0


@contextlib.contextmanager
def _removing_on_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except BaseException:
        _remove(folder)
        raise


def _remove(folder: Path) -> None:
    """Whatever else someone has put there stays."""
    for pattern in ("[0-9]*.arrow", ".*.tmp", _JOB):
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()
