"""Drawing one neighbour uniformly, from shares of every slot's neighbour bit.

Bob gets the drawn slot's value, or None where there is no neighbour. Neither party learns the
slot, its rank or the count.

draw.mpc picks a secret rank. The drawn slot is the last that has no more neighbours before it
than the rank, and those running counts are free on additive shares. Comparing the rank with all
of them would dominate the job, so the slots form a square: locate.mpc finds the block, OTs copy
that block out, and select.mpc scans it. That makes 2 x sqrt(slots) comparisons per gap.

Padding at the end holds the value "none". The rank reaches it only when the count is zero.
"""

import math

import numpy as np

from pdi.arrays import Array, Words, ceil_div
from pdi.crypto import bits, prg, products
from pdi.protocols import programs
from pdi.protocols.party import Party


def draw(party: Party, count_bits: int, flags: Words, values: Array | None) -> list[int | None]:
    """Both parties call this with their shares, (gaps, slots). Only Bob has `values`."""
    width = count_bits + 1
    gaps, slots = flags.shape
    length = math.isqrt(slots) + 1
    blocks = ceil_div(slots + 1, length)

    def square(per_slot: Array) -> Words:
        padded = np.zeros((gaps, blocks * length), np.uint64)
        padded[:, :slots] = per_slot
        return padded.reshape(gaps, blocks, length)

    entropy = np.hstack((flags.sum(axis=1, keepdims=True), prg.random_words(gaps, 1)))
    ranks = party.run_to_shares(programs.draw(count_bits), entropy, [count_bits, 64])
    padded_flags = square(flags).reshape(gaps, -1)
    before = np.cumsum(padded_flags, axis=1) - padded_flags
    leads = (ranks - before).reshape(gaps, blocks, length)
    steps = square(np.zeros(1) if values is None else values + 1)  # zero is "none"
    steps = np.diff(steps, axis=2, prepend=np.uint64(0))

    reached = party.run_to_shares(programs.locate(width), leads[..., 0].reshape(-1, 1), [width])
    reached = reached.reshape(gaps, blocks) & np.uint64(1)
    last_reached = reached ^ np.pad(reached[:, 1:], ((0, 0), (0, 1)))
    block = _copy_out(party, last_reached, np.concatenate((leads, steps), axis=2), width)

    offered, own = programs.offer(block[:, length:].reshape(-1, 1))
    fields = np.hstack((block[:, :length].reshape(-1, 1), offered))
    received = party.engine.run(programs.select(width), fields, [width] * 3)
    return _open_to_bob(party, (own + received).reshape(gaps, length).sum(axis=1), width)


def _copy_out(party: Party, chosen: Words, table: Words, width: int) -> Words:
    """From XOR shares of a one-hot (gaps, blocks) and additive shares of (gaps, blocks, fields),
    return additive shares of each gap's chosen block.

    With e and f the two shares of a bit, and x one party's share of a number,
    (e ^ f) x = e x + f (1 - 2 e) x.
    """
    own_bits, rows = chosen.reshape(-1, 1), table.reshape(chosen.size, -1)
    widths = [width] * rows.shape[1]
    shares = own_bits * rows
    for bob_chooses in (False, True):
        if party.is_bob == bob_chooses:
            shares += products.chooser(party.session, own_bits[:, 0], widths)
        else:
            shares += products.holder(party.session, (1 - 2 * own_bits) * rows, widths)
    return np.asarray(shares.reshape(table.shape).sum(axis=1))


def _open_to_bob(party: Party, shares: Words, width: int) -> list[int | None]:
    channel = party.session.channel
    if not party.is_bob:
        channel.send(shares & bits.masks([width]))  # the bits above would tell of the carries
        return []
    drawn = (shares + channel.receive(shares.shape)) & bits.masks([width])
    return [number - 1 if number else None for number in drawn.tolist()]
