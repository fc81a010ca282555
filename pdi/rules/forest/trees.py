"""Evaluating Alice's trees (`method/forest.py`) on Bob's rows.

In:   her trees; his rows' facts.
Out:  for Bob, each row's estimate, rounded and kept within the range of her values.

Alice learns the number of rows, and Bob nothing else of the trees. One OT per fact gives XOR
shares of every level's answer, and so of each tree's leaf. Alice reorders a tree's leaves by her
share; then one OT per level halves them by Bob's. The cost per row does not grow with the tables.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words, chunks
from pdi.config.choices import Strategy
from pdi.crypto.primitives import bits
from pdi.crypto.session import Session
from pdi.crypto.sharing import products
from pdi.models.boosting import DEPTH
from pdi.protocols import aggregate, linear, wire
from pdi.protocols import columns as schema
from pdi.protocols.columns import SharedColumns, agreed_decimals
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS
from pdi.protocols.workers import parallel_map
from pdi.rules.forest import model as forest
from pdi.rules.forest.entry import Scale
from pdi.rules.forest.model import FACTS, TREES, AliceForest, Described, OutputScale
from pdi.tables.table import Kind

LANES_PER_STAGE = 8192
_MAX_DIGITS = 4000
_LEAVES_AT_ONCE = 1 << 22


class Describer:
    """Both parties' rows by the same predictors, each of which is agreed on once."""

    def __init__(self, agreed: SharedColumns) -> None:
        self.schema = agreed
        self._bins: dict[tuple[str, Scale | str], Array] = {}
        self._latest: dict[str, tuple[object, AliceForest]] = {}

    def describe(self, party: Party, predictors: Mapping[str, Scale | str]) -> Described:
        for name, scale in predictors.items():
            if (name, scale) not in self._bins:
                self._bins[name, scale] = self._binned(party, name, scale)
        bins = np.array([self._bins[pair] for pair in predictors.items()], np.uint8)
        categorical = np.array([isinstance(scale, str) for scale in predictors.values()], bool)
        return Described(bins.reshape(-1, self.schema.table.rows), categorical)

    def _binned(self, party: Party, name: str, scale: Scale | str) -> Array:
        column = self.schema.table.columns[name]
        if not isinstance(scale, str):
            return forest.numeric_bins(column, scale)
        listed = forest.common_keys(column) if party.is_bob else []
        places = schema.places(party, column, listed, FACTS)
        return np.where(places < FACTS, places, FACTS).astype(np.uint8)

    def grown(
        self, party: Party, predictors: Mapping[str, Scale | str], name: str, by_class: bool
    ) -> AliceForest | None:
        """Return Alice's trees. A column's latest are kept: its gaps need those of its trial."""
        column, least = self.schema.table.columns[name], party.options.min_neighbours
        described, wanted = self.describe(party, predictors), [by_class, *predictors.items()]
        empty = name in self.schema.empty_at_bob
        if not forest.can_grow(column, by_class=by_class, asked_for_any=empty, least=least):
            return None
        if name not in self._latest or self._latest[name][0] != wanted:
            self._latest[name] = (
                wanted,
                AliceForest(described, column, by_class=by_class, least=least),
            )
        return self._latest[name][1]


