"""Silent OT from LPN: Ferret (Yang et al., ePrint 2020/924), semi-honest.

A correlated OT gives the sender a block q, and the receiver a random bit b and q ^ b * delta.
Each round spends some of these, part as the LPN secret and another part on GGM trees for the
noise, and yields many more. It keeps the last for the next round and hands out the rest. The first
round is made piece by piece, so that a small job pays for little; later ones are made whole, which
keeps their secret in the cache.

Only the sender speaks, about 0.7 bits per OT, so taking OTs never makes the sender wait.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from pdi.arrays import Array, Bits, Blocks, Words, ceil_div, chunks
from pdi.crypto import ggm, prg
from pdi.crypto.hashing import Hash, PublicKeys, pads
from pdi.crypto.parameters import LPN_LARGE, LPN_ROW_WEIGHT, LPN_SMALL, Lpn
from pdi.crypto.pool import Pool
from pdi.jit import kernel
from pdi.net.channel import Channel

SEED_OTS = LPN_SMALL.secret + LPN_SMALL.tree_ots
_RESERVED_OTS = LPN_LARGE.secret + LPN_LARGE.tree_ots
_CACHED_ROWS = 1 << 13
_FIRST_TREES = 128


def code_rows(code: prg.Stream, lpn: Lpn, outputs: int) -> Iterator[tuple[slice, Array]]:
    """Yield the public code, piece by piece: which entries of the secret each output adds."""
    for part in chunks(outputs, _CACHED_ROWS):
        positions = code.words(part.stop - part.start, LPN_ROW_WEIGHT // 2).view(np.uint32)
        positions &= np.uint32(lpn.secret - 1)
        yield part, positions


class _End(ABC):
    """What the two ends of one direction do in step. Only the receiver has bits."""

    def __init__(
        self, channel: Channel, keys: PublicKeys, direction: str, seed: tuple[Array, ...]
    ) -> None:
        self._channel = channel
        self._code = prg.Stream(keys.fresh(f"{direction} OT code"))
        self._keys, self._direction = keys, direction
        self._pool = Pool(tuple(array[:0] for array in seed))
        self._begin(LPN_SMALL, seed)  # a small first round keeps the expensive seed small

    def _begin(self, lpn: Lpn, inputs: tuple[Array, ...]) -> None:
        self._lpn, self._grown = lpn, 0
        self._tree_hash = Hash(self._keys.fresh(f"{self._direction} OT trees"))
        self._secret = tuple(array[: lpn.secret] for array in inputs)
        self._tree_ots = tuple(
            array[lpn.secret :][: lpn.tree_ots].reshape(lpn.trees, lpn.depth, *array.shape[1:])
            for array in inputs
        )

    def _extend(self) -> tuple[Array, ...]:
        spare = self._lpn.trees - ceil_div(_RESERVED_OTS, 1 << self._lpn.depth)
        if self._grown == spare:
            self._begin(LPN_LARGE, self._piece(self._lpn.trees))
            return self._extend()
        step = _FIRST_TREES if self._lpn is LPN_SMALL else spare
        return self._piece(min(self._grown + step, spare))

    def _piece(self, until: int) -> tuple[Array, ...]:
        trees, self._grown = slice(self._grown, until), until
        return self._expand(*(array[trees] for array in self._tree_ots))

    @abstractmethod
    def _expand(self, *tree_ots: Array) -> tuple[Array, ...]:
        """Grow some trees, and add the encoded secret to their leaves."""

    def _pads(self, words: int, *candidates: Blocks) -> list[Words]:
        return pads(self._keys, f"{self._direction} OT pads", words, *candidates)


class OtSender(_End):
    def __init__(
        self, channel: Channel, keys: PublicKeys, direction: str, delta: Blocks, seed: Blocks
    ) -> None:
        super().__init__(channel, keys, direction, (seed,))
        self.delta = delta

    def correlated(self, count: int) -> Blocks:
        return self._pool.take(count, self._extend)[0]

    def random(self, count: int, words: int) -> tuple[Words, Words]:
        """Return two independent pads per OT, (count, words) each."""
        blocks = self.correlated(count)
        other = np.empty_like(blocks)
        for word in range(2):
            np.bitwise_xor(blocks[:, word], self.delta[word], out=other[:, word])
        if_zero, if_one = self._pads(words, blocks, other)
        return if_zero, if_one

    def _expand(self, *tree_ots: Array) -> tuple[Blocks]:
        leaves, message = ggm.grow(self._tree_hash, self.delta, *tree_ots)
        self._channel.send(message)
        blocks = leaves.reshape(-1, 2)
        for part, positions in code_rows(self._code, self._lpn, len(blocks)):
            _add_blocks(blocks[part], self._secret[0], positions)
        return (blocks,)


class OtReceiver(_End):
    def correlated(self, count: int) -> tuple[Bits, Blocks]:
        choice_bits, blocks = self._pool.take(count, self._extend)
        return choice_bits, blocks

    def random(self, count: int, words: int) -> tuple[Bits, Words]:
        """Return random choice bits, and the sender's pad that each selects."""
        choice_bits, blocks = self.correlated(count)
        return choice_bits, self._pads(words, blocks)[0]

    def _expand(self, *tree_ots: Array) -> tuple[Bits, Blocks]:
        (bits, ots), (secret_bits, secret) = tree_ots, self._secret
        leaves, holes = ggm.regrow(self._tree_hash, bits, ots, self._channel.receive(ots.shape))
        blocks = leaves.reshape(-1, 2)
        choice_bits = np.zeros(len(blocks), np.uint8)
        choice_bits[(np.arange(len(holes)) << self._lpn.depth) + holes] = 1
        for part, positions in code_rows(self._code, self._lpn, len(blocks)):
            _add_blocks(blocks[part], secret, positions)
            _add_bits(choice_bits[part], secret_bits, positions)
        return choice_bits, blocks


@kernel
def _add_blocks(outputs: Blocks, secret: Blocks, positions: Array) -> None:
    for row in range(len(outputs)):
        low, high = outputs[row, 0], outputs[row, 1]
        for term in range(LPN_ROW_WEIGHT):
            low ^= secret[positions[row, term], 0]
            high ^= secret[positions[row, term], 1]
        outputs[row, 0], outputs[row, 1] = low, high


@kernel
def _add_bits(outputs: Bits, secret: Bits, positions: Array) -> None:
    for row in range(len(outputs)):
        bit = outputs[row]
        for term in range(LPN_ROW_WEIGHT):
            bit ^= secret[positions[row, term]]
        outputs[row] = bit
