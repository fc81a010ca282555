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

import numpy as np

from pdi.arrays import Blocks, Mask, Rows, Words, chunks
from pdi.config.choices import Protocol
from pdi.crypto.primitives import bits, prg
from pdi.crypto.psi import cuckoo, psi
from pdi.crypto.psi.circuit_psi import CircuitPsi
from pdi.crypto.session import ALICE, BOB
from pdi.crypto.sharing import products
from pdi.protocols import conditional
from pdi.protocols.party import Party
from pdi.rules.radius.vertical import inner_products
from pdi.rules.radius.vertical.queries import Inputs

FIELDS_PER_BATCH = {Protocol.BATCH: 1 << 22, Protocol.PAPER: 1 << 20}
"""How many (gap, row, field) entries a party holds at once."""


def protocol(party: Party) -> Protocol:
    return Protocol.PAPER if party.options.protocol is Protocol.PAPER else Protocol.BATCH


def batches(party: Party, count: int, fields_each: int) -> list[slice]:
    return chunks(count, FIELDS_PER_BATCH[protocol(party)] // fields_each)


def blind(party: Party, inputs: Inputs, lanes: Rows, donors: slice) -> tuple[Words, Rows]:
    """Return shares of the neighbours' terms, (lanes, slots, fields), and to Bob which of the
    donors is in each slot. A slot is a donor, or with `paper` a cuckoo bin."""
    hers, terms = inputs.hers(lanes, donors), inputs.terms(lanes, donors)
    widths = inputs.shape.widths
    if protocol(party) is Protocol.BATCH:
        slots = np.broadcast_to(np.arange(hers.shape[1]), hers.shape)
        bit_holders = conditional.BOTH if party.options.hide_query else [ALICE]
        flat = hers.reshape(-1), terms.reshape(hers.size, -1)
        shares = conditional.times_bits(
            party, *flat, widths, bit_holders=bit_holders, holders=[BOB]
        )
        return shares.reshape(terms.shape), slots
    sets = CircuitPsi(party.session, *hers.shape)
    if party.is_bob:
        tags, slots = sets.receive(_padded_sets(inputs.his(lanes, donors)), hers.shape[1])
    else:
        tags = sets.send(_padded_sets(hers))
        slots = np.zeros((len(hers), sets.bins // len(hers)), int)
    terms = np.take_along_axis(terms, slots[..., None], axis=1) * (slots != cuckoo.EMPTY)[..., None]
    flat_terms, tag_widths = terms.reshape(slots.size, -1), bits.word_widths(tags.bits)
    shares = conditional.if_equal(party, tags.tags, tag_widths, flat_terms, widths)
    return shares.reshape(terms.shape), slots


def tallies(party: Party, inputs: Inputs, lanes: Rows, donors: int) -> Words:
    """Return shares of the sums of the terms among the first donors, (lanes, fields)."""
    if protocol(party) is Protocol.BATCH and not party.engine.multiplies:
        return inner_products.tallies(party.session, inputs, lanes, donors)
    fields = len(inputs.shape.widths)
    sums = np.zeros((len(lanes), fields), np.uint64)
    for batch in batches(party, len(lanes), donors * fields):
        for part in batches(party, donors, fields):
            sums[batch] += blind(party, inputs, lanes[batch], part)[0].sum(axis=1)
    return sums


def plain(party: Party, own: Mask) -> Mask:
    """Give Bob the pairs for which both parties' match bits are set. Alice gets zeros."""
    session = party.session
    if protocol(party) is Protocol.BATCH:
        multiply = products.holder if party.is_bob else products.chooser
        both = party.open_to_bob(multiply(session, own.reshape(-1, 1), [1]), 1)
        return np.asarray(both.reshape(own.shape) > 0) & party.is_bob
    items = _padded_sets(own).reshape(-1, 2)
    if party.is_bob:
        places = psi.psi_receiver(session, items, sender_items=own.size)
        return np.asarray(places.reshape(own.shape) != psi.ABSENT)
    psi.psi_sender(session, items, receiver_items=own.size)
    return np.zeros_like(own)


def _padded_sets(match_bits: Mask) -> Blocks:
    """A matching (gap, row) pair is its own number. Any other is a random item."""
    items = prg.random_blocks(*match_bits.shape)
    items *= ~match_bits[..., None]
    items[..., 0] ^= np.arange(match_bits.size, dtype=np.uint64).reshape(match_bits.shape)
    return items
