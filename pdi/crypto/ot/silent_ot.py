"""The sender's and the receiver's end of oblivious transfer (OT) in one direction.

`take` gives OTs as correlated blocks, and `pads` as independent one-time pads hashed from those.
Both ends must take the same counts in the same order.
"""

import numpy as np

from pdi.arrays import Array, Bits, Blocks, Words
from pdi.crypto.ot import ferret, ggm
from pdi.crypto.primitives.hashing import ot_pads
from pdi.net.channel import Channel


class OtSender(ferret.Rounds):
    def __init__(self, channel: Channel, key: bytes, delta: Blocks, seed: Blocks) -> None:
        super().__init__(key, seed)
        self._channel, self.delta = channel, delta
        self._shifts = np.stack((np.zeros_like(delta), delta))

    def _noise(self, tree_ots: Blocks) -> Blocks:
        leaves, message = ggm.grow(self._keys.fresh("trees"), self.delta, tree_ots)
        self._channel.send(message)
        return leaves

    def pads(self, count: int, words: int) -> Words:
        """Return the pads for a choice bit of zero and of one, (2, count, words)."""
        both = np.empty((2, count, words), np.uint64)
        for part, blocks in self.pieces(count):
            ot_pads(self._keys, blocks, self._shifts, both[:, part])
        return both

    def flips(self, count: int) -> Bits:
        """Receive which of the next OTs' choice bits differ from the receiver's real choices."""
        return self._channel.receive_bits(count)


class OtReceiver(ferret.Rounds):
    """The choice bits of an OT are taken before its block or pad, and may be long before."""

    def __init__(self, channel: Channel, key: bytes, seed_bits: Bits, seed: Blocks) -> None:
        super().__init__(key, seed)
        self._channel, self._bits = channel, ferret.ReceiverBits(key, seed_bits)

    def _noise(self, tree_ots: Blocks) -> Blocks:
        message = self._channel.receive(tree_ots.shape)
        return ggm.regrow(self._keys.fresh("trees"), self._bits.holes.popleft(), tree_ots, message)

    def choice_bits(self, count: int) -> Bits:
        return self._bits.take(count)

    def announce(self, choices: Array) -> Bits:
        """Turn random OTs into OTs for the given choices: take their random choice bits, and tell
        the sender where the choices differ from them. Return the random bits."""
        choice_bits = self.choice_bits(choices.size)
        self._channel.send_bits(choice_bits != choices.reshape(-1))
        return choice_bits

    def pads(self, count: int, words: int) -> Words:
        """Return the sender's pad that each choice bit selects."""
        chosen = np.empty((count, words), np.uint64)
        for part, blocks in self.pieces(count):
            ot_pads(self._keys, blocks, np.zeros((1, 2), np.uint64), chosen[None, part])
        return chosen
