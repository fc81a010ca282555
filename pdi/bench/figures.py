"""What a case finds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pdi.bench.processes import Outcome

SECONDS, MB, ROUND_TRIPS = "seconds", "MB", "round trips"


@dataclass(frozen=True)
class Figure:
    row: str
    measure: str
    value: float
    most: float | None = None
    least: float | None = None
    """This or `most` is the goal, if there is one."""
    peer: float | None = None
    """The same measure for what the row is held against."""

    @property
    def met(self) -> bool | None:
        if self.most is not None:
            return self.value <= self.most
        return None if self.least is None else self.value >= self.least


@dataclass(frozen=True)
class Findings:
    case: str
    title: str
    figures: list[Figure]
    absent: list[str]
    """Why a peer could not be measured."""


Found = Iterator[Figure | str]
"""Figures, and the reasons for those that are absent."""


def memory(row: str, outcomes: Sequence[Outcome], most: float | None = 1) -> Figure:
    return Figure(row, "GB a party", max(each.peak_bytes for each in outcomes) / 1e9, most)
