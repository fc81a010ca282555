"""Combining the two parties' marks, each shaped (gaps, rows). No size depends on a mark.

Blind: each party gets additive shares of every neighbour's terms, and learns nothing.
Plain: Bob learns which rows both marked; Alice learns nothing.

`paper` treats a gap's marked rows as a set, padded to all rows, and intersects the two sets: by
PSI when plain, by circuit-PSI and match.mpc when blind. `batch` uses that both index the same
rows, and multiplies Alice's mark by Bob's terms in one OT.
"""

import numpy as np

from pdi.arrays import Array, Blocks, Mask, Words
from pdi.crypto import bits, circuit_psi, cuckoo, prg, products, psi
from pdi.method.questions import Questions, Shape
from pdi.options import Protocol
from pdi.protocols import programs
from pdi.protocols.party import Party


def alice_blind(party: Party, shape: Shape, marks: Mask) -> Words:
    """Return shares, (gaps, slots, fields). A slot is a row, or with `paper` a cuckoo bin."""
    widths = shape.widths
    if party.protocol is Protocol.BATCH:
        shares = products.chooser(party.session, marks.reshape(-1), widths)
    else:
        tags = circuit_psi.circuit_psi_sender(party.session, _padded_sets(marks))
        output = party.engine.run(programs.match(tags.bits, widths), *_as_fields(tags))
        shares = bits.unpack(output, widths)
    return shares.reshape(len(marks), -1, len(widths))


def bob_blind(party: Party, shape: Shape, questions: Questions) -> tuple[Words, Array]:
    """Return shares, and the value in each slot."""
    widths, marks, values = shape.widths, questions.marks, questions.values
    if party.protocol is Protocol.BATCH:
        terms = shape.terms(marks, values)
        shares = products.holder(party.session, terms.reshape(-1, len(widths)), widths)
    else:
        tags, rows = circuit_psi.circuit_psi_receiver(party.session, _padded_sets(marks))
        gaps = np.arange(len(marks))[:, None]
        values = values[gaps, rows]
        terms = shape.terms(marks[gaps, rows] & (rows != cuckoo.EMPTY), values)
        offered, shares = programs.offer(terms.reshape(-1, len(widths)))
        tag_fields, tag_widths = _as_fields(tags)
        party.engine.run(
            programs.match(tags.bits, widths),
            np.hstack((tag_fields, offered)),
            (*tag_widths, *widths, *widths),
        )
    return shares.reshape(terms.shape), values


def alice_plain(party: Party, marks: Mask) -> None:
    if party.protocol is Protocol.BATCH:
        shares = products.chooser(party.session, marks.reshape(-1), [1])
        party.session.channel.send_bits((shares & 1).astype(bool))
    else:
        items = _padded_sets(marks).reshape(-1, 2)
        psi.psi_sender(party.session, items, receiver_items=marks.size)


def bob_plain(party: Party, marks: Mask) -> Mask:
    if party.protocol is Protocol.BATCH:
        shares = products.holder(party.session, marks.reshape(-1, 1).astype(np.uint64), [1])
        both = (shares[:, 0] & 1) != party.session.channel.receive_bits(marks.size)
    else:
        items = _padded_sets(marks).reshape(-1, 2)
        both = psi.psi_receiver(party.session, items, sender_items=marks.size) != psi.ABSENT
    return np.asarray(both).reshape(marks.shape)


def _padded_sets(marks: Mask) -> Blocks:
    """A marked (gap, row) is its own number. Any other is a random item that matches nothing."""
    items = prg.random_blocks(*marks.shape)
    items *= ~marks[..., None]
    items[..., 0] ^= np.arange(marks.size, dtype=np.uint64).reshape(marks.shape)
    return items


def _as_fields(tags: circuit_psi.Tags) -> tuple[Words, list[int]]:
    widths = [min(64, tags.bits - start) for start in range(0, tags.bits, 64)]
    return tags.tags[:, : len(widths)], widths
