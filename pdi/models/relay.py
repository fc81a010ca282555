"""What several partners' help has made of Bob's estimates.

Bob asks one partner after another. Each job starts from the estimates that the earlier ones left,
and so adds only what its partner knows beyond them. A `Relay` carries those estimates. It never
leaves Bob.
"""

import base64
import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models.local_model import LocalModel

_PLAIN, _ARRAYS = ("offers", "trace", "shifts", "checks"), ("estimates", "totals", "indexes")
"""The fields that a checkpoint keeps as they are, and those that hold arrays."""


@dataclass
class Relay:
    rows: int = 0
    """Horizontally, how many rows the earlier partners have together."""
    estimates: dict[str, Floats] = field(default_factory=dict)
    """By column, what replaces `LocalModel.estimates`."""
    totals: dict[str, dict[str, Floats]] = field(default_factory=dict)
    """By column in which Bob has no value, and by output, each row's sum over the partners of
    their estimate times their number of rows."""
    matched: Rows = field(default_factory=lambda: np.empty(0, np.int64))
    """Vertically, Bob's rows that some partner has."""
    indexes: dict[str, Floats] = field(default_factory=dict)
    """For vertical draws, by column, the partners' indexes of each row, side by side."""
    offers: list[Any] = field(default_factory=list)
    """For horizontal draws, each partner's models, as JSON values."""
    trace: dict[str, Any] | None = None
    """The course of the chain that made the latest draws, from `Sampler.trace`."""
    shifts: dict[str, Any] = field(default_factory=dict)
    """How far the partners moved those draws, from `Sampler.shifts`."""
    checks: dict[str, Any] = field(default_factory=dict)
    """How Bob's own draws compare with baselines, as `baselines.Check` has it."""
    models: dict[str, LocalModel] = field(default_factory=dict)
    """Bob's own, so that he fits them once."""
    fitted: list[Any] = field(default_factory=list)
    """The regressions of vertical jobs with IDs and one partner, as JSON values."""
    asked: Rows | None = None
    """If the job is to fill some new rows from `fitted`, those rows. Alice hears of no others."""

    def copy(self) -> Self:
        """Return one that a job may change, and that is dropped if the job fails."""
        return copy.deepcopy(self, {id(self.models): self.models})

    def improved(self, model: LocalModel) -> LocalModel:
        """Return Bob's model with the estimates so far. Later changes do not reach it."""
        improved = copy.copy(model)
        improved.estimates = self.estimates.get(model.column.name, model.estimates).copy()
        return improved

    def improve(self, model: LocalModel, rows: Rows, estimates: Floats) -> None:
        """Keep better estimates, (rows, outputs), for the next partner."""
        self.estimates.setdefault(model.column.name, model.estimates.copy())[rows] = estimates

    def to_json(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in _PLAIN}
        arrays = {name: _packed(getattr(self, name)) for name in _ARRAYS}
        return plain | arrays | {"rows": self.rows, "matched": self.matched.tolist()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        own = {name: stored[name] for name in _PLAIN if name in stored}
        own |= {name: _unpacked(stored.get(name, {})) for name in _ARRAYS}
        return cls(rows=int(stored["rows"]), matched=np.array(stored["matched"], np.int64), **own)


def _packed(arrays: Any) -> Any:
    if isinstance(arrays, dict):
        return {name: _packed(own) for name, own in arrays.items()}
    return [arrays.shape, base64.b64encode(arrays.astype("<f8").tobytes()).decode()]


def _unpacked(stored: Any) -> Any:
    if isinstance(stored, dict):
        return {name: _unpacked(own) for name, own in stored.items()}
    shape, text = stored
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape).copy()