class TreeEvaluation:
    """Both parties make one, and then call `estimates` if there is a `reading`."""

    def __init__(
        self,
        party: Party,
        describer: Describer,
        name: str,
        strategy: Strategy,
        predictors: Mapping[str, Scale | str],
    ) -> None:
        self._party, self._described = party, describer.describe(party, predictors)
        agreed, by_class = describer.schema, strategy is Strategy.MODE
        self.kind = agreed.kind(name)
        self._forest = None if party.is_bob else describer.grown(party, predictors, name, by_class)
        self.reading = self._forest.reading if self._forest else None
        if party.is_bob:
            self.reading = _reading(party, self.kind, by_class)
        else:
            party.channel.send_json(self.reading and asdict(self.reading))
        self.decimals = (
            agreed_decimals(party, agreed.table.columns[name])
            if self.reading and not by_class
            else 0
        )

    def estimates(
        self, rows: Rows, lanes: int, lacking: Mask | None = None
    ) -> Iterator[tuple[Rows, Rows]]:
        """Bob has the `rows`. Yield them with their estimates, (rows, outputs), in stages."""
        reading = self.reading
        assert reading is not None
        width, dropped = reading.bits
        real = np.arange(lanes) < len(rows)
        own = self._described.of(rows, lacking)
        own = replace(own, bins=np.pad(own.bins, ((0, 0), (0, lanes - len(rows)))))

        def estimate(party: Party, stage: slice) -> Rows:
            party.meter.switch("neighbours")
            staged = np.arange(stage.start, stage.stop)
            parts = chunks(len(staged), _LEAVES_AT_ONCE // (reading.outputs * TREES << DEPTH))
            answers = (self._answers(party.session, own, staged[part]) for part in parts)
            sums = np.concatenate([self._sums(party.session, some, reading) for some in answers])
            party.meter.switch("answers")
            bounds = (self._forest.low, self._forest.high) if self._forest else (0, 0)
            shares = linear.clamped(party, sums, width, dropped, bounds)
            if party.options.hide_query:
                shares = aggregate.if_wanted(
                    party, real[stage], shares, [SHARE_BITS] * reading.outputs
                )
            return linear.opened(party, shares)

        for stage, estimates in parallel_map(self._party, estimate, lanes, LANES_PER_STAGE):
            yield rows[stage], estimates[: len(rows[stage])]

    def _answers(self, session: Session, own: Described, rows: Rows) -> Mask:
        """Return XOR shares of each level's answer, (rows x trees, levels)."""
        facts, levels = len(own.bins) * FACTS, TREES * DEPTH
        if not facts:
            return np.zeros((len(rows) * TREES, DEPTH), bool)
        if self._forest:
            shares = products.xor_holder(
                session, np.tile(bits.pack_flags(self._forest.asked), (len(rows), 1))
            )
        else:
            shares = products.xor_chooser(session, own.facts(rows).reshape(-1), levels // 64)
        joined = np.bitwise_xor.reduce(shares.reshape(len(rows), facts, -1), axis=1)
        return bits.unpack_flags(joined, levels).reshape(-1, DEPTH)

    def _sums(self, session: Session, answers: Mask, reading: OutputScale) -> Words:
        """Return shares of the sum of each row's leaves, (rows, outputs)."""
        leaves = np.zeros((len(answers), reading.outputs << DEPTH), np.uint64)
        if self._forest:
            order = (answers @ (1 << np.arange(DEPTH)))[:, None] ^ np.arange(1 << DEPTH)
            trees = np.arange(len(answers))[:, None] % TREES
            leaves = linear.words(self._forest.leaves)[trees, order].reshape(leaves.shape)
        for level in reversed(range(DEPTH)):
            no, yes = np.hsplit(leaves, 2)
            widths = [reading.bits[0]] * no.shape[1]
            if self._forest:
                leaves = no + products.holder(session, yes - no, widths)
            else:
                own = answers[:, level]
                leaves = np.where(own[:, None], yes, no) + products.chooser(session, own, widths)
        return np.asarray(leaves.reshape(-1, TREES, reading.outputs).sum(axis=1))


def _reading(party: Party, kind: Kind, by_class: bool) -> OutputScale | None:
    if (told := party.channel.receive_json()) is None:
        return None
    with wire.understanding("a description of her estimates"):
        labels, keys = (
            wire.texts(told[part], forest.MAX_CLASSES * by_class) for part in ("labels", "keys")
        )
        wire.require(len(labels) == len(keys) >= by_class)
        for label in labels if kind is not Kind.TEXT else ():
            wire.real(float(Decimal(label)), -1e200, 1e200)
            wire.require(len(label) + abs(Decimal(label).adjusted()) < _MAX_DIGITS)
        return OutputScale(
            wire.real(told["centre"], -1e201, 1e201),
            wire.real(told["unit"], 1e-110, 1e201),
            labels,
            keys,
        )
