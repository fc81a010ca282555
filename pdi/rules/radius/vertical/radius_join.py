"""Filling gaps from the rows that match on both parties' columns.

Each party passes its rows of the shared records, in the common order, and a matcher for its own
columns. Bob gets the value of each gap that has an answer. `protocol.py` lists
what else the parties learn. The cost grows with gaps x shared records.

The gaps of all columns with the same `Shape` go together, sorted by record, so that their order
does not show their columns. They are cut into independent stages, by public sizes alone. After each
stage Bob has its answers, and can save a checkpoint.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Mask, Rows, Words
from pdi.config.choices import Access, Strategy
from pdi.models.targets import Coding, Target
from pdi.protocols import aggregate
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.protocols.workers import parallel_map
from pdi.rules.radius import sample
from pdi.rules.radius.matching import RadiusMatcher
from pdi.rules.radius.tallies import Shape
from pdi.rules.radius.vertical import neighbours, queries
from pdi.rules.radius.vertical.queries import Inputs

BATCHES_PER_STAGE = 64
_PADDING = -1


def alice(party: Party, shape: Shape, matcher: RadiusMatcher, shared: Rows) -> None:
    count, hers = queries.alice(
        party, len(shared), lambda records, donors: matcher.match(shared[records], shared[donors])
    )
    list(_stages(party, Inputs.of_alice(shape, hers, count, party.agreed.bob_rows), len(shared)))


def bob(
    party: Party,
    shape: Shape,
    matcher: RadiusMatcher,
    shared: Rows,
    asked: Sequence[tuple[Target, Coding]],
    answers: Answers,
) -> None:
    # np.nonzero lists the gaps by record, and only then by column.
    pending = [np.isin(shared, answers.pending(target)) for target, _ in asked]
    records, owners = np.nonzero(np.column_stack(pending))
    party.meter.switch("neighbours")
    count, hers, places = queries.bob(party, len(shared), records)
    rows, columns = np.zeros(count, np.int64), np.full(count, _PADDING)
    rows[places], columns[places] = shared[records], owners
    donors = np.append(shared, np.setdiff1d(np.arange(party.agreed.bob_rows), shared))
    known = np.zeros((len(asked) + 1, len(donors)), bool)  # the last row is the padding's
    known[:-1] = [target.column.known[donors] for target, _ in asked]

    def his(lanes: Rows, part: slice) -> Mask:
        return np.asarray(matcher.match(rows[lanes], donors[part]) & known[columns[lanes], part])

    values = np.stack([coding.values[donors] for _, coding in asked])
    for stage, found in _stages(party, Inputs(shape, hers, his, values, columns), len(shared)):
        for column, (target, coding) in enumerate(asked):
            own = np.flatnonzero(columns[stage] == column)
            answers.record(target, rows[stage][own], [coding.fill(found[lane]) for lane in own])
        answers.save()


def _stages(party: Party, inputs: Inputs, shared: int) -> Iterator[tuple[slice, list[int | None]]]:
    """Yield some lanes at a time, with Bob's answers.

    In a record that Alice lacks, her columns count as missing, and so match. There his own match
    bit alone decides.
    """
    per_lane = len(inputs.shape.widths) * party.agreed.bob_rows
    plain = party.options.access is Access.PLAIN

    def answer(worker: Party, stage: slice) -> list[int | None]:
        lanes = np.arange(stage.start, stage.stop)
        if not plain and inputs.shape.strategy is not Strategy.SAMPLE:
            return _from_tallies(worker, inputs, lanes, shared)
        step = _opened if plain else _drawn
        batches = neighbours.batches(party, len(lanes), per_lane)
        return [own for batch in batches for own in step(worker, inputs, lanes[batch], shared)]

    per_batch = max(neighbours.FIELDS_PER_BATCH[neighbours.protocol(party)] // per_lane, 1)
    return parallel_map(party, answer, len(inputs.columns), BATCHES_PER_STAGE * per_batch)


def _from_tallies(party: Party, inputs: Inputs, lanes: Rows, shared: int) -> list[int | None]:
    """Give Bob each mean or mode, with blind access."""
    shape, unshared = inputs.shape, slice(shared, party.agreed.bob_rows)
    party.meter.switch("neighbours")
    joint, own = neighbours.tallies(party, inputs, lanes, shared), list[Words]()
    for batch in neighbours.batches(party, len(lanes), unshared.stop - shared + 1):
        matches = inputs.his(lanes[batch], unshared)
        own += map(shape.tally, inputs.neighbours(lanes[batch], unshared, matches))
    party.meter.switch("answers")
    counts, tallies = shape.counts(joint), joint + np.array(own)
    tallies = aggregate.if_enough(party, counts, shape.count_bits, tallies, shape.widths)
    circuit = aggregate.means if shape.strategy is Strategy.MEAN else aggregate.places
    return circuit(party, tallies, shape.count_bits)


def _opened(party: Party, inputs: Inputs, lanes: Rows, shared: int) -> list[int | None]:
    """Show Bob the neighbours, from which he computes the answers himself."""
    party.meter.switch("neighbours")
    matches = inputs.his(lanes, everyone := slice(0, party.agreed.bob_rows))
    for part in neighbours.batches(party, shared, len(inputs.shape.widths)):
        matches[:, part] = neighbours.plain(party, inputs.hers(lanes, part) | matches[:, part])
    return list(map(inputs.shape.answer, inputs.neighbours(lanes, everyone, matches)))


def _drawn(party: Party, inputs: Inputs, lanes: Rows, shared: int) -> list[int | None]:
    """Give Bob one neighbour's level for each gap, with blind access."""
    party.meter.switch("neighbours")
    count_bits, unshared = inputs.shape.count_bits, slice(shared, party.agreed.bob_rows)
    values, flags, in_slots = 2 * inputs.values[inputs.columns[lanes]] + party.is_bob, [], []
    for part in neighbours.batches(party, shared, 1):
        shares, slots = neighbours.blind(party, inputs, lanes, part)
        flags.append(shares[..., 0])
        in_slots.append(np.take_along_axis(values[:, part], slots[..., None], axis=1))
    party.meter.switch("answers")
    weights = np.hstack((*flags, inputs.his(lanes, unshared)))
    values, width = np.hstack((*in_slots, values[:, unshared])), count_bits + 1
    drawn = sample.draw(party, count_bits, weights, values, width)
    drawn = aggregate.if_enough(party, np.hstack(flags).sum(axis=1), count_bits, drawn, [width])
    return sample.opened(party, drawn, width)
