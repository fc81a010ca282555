"""What a job gives back."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


class PdiWarning(UserWarning):
    """Something was assumed about a table, or a job fell short."""


@dataclass(frozen=True, eq=False)
class Result:
    data: pd.DataFrame = field(repr=False)
    """A copy of Bob's frame with its gaps filled."""
    mask: pd.DataFrame = field(repr=False)
    """True where a cell was filled."""
    report: dict[str, Any]
    """As `--report` writes it."""
    plan: str = field(repr=False)
    """The text of a plan file. Passing it as `plan` spares another job the search."""
    draws: list[pd.DataFrame] = field(repr=False)
    """Every filled frame; `data` is the first."""
    warnings: list[str]
    """Each was also issued as a PdiWarning."""
