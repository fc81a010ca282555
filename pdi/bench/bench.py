"""What all cases share: the command's options, and measuring a whole `pdi run`."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdi import cleanup
from pdi.bench import processes
from pdi.bench.figures import MB, ROUND_TRIPS, SECONDS, Figure, Found, memory
from pdi.bench.processes import Outcome

ID = "id"
_QUICK_SHARE = 50
_FILES = ("--alice=alice.csv", "--bob=bob.csv", "--out=out.csv", "--report=out.json")


@dataclass(frozen=True)
class Measured:
    outcome: Outcome
    report: dict[str, Any]

    def costs(self, row: str, baseline_seconds: float | None = None) -> Found:
        yield Figure(row, SECONDS, self.outcome.seconds, baseline_seconds)
        yield Figure(row, MB, self.report["bytes"] / 1e6)
        yield Figure(row, ROUND_TRIPS, self.report["round_trips"])
        yield memory(row, self.outcome)

    def growth(self, row: str, smaller: "Measured") -> Found:
        """Yield this job's time and traffic as multiples of a smaller job's."""
        yield Figure(row, "growth in time", self.outcome.seconds / smaller.outcome.seconds)
        yield Figure(row, "growth in MB", self.report["bytes"] / smaller.report["bytes"])


@dataclass(frozen=True, eq=False)
class Bench:
    """One run of the command."""

    quick: bool = False
    """Whether to shrink every table, which shows only that all works."""
    workers: int = 1
    spu: str | None = None
    """The path of a Python interpreter that has SecretFlow's spu."""

    def size(self, full: int) -> int:
        return max(full // _QUICK_SHARE, 1) if self.quick else full

    def fill(self, split: str, *flags: str) -> Measured:
        """Fill bob.csv into out.csv, on the embedded engine."""
        words = (f"--split={split}", "--backend=embedded", f"--workers={self.workers}", *flags)
        outcome = processes.pdi("run", *_FILES, *words)
        return Measured(outcome, json.loads(Path("out.json").read_text()))


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """Work in a new, empty directory."""
    with cleanup.private_directory() as directory, contextlib.chdir(directory):
        yield directory
