"""The paper's blind sampling, which tests only some random subsets of Alice's rows.

There are SLOTS subsets, called *slots*. Each row joins each slot with probability q = SLOT_ROWS /
rows. A slot that holds exactly one neighbour yields a uniform one of her neighbours. The paper then
chooses between her draw and Bob's by an estimate of her number of neighbours, which biases the
draw.

Here each slot instead has a secret coin that stands for Bob's B neighbours, with odds B q : 1 - q.
The first slot with either exactly one neighbour or a winning coin, but not both, decides whose draw
is taken. Every neighbour of either party is then equally likely. Bob's own draw is oblivious, so he
cannot tell whose value he got.

If no slot decides, Bob gets no value, and the caller selects among all rows.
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
from pdi.rules.radius.horizontal.nearby import NeighbourTest
from pdi.rules.radius.horizontal.pooled_column import PooledColumn

EXPECTED_SHARE = 0.005
"""The slots are sized for this share of neighbours among Alice's rows, as in the paper."""
SLOT_ROWS = round(-1 / math.log1p(-EXPECTED_SHARE))
_ONE_NEIGHBOUR = SLOT_ROWS * EXPECTED_SHARE * math.exp(-SLOT_ROWS * EXPECTED_SHARE)
SLOTS = math.ceil(-STATISTICAL_BITS / math.log2(1 - _ONE_NEIGHBOUR))
_COUNT_BITS = 16


def pay_off(alice_rows: int) -> bool:
    """Whether the slots hold so few of Alice's rows that they save work."""
    return alice_rows > 1.5 * SLOT_ROWS * SLOTS


def draw(pooled: PooledColumn, test: NeighbourTest, gaps: Rows, own: Mask) -> Words:
    """Return shares of each drawn value's limbs. `own` says which of Bob's rows are neighbours."""
    party, session = pooled.party, pooled.party.session
    rows, ends = _packed(party, len(gaps))
    widths = [_COUNT_BITS, *pooled.limb_widths]
    terms = np.zeros((rows.size, len(widths)), np.uint64)
    if not party.is_bob:
        flat = rows.reshape(-1)
        terms[:, 0] = pooled.column.known[flat]
        terms[:, 1:] = pooled.values[flat] * terms[:, :1]
    near = test.flags(party, gaps, rows).reshape(-1)
    shares = products.of_shares(session, near, terms, widths, [ALICE])
    running = np.pad(shares.reshape(*rows.shape, -1).cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    sums = np.diff(
        np.take_along_axis(running, ends[..., None], axis=1), axis=1, prepend=np.uint64(0)
    )

    party.meter.switch("answers")
    chosen = _scan(party, sums[..., 0], own.sum(axis=1))
    values = np.broadcast_to(
        pooled.values if party.is_bob else np.uint32(0), (*own.shape, pooled.form.limbs)
    )
    his = sample.draw(party, pooled.shape.count_bits, own.astype(np.uint64), values, LIMB_BITS)
    candidates = np.hstack((sums[..., 1:], his[:, None])).reshape(chosen.size, -1)
    drawn = products.of_shares(session, chosen.reshape(-1), candidates, pooled.limb_widths)
    return np.asarray(drawn.reshape(*chosen.shape, -1).sum(axis=1))


def _packed(party: Party, gaps: int) -> tuple[Rows, Rows]:
    """Draw Alice's slots. Return each gap's rows, slot after slot, and where each slot ends.

    Bob learns the ends, which do not depend on the data. The rows are padded to a length that the
    slots exceed only with negligible probability, by Bernstein's inequality.
    """
    expected = SLOT_ROWS * SLOTS
    margin = math.log(2) * (party.session.failure_bits() + bits_to_count(gaps))
    rows = np.zeros(
        (gaps, math.ceil(expected + math.sqrt(2 * expected * margin) + margin)), np.int64
    )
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
    """Return XOR shares of a bit for each slot and a last one for Bob, set for whose draw wins."""
    fields = np.column_stack((counts.reshape(-1), prg.random_words(counts.size)))
    widths = [_COUNT_BITS, 64]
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
