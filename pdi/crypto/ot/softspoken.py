"""OT extension (Roy's SoftSpokenOT, ePrint 2022/192), used once per direction to seed silent OT.

It makes correlated OTs, at 4 bytes each: the sender holds `delta` and a block q, the receiver a
random bit b and q ^ b * delta. In the base OTs that it starts from, the two roles are swapped.

`delta` is cut into digits of four bits. For each digit the receiver has one seed per possible
value. A GGM tree over the digit's base OTs gives the sender every seed except that of the digit's
true value. The XOR of all the seeds' streams is thus unknown to the sender, and masks the
receiver's choice bits.
"""

import hashlib

import numpy as np

from pdi.arrays import Bits, Blocks, Words, ceil_div
from pdi.crypto.parameters import COMPUTATIONAL_BITS
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.bits import from_planes
from pdi.net.channel import Channel

_DIGIT_BITS = 4
_DIGITS = COMPUTATIONAL_BITS // _DIGIT_BITS
_BITS_OF_VALUES = np.arange(1 << _DIGIT_BITS) >> np.arange(_DIGIT_BITS)[:, None] & 1


def base_choices(delta: Blocks) -> Bits:
    """Return the sender's choices in the base OTs. On each level of a tree it learns the side that
    does not lead to its digit's value."""
    return 1 - _bits_of(delta)


def receiver(
    channel: Channel, salt: bytes, pairs: list[tuple[bytes, bytes]], count: int
) -> tuple[Bits, Blocks]:
    """Return the choice bits and the blocks."""
    keys = _blocks([b"".join(pair) for pair in pairs]).reshape(_DIGITS, _DIGIT_BITS, 2, 2)
    seeds, side_sums = keys[:, 0], []
    for level in range(1, _DIGIT_BITS):
        children = _children(salt, seeds)
        side_sums.append(np.bitwise_xor.reduce(children, axis=2) ^ keys[:, level])
        seeds = children.reshape(_DIGITS, -1, 2)
    streams, choices = _streams(seeds, count), prg.random_words(ceil_div(count, 64))
    channel.send(np.stack(side_sums))
    channel.send(np.bitwise_xor.reduce(streams, axis=1) ^ choices)
    planes = _planes(streams, np.zeros((_DIGITS, _DIGIT_BITS), np.uint8))
    return _bits_of(choices)[:count], from_planes(planes, count)


def sender(channel: Channel, salt: bytes, chosen: list[bytes], delta: Blocks, count: int) -> Blocks:
    keys = _blocks(chosen).reshape(_DIGITS, _DIGIT_BITS, 2)
    digits, trees = _bits_of(delta).reshape(_DIGITS, _DIGIT_BITS), np.arange(_DIGITS)
    # The seed in each tree's hole is wrong, and is never used.
    seeds, holes = np.repeat(keys[:, :1], 2, axis=1), digits[:, 0].astype(np.int64)
    side_sums = channel.receive((_DIGIT_BITS - 1, _DIGITS, 2, 2))
    for level in range(1, _DIGIT_BITS):
        children, side = _children(salt, seeds), 1 - digits[:, level]
        own_sums = np.bitwise_xor.reduce(children[trees, side], axis=1)
        children[trees, side, holes] ^= (
            own_sums ^ side_sums[level - 1, trees, side] ^ keys[:, level]
        )
        seeds = children.reshape(_DIGITS, -1, 2)
        holes += digits[:, level].astype(np.int64) << level
    planes = _planes(_streams(seeds, count), digits)
    masked = np.repeat(channel.receive((_DIGITS, planes.shape[1])), _DIGIT_BITS, axis=0)
    return from_planes(planes ^ masked * digits.reshape(-1, 1), count)


def _bits_of(words: Words) -> Bits:
    return np.unpackbits(words.view(np.uint8), bitorder="little")


def _blocks(strings: list[bytes]) -> Blocks:
    return np.frombuffer(b"".join(strings), np.uint64).reshape(-1, 2)


def _children(salt: bytes, seeds: Blocks) -> Blocks:
    """Expand seeds, (digits, nodes), into (digits, side, nodes). Each node's hash is salted with
    the job and the node's position."""
    both = [
        hashlib.blake2s(bytes((seeds.shape[1], *place)) + seeds[place].tobytes(), key=salt).digest()
        for place in np.ndindex(seeds.shape[:2])
    ]
    return _blocks(both).reshape(_DIGITS, -1, 2, 2).swapaxes(1, 2).copy()


def _streams(seeds: Blocks, count: int) -> Words:
    words = ceil_div(count, 64)
    return np.array([[prg.Stream(seed.tobytes()).words(words) for seed in row] for row in seeds])


def _planes(streams: Words, digits: Bits) -> Words:
    """For each bit of each digit, sum the streams of the values that differ from it there."""
    return np.array(
        [
            np.bitwise_xor.reduce(by_value[bits != bit])
            for by_value, digit in zip(streams, digits, strict=True)
            for bits, bit in zip(_BITS_OF_VALUES, digit, strict=True)
        ]
    )
