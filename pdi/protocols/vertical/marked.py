"""Filling all gaps of a vertically split table.

In:   each party's rows of the shared records, in the common order, and its half of the rule.
Out:  for Bob, the text of each gap that has an answer.

Gaps whose columns have the same `Shape` form a group. Alice learns each group's shape and the
shared records that have a gap in it, sorted so that nothing shows which column a gap is in.
Gaps in records that Alice lacks never leave Bob. A group's work is cut into batches by public
sizes alone; each costs gaps x shared records.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Rows, Words, chunks
from pdi.errors import PeerError
from pdi.method.questions import MOST_BALLOT_PLACES, Marker, Questions, Shape, count_bits_for
from pdi.method.targets import Target
from pdi.method.values import DIGITS_BY_LIMBS
from pdi.net.channel import Channel
from pdi.options import Access, Protocol, Strategy
from pdi.protocols import aggregate, local, neighbours, sample
from pdi.protocols.party import Party
from pdi.tables.write import Fills

FIELDS_PER_BATCH = {Protocol.BATCH: 1 << 22, Protocol.PAPER: 1 << 20}
"""How many (gap, row, field) entries a party holds at once."""
_MOST_GAPS_PER_RECORD = 1 << 14
_SIZES = {
    Strategy.MEAN: set(DIGITS_BY_LIMBS),
    Strategy.MODE: {1 << bits for bits in range(1, MOST_BALLOT_PLACES.bit_length())},
    Strategy.SAMPLE: {1},
}


@dataclass(frozen=True)
class _Group:
    shape: Shape
    records: Rows
    """Per gap, its position among the shared records."""


def alice(party: Party, marker: Marker, shared: Rows) -> None:
    for group in _receive_groups(party.session.channel, len(shared), party.bob_rows):
        shape, tallies = group.shape, []
        for batch in _batches(party, shape, len(group.records)):
            marks = marker.mark(shared[group.records[batch]], shared)
            parts = [marks[:, part] for part in _row_parts(party, shape, len(shared))]
            if party.access is Access.PLAIN:
                for part in parts:
                    neighbours.alice_plain(party, part)
            elif shape.strategy is Strategy.SAMPLE:
                shares = [neighbours.alice_blind(party, shape, part) for part in parts]
                unshared = np.zeros((len(marks), party.bob_rows - len(shared), 1), np.uint64)
                sample.draw(party, shape.count_bits, np.hstack((*shares, unshared))[..., 0], None)
            else:
                sums = (neighbours.alice_blind(party, shape, part).sum(axis=1) for part in parts)
                tallies.append(sum(sums))
        if tallies:
            aggregate.answers(party, shape, np.concatenate(tallies))


def bob(party: Party, targets: Sequence[Target], shared: Rows) -> Fills:
    shapes = sorted({target.asker.shape for target in targets})
    grouped = [[target for target in targets if target.asker.shape == shape] for shape in shapes]
    # np.nonzero lists the gaps by record, and only then by column.
    gaps = [np.nonzero(np.stack([~t.column.known[shared] for t in alike], 1)) for alike in grouped]
    with party.meter.phase("neighbours"):
        groups = [_Group(shape, records) for shape, (records, _) in zip(shapes, gaps, strict=True)]
        _send_groups(party.session.channel, groups)
    fills: Fills = {}
    for alike, (records, owners) in zip(grouped, gaps, strict=True):
        rows = shared[records]
        texts = _bob_group(party, alike, rows, owners, shared)
        for row, owner, text in zip(rows.tolist(), owners, texts, strict=True):
            if text is not None:
                fills[row, alike[owner].column.index] = text
    with party.meter.phase("answers"):
        for target in targets:
            fills |= alone(target, np.setdiff1d(target.column.gaps, shared))
    return fills


def alone(target: Target, gaps: Rows) -> Fills:
    """Fill gaps without Alice, as if her columns were missing from every record."""
    fills: Fills = {}
    for batch in chunks(len(gaps), FIELDS_PER_BATCH[Protocol.BATCH] // len(target.column.codes)):
        questions = target.asker.ask(gaps[batch], shared=gaps[:0])
        answers = local.answers(target.asker.shape, questions)
        for row, read, answer in zip(gaps[batch].tolist(), questions.readers, answers, strict=True):
            if (text := read(answer)) is not None:
                fills[row, target.column.index] = text
    return fills


def _bob_group(
    party: Party, targets: Sequence[Target], rows: Rows, owners: Rows, shared: Rows
) -> list[str | None]:
    shape, phase = targets[0].asker.shape, party.meter.phase
    # Alice's columns are missing in these rows, and so match: Bob's mark alone decides.
    unshared = np.setdiff1d(np.arange(party.bob_rows), shared)
    parts = [shared[part] for part in _row_parts(party, shape, len(shared))]
    readers, answers, tallies = [], [], []
    for batch in _batches(party, shape, len(rows)):
        with phase("neighbours"):
            questions = _ask(targets, rows[batch], owners[batch], shared)
        readers += questions.readers
        if party.access is Access.PLAIN:
            answers += _bob_plain(party, shape, questions, parts)
        elif shape.strategy is Strategy.SAMPLE:
            answers += _bob_sample(party, shape, questions, parts, unshared)
        else:
            tallies.append(_bob_tallies(party, shape, questions, parts, unshared))
    if tallies:
        with phase("answers"):
            answers = aggregate.answers(party, shape, np.concatenate(tallies))
    return [read(answer) for read, answer in zip(readers, answers, strict=True)]


def _bob_plain(
    party: Party, shape: Shape, questions: Questions, parts: list[Rows]
) -> list[int | None]:
    with party.meter.phase("neighbours"):
        marks = questions.marks.copy()
        for rows in parts:
            marks[:, rows] = neighbours.bob_plain(party, marks[:, rows])
        return local.answers(shape, replace(questions, marks=marks))


def _bob_sample(
    party: Party, shape: Shape, questions: Questions, parts: list[Rows], unshared: Rows
) -> list[int | None]:
    with party.meter.phase("neighbours"):
        own = questions.over(unshared)
        slots = [neighbours.bob_blind(party, shape, questions.over(rows)) for rows in parts]
        shares, values = zip(*slots, (own.marks[..., None], own.values), strict=True)
    with party.meter.phase("answers"):
        flags = np.hstack(shares)[..., 0]
        return sample.draw(party, shape.count_bits, flags, np.hstack(values)[..., 0])


def _bob_tallies(
    party: Party, shape: Shape, questions: Questions, parts: list[Rows], unshared: Rows
) -> Words:
    with party.meter.phase("neighbours"):
        tallies = local.tallies(shape, questions.over(unshared))
        for rows in parts:
            shares, _ = neighbours.bob_blind(party, shape, questions.over(rows))
            tallies += shares.sum(axis=1)
        return tallies


def _ask(targets: Sequence[Target], rows: Rows, owners: Rows, shared: Rows) -> Questions:
    return Questions.gathered(
        owners, lambda owner: targets[owner].asker.ask(rows[owners == owner], shared)
    )


def _batches(party: Party, shape: Shape, gaps: int) -> list[slice]:
    return chunks(gaps, FIELDS_PER_BATCH[party.protocol] // (len(shape.widths) * party.bob_rows))


def _row_parts(party: Party, shape: Shape, rows: int) -> list[slice]:
    """There is more than one only where a single gap overfills a batch."""
    return chunks(rows, FIELDS_PER_BATCH[party.protocol] // len(shape.widths))


def _send_groups(channel: Channel, groups: Sequence[_Group]) -> None:
    groups = [group for group in groups if len(group.records)]
    channel.send_json([[g.shape.strategy, g.shape.size, len(g.records)] for g in groups])
    for group in groups:
        channel.send(group.records.astype(np.uint32))


def _receive_groups(channel: Channel, shared: int, bob_rows: int) -> list[_Group]:
    groups = []
    try:
        for strategy, size, gaps in channel.receive_json():
            shape = Shape(Strategy(strategy), int(size), count_bits_for(bob_rows))
            if size not in _SIZES[shape.strategy] or not 0 < gaps <= shared * _MOST_GAPS_PER_RECORD:
                raise ValueError
            groups.append(_Group(shape, channel.receive((gaps,), np.uint32).astype(np.int64)))
            if groups[-1].records.max() >= shared:
                raise ValueError
    except (TypeError, ValueError) as error:
        raise PeerError("the peer sent an impossible list of gaps") from error
    return groups
