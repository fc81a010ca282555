"""Silent correlated OT: Ferret (Yang et al., ePrint 2020/924), semi-honest.

A correlated OT gives the sender a block q, and the receiver a random bit b and q ^ b * delta.
Each round spends some of these, part as the LPN secret and another part on GGM trees for the
noise, and yields many more. It keeps the last for the next round and hands out the rest, in pieces
that stay in the cache.

Only the sender speaks, about 0.7 bits per OT, so taking OTs never makes the sender wait. The
receiver's bits depend on no message, and may be taken ahead of its blocks.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator

import numpy as np

from pdi.arrays import Array, Bits, Blocks, Rows, chunks
from pdi.crypto.ot import ggm, lpn
from pdi.crypto.ot.reserve import Reserve
from pdi.crypto.parameters import LPN_LARGE, LPN_SMALL, Lpn
from pdi.crypto.primitives import simd
from pdi.crypto.primitives.hashing import PublicKeys
from pdi.net.channel import Channel

SEED_OTS = LPN_SMALL.secret + LPN_SMALL.tree_ots
_RESERVED_OTS = lpn.WAYS * (LPN_LARGE.secret + LPN_LARGE.tree_ots)
_PIECE = 1 << 16


class _Rounds(ABC):
    """One vector of the OTs: the sender's blocks, the receiver's blocks or its bits."""

    def __init__(self, key: bytes, seed: Array) -> None:
        self._keys = PublicKeys(key)
        self._pool = Reserve(seed[:0])
        self._begin(LPN_SMALL, 1, seed)  # a small first round keeps the expensive seed small

    def take(self, count: int) -> Array:
        return self._pool.take(count, self._extend)

    def pieces(self, count: int) -> Iterator[tuple[slice, Array]]:
        return self._pool.pieces(count, self._extend)

    def _begin(self, parameters: Lpn, ways: int, inputs: Array) -> None:
        self._lpn, self._ways = parameters, ways
        secret, rest = np.split(inputs, [ways * parameters.secret])
        self._secret: Array = lpn.packed(secret, ways) if secret.ndim == 1 else secret
        shape = (parameters.depth, ways * parameters.trees, *inputs.shape[1:])
        self._tree_ots = rest[: ways * parameters.tree_ots].reshape(shape)
        whole_lines = shape[1] - shape[1] % simd.BLOCKS
        self._left = deque(chunks(whole_lines, _PIECE >> parameters.depth))

    def _extend(self) -> Array:
        if self._left[-1].stop - self._left[0].stop << self._lpn.depth < _RESERVED_OTS:
            reserve = np.concatenate([self._piece() for _ in range(len(self._left))])
            self._begin(LPN_LARGE, lpn.WAYS, simd.aligned_copy(reserve))
        return self._piece()

    def _piece(self) -> Array:
        noise = self._noise(self._tree_ots[:, self._left.popleft()])
        outputs = noise.reshape(-1, *noise.shape[2:])
        add = lpn.add_bits if outputs.ndim == 1 else lpn.add_blocks
        add(self._keys.fresh("code"), outputs, self._secret, self._ways)
        return outputs

    @abstractmethod
    def _noise(self, tree_ots: Array) -> Array:
        """Return some trees' leaves, (leaves, trees). The trees go to the ways in turn."""


class SenderBlocks(_Rounds):
    def __init__(self, key: bytes, seed: Blocks, channel: Channel, delta: Blocks) -> None:
        super().__init__(key, seed)
        self._channel, self._delta = channel, delta

    def _noise(self, tree_ots: Blocks) -> Blocks:
        leaves, message = ggm.grow(self._keys.fresh("trees"), self._delta, tree_ots)
        self._channel.send(message)
        return leaves


class ReceiverBits(_Rounds):
    def __init__(self, key: bytes, seed: Bits) -> None:
        super().__init__(key, seed)
        self.holes: deque[Rows] = deque()
        """Of the pieces whose blocks are yet to be made."""

    def _noise(self, tree_ots: Bits) -> Bits:
        depth, trees = tree_ots.shape
        self.holes.append(ggm.holes_of(tree_ots))
        leaves = np.zeros((1 << depth, trees), np.uint8)
        leaves[self.holes[-1], np.arange(trees)] = 1
        return leaves


class ReceiverBlocks(_Rounds):
    def __init__(self, key: bytes, seed: Blocks, channel: Channel, bits: ReceiverBits) -> None:
        super().__init__(key, seed)
        self._channel, self._holes = channel, bits.holes

    def _noise(self, tree_ots: Blocks) -> Blocks:
        message = self._channel.receive(tree_ots.shape)
        return ggm.regrow(self._keys.fresh("trees"), self._holes.popleft(), tree_ots, message)
