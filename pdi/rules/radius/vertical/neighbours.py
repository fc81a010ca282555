"""Combining the two parties' match bits, each shaped (gaps, rows).

A party's match bit says that the row is near the gap's record in that party's columns. A row is a
neighbour if both bits are set. The size of no message depends on them.

Blind: each party gets additive shares of every neighbour's terms, and learns nothing.
Plain: Bob learns which rows are neighbours; Alice learns nothing.

`paper` treats a gap's matching rows as a set, padded to all rows, and intersects the two sets: by
PSI when plain, by circuit-PSI and match.mpc when blind. `batch` uses that both index the same
rows, and multiplies Alice's bit by Bob's terms: in one OT, or in the arithmetic domain by
product.mpc. Both touch every (gap, row) pair, and `batch` spends less on each, so `auto` is
`batch`.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Blocks, Mask, Rows, Words, chunks
from pdi.config.choices import Access, Protocol
from pdi.crypto.primitives import bits, prg
from pdi.crypto.psi import cuckoo, psi
from pdi.crypto.psi.circuit_psi import CircuitPsi
from pdi.crypto.session import ALICE, BOB
from pdi.crypto.sharing import products
from pdi.protocols import conditional, programs
from pdi.protocols.party import Party
from pdi.rules.radius.vertical import inner_products
from pdi.rules.radius.vertical.inner_products import TermsOf
from pdi.rules.radius.vertical.packing import Packing
from pdi.rules.radius.vertical.queries import Lanes

FIELDS_PER_BATCH = {Protocol.BATCH: 1 << 22, Protocol.PAPER: 1 << 20}
"""How many (gap, row, field) entries a party holds at once."""


def protocol(party: Party) -> Protocol:
    return Protocol.PAPER if party.options.protocol is Protocol.PAPER else Protocol.BATCH


def batches(party: Party, count: int, fields_each: int) -> list[slice]:
    return chunks(count, FIELDS_PER_BATCH[protocol(party)] // fields_each)


def alice_shares(party: Party, match_bits: Mask, widths: Sequence[int]) -> Words:
    """Return shares, (gaps, slots, fields). A slot is a row, or with `paper` a cuckoo bin."""
    if party.options.access is Access.PLAIN:
        alice_plain(party, match_bits)
        return np.zeros((*match_bits.shape, len(widths)), np.uint64)
    if protocol(party) is Protocol.BATCH and party.engine.multiplies:
        shares = _multiplied(party, match_bits, np.zeros((0, len(widths)), np.uint64), widths)
    elif protocol(party) is Protocol.BATCH:
        shares = products.chooser(party.session, match_bits.reshape(-1), widths)
    else:
        tags = CircuitPsi(party.session, *match_bits.shape).send(_padded_sets(match_bits))
        output = party.engine.run(
            programs.match(tags.bits, widths), tags.tags, bits.word_widths(tags.bits)
        )
        shares = bits.unpack(output, widths)
    return shares.reshape(len(match_bits), -1, len(widths))


def bob_shares(
    party: Party, terms: Words, widths: Sequence[int], hidden: Mask | None
) -> tuple[Words, Rows]:
    """Return shares, and the row in each slot. `terms` are zero exactly where Bob's match bit is
    not set. If the queries are hidden, `hidden` has his XOR shares of Alice's bits."""
    match_bits = np.asarray(terms.any(axis=2))
    rows = np.broadcast_to(np.arange(match_bits.shape[1]), match_bits.shape)
    flat = terms.reshape(-1, len(widths))
    if party.options.access is Access.PLAIN:
        shares = terms * bob_plain(party, match_bits)[..., None]
    elif protocol(party) is Protocol.BATCH and party.engine.multiplies:
        shares = _multiplied(
            party, np.zeros_like(match_bits) if hidden is None else hidden, flat, widths
        )
    elif hidden is not None:
        shares = products.of_shares(party.session, hidden.reshape(-1), flat, widths, holders=[BOB])
    elif protocol(party) is Protocol.BATCH:
        shares = products.holder(party.session, flat, widths)
    else:
        sets = CircuitPsi(party.session, *match_bits.shape)
        tags, rows = sets.receive(_padded_sets(match_bits), match_bits.shape[1])
        binned = (
            terms[np.arange(len(match_bits))[:, None], rows] * (rows != cuckoo.EMPTY)[..., None]
        )
        offered, shares = programs.offer(binned.reshape(-1, len(widths)))
        party.engine.run(
            programs.match(tags.bits, widths),
            np.hstack((tags.tags, offered)),
            (*bits.word_widths(tags.bits), *widths, *widths),
        )
    return shares.reshape(*rows.shape, len(widths)), rows


def tallies(
    party: Party, packing: Packing, lanes: Lanes, rows: int, terms_of: TermsOf | None
) -> Words:
    """Return shares of the sums of the neighbours' terms, (lanes, fields). Bob has the terms."""
    by_ot = protocol(party) is Protocol.BATCH and not party.engine.multiplies
    if by_ot and party.options.access is Access.BLIND:
        layout = inner_products.Tiling(packing, rows, lanes.groups)
        if terms_of:
            return inner_products.holder(party.session, layout, terms_of, lanes.bits)
        assert lanes.bits is not None
        return inner_products.chooser(party.session, layout, lanes.bits)
    widths = packing.widths
    sums = np.zeros((len(lanes.gaps), len(widths)), np.uint64)
    for batch in batches(party, len(sums), rows * len(widths)):
        some = np.arange(batch.start, batch.stop)
        for part in batches(party, rows, len(widths)):
            if terms_of:
                hidden = lanes.bits(some, part) if lanes.bits else None
                shares, _ = bob_shares(party, terms_of(some, part).whole(), widths, hidden)
            else:
                assert lanes.bits is not None
                shares = alice_shares(party, lanes.bits(some, part), widths)
            sums[batch] += shares.sum(axis=1)
    return sums


def alice_plain(party: Party, match_bits: Mask) -> None:
    if protocol(party) is Protocol.BATCH:
        shares = products.chooser(party.session, match_bits.reshape(-1), [1])
        party.channel.send_bits((shares & 1).astype(bool))
    else:
        items = _padded_sets(match_bits).reshape(-1, 2)
        psi.psi_sender(party.session, items, receiver_items=match_bits.size)


def bob_plain(party: Party, match_bits: Mask) -> Mask:
    if protocol(party) is Protocol.BATCH:
        shares = products.holder(party.session, match_bits.reshape(-1, 1).astype(np.uint64), [1])
        both = (shares[:, 0] & 1) != party.channel.receive_bits(match_bits.size)
    else:
        items = _padded_sets(match_bits).reshape(-1, 2)
        both = psi.psi_receiver(party.session, items, sender_items=match_bits.size) != psi.ABSENT
    return np.asarray(both).reshape(match_bits.shape)


def _multiplied(party: Party, own_bits: Mask, terms: Words, widths: Sequence[int]) -> Words:
    """Multiply in MP-SPDZ. Bob has a share of Alice's bits only where the queries are hidden."""
    bit_holders = conditional.BOTH if party.options.hide_query else [ALICE]
    return conditional.times_bits(
        party, own_bits.reshape(-1), terms, widths, bit_holders=bit_holders, holders=[BOB]
    )


def _padded_sets(match_bits: Mask) -> Blocks:
    """A matching (gap, row) pair is its own number. Any other is a random item."""
    items = prg.random_blocks(*match_bits.shape)
    items *= ~match_bits[..., None]
    items[..., 0] ^= np.arange(match_bits.size, dtype=np.uint64).reshape(match_bits.shape)
    return items
