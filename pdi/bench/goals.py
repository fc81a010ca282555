"""Reading a file of goals, and holding figures against them.

The file is TOML, with `version = 1` and a `[[goal]]` table for each goal. Its `case`, `row` and
`measure` are shell patterns that match everything if left out. It has one limit: `at_most`,
`at_least`, or `of_baseline`, the largest allowed multiple of the baseline's figure. Of the goals
that match a figure, the last one counts.
"""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from pdi.bench.figures import Figure
from pdi.errors import InputError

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

    def matches(self, case: str, figure: Figure) -> bool:
        names, patterns = (case, figure.row, figure.measure), (self.case, self.row, self.measure)
        comparable = self.of_baseline is None or figure.peer is not None
        return comparable and all(map(fnmatchcase, names, patterns))


class _Goals(msgspec.Struct, forbid_unknown_fields=True):
    version: Literal[1]
    goal: list[Goal]


def with_goal(figure: Figure, case: str, goals: Sequence[Goal]) -> Figure:
    goal = next((goal for goal in reversed(goals) if goal.matches(case, figure)), None)
    if goal and goal.of_baseline and figure.peer:
        return replace(figure, most=goal.of_baseline * figure.peer)
    return replace(figure, most=goal.at_most, least=goal.at_least) if goal else figure


def read_goals(path: Path) -> list[Goal]:
    try:
        return msgspec.toml.decode(path.read_text("utf-8-sig"), type=_Goals).goal
    except (OSError, ValueError, msgspec.MsgspecError) as error:
        raise InputError(f"cannot read the goals in {path}: {error}") from error
