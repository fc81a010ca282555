"""From shares of each gap's tally, that is, its neighbours' counts and sums, to its mean or mode.

Both parties call the same function with their shares. Bob gets the answers, and None where there
is no neighbour; he learns neither the sum nor any count. Alice gets nothing.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Mask, Words
from pdi.crypto.session import ALICE, BOB
from pdi.models.values import LIMB_BITS
from pdi.protocols import conditional, programs
from pdi.protocols.party import Party

_HEAT = 8
"""The most entrants that one lane compares. More play a knockout in heats of this size."""
_MANY_LANES = 1 << 12
"""With so many, a division of a third fewer gates is worth its 15 further round trips."""


def means(party: Party, tallies: Words, count_bits: int) -> list[int | None]:
    """A tally is a count, and then the sum of each limb."""
    lanes, limbs = len(tallies), tallies.shape[1] - 1
    digit_bits = 4 if lanes <= party.engine.cheap_lanes else 3 if lanes < _MANY_LANES else 2
    widths = [count_bits, *[LIMB_BITS + count_bits] * limbs]
    return _read(
        party, party.engine.run(programs.mean(count_bits, limbs, digit_bits), tallies, widths)
    )


def places(party: Party, counts: Words, count_bits: int) -> list[int | None]:
    """Return the index of each row's first largest count. A row has a power of two of them."""
    size = counts.shape[1]
    labels = np.broadcast_to(
        np.arange(size, dtype=np.uint64)[:, None] * party.is_bob, (*counts.shape, 1)
    )
    return winners(party, counts, count_bits, labels, [(size - 1).bit_length()])


def winners(
    party: Party, counts: Words, count_bits: int, labels: Words, label_widths: Sequence[int]
) -> list[int | None]:
    """Return the smallest label with the largest count.

    `counts` are additive shares, (gaps, entrants), and `labels` XOR shares with a further axis.
    """
    label_bits, widths = sum(label_widths), [*label_widths, count_bits]
    # The program lets the larger label win, so it gets their complements.
    entrants = np.concatenate((~labels if party.is_bob else labels, counts[..., None]), axis=2)
    while entrants.shape[1] > _HEAT:
        program = programs.mode(_HEAT, count_bits, label_bits, final=False)
        heats = entrants.reshape(-1, _HEAT * len(widths))
        entrants = party.run_to_shares(program, heats, widths * _HEAT, widths)
        entrants = entrants.reshape(len(counts), -1, len(widths))
    finalists = entrants.shape[1]
    program = programs.mode(finalists, count_bits, label_bits, final=True)
    output = party.engine.run(program, entrants.reshape(len(counts), -1), widths * finalists)
    return [
        None if label is None else label ^ (1 << label_bits) - 1 for label in _read(party, output)
    ]


def if_enough(
    party: Party, counts: Words, count_bits: int, shares: Words, widths: Sequence[int]
) -> Words:
    """Zero each row of shares whose count is below the job's minimum. Nobody learns which.

    `count_bits` includes a sign.
    """
    least = min(party.options.min_neighbours, 1 << count_bits - 1)
    if not least:
        return shares
    leads = counts[:, None] - np.uint64(least * party.is_bob)
    enough = party.run_to_shares(programs.locate(count_bits), leads, [count_bits])
    return conditional.times_bits(party, enough[:, 0] & 1, shares, widths)


def if_wanted(party: Party, wanted: Mask, shares: Words, widths: Sequence[int]) -> Words:
    """Zero each row of shares that Bob does not want. Alice does not learn which."""
    own, hers = wanted & party.is_bob, shares * (not party.is_bob)
    kept = conditional.times_bits(party, own, hers, widths, bit_holders=[BOB], holders=[ALICE])
    return kept + shares * own[:, None]


def _read(party: Party, output: Words) -> list[int | None]:
    """Decode Bob's output, whose lowest bit says whether there is an answer."""
    numbers = (int.from_bytes(words.tobytes(), "little") for words in output if party.is_bob)
    return [number >> 1 if number & 1 else None for number in numbers]
