"""Silent OT from LPN: Ferret (Yang et al., ePrint 2020/924), semi-honest.

A correlated OT gives the sender a block q, and the receiver a random bit b and q ^ b * delta.
Each round spends some of these, part as the LPN secret and another part on GGM trees for the
noise, and yields many more. It keeps enough for the next round and hands out the rest.

Only the sender speaks, about 0.7 bits per OT, so taking OTs never makes the sender wait.
"""

from collections.abc import Iterator

import numpy as np

from pdi.arrays import Array, Bits, Blocks, Words, chunks
from pdi.crypto import ggm, prg
from pdi.crypto.hashing import Hash, PublicKeys, pads
from pdi.crypto.parameters import LPN_LARGE, LPN_ROW_WEIGHT, LPN_SMALL, Lpn
from pdi.crypto.pool import Pool
from pdi.jit import kernel
from pdi.net.channel import Channel

SEED_OTS = LPN_SMALL.secret + LPN_SMALL.tree_ots
_RESERVED_OTS = LPN_LARGE.secret + LPN_LARGE.tree_ots
_CACHED_ROWS = 1 << 13


def code_rows(code: prg.Stream, lpn: Lpn) -> Iterator[tuple[slice, Array]]:
    """Yield the public code, piece by piece: which entries of the secret each output adds."""
    for part in chunks(lpn.outputs, _CACHED_ROWS):
        positions = code.words(part.stop - part.start, LPN_ROW_WEIGHT // 2).view(np.uint32)
        positions &= np.uint32(lpn.secret - 1)
        yield part, positions


class _End:
    """The state that the two ends of one direction keep in step."""

    def __init__(self, channel: Channel, keys: PublicKeys, direction: str) -> None:
        self._channel = channel
        self._code = prg.Stream(keys.fresh(f"{direction} OT code"))
        self._keys, self._direction = keys, direction
        self._lpn = LPN_SMALL

    def _next_round(self) -> tuple[Lpn, Hash]:
        """The first round is small, which keeps the expensive seed small."""
        lpn, self._lpn = self._lpn, LPN_LARGE
        return lpn, Hash(self._keys.fresh(f"{self._direction} OT trees"))

    def _pads(self, words: int, *candidates: Blocks) -> list[Words]:
        return pads(self._keys, f"{self._direction} OT pads", words, *candidates)


class OtSender(_End):
    def __init__(
        self, channel: Channel, keys: PublicKeys, direction: str, delta: Blocks, seed: Blocks
    ) -> None:
        super().__init__(channel, keys, direction)
        self.delta = delta
        self._reserve = seed
        self._pool = Pool((seed[:0],))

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

    def _extend(self) -> tuple[Blocks]:
        lpn, tree_hash = self._next_round()
        secret, tree_ots = self._reserve[: lpn.secret], self._reserve[lpn.secret :]
        leaves, message = ggm.grow(tree_hash, self.delta, tree_ots.reshape(lpn.trees, lpn.depth, 2))
        self._channel.send(message)
        blocks = leaves.reshape(-1, 2)
        for part, positions in code_rows(self._code, lpn):
            _add_blocks(blocks[part], secret, positions)
        self._reserve = blocks[:_RESERVED_OTS].copy()
        return (blocks[_RESERVED_OTS:],)


class OtReceiver(_End):
    def __init__(
        self, channel: Channel, keys: PublicKeys, direction: str, seed: tuple[Bits, Blocks]
    ) -> None:
        super().__init__(channel, keys, direction)
        self._reserve = seed
        self._pool = Pool((seed[0][:0], seed[1][:0]))

    def correlated(self, count: int) -> tuple[Bits, Blocks]:
        choice_bits, blocks = self._pool.take(count, self._extend)
        return choice_bits, blocks

    def random(self, count: int, words: int) -> tuple[Bits, Words]:
        """Return random choice bits, and the sender's pad that each selects."""
        choice_bits, blocks = self.correlated(count)
        return choice_bits, self._pads(words, blocks)[0]

    def _extend(self) -> tuple[Bits, Blocks]:
        lpn, tree_hash = self._next_round()
        old_bits, old_blocks = self._reserve
        leaves, holes = ggm.regrow(
            tree_hash,
            old_bits[lpn.secret :].reshape(lpn.trees, lpn.depth),
            old_blocks[lpn.secret :].reshape(lpn.trees, lpn.depth, 2),
            self._channel.receive((lpn.trees, lpn.depth, 2)),
        )
        blocks = leaves.reshape(-1, 2)
        choice_bits = np.zeros(lpn.outputs, np.uint8)
        choice_bits[(np.arange(lpn.trees) << lpn.depth) + holes] = 1
        for part, positions in code_rows(self._code, lpn):
            _add_blocks(blocks[part], old_blocks[: lpn.secret], positions)
            _add_bits(choice_bits[part], old_bits[: lpn.secret], positions)
        self._reserve = choice_bits[:_RESERVED_OTS].copy(), blocks[:_RESERVED_OTS].copy()
        return choice_bits[_RESERVED_OTS:], blocks[_RESERVED_OTS:]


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
