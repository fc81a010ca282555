"""The oblivious PRF and programmable PRF of Rindal and Schoppmann (ePrint 2021/266).

OPRF. The receiver learns F at its own distinct keys; the sender can evaluate F anywhere and
learns only how many keys there were. The receiver encodes key -> H(key) as a table P and sends it
under the VOLE's mask. Both can then compute decode(c, key), but the sender's value is off by
(decode(P, key) + H(key)) * delta at any other key. It costs about 21 bytes per receiver key.

OPPRF. The sender also fixes the receiver's result at keys of its choice. If the values are
random, the receiver cannot tell which of its keys were among them. That adds about 1.3 values
per programmed key.
"""

import numpy as np

from pdi.arrays import Array, Blocks
from pdi.crypto import gf128
from pdi.crypto.hashing import oprf_hash
from pdi.crypto.okvs import Okvs
from pdi.crypto.session import Session


class _Setting:
    def __init__(self, session: Session, receiver_keys: int) -> None:
        self.okvs = Okvs(session.fresh_hash("OPRF rows"), receiver_keys)
        self.inner = session.fresh_hash("OPRF inner")


def oprf_receiver(session: Session, keys: Blocks) -> Blocks:
    setting = _Setting(session, len(keys))
    table = setting.okvs.encode(keys, setting.inner.expand(keys, 2))
    mask, correlated = session.vole_receiver.take(setting.okvs.size)
    session.channel.send(table ^ mask)
    return oprf_hash(session.keys, setting.okvs.decode(correlated, keys), keys)


def oprf_sender(session: Session, keys: Blocks, *, receiver_keys: int) -> Blocks:
    setting = _Setting(session, receiver_keys)
    vole = session.vole_sender
    (table,) = vole.take(setting.okvs.size)
    table = table ^ gf128.scale(session.channel.receive(table.shape), vole.delta)
    shift = gf128.scale(setting.inner.expand(keys, 2), vole.delta)
    return oprf_hash(session.keys, setting.okvs.decode(table, keys) ^ shift, keys)


def opprf_receiver(session: Session, keys: Blocks, *, sender_keys: int, size: int) -> Blocks:
    """Return a value of `size` bytes per key, padded with zeros to a block."""
    pads = oprf_receiver(session, keys)
    okvs = Okvs(session.fresh_hash("OPPRF rows"), sender_keys)
    hint = as_blocks(session.channel.receive((okvs.size, size), np.uint8))
    return shortened(okvs.decode(hint, keys) ^ pads, size)


def opprf_sender(
    session: Session, keys: Blocks, values: Blocks, *, receiver_keys: int, size: int
) -> None:
    pads = oprf_sender(session, keys, receiver_keys=receiver_keys)
    okvs = Okvs(session.fresh_hash("OPPRF rows"), len(keys))
    session.channel.send(leading_bytes(okvs.encode(keys, values ^ pads), size))


def leading_bytes(blocks: Blocks, size: int) -> Array:
    if size > 16:
        raise ValueError(f"a block does not have {size} bytes")
    return blocks.view(np.uint8)[:, :size]


def as_blocks(leading: Array) -> Blocks:
    blocks = np.zeros((len(leading), 2), np.uint64)
    blocks.view(np.uint8)[:, : leading.shape[1]] = leading
    return blocks


def shortened(blocks: Blocks, size: int) -> Blocks:
    return as_blocks(leading_bytes(blocks, size))
