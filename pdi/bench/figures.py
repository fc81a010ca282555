"""The measurements that a case returns."""

from collections.abc import Iterator
from dataclasses import dataclass

from pdi.bench.processes import Outcome

SECONDS, MB, ROUND_TRIPS = "seconds", "MB", "round trips"


@dataclass(frozen=True)
class Figure:
    """One cell of a case's table."""

    row: str
    measure: str
    value: float
    peer: float | None = None
    """The baseline: the same measure for the other tool, or in the paper."""
    most: float | None = None
    least: float | None = None
    """A goal from `--goals` sets one of these two limits."""

    @property
    def met(self) -> bool | None:
        """Whether the value meets its goal, or None if it has none."""
        if self.most is not None:
            return self.value <= self.most
        return None if self.least is None else self.value >= self.least


@dataclass(frozen=True)
class Findings:
    case: str
    title: str
    figures: list[Figure]
    absent: list[str]
    """For each baseline that could not be measured, the reason."""


Found = Iterator[Figure | str]
"""What a case yields: its figures, and a sentence for each baseline that it could not measure."""


def memory(row: str, *outcomes: Outcome) -> Figure:
    return Figure(row, "GB a party", max(each.peak_bytes for each in outcomes) / 1e9)
