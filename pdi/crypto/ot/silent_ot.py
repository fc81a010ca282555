"""The sender's and the receiver's end of oblivious transfer (OT) in one direction.

An OT can be taken as correlated blocks, or as independent one-time pads hashed from those blocks.
Both ends must take the same counts in the same order.
"""

import numpy as np

from pdi.arrays import Array, Bits, Blocks, Words
from pdi.crypto.ot import ferret
from pdi.crypto.primitives.hashing import PublicKeys, ot_pads
from pdi.net.channel import Channel


class OtSender:
    def __init__(self, channel: Channel, key: bytes, delta: Blocks, seed: Blocks) -> None:
        self._channel, self._keys = channel, PublicKeys(key)
        self._blocks = ferret.SenderBlocks(self._keys.fresh("LPN"), seed, channel, delta)
        self.delta, self._shifts = delta, np.stack((np.zeros_like(delta), delta))

    def correlated(self, count: int) -> Blocks:
        return self._blocks.take(count)

    def pads(self, count: int, words: int) -> Words:
        """Return the pads for a choice bit of zero and of one, (2, count, words)."""
        both = np.empty((2, count, words), np.uint64)
        for part, blocks in self._blocks.pieces(count):
            ot_pads(self._keys, blocks, self._shifts, [*both[:, part]])
        return both

    def flips(self, count: int) -> Bits:
        """Receive which of the next OTs' choice bits differ from the receiver's real choices."""
        return self._channel.receive_bits(count)


class OtReceiver:
    """The choice bits of an OT are taken before its block or pad, and may be long before."""

    def __init__(self, channel: Channel, key: bytes, seed_bits: Bits, seed: Blocks) -> None:
        self._channel, self._keys = channel, PublicKeys(key)
        key = self._keys.fresh("LPN")
        self._bits = ferret.ReceiverBits(key, seed_bits)
        self._blocks = ferret.ReceiverBlocks(key, seed, channel, self._bits)

    def choice_bits(self, count: int) -> Bits:
        return self._bits.take(count)

    def announce(self, choices: Array) -> Bits:
        """Turn random OTs into OTs for the given choices: take their random choice bits, and tell
        the sender where the choices differ from them. Return the random bits."""
        choice_bits = self.choice_bits(choices.size)
        self._channel.send_bits(choice_bits != choices.reshape(-1))
        return choice_bits

    def correlated(self, count: int) -> Blocks:
        return self._blocks.take(count)

    def pads(self, count: int, words: int) -> Words:
        """Return the sender's pad that each choice bit selects."""
        chosen = np.empty((count, words), np.uint64)
        for part, blocks in self._blocks.pieces(count):
            ot_pads(self._keys, blocks, np.zeros((1, 2), np.uint64), (chosen[part],))
        return chosen
