"""Reading a file of goals, and holding figures against them.

The file is TOML, with `version = 1` and a `[[goal]]` table for each goal. Its `case`, `row` and
`measure` are shell patterns that match everything if left out. It has one limit: `at_most`,
`at_least`, or `of_baseline`, the largest allowed multiple of the baseline's figure. Of the goals
that match a figure, the last one counts.
"""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from pdi.bench.figures import Figure
from pdi.errors import InputError

GOALS_VERSION = 1
_PATTERNS, _LIMITS = {"case", "row", "measure"}, {"at_most", "at_least", "of_baseline"}


@dataclass(frozen=True)
class Goal:
    case: str = "*"
    row: str = "*"
    measure: str = "*"
    at_most: float | None = None
    at_least: float | None = None
    of_baseline: float | None = None

    def matches(self, case: str, figure: Figure) -> bool:
        names, patterns = (case, figure.row, figure.measure), (self.case, self.row, self.measure)
        comparable = self.of_baseline is None or figure.baseline is not None
        return comparable and all(map(fnmatchcase, names, patterns))


def with_goal(figure: Figure, case: str, goals: Sequence[Goal]) -> Figure:
    goal = next((goal for goal in reversed(goals) if goal.matches(case, figure)), Goal())
    if goal.of_baseline is not None and figure.baseline is not None:
        return replace(figure, at_most=goal.of_baseline * figure.baseline)
    return replace(figure, at_most=goal.at_most, at_least=goal.at_least)


def read_goals(path: Path) -> list[Goal]:
    try:
        document = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the goals in {path}: {error}") from error
    entries = document.pop("goal", None)
    if document != {"version": GOALS_VERSION} or not isinstance(entries, list):
        raise InputError(f"{path} must hold `version = {GOALS_VERSION}` and [[goal]] tables only")
    for number, entry in enumerate(entries, 1):
        if not _is_goal(entry):
            raise InputError(
                f"goal {number} in {path} needs one positive number as at_most, at_least or "
                "of_baseline, and may have a text as case, row and measure"
            )
    return [Goal(**entry) for entry in entries]


def _is_goal(entry: object) -> bool:
    if not isinstance(entry, dict) or entry.keys() - _PATTERNS - _LIMITS:
        return False
    limits = [entry[key] for key in entry.keys() & _LIMITS]
    are_texts = all(isinstance(entry[key], str) for key in entry.keys() & _PATTERNS)
    return are_texts and len(limits) == 1 and type(limits[0]) in (int, float) and limits[0] > 0
