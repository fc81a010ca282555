"""Filling gaps from the rows that both parties mark.

In:   each party's rows of the shared records, in the common order, and its half of the rule.
Out:  for Bob, the text of each gap that has an answer.

The gaps of all columns with one `Shape` go together, sorted so that nothing shows which column a
gap is in. The work is cut into stages, after each of which Bob has its answers, and those into
batches of bounded memory, by public sizes alone. It costs gaps x shared records.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Mask, Rows, Words, chunks
from pdi.method.questions import Marker, Questions, Shape
from pdi.method.targets import Coding, Target
from pdi.options import Access, Protocol, Strategy
from pdi.protocols import aggregate, sample
from pdi.protocols.book import Book
from pdi.protocols.party import Party
from pdi.protocols.vertical import local, neighbours, queries

BATCHES_PER_STAGE = 64


@dataclass(frozen=True)
class Asker:
    """Bob's half of a rule, for one target column."""

    target: Target
    coding: Coding
    marker: Marker

    def ask(self, gaps: Rows) -> Questions:
        known, values = self.target.column.known, self.coding.values
        marks = self.marker.mark(gaps, np.arange(len(known))) & known
        return Questions(marks, np.broadcast_to(values, (len(gaps), *values.shape)))

    def texts(self, answers: Sequence[int | None]) -> list[str | None]:
        return [None if answer is None else self.coding.text(answer) for answer in answers]

    def alone(self, gaps: Rows) -> list[str | None]:
        """Answer as if Alice's columns were missing from every record."""
        rows = len(self.coding.values)
        shape = Shape(self.target.strategy, self.coding.size, rows.bit_length())
        parts = chunks(len(gaps), neighbours.FIELDS_PER_BATCH[Protocol.BATCH] // rows)
        return self.texts([a for part in parts for a in local.answers(shape, self.ask(gaps[part]))])


def alice(party: Party, shape: Shape, marker: Marker, shared: Rows) -> None:
    lanes = queries.alice(
        party, len(shared), len(shared), lambda at: marker.mark(shared[at], shared)
    )
    parts, widths = neighbours.batches(party, len(shared), len(shape.widths)), shape.widths
    for stage in _stages(party, shape, len(lanes.gaps)):
        tallies = []
        for marks in map(lanes.bits, stage):
            if party.options.access is Access.PLAIN:
                for part in parts:
                    neighbours.alice_plain(party, marks[:, part])
            elif shape.strategy is Strategy.SAMPLE:
                flags = np.hstack(
                    [neighbours.alice_shares(party, marks[:, p], widths) for p in parts]
                )
                own = np.zeros((len(marks), party.agreed.bob_rows - len(shared), 1), np.uint64)
                _drawn(
                    party,
                    shape,
                    flags,
                    own,
                    np.zeros((len(marks), flags.shape[1] + own.shape[1], 1), np.uint64),
                )
            else:
                tallies.append(
                    sum(neighbours.alice_tallies(party, marks[:, p], widths) for p in parts)
                )
        if tallies:
            joint = np.concatenate(tallies)
            _answers(party, shape, joint, np.zeros_like(joint))


def bob(party: Party, shape: Shape, askers: Sequence[Asker], shared: Rows, book: Book) -> None:
    # np.nonzero lists the gaps by record, and only then by column.
    records, owners = np.nonzero(
        np.stack([np.isin(shared, book.open(a.target)) for a in askers], 1)
    )
    party.meter.switch("neighbours")
    lanes = queries.bob(party, len(shared), len(shared), records)
    rows, owners = (
        np.append(shared[records], 0)[lanes.gaps],
        np.append(owners, queries.PADDING)[lanes.gaps],
    )
    sides = _Sides(party, shape, shared)
    for stage in _stages(party, shape, len(rows)):
        answers, tallies = [], []
        for batch in stage:
            party.meter.switch("neighbours")
            questions = _ask(askers, rows[batch], owners[batch])
            hidden = lanes.bits(batch) if lanes.hidden else None
            if party.options.access is Access.PLAIN:
                answers += sides.plain(questions)
            elif shape.strategy is Strategy.SAMPLE:
                answers += sides.sample(questions, hidden)
            else:
                tallies.append(sides.tallies(questions, hidden))
        if tallies:
            answers = _answers(party, shape, *np.concatenate(tallies, axis=1))
        done = slice(stage[0].start, stage[-1].stop)
        for owner, asker in enumerate(askers):
            own = np.flatnonzero(owners[done] == owner)
            book.enter(asker.target, rows[done][own], asker.texts([answers[lane] for lane in own]))
        book.save()


class _Sides:
    """Bob's rows: the shared ones, in parts, and those that Alice lacks. Her columns are missing
    in the latter, and so match: Bob's mark alone decides."""

    def __init__(self, party: Party, shape: Shape, shared: Rows) -> None:
        self._party, self._shape, self._shared = party, shape, shared
        self._parts = neighbours.batches(party, len(shared), len(shape.widths))
        self._unshared = np.setdiff1d(np.arange(party.agreed.bob_rows), shared)

    def plain(self, questions: Questions) -> list[int | None]:
        marks = questions.marks.copy()
        for part in self._parts:
            rows = self._shared[part]
            marks[:, rows] = neighbours.bob_plain(self._party, marks[:, rows])
        return local.answers(self._shape, replace(questions, marks=marks))

    def sample(self, questions: Questions, hidden: Mask | None) -> list[int | None]:
        flags, values = [], []
        for part in self._parts:
            some = questions.over(self._shared[part])
            terms = self._shape.terms(some.marks, some.values)
            shares, rows = neighbours.bob_shares(
                self._party, some.marks, terms, self._shape.widths, _cut(hidden, part)
            )
            flags.append(shares)
            values.append(np.take_along_axis(some.values, rows[..., None], axis=1))
        own = questions.over(self._unshared)
        levels = np.hstack((*values, own.values)) + 1  # zero is "none"
        drawn = _drawn(self._party, self._shape, np.hstack(flags), own.marks[..., None], levels)
        return [level - 1 if level else None for level in drawn[:, 0].tolist()]

    def tallies(self, questions: Questions, hidden: Mask | None) -> Words:
        """Return Bob's shares for the shared rows, and the tallies of the others."""
        own, shape = questions.over(self._unshared), self._shape
        joint = np.zeros((len(own.marks), len(shape.widths)), np.uint64)
        for part in self._parts:
            some = questions.over(self._shared[part])
            terms = shape.terms(some.marks, some.values)
            joint += neighbours.bob_tallies(
                self._party, some.marks, terms, shape.widths, _cut(hidden, part)
            )
        return np.stack((joint, shape.tallies(own.marks, own.values)))


def _cut(hidden: Mask | None, part: slice) -> Mask | None:
    return None if hidden is None else hidden[:, part]


def _answers(party: Party, shape: Shape, joint: Words, own: Words) -> list[int | None]:
    party.meter.switch("answers")
    tallies = aggregate.if_enough(
        party, shape.counts(joint), shape.count_bits, joint + own, shape.widths
    )
    if shape.strategy is Strategy.MEAN:
        return aggregate.means(party, shape, tallies)
    return aggregate.places(party, tallies, shape.count_bits)


def _drawn(party: Party, shape: Shape, joint: Words, own: Words | Mask, values: Words) -> Words:
    party.meter.switch("answers")
    width = shape.count_bits + 1
    drawn = sample.draw(party, shape.count_bits, np.hstack((joint, own))[..., 0], values, width)
    drawn = aggregate.if_enough(party, joint.sum(axis=(1, 2)), shape.count_bits, drawn, [width])
    return party.open_to_bob(drawn, width)


def _ask(askers: Sequence[Asker], rows: Rows, owners: Rows) -> Questions:
    """A lane that is padding marks nothing."""
    if (owners == owners[0]).all() and owners[0] != queries.PADDING:
        return askers[int(owners[0])].ask(rows)
    like = askers[0].coding.values
    marks, values = (
        np.zeros((len(rows), len(like)), bool),
        np.zeros((len(rows), *like.shape), like.dtype),
    )
    for owner in np.unique(owners[owners != queries.PADDING]):
        asked = askers[owner].ask(rows[own := owners == owner])
        marks[own], values[own] = asked.marks, asked.values
    return Questions(marks, values)


def _stages(party: Party, shape: Shape, lanes: int) -> list[list[slice]]:
    batches = neighbours.batches(party, lanes, len(shape.widths) * party.agreed.bob_rows)
    return [batches[part] for part in chunks(len(batches), BATCHES_PER_STAGE)]
