"""Silent correlated OT: Ferret (Yang et al., ePrint 2020/924), semi-honest.

A correlated OT gives the sender a block q, and the receiver a random bit b and q ^ b * delta. A
*round* consumes some such OTs, as the LPN secret and for the GGM trees that make the noise, and
yields many more. Its last outputs are reserved for the next round. The rest are made on demand, in
pieces small enough for the processor's cache.

Only the sender sends, about 1.3 bits per OT, so it never waits for the receiver. The receiver's
bits depend on no message, and may be taken before the matching blocks.
"""

from abc import abstractmethod
from collections import deque

import numpy as np

from pdi.arrays import Array, Bits, Rows, chunks
from pdi.crypto.ot import ggm, lpn
from pdi.crypto.ot.reserve import Reserve
from pdi.crypto.parameters import LPN_LARGE, LPN_SMALL, Lpn
from pdi.crypto.primitives import simd
from pdi.crypto.primitives.hashing import PublicKeys

SEED_OTS = LPN_SMALL.secret + LPN_SMALL.tree_ots
_RESERVED_OTS = lpn.INSTANCES * (LPN_LARGE.secret + LPN_LARGE.tree_ots)
_PIECE, _LATER_PIECE = 1 << 16, 1 << 19
"""Larger pieces are quicker, but leave more OTs unused. They begin with the second large round."""


class Rounds(Reserve):
    """The sequence of rounds for one part of the OTs: the sender's blocks, the receiver's blocks or
    the receiver's bits. All three go through the same linear code."""

    def __init__(self, key: bytes, seed: Array) -> None:
        super().__init__(seed[:0])
        self._keys = PublicKeys(key)
        self._begin(LPN_SMALL, 1, seed, _PIECE)  # a small round needs few of the costly seed OTs

    def _begin(self, parameters: Lpn, instances: int, inputs: Array, piece: int) -> None:
        self._lpn, self._instances = parameters, instances
        secret, rest = np.split(inputs, [instances * parameters.secret])
        self._secret: Array = lpn.packed(secret, instances) if secret.ndim == 1 else secret
        shape = (parameters.depth, instances * parameters.trees, *inputs.shape[1:])
        self._tree_ots = rest[: instances * parameters.tree_ots].reshape(shape)
        whole_lines = shape[1] - shape[1] % simd.BLOCKS
        self._left = deque(chunks(whole_lines, piece >> parameters.depth))

    def _extend(self) -> Array:
        if self._left[-1].stop - self._left[0].stop << self._lpn.depth < _RESERVED_OTS:
            reserve = simd.on_huge_pages([self._piece() for _ in range(len(self._left))])
            piece = _LATER_PIECE if self._lpn is LPN_LARGE else _PIECE
            self._begin(LPN_LARGE, lpn.INSTANCES, reserve, piece)
        return self._piece()

    def _piece(self) -> Array:
        noise = self._noise(self._tree_ots[:, self._left.popleft()])
        outputs = noise.reshape(-1, *noise.shape[2:])
        lpn.add(self._keys.fresh("code"), outputs, self._secret, self._instances)
        return outputs

    @abstractmethod
    def _noise(self, tree_ots: Array) -> Array:
        """Return some trees' leaves, (leaves, trees). Tree i belongs to LPN instance i modulo the
        number of instances."""


class ReceiverBits(Rounds):
    def __init__(self, key: bytes, seed: Bits) -> None:
        super().__init__(key, seed)
        self.holes: deque[Rows] = deque()
        """The noisy positions of each piece whose bits have been made, but not yet its blocks."""

    def _noise(self, tree_ots: Bits) -> Bits:
        depth, trees = tree_ots.shape
        self.holes.append(ggm.holes_of(tree_ots))
        leaves = np.zeros((1 << depth, trees), np.uint8)
        leaves[self.holes[-1], np.arange(trees)] = 1
        return leaves
