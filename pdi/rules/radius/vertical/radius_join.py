"""Filling gaps from the rows that match on both parties' columns.

Each party passes its rows of the shared records, in the common order, and a matcher for its own
columns. Bob gets the text of each gap that has an answer. `disclosure.py` and `protocol.py` list
what else the parties learn. The cost grows with gaps x shared records.

The gaps of all columns with the same `Shape` go together, sorted by record, so that their order
does not show their columns. They are cut into independent stages, by public sizes alone. After each
stage Bob has its answers, and can save a checkpoint.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Mask, Rows, Words
from pdi.config.choices import Access, Strategy
from pdi.models.tallies import MatchedRows, Matcher, Shape
from pdi.protocols import aggregate
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.protocols.workers import parallel_map
from pdi.rules.radius import sample
from pdi.rules.radius.vertical import local, neighbours, queries
from pdi.rules.radius.vertical.column_queries import ColumnQuery, Gaps
from pdi.rules.radius.vertical.inner_products import Terms
from pdi.rules.radius.vertical.packing import Packing

BATCHES_PER_STAGE = 64


def alice(party: Party, shape: Shape, matcher: Matcher, shared: Rows) -> None:
    lanes = queries.alice(
        party, len(shared), len(shared), lambda at, rows: matcher.match(shared[at], shared[rows])
    )

    def serve(worker: Party, stage: slice) -> None:
        own = lanes.part(stage)
        if _by_tallies(party, shape):
            joint = neighbours.tallies(worker, _packing(shape), own, len(shared), None)
            _answers(worker, shape, joint, np.zeros_like(joint))
            return
        for batch in _batches(party, shape, own):
            _alice_batch(worker, shape, own.part(batch).all_bits(len(shared)))

    list(parallel_map(party, serve, len(lanes.gaps), _lanes_per_stage(party, shape)))


def _alice_batch(party: Party, shape: Shape, matches: Mask) -> None:
    """Alice's side of one batch with plain access or `sample`, which need no tallies."""
    gaps, shared = matches.shape
    parts = neighbours.batches(party, shared, len(shape.widths))
    if party.options.access is Access.PLAIN:
        for part in parts:
            neighbours.alice_plain(party, matches[:, part])
        return
    flags = np.hstack([neighbours.alice_shares(party, matches[:, p], shape.widths) for p in parts])
    own = np.zeros((gaps, party.agreed.bob_rows - shared, 1), np.uint64)
    _drawn(party, shape, flags, own, np.zeros((gaps, flags.shape[1] + own.shape[1], 1), np.uint64))


def bob(
    party: Party, shape: Shape, queried: Sequence[ColumnQuery], shared: Rows, answers: Answers
) -> None:
    # np.nonzero lists the gaps by record, and only then by column.
    records, owners = np.nonzero(
        np.stack([np.isin(shared, answers.pending(a.target)) for a in queried], 1)
    )
    party.meter.switch("neighbours")
    lanes = queries.bob(party, len(shared), len(shared), records)
    gaps = Gaps(queried, np.append(shared[records], 0), np.append(owners, queries.PADDING))
    gaps = gaps.part(lanes.gaps)
    unshared = np.setdiff1d(np.arange(party.agreed.bob_rows), shared, assume_unique=True)

    def answer(worker: Party, stage: slice) -> list[int | None]:
        return _Stage(
            worker, shape, shared, unshared, lanes.part(stage), gaps.part(stage)
        ).answers()

    for stage, values in parallel_map(
        party, answer, len(lanes.gaps), _lanes_per_stage(party, shape)
    ):
        for owner, query in enumerate(queried):
            own = np.flatnonzero(gaps.owners[stage] == owner)
            answers.record(
                query.target, gaps.rows[stage][own], query.fills([values[n] for n in own])
            )
        answers.save()


