"""OT extension (Ishai, Kilian, Nissim and Petrank), used once per direction to seed silent OT.

Out come correlated OTs: the sender holds `delta` and a block q, the receiver a random bit b and
q ^ b * delta. Each costs 16 bytes. The base OTs run the other way, chosen by the bits of `delta`.
"""

import numpy as np

from pdi.arrays import Bits, Blocks, Words, ceil_div
from pdi.crypto import prg
from pdi.crypto.bits import from_planes


def bits_of(words: Words) -> Bits:
    return np.unpackbits(words.view(np.uint8), bitorder="little")


def extend_receiver(pairs: list[tuple[bytes, bytes]], count: int) -> tuple[Words, Bits, Blocks]:
    """Return the message for the sender, the choice bits and the blocks."""
    words = ceil_div(count, 64)
    choices = prg.random_words(words)
    if_zero, if_one = (
        np.stack([prg.Stream(pair[side]).words(words) for pair in pairs]) for side in (0, 1)
    )
    return if_zero ^ if_one ^ choices, bits_of(choices)[:count], from_planes(if_zero, count)


def extend_sender(keys: list[bytes], delta: Blocks, message: Words, count: int) -> Blocks:
    chosen = np.stack([prg.Stream(key).words(message.shape[1]) for key in keys])
    return from_planes(chosen ^ message * bits_of(delta)[:, None], count)
