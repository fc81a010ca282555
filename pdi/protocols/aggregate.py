"""From shares of each gap's tally to its mean or mode.

Both parties call the same function with their shares, (gaps, fields). Bob gets the answers, and
None where there is no neighbour; he learns neither the sum nor any count. Alice gets nothing.
"""

import numpy as np

from pdi.arrays import Words
from pdi.method.questions import Shape
from pdi.options import Strategy
from pdi.protocols import programs
from pdi.protocols.party import Party

_HEAT = 16


def answers(party: Party, shape: Shape, tallies: Words) -> list[int | None]:
    if shape.strategy is Strategy.MEAN:
        program = programs.mean(shape.count_bits, shape.size)
        return _read(party, party.engine.run(program, tallies, shape.widths))
    labels = _read(party, _winning_labels(party, shape, tallies))
    return [None if label is None else shape.size - 1 - label for label in labels]


def _winning_labels(party: Party, shape: Shape, counts: Words) -> Words:
    label_bits = (shape.size - 1).bit_length()
    width = shape.count_bits + label_bits
    scores = counts << np.uint64(label_bits)
    if party.is_bob:  # earlier places get larger labels, and so win ties
        scores += np.arange(shape.size, dtype=np.uint64)[::-1]
    while scores.shape[1] > _HEAT:
        heats = scores.reshape(-1, _HEAT)
        program = programs.mode(_HEAT, shape.count_bits, label_bits, final=False)
        scores = party.run_to_shares(program, heats, [width] * _HEAT).reshape(len(counts), -1)
    program = programs.mode(scores.shape[1], shape.count_bits, label_bits, final=True)
    return party.engine.run(program, scores, [width] * scores.shape[1])


def _read(party: Party, output: Words) -> list[int | None]:
    """The lowest bit says whether there is a neighbour."""
    numbers = (int.from_bytes(words.tobytes(), "little") for words in output if party.is_bob)
    return [number >> 1 if number & 1 else None for number in numbers]
