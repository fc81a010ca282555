"""Silent VOLE over GF(2^128), from LPN.

The sender gets `delta` and blocks b. The receiver gets random blocks a, and c = b + a * delta.

The first VOLEs are each assembled from 128 silent OTs. Once a job needs more of them than an LPN
round consumes, such rounds take over (Wolverine: Weng et al., ePrint 2020/925). Their code has
random field coefficients: one of zeros and ones would split into 128 binary instances that share
their noise positions. Only the sender speaks.
"""

import numpy as np

from pdi.arrays import Blocks, chunks
from pdi.crypto import gf128, ggm, prg
from pdi.crypto.hashing import Hash, PublicKeys, pads
from pdi.crypto.parameters import LPN_SMALL
from pdi.crypto.pool import Pool
from pdi.crypto.silent_ot import OtReceiver, OtSender, code_rows
from pdi.net.channel import Channel

_LPN = LPN_SMALL
_RESERVED = _LPN.secret + _LPN.trees
_ASSEMBLED_AT_ONCE = 1 << 12


class _End:
    """What the two ends do alike. The sender has one vector, the receiver two."""

    def __init__(self, channel: Channel, keys: PublicKeys, direction: str, vectors: int) -> None:
        self._channel = channel
        self._code = prg.Stream(keys.fresh(f"{direction} VOLE code"))
        self._keys, self._direction = keys, direction
        self._taken = 0
        self._empty = (np.empty((0, 2), np.uint64),) * vectors
        self._reserve: tuple[Blocks, ...] | None = None
        self._pool = Pool(self._empty)

    def take(self, count: int) -> tuple[Blocks, ...]:
        """Return (b,) to the sender and (a, c) to the receiver."""
        self._taken += count
        return (
            self._assembled(count)
            if self._taken <= _RESERVED
            else self._pool.take(count, self._extend)
        )

    def _assembled(self, count: int) -> tuple[Blocks, ...]:
        parts = chunks(count, _ASSEMBLED_AT_ONCE)
        pieces = [self._empty, *(self._from_ots(part.stop - part.start) for part in parts)]
        return tuple(np.concatenate(vector) for vector in zip(*pieces, strict=True))

    def _extend(self) -> tuple[Blocks, ...]:
        reserve = self._reserve or self._assembled(_RESERVED)
        vectors = self._noise(*(vector[_LPN.secret :] for vector in reserve))
        for part, positions in code_rows(self._code, _LPN, _LPN.outputs):
            factors = self._code.words(*positions.shape, 2)
            for vector, secret in zip(vectors, reserve, strict=True):
                gf128.add_products(vector[part], secret, positions, factors)
        self._reserve = tuple(vector[:_RESERVED].copy() for vector in vectors)
        return tuple(vector[_RESERVED:] for vector in vectors)

    def _uncorrelated(self, leaves: Blocks) -> Blocks:
        """Hash the leaves, so that the receiver knows nothing of the one in each hole."""
        (hashed,) = pads(self._keys, f"{self._direction} VOLE leaves", 2, leaves.reshape(-1, 2))
        return hashed.reshape(leaves.shape)

    def _tree_hash(self) -> Hash:
        return Hash(self._keys.fresh(f"{self._direction} VOLE trees"))

    def _from_ots(self, count: int) -> tuple[Blocks, ...]:
        raise NotImplementedError

    def _noise(self, *spent: Blocks) -> tuple[Blocks, ...]:
        """Spread one VOLE per tree over the tree's leaves, with `a` zero but for the hole."""
        raise NotImplementedError


class VoleSender(_End):
    def __init__(self, channel: Channel, keys: PublicKeys, direction: str, ots: OtSender) -> None:
        super().__init__(channel, keys, direction, vectors=1)
        self._ots = ots
        self.delta = ots.delta

    def _from_ots(self, count: int) -> tuple[Blocks, ...]:
        return (gf128.weigh_by_powers(self._ots.correlated(128 * count)),)

    def _noise(self, *spent: Blocks) -> tuple[Blocks, ...]:
        ots = self._ots.correlated(_LPN.tree_ots).reshape(_LPN.trees, _LPN.depth, 2)
        leaves, message = ggm.grow(self._tree_hash(), self.delta, ots)
        leaves = self._uncorrelated(leaves)
        self._channel.send(message)
        self._channel.send(np.bitwise_xor.reduce(leaves, axis=1) ^ spent[0])
        return (leaves.reshape(-1, 2),)


class VoleReceiver(_End):
    def __init__(self, channel: Channel, keys: PublicKeys, direction: str, ots: OtReceiver) -> None:
        super().__init__(channel, keys, direction, vectors=2)
        self._ots = ots

    def _from_ots(self, count: int) -> tuple[Blocks, ...]:
        choice_bits, blocks = self._ots.correlated(128 * count)
        values = np.packbits(choice_bits, bitorder="little").view(np.uint64).reshape(count, 2)
        return values, gf128.weigh_by_powers(blocks)

    def _noise(self, *spent: Blocks) -> tuple[Blocks, ...]:
        choice_bits, ots = self._ots.correlated(_LPN.tree_ots)
        shape = (_LPN.trees, _LPN.depth)
        message = self._channel.receive((*shape, 2))
        leaves, holes = ggm.regrow(
            self._tree_hash(), choice_bits.reshape(shape), ots.reshape(*shape, 2), message
        )
        leaves = self._uncorrelated(leaves)
        sums = self._channel.receive((_LPN.trees, 2))
        trees = np.arange(_LPN.trees)
        leaves[trees, holes] ^= np.bitwise_xor.reduce(leaves, axis=1) ^ sums ^ spent[1]
        noise = np.zeros_like(leaves)
        noise[trees, holes] = spent[0]
        return noise.reshape(-1, 2), leaves.reshape(-1, 2)
