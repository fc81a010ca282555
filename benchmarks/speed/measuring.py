"""What all cases share: the command's options, the rows that they return, and a whole `pdi run`."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from pdi import cleanup

from . import processes

SECONDS, MB, ROUND_TRIPS, GB = "seconds", "MB", "round trips", "GB a party"
_QUICK_SHARE = 50
_FILES = ("--alice=alice.csv", "--bob=bob.csv", "--out=out.csv", "--report=out.json")


@dataclass(frozen=True)
class Row:
    """One row of a case's table. Both dictionaries are by measure, such as SECONDS."""

    name: str
    values: dict[str, float]
    baselines: dict[str, float] = field(default_factory=dict)
    """The figures of the other tool, or of the paper."""


Found = Iterator[Row | str]
"""What a case yields: its rows, and a sentence for each baseline that it could not measure."""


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

    def fill(self, split: str, *flags: str) -> dict[str, float]:
        """Fill bob.csv into out.csv on the embedded engine, and return the costs."""
        words = (f"--split={split}", "--backend=embedded", f"--workers={self.workers}", *flags)
        spent = costs(processes.pdi("run", *_FILES, *words))
        report = json.loads(Path("out.json").read_text())
        return spent | {MB: report["bytes"] / 1e6, ROUND_TRIPS: report["round_trips"]}


def costs(*outcomes: processes.Outcome) -> dict[str, float]:
    """Return the time and the memory of some processes that ran side by side."""
    seconds = max(outcome.seconds for outcome in outcomes)
    return {SECONDS: seconds, GB: max(outcome.peak_bytes for outcome in outcomes) / 1e9}


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """Work in a new, empty directory."""
    with cleanup.private_directory() as directory, contextlib.chdir(directory):
        yield directory
