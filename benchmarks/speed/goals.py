"""Reading a file of goals, and holding figures against them.

The file is TOML, with `version = 1` and a `[[goal]]` table for each goal. Its `case`, `row` and
`measure` are shell patterns that match everything if left out. It has one limit: `at_most`,
`at_least`, or `of_baseline`, the largest allowed multiple of the baseline's figure. Of the goals
that match a figure, the last one counts.
"""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from pdi.errors import InputError

from .measuring import Row
from .output import Figure

_Limit = Annotated[float, msgspec.Meta(gt=0)] | None


class Goal(msgspec.Struct, forbid_unknown_fields=True):
    case: str = "*"
    row: str = "*"
    measure: str = "*"
    at_most: _Limit = None
    at_least: _Limit = None
    of_baseline: _Limit = None

    def __post_init__(self) -> None:
        if [self.at_most, self.at_least, self.of_baseline].count(None) != 2:
            raise ValueError("a goal needs one of at_most, at_least and of_baseline")


class _Goals(msgspec.Struct, forbid_unknown_fields=True):
    version: Literal[1]
    goal: list[Goal]


def figures(case: str, row: Row, goals: Sequence[Goal]) -> Iterator[Figure]:
    for measure, value in row.values.items():
        peer, most, least = row.baselines.get(measure), None, None
        for goal in goals:
            patterns = (goal.case, goal.row, goal.measure)
            if all(map(fnmatchcase, (case, row.name, measure), patterns)):
                if not goal.of_baseline:
                    most, least = goal.at_most, goal.at_least
                elif peer:
                    most, least = goal.of_baseline * peer, None
        met = value <= most if most else value >= least if least else None
        yield Figure(row.name, measure, value, peer, most, least, met)


def read_goals(path: Path) -> list[Goal]:
    try:
        return msgspec.toml.decode(path.read_text("utf-8-sig"), type=_Goals).goal
    except (OSError, ValueError, msgspec.MsgspecError) as error:
        raise InputError(f"cannot read the goals in {path}: {error}") from error
