"""The paper's blind sample, which tests only d slots of about c of Alice's rows.

Each row joins each slot with chance q = c / rows. A slot with exactly one neighbour yields that
neighbour. The paper then chooses between Alice's draw and Bob's by an estimate of her count, which
is biased. Here each slot instead has a secret coin that stands for Bob's B neighbours, with odds
B q : 1 - q. The first slot with exactly one of "a neighbour" and "the coin" decides, and every
neighbour on either side is then exactly as likely. Bob's own draw is oblivious, so he cannot tell
whose value he got.

If no slot decides, Bob sees a miss, and the caller selects exactly among all rows.
"""

import math
from fractions import Fraction

import numpy as np

from pdi.arrays import Mask, Rows, Words
from pdi.crypto.parameters import STATISTICAL_BITS, bits_to_count
from pdi.crypto.primitives import bits, prg
from pdi.crypto.session import ALICE
from pdi.crypto.sharing import products
from pdi.errors import PeerError, UnluckyError
from pdi.models.values import LIMB_BITS
from pdi.protocols import programs
from pdi.protocols.party import Party
from pdi.rules.radius import sample
from pdi.rules.radius.horizontal.nearby import Test
from pdi.rules.radius.horizontal.pooled_column import PooledColumn

EXPECTED_SHARE = 0.005
"""Of Alice's rows that are neighbours: the paper's figure for its large table."""
SLOT_ROWS = round(-1 / math.log1p(-EXPECTED_SHARE))
_ONE_NEIGHBOUR = SLOT_ROWS * EXPECTED_SHARE * math.exp(-SLOT_ROWS * EXPECTED_SHARE)
SLOTS = math.ceil(-STATISTICAL_BITS / math.log2(1 - _ONE_NEIGHBOUR))
_COUNT_BITS = 16


def pay_off(alice_rows: int) -> bool:
    return alice_rows > 1.5 * SLOT_ROWS * SLOTS


def draw(pool: PooledColumn, test: Test, gaps: Rows, own: Mask) -> Words:
    """Return shares of each drawn value's limbs. `own` marks Bob's neighbours among his rows."""
    party, session = pool.party, pool.party.session
    rows, ends = _packed(party, len(gaps))
    widths = [_COUNT_BITS, *pool.limb_widths]
    terms = np.zeros((rows.size, len(widths)), np.uint64)
    if not party.is_bob:
        flat = rows.reshape(-1)
        terms[:] = (
            np.column_stack((np.ones(len(flat)), pool.values[flat])) * pool.tokens.known[flat, None]
        )
    near = test.flags(party, gaps, rows).reshape(-1)
    shares = products.of_shares(session, near, terms, widths, [ALICE])
    running = np.pad(shares.reshape(*rows.shape, -1).cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    sums = np.diff(
        np.take_along_axis(running, ends[..., None], axis=1), axis=1, prepend=np.uint64(0)
    )

    party.meter.switch("answers")
    chosen = _scan(party, sums[..., 0], own.sum(axis=1))
    values = np.broadcast_to(
        pool.values if party.is_bob else np.uint32(0), (*own.shape, pool.form.limbs)
    )
    his = sample.draw(party, pool.shape.count_bits, own.astype(np.uint64), values, LIMB_BITS)
    candidates = np.hstack((sums[..., 1:], his[:, None])).reshape(chosen.size, -1)
    drawn = products.of_shares(session, chosen.reshape(-1), candidates, pool.limb_widths)
    return np.asarray(drawn.reshape(*chosen.shape, -1).sum(axis=1))


def _packed(party: Party, gaps: int) -> tuple[Rows, Rows]:
    """Return each gap's rows, slot after slot and then padding, and where each slot ends.

    Bob learns the ends, which are independent of the data.
    """
    expected = SLOT_ROWS * SLOTS
    margin = math.log(2) * (party.session.failure_bits() + bits_to_count(gaps))
    rows = np.zeros(
        (gaps, math.ceil(expected + math.sqrt(2 * expected * margin) + margin)), np.int64
    )  # Bernstein
    if party.is_bob:
        ends = party.channel.receive((gaps, SLOTS), np.uint16).astype(np.int64)
        if ends.max() > rows.shape[1]:
            raise PeerError("the peer's slots hold more rows than they may")
        return rows, ends
    total = party.agreed.alice_rows
    chance, ends = np.uint64((SLOT_ROWS << 64) // total), np.empty((gaps, SLOTS), np.int64)
    for gap in range(gaps):
        members = [np.flatnonzero(prg.random_words(total) < chance) for _ in range(SLOTS)]
        ends[gap] = np.cumsum([len(slot) for slot in members])
        if ends[gap, -1] > rows.shape[1]:
            raise UnluckyError("packing the slots")
        rows[gap, : ends[gap, -1]] = np.concatenate(members)
    party.channel.send(ends.astype(np.uint16))
    return rows, ends


def _scan(party: Party, counts: Words, own_counts: Rows) -> Mask:
    """Return XOR shares of which slot's neighbour is drawn or, in a last place, that Bob's is."""
    fields, widths = (
        np.column_stack((counts.reshape(-1), prg.random_words(counts.size))),
        [_COUNT_BITS, 64],
    )
    if party.is_bob:
        odds = [
            Fraction(count * SLOT_ROWS, party.agreed.alice_rows - SLOT_ROWS)
            for count in own_counts.tolist()
        ]
        thresholds = np.array([int(odd / (1 + odd) * 2**64) for odd in odds], np.uint64)
        fields, widths = np.column_stack((fields, np.repeat(thresholds, SLOTS))), [*widths, 64]
    verdicts = party.run_to_shares(programs.slot(_COUNT_BITS), fields, widths).reshape(counts.shape)
    chosen = party.run_to_shares(programs.scan(SLOTS), verdicts, [2] * SLOTS)
    return bits.unpack_flags(chosen, SLOTS + 1)
