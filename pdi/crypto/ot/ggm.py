"""Correlated GGM trees: the half-tree of Guo et al. (ePrint 2022/1431).

The sender grows trees whose nodes on any level XOR to `delta`. The receiver rebuilds the same
leaves, except for one per tree, which it gets XORed with `delta`. That leaf is the tree's *hole*,
or punctured point. The receiver's random choice bits set its position, which is hidden from the
sender. Each level of a tree costs one correlated OT and one block from the sender.

In the paper a node's children are H(x) and x ^ H(x), where H(x) = pi(s(x)) ^ s(x) and s(l, r) = (l
^ r, l). Here every node is kept as y = s(x), so its left child is s(pi(y) ^ y).

Arrays are shaped (levels or nodes, trees), with the left children first on each level. The number
of trees is a multiple of four, so that a row fills whole cache lines.
"""

import numpy as np

from pdi.arrays import Array, Bits, Blocks, Rows, Words
from pdi.crypto.primitives import aes, prg, simd
from pdi.jit import kernel

_CACHED_NODES = 1 << 11


def grow(key: bytes, delta: Blocks, ots: Blocks) -> tuple[Blocks, Blocks]:
    """Return the leaves, and the receiver's message."""
    leaves, left_sums = _nodes(ots), np.zeros(ots.shape, np.uint64)
    leaves[0] = left_sums[0] = prg.random_blocks(ots.shape[1])
    leaves[1] = leaves[0] ^ delta
    _descend(aes.as_keys(key)[0], leaves, np.empty(0, np.int64), left_sums)
    return leaves, left_sums ^ ots


def regrow(key: bytes, holes: Rows, ots: Blocks, message: Blocks) -> Blocks:
    """Return the leaves, of which those in the `holes` differ by `delta`."""
    side_sums = np.bitwise_xor(message, ots, order="C")  # of the side away from the hole
    leaves = _nodes(ots)
    leaves[:2] = side_sums[0]
    _descend(aes.as_keys(key)[0], leaves, holes, side_sums)
    return leaves


def holes_of(choice_bits: Bits) -> Rows:
    """Return each tree's hole. A choice bit of 0 gives the receiver the sum of a level's left
    nodes, so the path to the hole goes right there."""
    places = np.arange(len(choice_bits))[:, None]
    return np.asarray(((1 - choice_bits.astype(np.int64)) << places).sum(axis=0))


def _nodes(ots: Blocks) -> Blocks:
    depth, trees, _ = ots.shape
    if trees % simd.BLOCKS:
        raise ValueError(f"{trees} trees do not fill their cache lines")
    return simd.aligned(1 << depth, trees, 2)


@aes.fused
def _descend(key: Array, nodes: Blocks, holes: Rows, sums: Blocks) -> None:
    """Grow the trees from their first level, and add each level's left nodes to `sums`.

    The receiver's levels XOR to zero, so its left and right sums are equal. The chosen side's true
    sum then shows how far off the hole's child on that side is. Correcting both children by that
    much leaves the other one off by delta: the new hole.
    """
    schedule, step = aes.schedule(key), _CACHED_NODES // nodes.shape[1] + 1
    for level in range(1, len(sums)):
        parents = 1 << level
        for first in range(0, parents, step):
            some = nodes[first : min(first + step, parents)]
            permuted = aes.encrypted(schedule, some.reshape(-1))
            _split(some, nodes[parents + first :], permuted, sums[level])
        _repair(nodes, parents, holes, sums[level])


@kernel
def _split(nodes: Blocks, right: Blocks, permuted: Words, sums: Blocks) -> None:
    """Replace each node by its left child, and write the other to `right`."""
    width = len(sums) // simd.BLOCKS
    for node in range(len(nodes)):
        for column in range(width):
            at = node * width + column
            parent = simd.load(nodes, at)
            left = simd.mix(simd.load(permuted, at) ^ parent)
            simd.store(nodes, at, left)
            simd.store(right, at, parent ^ left)
            simd.store(sums, column, simd.load(sums, column) ^ left)


@kernel
def _repair(nodes: Blocks, parents: int, holes: Rows, errors: Blocks) -> None:
    for tree in range(len(holes)):
        for word in range(2):
            nodes[holes[tree] % parents, tree, word] ^= errors[tree, word]
            nodes[holes[tree] % parents + parents, tree, word] ^= errors[tree, word]
