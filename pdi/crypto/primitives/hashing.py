"""Hashes of 128-bit blocks, built on AES under a public key (written pi).

They are those of Guo, Katz, Wang and Yu (ePrint 2019/074). The tweakable correlation-robust hash is
pi(pi(x) ^ tweak) ^ pi(x). A single block of output from a random OT needs no tweak, and uses the
correlation-robust hash pi(x) ^ x. With either, an attacker can test one guessed input against every
output under the same key, so keys change often wherever the inputs are secret.
"""

import hashlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Blocks, Rows, Words, ceil_div, chunks
from pdi.crypto.parameters import HASH_BLOCKS_PER_KEY, OPRF_HASH_KEYS
from pdi.crypto.primitives import aes, gf128
from pdi.jit import allocating_kernel, kernel

_CACHED_BLOCKS = 1 << 14


class PublicKeys:
    """Public keys for AES, derived from the session's name, which neither party chose alone. Both
    parties get the same sequence of keys for each purpose."""

    def __init__(self, session_id: bytes) -> None:
        self._session_id = session_id
        self._issued: Counter[str] = Counter()

    def fresh(self, purpose: str) -> bytes:
        self._issued[purpose] += 1
        return _derive(self._session_id, f"{purpose}/{self._issued[purpose]}")


class Hash:
    def __init__(self, key: bytes) -> None:
        self.permute = aes.Permutation(key)

    def expand(self, blocks: Blocks, words: int, tweaks: Blocks | None = None) -> Words:
        """Return `words` pseudorandom words per block. An output block's tweak is its column, added
        to the high word of its input's entry in `tweaks`."""
        expanded = np.empty((len(blocks), words), np.uint64)
        for part in chunks(len(blocks), _CACHED_BLOCKS):
            inner = self.permute(blocks[part])
            tweaked = _tweak(inner if tweaks is None else inner ^ tweaks[part], ceil_div(words, 2))
            _combine(self.permute(tweaked), inner, expanded[part])
        return expanded


def as_blocks(numbers: Array) -> Blocks:
    return np.column_stack((numbers, np.zeros_like(numbers))).astype(np.uint64)


def pads(
    keys: PublicKeys, words: int, *candidates: Blocks, rows: Rows | None = None, total: int = 0
) -> Words:
    """Turn correlated secret blocks into independent one-time pads, (candidates, rows, words).

    Each row has its own pair of key and tweak. The `candidates` of a row, such as the two blocks of
    an OT, share that pair, so that the receiver's pad equals one of the sender's. A party that
    holds only some of a `total` of rows names them in ascending order.
    """
    rows = np.arange(len(candidates[0])) if rows is None else rows
    outputs = np.empty((len(candidates), len(rows), words), np.uint64)
    for part in chunks(total or len(rows), HASH_BLOCKS_PER_KEY // ceil_div(words, 2)):
        own = slice(*np.searchsorted(rows, (part.start, part.stop)))
        hasher, tweaks = Hash(keys.fresh("pads")), as_blocks(rows[own] - part.start)
        for blocks, output in zip(candidates, outputs, strict=True):
            output[own] = hasher.expand(blocks[own], words, tweaks)
    return outputs


def ot_pads(keys: PublicKeys, blocks: Blocks, shifts: Blocks, outputs: Words) -> None:
    """Hash blocks ^ shift for each of the `shifts`, into outputs shaped (shifts, blocks, words)."""
    if (words := outputs.shape[2]) > 2:
        outputs[:] = pads(keys, words, *(blocks ^ shift for shift in shifts))
        return
    count = ceil_div(len(blocks), HASH_BLOCKS_PER_KEY)
    own = aes.as_keys(hashlib.shake_128(keys.fresh("pads")).digest(16 * count))
    for output, shift in zip(outputs, shifts, strict=True):
        _short_pads(own, blocks.reshape(-1), shift, output.reshape(-1))


@aes.fused
def _short_pads(keys: Array, blocks: Words, shift: Blocks, outputs: Words) -> None:
    taken, given = 2 * HASH_BLOCKS_PER_KEY, 2 * HASH_BLOCKS_PER_KEY * len(outputs) // len(blocks)
    for number in range(len(keys)):
        inputs = blocks[number * taken :][:taken]
        _folded(aes.shifted(keys[number], inputs, shift), inputs, outputs[number * given :][:given])


class OprfHash:
    """The outer hash of the OPRF. An item is the tweak for its secret, and also selects one of many
    AES keys, so that few secrets are hashed under each."""

    def __init__(self, keys: PublicKeys) -> None:
        self._choice = Hash(keys.fresh("OPRF key choice"))
        self._family = keys.fresh("OPRF hash")

    def __call__(self, secrets: Blocks, items: Blocks, words: int) -> Words:
        """Return (items, words)."""
        scrambled = self._choice.permute(items)  # so that no two items' tweaks are related
        choices = (scrambled[:, 0] % OPRF_HASH_KEYS).astype(np.uint16)
        order = np.argsort(choices, kind="stable")
        counts = np.bincount(choices, minlength=OPRF_HASH_KEYS)
        hashed = np.empty((len(items), words), np.uint64)
        stops = np.cumsum(counts)
        for choice in np.flatnonzero(counts):
            rows = order[stops[choice] - counts[choice] : stops[choice]]
            hasher = Hash(_derive(self._family, str(choice)))
            hashed[rows] = hasher.expand(secrets.take(rows, 0), words, scrambled.take(rows, 0))
        return hashed


def _derive(key: bytes, label: str) -> bytes:
    return hashlib.blake2b(label.encode(), key=key, digest_size=16).digest()


def hash_texts(key: bytes, texts: Sequence[str]) -> Blocks:
    """Shorten texts that were fixed before the key was drawn. This is a universal hash, as in
    GCM: two different texts of up to n characters collide with chance below (n + 12) / 2^130.
    It is not one-way, so its values are never sent."""
    hashes = np.empty((len(texts), 2), np.uint64)
    for part in chunks(len(texts), _CACHED_BLOCKS):
        some = texts[part]
        letters = np.frombuffer("".join(some).encode("utf-32-le"), "<u4")
        ends = np.cumsum(np.fromiter(map(len, some), np.int64))
        hashes[part] = gf128.evaluate(letters, ends, np.frombuffer(key, np.uint64))
    return hashes


@kernel
def _folded(left: Words, right: Words, sums: Words) -> None:
    """Write left ^ right to `sums`. If that has one word per block, XOR the two halves together,
    which is quicker than dropping one."""
    if len(sums) == len(left):
        for word in range(len(sums)):
            sums[word] = left[word] ^ right[word]
        return
    for row in range(len(sums)):
        sums[row] = left[2 * row] ^ right[2 * row] ^ left[2 * row + 1] ^ right[2 * row + 1]


@allocating_kernel
def _tweak(inner: Blocks, width: int) -> Blocks:
    tweaked = np.empty((len(inner), width, 2), np.uint64)
    for row in range(len(inner)):
        for column in range(width):
            tweaked[row, column, 0] = inner[row, 0]
            tweaked[row, column, 1] = inner[row, 1] ^ np.uint64(column)
    return tweaked


@kernel
def _combine(outer: Blocks, inner: Blocks, expanded: Words) -> None:
    for row in range(len(inner)):
        for word in range(expanded.shape[1]):
            expanded[row, word] = outer[row, word >> 1, word & 1] ^ inner[row, word & 1]
