"""Drawing one neighbour uniformly, from shares of how many neighbours each slot stands for.

The parties get shares of the drawn slot's value, or of zero where there is no neighbour. Neither
learns the slot, its rank or the count.

draw.mpc picks a secret rank. The drawn slot is the last that has no more neighbours before it
than the rank, and those running counts are free on additive shares. Comparing the rank with all
of them would dominate the job, so the slots form a square: locate.mpc finds the block, a
conditional sum copies it out, and select.mpc scans it. That makes 2 x sqrt(slots) comparisons
per gap.

Padding at the end holds zero. The rank reaches it only when the count is zero.
"""

import math

import numpy as np

from pdi.arrays import Array, Words, ceil_div
from pdi.crypto.primitives import bits, prg
from pdi.protocols import conditional, programs
from pdi.protocols.party import Party


def draw(party: Party, count_bits: int, weights: Array, values: Array, value_bits: int) -> Words:
    """Both parties call this with their shares: (gaps, slots), and (gaps, slots, fields) of
    `value_bits` each. Return shares, (gaps, fields)."""
    lead_bits = count_bits + 1
    gaps, slots, fields = values.shape
    length = math.isqrt(slots) + 1
    blocks = ceil_div(slots + 1, length)
    table = np.zeros((gaps, blocks * length, 1 + fields), np.uint64)
    table[:, :slots, 0], table[:, :slots, 1:] = weights, values

    entropy = np.hstack((weights.sum(axis=1, keepdims=True), prg.random_words(gaps, 1)))
    ranks = party.run_to_shares(programs.draw(count_bits), entropy, [count_bits, 64])
    table[..., 0] += ranks - np.cumsum(table[..., 0], axis=1)  # each slot's lead
    square = table.reshape(gaps, blocks, length, -1)
    square[..., 1:] = np.diff(square[..., 1:], axis=2, prepend=np.uint64(0))  # each slot's step

    first_leads = square[:, :, 0, 0].reshape(-1, 1)
    reached = party.run_to_shares(programs.locate(lead_bits), first_leads, [lead_bits])
    reached = reached.reshape(gaps, blocks) & np.uint64(1)
    last_reached = reached ^ np.pad(reached[:, 1:], ((0, 0), (0, 1)))
    step_widths = [value_bits] * fields
    widths = [lead_bits, *step_widths] * length
    copied = conditional.times_bits(
        party, last_reached.reshape(-1), square.reshape(gaps * blocks, -1), widths
    )
    block = copied.reshape(gaps, blocks, -1).sum(axis=1).reshape(gaps * length, -1)

    offered, own = programs.offer(block[:, 1:])
    program = programs.select(lead_bits, sum(step_widths))
    received = party.engine.run(
        program, np.hstack((block[:, :1], offered)), [lead_bits, *step_widths * 2]
    )
    steps = own + bits.unpack(received, step_widths)
    return np.asarray(steps.reshape(gaps, length, fields).sum(axis=1))


def opened(party: Party, drawn: Words, width: int) -> list[int | None]:
    """Give Bob the drawn numbers, from shares of 2 x number + 1 in limbs of that width."""
    rows = party.open_to_bob(drawn, width).tolist() * party.is_bob
    numbers = (sum(limb << width * place for place, limb in enumerate(row)) for row in rows)
    return [number >> 1 if number else None for number in numbers]
