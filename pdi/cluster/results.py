"""The finished blocks of a job, kept so that an interrupted job need not ask for them again.

Each is an Arrow file of its fills, in the order of their rows in the whole table, with the block's
plan, report and warnings as metadata. In a checkpoint, `job.json` says which job they belong to.
Nothing of the cryptography is kept.
"""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from pdi.cluster import MATCHED
from pdi.cluster.cutting import blocks_for
from pdi.cluster.directory import Directory, File
from pdi.cluster.pool import publish
from pdi.config.backends import Backend
from pdi.config.options import Options
from pdi.config.plan import parse_plan
from pdi.errors import InputError, reason, trying_to
from pdi.job.outcome import Outcome
from pdi.remote.blocks import Layout
from pdi.remote.checkpoint import StoredJournal, options_digest
from pdi.tables.sheet import Sheet

RESULTS_VERSION = 2
_METADATA = b"pdi"


class Result(msgspec.Struct):
    plan: str
    report: dict[str, Any]
    warnings: list[str]
    schema: str = ""
    """In the first of several blocks, the text of the schema that was inferred from it."""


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
            metadata={_METADATA: json.dumps(msgspec.structs.asdict(result))},
        )
        with pa.ipc.new_file(data := pa.BufferOutputStream(), table.schema) as file:
            file.write_table(table.sort_by("row"))
        publish(self._path(block), data.getvalue())

    def result(self, block: int) -> Result:
        result = msgspec.convert(json.loads(self._read(block).schema.metadata[_METADATA]), Result)
        result.report.setdefault("kind", "exact")  # version 1 has no other
        return result

    def fills_in(self, file: File) -> Any:
        parts, ends = [], [file.first_row, file.first_row + file.rows]
        for fills in map(self._read, self.finished()):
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


class CheckpointFolder(StoredJournal):
    """It counts as a checkpoint once it has a finished block."""

    def __init__(self, path: Path, directory: Directory, options: Options) -> None:
        super().__init__(path, path / "job.json")
        self.results, self._directory, self._options = Results(path), directory, options
        self._job: dict[str, Any] = {
            "version": RESULTS_VERSION,
            "input": _hashed(directory.stamps),
            "options": options_digest(options, directory.form.reading),
        }
        self.layouts: list[Layout] = []
        """The partners', if every block is finished, so that none of them need be asked."""

    def exists(self) -> bool:
        return bool(self.results.finished())

    has_grown = exists

    def load(self) -> str:
        with self._reading():
            stored = json.load(self._open(0))
            if stored["version"] == _hashed("(1, '0.1.0')"):
                stored["version"] = RESULTS_VERSION
                if stored["options"] in self._digests_of_version_1():
                    stored["options"] = self._job["options"]
            self._require(stored, self._job)
            self._job["peer"] = stored["peer"]
            layouts = msgspec.convert(stored.get("layouts", []), list[Layout])
        finished = self.results.finished()
        if finished == list(range(blocks_for(self._directory, layouts))):
            self.layouts = layouts
        return f"with {len(finished):,} blocks finished"

    def meet(self, keys: list[str], layouts: list[Layout]) -> None:
        """Record the partners by their keys' hashes, or check that they are the same again."""
        pairs = zip(keys, layouts, strict=True)
        peer = _hashed(repr(" ".join(f"{key} {layout.blocks}" for key, layout in pairs)))
        if "peer" in self._job:
            self._require(self._job, {"peer": peer})
            return
        with trying_to(f"write the checkpoint {self._record}"):
            self.path.mkdir(0o700, exist_ok=True)
            self._open(os.O_CREAT).truncate(0)
            self._append(self._job | {"peer": peer, "layouts": msgspec.to_builtins(layouts)})

    def remove(self) -> None:
        """Whatever else someone has put there stays."""
        if self._file:
            for path in [*self.path.glob("[0-9]*.arrow"), *self.path.glob(".*.tmp")]:
                path.unlink(missing_ok=True)
            super().remove()
            with contextlib.suppress(OSError):
                self.path.rmdir()

    def _digests_of_version_1(self) -> Iterator[str]:
        """That version hashed the back end too, and its own spelling of a given plan, which the
        first block has as well."""
        options, reading = self._options, self._directory.form.reading.to_json()
        plan = self.results.result(0).plan if options.plan else None
        for backend in Backend:
            if options.domain in backend.domains and options.plan == (plan and parse_plan(plan)):
                same = replace(options, plan=None, workers=1, backend=backend)
                listed = re.sub(r"exact=\w+, spend=[^,]+, ", "", repr(same))
                yield _hashed(f"({listed}, {plan!r}, {reading!r})")


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
