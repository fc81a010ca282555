"""Putting both parties' predictors into bins, growing Alice's trees, and describing them to Bob.

In:   for some columns, the predictors that the trees may use.
Out:  for each column, a `Forest` at both parties, or None if Alice has too few values.

Bob learns each forest's questions and `OutputScale`, and which of his labels are common at Alice.
She learns roughly how many labels he has.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import msgspec
import numpy as np

from pdi.arrays import Array, Rows
from pdi.config.choices import Strategy
from pdi.config.plan import MAX_CANDIDATES
from pdi.models import groups
from pdi.models.boosting import DEPTH
from pdi.models.threads import on_all_cores
from pdi.privacy.columns import are_plain
from pdi.protocols import columns, wire
from pdi.protocols.columns import SharedColumns
from pdi.protocols.party import Party
from pdi.rules.forest import model
from pdi.rules.forest.entry import Scale, Scales
from pdi.rules.forest.model import LABELS, NO_QUESTION, TREES, AliceForest, BinnedRows, OutputScale


class Step(msgspec.Struct, frozen=True):
    """The trees that Bob asks for, and the number of rows that he announces for them."""

    column: str
    strategy: Strategy
    predictors: Annotated[Scales, msgspec.Meta(max_length=MAX_CANDIDATES)]
    count: int


class _Told(msgspec.Struct):
    questions: bytes
    """They have a fixed length, so that an eavesdropper learns nothing of them."""
    flat: set[int]
    scale: OutputScale


@dataclass(frozen=True)
class Forest:
    binned: Callable[[], BinnedRows]
    """Returns this party's rows."""
    questions: Rows
    flat: list[int]
    scale: OutputScale
    secret: AliceForest | None = None
    """Only Alice has the leaves."""


class Forests:
    """One party's state for a job. Both call `agree` with the same steps."""

    def __init__(self, shared: SharedColumns) -> None:
        self._shared, self.subjects = shared, groups.subjects(shared.table)
        self._bins: dict[tuple[str, Scale | str], Array] = {}
        self._latest: dict[str, tuple[object, Forest]] = {}

    def agree(self, party: Party, steps: Sequence[Step]) -> list[Forest | None]:
        for pair in dict.fromkeys(pair for step in steps for pair in step.predictors.items()):
            if pair not in self._bins:
                self._bins[pair] = self._binned(party, *pair)
        if party.is_bob:
            with wire.understanding("a description of her trees"):
                told = wire.read(party.channel.receive_json(), list[_Told | None])
                return [self._read(*pair) for pair in zip(steps, told, strict=True)]
        forests = list(on_all_cores(partial(self._grown, party.options.min_neighbours), steps))
        wire.send(
            party.channel,
            [
                own and _Told(own.questions.astype("<i4").tobytes(), {*own.flat}, own.scale)
                for own in forests
            ],
        )
        return forests

    def _binned(self, party: Party, name: str, scale: Scale | str) -> Array:
        """For a category this takes a set intersection."""
        column, minimum = self._shared.table.columns[name], party.options.min_neighbours
        if not isinstance(scale, str):
            return model.numeric_bins(column, scale)
        listed = None if party.is_bob else model.common_keys(column, self.subjects, minimum)
        return np.fmin(columns.places(party, column, listed, LABELS), LABELS).astype(np.uint16)

    def _rows(self, predictors: Scales) -> BinnedRows:
        bins = [self._bins[pair] for pair in predictors.items()]
        return BinnedRows.of(self._shared.table, predictors, bins)

    def _grown(self, minimum: int, step: Step) -> Forest | None:
        """A column's latest trees are kept, since its gaps need those of its trial."""
        name, by_class = step.column, step.strategy is Strategy.MODE
        column, empty = self._shared.table.columns[name], name in self._shared.empty_at_bob
        labels = (
            model.classes(column, self.subjects, minimum, empty_at_bob=empty) if by_class else []
        )
        if column.known.sum() < max(minimum, 1) or (by_class and not labels):
            return None
        key, rows = [by_class, *step.predictors.items()], partial(self._rows, step.predictors)
        if name not in self._latest or self._latest[name][0] != key:
            trees = AliceForest(rows(), column, labels, minimum)
            self._latest[name] = key, Forest(rows, trees.questions, trees.flat, trees.scale, trees)
        return self._latest[name][1]

    def _read(self, step: Step, told: _Told | None) -> Forest | None:
        if told is None:
            return None
        asked, count = (
            np.frombuffer(told.questions, "<i4").reshape(TREES, DEPTH),
            len(step.predictors),
        )
        wire.require(bool(((asked >= NO_QUESTION) & (asked < LABELS * count)).all()))
        wire.require(told.flat <= {*range(count)})
        wire.require(bool(told.scale.labels) == (step.strategy is Strategy.MODE))
        wire.require(are_plain(self._shared.kind(step.column), told.scale.labels))
        rows = partial(self._rows, step.predictors)
        return Forest(rows, asked.astype(np.int64), sorted(told.flat), told.scale)
