"""Correlated GGM trees: the half-tree of Guo et al. (ePrint 2022/1431).

The sender grows trees whose nodes on any level XOR to `delta`. The receiver rebuilds the same
leaves, but for one per tree, which it gets XORed with `delta`. That leaf's position is set by the
receiver's random choice bits and is hidden from the sender. A tree costs one correlated OT and
one block from the sender per level; the receiver sends nothing.

A node's children are H(x) and x ^ H(x), where H(x) = pi(s(x)) ^ s(x) and s(l, r) = (l ^ r, l).
On each level, the left children come first.
"""

import numpy as np

from pdi.arrays import Bits, Blocks, Rows, chunks
from pdi.crypto import prg
from pdi.crypto.hashing import Hash
from pdi.jit import kernel

_CACHED_LEAVES = 1 << 15


def grow(hasher: Hash, delta: Blocks, ots: Blocks) -> tuple[Blocks, Blocks]:
    """From OTs (trees, depth), return the leaves (trees, 2^depth) and the receiver's message."""
    trees, depth, _ = ots.shape
    leaves = np.empty((trees, 1 << depth, 2), np.uint64)
    leaves[:, 0] = prg.random_blocks(trees)
    leaves[:, 1] = leaves[:, 0] ^ delta
    left_sums = np.empty_like(ots)
    left_sums[:, 0] = leaves[:, 0]
    for part in chunks(trees, _CACHED_LEAVES >> depth):
        for level in range(1, depth):
            left_sums[part, level] = _descend(hasher, leaves[part], level)
    return leaves, left_sums ^ ots


def regrow(hasher: Hash, choice_bits: Bits, ots: Blocks, message: Blocks) -> tuple[Blocks, Rows]:
    """Return the leaves, and the position in each tree of the one that differs by `delta`."""
    trees, depth, _ = ots.shape
    side_sums = message ^ ots  # of the left nodes where the choice bit is 0, else of the right
    leaves = np.empty((trees, 1 << depth, 2), np.uint64)
    leaves[:, :2] = side_sums[:, :1]
    holes = 1 - choice_bits[:, 0].astype(np.int64)
    for part in chunks(trees, _CACHED_LEAVES >> depth):
        for level in range(1, depth):
            # This party's levels XOR to zero, so its left and right sums are equal. The chosen
            # side's true sum shows how far off the hole's child on that side is. Correcting both
            # children by that much leaves the other one off by delta: the new hole.
            errors = _descend(hasher, leaves[part], level) ^ side_sums[part, level]
            _repair(leaves[part], holes[part], 1 << level, errors)
            holes[part] += (1 - choice_bits[part, level].astype(np.int64)) << level
    return leaves, holes


def _descend(hasher: Hash, nodes: Blocks, level: int) -> Blocks:
    """Replace the 2^level parents by their children; return each tree's XOR of left children."""
    return _split(nodes, hasher.permute(_mix(nodes, 1 << level)))


@kernel
def _mix(nodes: Blocks, parents: int) -> Blocks:
    mixed = np.empty((len(nodes), parents, 2), np.uint64)
    for tree in range(len(nodes)):
        for node in range(parents):
            mixed[tree, node, 0] = nodes[tree, node, 0] ^ nodes[tree, node, 1]
            mixed[tree, node, 1] = nodes[tree, node, 0]
    return mixed


@kernel
def _split(nodes: Blocks, permuted: Blocks) -> Blocks:
    trees, parents, _ = permuted.shape
    sums = np.empty((trees, 2), np.uint64)
    for tree in range(trees):
        low_sum = high_sum = np.uint64(0)
        for node in range(parents):
            low, high = nodes[tree, node, 0], nodes[tree, node, 1]
            left_low = permuted[tree, node, 0] ^ low ^ high
            left_high = permuted[tree, node, 1] ^ low
            nodes[tree, node, 0], nodes[tree, node, 1] = left_low, left_high
            nodes[tree, parents + node, 0] = low ^ left_low
            nodes[tree, parents + node, 1] = high ^ left_high
            low_sum ^= left_low
            high_sum ^= left_high
        sums[tree, 0], sums[tree, 1] = low_sum, high_sum
    return sums


@kernel
def _repair(nodes: Blocks, holes: Rows, parents: int, errors: Blocks) -> None:
    for tree in range(len(nodes)):
        for word in range(2):
            nodes[tree, holes[tree], word] ^= errors[tree, word]
            nodes[tree, parents + holes[tree], word] ^= errors[tree, word]