@dataclass(frozen=True)
class _Stage:
    """Bob's side of one stage.

    In a record that Alice lacks, her columns count as missing, and so match. There his own match
    bit alone decides.
    """

    party: Party
    shape: Shape
    shared: Rows
    unshared: Rows
    lanes: queries.Lanes
    gaps: Gaps

    def answers(self) -> list[int | None]:
        party, values = self.party, []
        party.meter.switch("neighbours")
        if _by_tallies(party, self.shape):
            return _answers(party, self.shape, self._joint_tallies(), self._own_tallies())
        for batch in _batches(party, self.shape, self.lanes):
            party.meter.switch("neighbours")
            matched = self.gaps.part(batch).ask(np.arange(party.agreed.bob_rows))
            plain = party.options.access is Access.PLAIN
            values += self._plain(matched) if plain else self._sample(matched, batch)
        return values

    def _joint_tallies(self) -> Words:
        def terms_of(some: Rows, rows: slice) -> Terms:
            return self.gaps.part(some).terms(self.shape, self.shared[rows])

        packing = _packing(self.shape)
        return neighbours.tallies(self.party, packing, self.lanes, len(self.shared), terms_of)

    def _own_tallies(self) -> Words:
        parts = neighbours.batches(self.party, len(self.lanes.gaps), len(self.unshared) + 1)
        asked = (self.gaps.part(part).ask(self.unshared) for part in parts)
        return np.concatenate([self.shape.tallies(own.matches, own.values) for own in asked])

    def _parts(self) -> list[slice]:
        return neighbours.batches(self.party, len(self.shared), len(self.shape.widths))

    def _plain(self, matched: MatchedRows) -> list[int | None]:
        matches = matched.matches.copy()
        for rows in (self.shared[part] for part in self._parts()):
            matches[:, rows] = neighbours.bob_plain(self.party, matches[:, rows])
        return local.answers(self.shape, replace(matched, matches=matches))

    def _sample(self, matched: MatchedRows, batch: slice) -> list[int | None]:
        flags, donors, bits = [], [], self.lanes.bits
        for part in self._parts():
            some = matched.over(self.shared[part])
            terms = self.shape.terms(some.matches, some.values)
            hidden = bits(np.arange(batch.start, batch.stop), part) if bits else None
            shares, rows = neighbours.bob_shares(self.party, terms, self.shape.widths, hidden)
            flags.append(shares)
            donors.append(np.take_along_axis(some.values, rows[..., None], axis=1))
        own = matched.over(self.unshared)
        levels = np.hstack((*donors, own.values)) + 1  # zero is "none"
        drawn = _drawn(self.party, self.shape, np.hstack(flags), own.matches[..., None], levels)
        return [level - 1 if level else None for level in drawn[:, 0].tolist()]


def _by_tallies(party: Party, shape: Shape) -> bool:
    return party.options.access is Access.BLIND and shape.strategy is not Strategy.SAMPLE


def _packing(shape: Shape) -> Packing:
    return Packing(shape.largest, shape.widths)


def _answers(party: Party, shape: Shape, joint: Words, own: Words) -> list[int | None]:
    """Give Bob each mean or mode. `joint` tallies the shared records, and `own` his others."""
    party.meter.switch("answers")
    tallies = aggregate.if_enough(
        party, shape.counts(joint), shape.count_bits, joint + own, shape.widths
    )
    if shape.strategy is Strategy.MEAN:
        return aggregate.means(party, shape, tallies)
    return aggregate.places(party, tallies, shape.count_bits)


def _drawn(party: Party, shape: Shape, joint: Words, own: Words | Mask, values: Words) -> Words:
    """Give Bob one neighbour's value for each gap, from shares of which rows are neighbours."""
    party.meter.switch("answers")
    width = shape.count_bits + 1
    drawn = sample.draw(party, shape.count_bits, np.hstack((joint, own))[..., 0], values, width)
    drawn = aggregate.if_enough(party, joint.sum(axis=(1, 2)), shape.count_bits, drawn, [width])
    return party.open_to_bob(drawn, width)


def _batches(party: Party, shape: Shape, lanes: queries.Lanes) -> list[slice]:
    return neighbours.batches(party, len(lanes.gaps), len(shape.widths) * party.agreed.bob_rows)


def _lanes_per_stage(party: Party, shape: Shape) -> int:
    fields = neighbours.FIELDS_PER_BATCH[neighbours.protocol(party)]
    return BATCHES_PER_STAGE * max(fields // (len(shape.widths) * party.agreed.bob_rows), 1)
