"""Private set intersection from the OPRF (VOLE-PSI).

The sender publishes a short pseudorandom tag per item, sorted. The receiver can compute the tags
of its own items only, and so learns which of them the sender has. Both know the sets' sizes.
The cost is about 21 bytes per receiver item and 10 per sender item.
"""

import numpy as np

from pdi.arrays import Blocks, Rows, ceil_div
from pdi.crypto import oprf
from pdi.crypto.parameters import bits_to_count
from pdi.crypto.session import Session

ABSENT = -1


def psi_sender(session: Session, items: Blocks, *, receiver_items: int) -> Rows:
    """Return which item stands at each place in the published list."""
    size = _tag_bytes(session, len(items), receiver_items)
    tags = oprf.shortened(oprf.Sender(session, receiver_keys=receiver_items).evaluate(items), size)
    order = np.lexsort(tags.T)
    session.channel.send(oprf.leading_bytes(tags[order], size))
    return order


def psi_receiver(session: Session, items: Blocks, *, sender_items: int) -> Rows:
    """Return each item's place in the sender's list, or ABSENT."""
    size = _tag_bytes(session, sender_items, len(items))
    own = oprf.shortened(oprf.Receiver(session, items).outputs(), size)
    published = oprf.as_words(session.channel.receive((sender_items, size), np.uint8))
    tags = np.concatenate((published, own))
    order = np.lexsort(tags.T)  # stable: of two equal tags, the sender's comes first
    first, second = order[:-1], order[1:]
    equal = (np.diff(tags[order], axis=0) == 0).all(axis=1)
    equal &= (first < sender_items) & (second >= sender_items)
    places = np.full(len(items), ABSENT, np.int64)
    places[second[equal] - sender_items] = first[equal]
    return places


def _tag_bytes(session: Session, sender_items: int, receiver_items: int) -> int:
    """Long enough that no two different items, on either side, share a tag."""
    everyone = sender_items + receiver_items
    return ceil_div(session.failure_bits() + bits_to_count(everyone * everyone // 2), 8)
