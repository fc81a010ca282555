"""Measuring a whole `pdi run` command, from the start of its process to the end."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdi.bench import processes
from pdi.bench.figures import MB, ROUND_TRIPS, SECONDS, Figure, Found, memory
from pdi.bench.processes import Outcome

_FILES = ("--alice=alice.csv", "--bob=bob.csv", "--out=out.csv", "--report=out.json")


@dataclass(frozen=True)
class Measured:
    outcome: Outcome
    report: dict[str, Any]

    def costs(self, row: str, baseline_seconds: float | None = None) -> Found:
        yield Figure(row, SECONDS, self.outcome.seconds, baseline_seconds)
        yield Figure(row, MB, self.report["bytes"] / 1e6)
        yield Figure(row, ROUND_TRIPS, self.report["round_trips"])
        yield memory(row, [self.outcome])

    def growth(self, row: str, smaller: "Measured") -> Found:
        """Yield this job's time and traffic as multiples of a smaller job's."""
        yield Figure(row, "growth in time", self.outcome.seconds / smaller.outcome.seconds)
        yield Figure(row, "growth in MB", self.report["bytes"] / smaller.report["bytes"])


def run_words(split: str, workers: int) -> list[str]:
    """Return the words after `pdi` that fill bob.csv into out.csv, on the embedded engine."""
    return ["run", *_FILES, f"--split={split}", "--backend=embedded", f"--workers={workers}"]


def measure(directory: Path, words: Sequence[str]) -> Measured:
    outcome = processes.run(directory, processes.pdi(*words))
    return Measured(outcome, json.loads((directory / "out.json").read_text()))
