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
        totals = {name: _packed(own) for name, own in self.totals.items()}
        return {
            "rows": self.rows,
            "estimates": _packed(self.estimates),
            "totals": totals,
            "matched": self.matched.tolist(),
            "indexes": _packed(self.indexes),
            "offers": self.offers,
            "trace": self.trace,
            "shifts": self.shifts,
            "checks": self.checks,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        totals = {name: _unpacked(own) for name, own in stored["totals"].items()}
        return cls(
            int(stored["rows"]),
            _unpacked(stored["estimates"]),
            totals,
            np.array(stored["matched"], np.int64),
            _unpacked(stored.get("indexes", {})),
            list(stored.get("offers", [])),
            stored.get("trace"),
            stored.get("shifts", {}),
            stored.get("checks", {}),
        )


def _packed(arrays: dict[str, Floats]) -> dict[str, Any]:
    return {
        name: [array.shape, base64.b64encode(array.astype("<f8").tobytes()).decode()]
        for name, array in arrays.items()
    }


def _unpacked(stored: dict[str, Any]) -> dict[str, Floats]:
    return {
        name: np.frombuffer(base64.b64decode(text), "<f8").reshape(shape).copy()
        for name, (shape, text) in stored.items()
    }
