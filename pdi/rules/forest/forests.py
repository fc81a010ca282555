"""Agreeing on the predictors' bins, growing Alice's trees, and describing them to Bob.

In:   for some columns, the predictors that the trees may use.
Out:  for each column, a `Forest` at both parties, or None if Alice has too few values.

Bob learns each forest's questions and its `OutputScale`, and Alice nothing but the decimals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from pdi.arrays import Array, Rows
from pdi.config.choices import Strategy
from pdi.models import groups
from pdi.models.boosting import DEPTH
from pdi.models.threads import on_all_cores
from pdi.protocols import columns, wire
from pdi.protocols.columns import SharedColumns
from pdi.protocols.party import Party
from pdi.rules.forest import model
from pdi.rules.forest.entry import Scale, Scales
from pdi.rules.forest.model import FACTS, NO_QUESTION, TREES, AliceForest, BinnedRows, OutputScale
from pdi.tables.table import Kind

_MAX_DIGITS = 4000


class Wanted(NamedTuple):
    """The trees that Bob asks for."""

    name: str
    strategy: Strategy
    predictors: Scales


@dataclass(frozen=True)
class Forest:
    binned: BinnedRows
    """This party's rows."""
    questions: Rows
    scale: OutputScale
    kind: Kind
    decimals: int
    secret: AliceForest | None
    """Only Alice has the leaves."""


class Forests:
    """One party's state for a job. Both call `bin` and `agree` with the same arguments."""

    def __init__(self, shared: SharedColumns) -> None:
        self.shared, self.subjects = shared, groups.subjects(shared.table)
        self._bins: dict[tuple[str, Scale | str], Array] = {}
        self._latest: dict[str, tuple[object, AliceForest]] = {}

    def bin(self, party: Party, predictors: Scales) -> None:
        """Put this party's values into bins. For a category that takes a set intersection."""
        minimum = party.options.min_neighbours
        for name, scale in predictors.items():
            if (name, scale) in self._bins:
                continue
            column = self.shared.table.columns[name]
            if isinstance(scale, str):
                listed = model.common_keys(column, self.subjects, minimum) if party.is_bob else []
                places = columns.places(party, column, listed, FACTS)
                self._bins[name, scale] = np.where(places < FACTS, places, FACTS).astype(np.uint8)
            else:
                self._bins[name, scale] = model.numeric_bins(column, scale)

    def grown(self, wanted: Sequence[Wanted], minimum: int) -> list[AliceForest | None]:
        """Return Alice's trees. A column's latest are kept: its gaps need those of its trial."""

        def grow(own: Wanted) -> AliceForest | None:
            column, by_class = self.shared.table.columns[own.name], own.strategy is Strategy.MODE
            empty, key = own.name in self.shared.empty_at_bob, [by_class, *own.predictors.items()]
            if not model.can_grow(column, by_class=by_class, asked_for_any=empty, minimum=minimum):
                return None
            if own.name in self._latest and self._latest[own.name][0] == key:
                return self._latest[own.name][1]
            trees = AliceForest(
                self._rows(own.predictors), column, by_class=by_class, minimum=minimum
            )
            self._latest[own.name] = key, trees
            return trees

        return list(on_all_cores(grow, wanted))

    def agree(self, party: Party, wanted: Sequence[Wanted]) -> list[Forest | None]:
        for own in wanted:
            self.bin(party, own.predictors)
        secrets: Sequence[AliceForest | None] = [None] * len(wanted)
        if party.is_bob:
            with wire.understanding("a description of her trees"):
                pairs = zip(wanted, party.channel.receive_json(), strict=True)
                public = [None if told is None else self._read(own, told) for own, told in pairs]
        else:
            secrets = self.grown(wanted, party.options.min_neighbours)
            public = [(trees.questions, trees.scale) if trees else None for trees in secrets]
            party.channel.send_json([_message(*own) if own else None for own in public])
        forests: list[Forest | None] = []
        for own, told, secret in zip(wanted, public, secrets, strict=True):
            if told is None:
                forests.append(None)
                continue
            column, rows = self.shared.table.columns[own.name], self._rows(own.predictors)
            decimals = (
                0 if own.strategy is Strategy.MODE else columns.agreed_decimals(party, column)
            )
            forests.append(Forest(rows, *told, self.shared.kind(own.name), decimals, secret))
        return forests

    def _rows(self, predictors: Scales) -> BinnedRows:
        table = self.shared.table
        return BinnedRows.of(table, predictors, [self._bins[pair] for pair in predictors.items()])

    def _read(self, wanted: Wanted, told: Mapping[str, Any]) -> tuple[Rows, OutputScale]:
        by_class, facts = wanted.strategy is Strategy.MODE, FACTS * len(wanted.predictors)
        asked = np.frombuffer(bytes.fromhex(told["questions"]), "<i2").reshape(TREES, DEPTH)
        wire.require(bool(((asked >= NO_QUESTION) & (asked < facts)).all()))
        labels, keys = (
            wire.texts(told[part], model.MAX_CLASSES * by_class) for part in ("labels", "keys")
        )
        wire.require(len(labels) == len(keys) >= by_class)
        for label in labels if self.shared.kind(wanted.name) is not Kind.TEXT else ():
            wire.require(abs(float(Decimal(label))) <= 1e200)
            wire.require(len(label) + abs(Decimal(label).adjusted()) < _MAX_DIGITS)
        centre, unit, knee = wire.read(
            [told[own] for own in ("centre", "unit", "knee")], list[float]
        )
        wire.require(abs(centre) <= 1e201 and 1e-110 <= unit <= 1e201 and 0 <= knee <= 1e201)
        return asked.astype(np.int64), OutputScale(centre, unit, labels, keys, knee)


def _message(questions: Rows, scale: OutputScale) -> dict[str, Any]:
    """The questions have a fixed length, so that an eavesdropper learns nothing of them."""
    return {"questions": questions.astype("<i2").tobytes().hex(), **asdict(scale)}
