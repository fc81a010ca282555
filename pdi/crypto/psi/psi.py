"""Private set intersection from the OPRF (VOLE-PSI).

The sender publishes a short pseudorandom tag per item, sorted. The receiver can compute the tags
of its own items only, and so learns which of them the sender has. Both know the sets' sizes.
The cost is about 21 bytes per receiver item and 10 per sender item.
"""

import numpy as np

from pdi.arrays import Blocks, Rows, Words, ceil_div
from pdi.crypto.parameters import bits_to_count
from pdi.crypto.psi import oprf
from pdi.crypto.session import Session
from pdi.jit import kernel

ABSENT = -1


def psi_sender(session: Session, items: Blocks, *, receiver_items: int) -> Rows:
    """Return which item stands at each place in the published list."""
    size = _tag_bytes(session, len(items), receiver_items)
    tags = oprf.shortened(oprf.Sender(session, receiver_keys=receiver_items).evaluate(items), size)
    order = _ascending(tags)
    session.channel.send(oprf.leading_bytes(tags.take(order, axis=0), size))
    return order


def psi_receiver(session: Session, items: Blocks, *, sender_items: int) -> Rows:
    """Return each item's place in the sender's list, or ABSENT."""
    size = _tag_bytes(session, sender_items, len(items))
    own = oprf.shortened(oprf.Receiver(session, items).outputs(), size)
    published = oprf.as_words(session.channel.receive((sender_items, size), np.uint8))
    order = _ascending(own)
    places = np.full(len(items), ABSENT, np.int64)
    _merge(own.take(order, axis=0), order, published, places)
    return places


def _ascending(tags: Words) -> Rows:
    """Sort by the first word, and by the last in the rare case that this is not enough."""
    order = np.argsort(tags[:, 0])
    return order if np.diff(tags[order, 0]).all() else np.lexsort(tags.T[::-1])


@kernel
def _merge(own: Words, order: Rows, published: Words, places: Rows) -> None:
    """Step through both sorted lists. `order` says which item each of the `own` tags is for."""
    row = place = 0
    while row < len(own) and place < len(published):
        word = 0 if own[row, 0] != published[place, 0] else -1
        if published[place, word] < own[row, word]:
            place += 1
            continue
        if published[place, word] == own[row, word]:
            places[order[row]] = place
        row += 1


def _tag_bytes(session: Session, sender_items: int, receiver_items: int) -> int:
    """Long enough that no two different items, on either side, share a tag."""
    everyone = sender_items + receiver_items
    return ceil_div(session.failure_bits() + bits_to_count(everyone * everyone // 2), 8)
