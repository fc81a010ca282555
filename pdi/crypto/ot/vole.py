"""Silent vector oblivious linear evaluation (VOLE) over GF(2^128), from LPN.

The sender gets `delta` and blocks b. The receiver gets random blocks a, and c = b + a * delta.

The first VOLEs are each assembled from 128 silent OTs. Once a job needs more of them than an LPN
round consumes, such rounds take over (Wolverine: Weng et al., ePrint 2020/925). Their code has
random field coefficients, because a code of zeros and ones would split into 128 binary instances
that share their noisy positions. Only the sender sends.
"""

import math
from abc import abstractmethod

import numpy as np

from pdi.arrays import Blocks, chunks
from pdi.crypto.ot import ggm, lpn
from pdi.crypto.ot.reserve import Reserve
from pdi.crypto.ot.silent_ot import OtReceiver, OtSender
from pdi.crypto.parameters import LPN_SMALL
from pdi.crypto.primitives import gf128, simd
from pdi.crypto.primitives.hashing import PublicKeys, pads
from pdi.net.channel import Channel

_LPN = LPN_SMALL
_TREES = _LPN.trees - _LPN.trees % simd.BLOCKS
_TREE_OTS = (_LPN.depth, _TREES)
_RESERVED = _LPN.secret + _TREES
_ASSEMBLED_AT_ONCE = 1 << 9
_CACHED_ROWS = 1 << 11


class _End(Reserve):
    """What the two ends do alike. The sender has one vector, the receiver two."""

    def __init__(self, channel: Channel, key: bytes, vectors: int) -> None:
        super().__init__(np.empty((0, vectors, 2), np.uint64))
        self._channel, self._keys = channel, PublicKeys(key)
        self._taken = 0
        self._reserve: Blocks | None = None

    def take(self, count: int) -> Blocks:
        """Return (b,) to the sender and (a, c) to the receiver."""
        self._taken += count
        if self._taken <= _RESERVED:
            return self._assembled(count)
        return np.ascontiguousarray(super().take(count).swapaxes(0, 1))

    def _assembled(self, count: int) -> Blocks:
        vectors = np.empty((self._stock.shape[1], count, 2), np.uint64)
        for part in chunks(count, _ASSEMBLED_AT_ONCE):
            vectors[:, part] = self._from_ots(part.stop - part.start)
        return vectors

    def _extend(self) -> Blocks:
        reserve = self._assembled(_RESERVED) if self._reserve is None else self._reserve
        vectors = np.stack(self._noise(*reserve[:, _LPN.secret :]))
        for part in chunks(vectors.shape[1], _CACHED_ROWS):
            positions = lpn.positions(self._keys.fresh("rows"), _LPN.secret, part.stop - part.start)
            factors = lpn.public_words(self._keys.fresh("factors"), 2 * positions.size)
            factors = factors.reshape(*positions.shape, 2)
            for vector, secret in zip(vectors, reserve, strict=True):
                gf128.add_products(vector[part], secret, positions, factors)
        self._reserve = vectors[:, :_RESERVED].copy()
        return vectors[:, _RESERVED:].swapaxes(0, 1)

    def _uncorrelated(self, leaves: Blocks) -> Blocks:
        """Hash the leaves, so that the receiver knows nothing of the one in each hole."""
        return pads(self._keys, 2, leaves.reshape(-1, 2)).reshape(leaves.shape)

    @abstractmethod
    def _from_ots(self, count: int) -> tuple[Blocks, ...]: ...

    @abstractmethod
    def _noise(self, *spent: Blocks) -> tuple[Blocks, ...]:
        """Expand one VOLE per tree into one per leaf, with `a` zero except at the hole."""


class VoleSender(_End):
    def __init__(self, channel: Channel, key: bytes, ots: OtSender) -> None:
        super().__init__(channel, key, vectors=1)
        self._ots = ots
        self.delta = ots.delta

    def _from_ots(self, count: int) -> tuple[Blocks, ...]:
        return (gf128.weigh_by_powers(self._ots.take(128 * count)),)

    def _noise(self, *spent: Blocks) -> tuple[Blocks, ...]:
        ots = self._ots.take(math.prod(_TREE_OTS)).reshape(*_TREE_OTS, 2)
        leaves, message = ggm.grow(self._keys.fresh("trees"), self.delta, ots)
        leaves = self._uncorrelated(leaves)
        self._channel.send(message)
        self._channel.send(np.bitwise_xor.reduce(leaves) ^ spent[0])
        return (leaves.reshape(-1, 2),)


class VoleReceiver(_End):
    def __init__(self, channel: Channel, key: bytes, ots: OtReceiver) -> None:
        super().__init__(channel, key, vectors=2)
        self._ots = ots

    def _from_ots(self, count: int) -> tuple[Blocks, ...]:
        choice_bits, blocks = self._ots.choice_bits(128 * count), self._ots.take(128 * count)
        values = np.packbits(choice_bits, bitorder="little").view(np.uint64).reshape(count, 2)
        return values, gf128.weigh_by_powers(blocks)

    def _noise(self, *spent: Blocks) -> tuple[Blocks, ...]:
        holes = ggm.holes_of(self._ots.choice_bits(math.prod(_TREE_OTS)).reshape(_TREE_OTS))
        ots = self._ots.take(math.prod(_TREE_OTS)).reshape(*_TREE_OTS, 2)
        message = self._channel.receive(ots.shape)
        leaves = self._uncorrelated(ggm.regrow(self._keys.fresh("trees"), holes, ots, message))
        sums, trees = self._channel.receive((_TREES, 2)), np.arange(_TREES)
        leaves[holes, trees] ^= np.bitwise_xor.reduce(leaves) ^ sums ^ spent[1]
        noise = np.zeros_like(leaves)
        noise[holes, trees] = spent[0]
        return noise.reshape(-1, 2), leaves.reshape(-1, 2)
