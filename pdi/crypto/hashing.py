"""Hashes of 128-bit blocks, built on AES under a public key (written pi).

`expand` is the tweakable correlation-robust hash pi(pi(x) ^ tweak) ^ pi(x) of Guo, Katz, Wang and
Yu (ePrint 2019/074). Each use within a job has its own key.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from pdi.arrays import Blocks, Words, chunks
from pdi.jit import kernel

_CACHED_BLOCKS = 1 << 14


class PublicKeys:
    """Keys that both parties know and neither chose. The n-th key for a purpose is the same."""

    def __init__(self, session_id: bytes) -> None:
        self._session_id = session_id
        self._issued: Counter[str] = Counter()

    def fresh(self, purpose: str) -> bytes:
        self._issued[purpose] += 1
        label = f"{purpose}/{self._issued[purpose]}".encode()
        return hashlib.blake2b(label, key=self._session_id, digest_size=16).digest()


class Hash:
    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.ECB()).encryptor()

    def permute(self, blocks: Blocks) -> Blocks:
        permuted = np.empty(blocks.size + 2, np.uint64)  # update_into asks for a spare block
        source = np.ascontiguousarray(blocks).reshape(-1).view(np.uint8)
        self._cipher.update_into(source.data, permuted.view(np.uint8).data)
        return permuted[: blocks.size].reshape(blocks.shape)

    def tweaked(self, blocks: Blocks, tweaks: Blocks) -> Blocks:
        inner = self.permute(blocks)
        return self.permute(inner ^ tweaks) ^ inner

    def expand(self, blocks: Blocks, words: int, *, first_index: int | None = None) -> Words:
        """Return `words` pseudorandom words per block.

        With `first_index`, each block is also tweaked by its own index, counted from there.
        Without it, equal blocks give equal words.
        """
        width = (words + 1) // 2
        step = 0 if first_index is None else 1
        expanded = np.empty((len(blocks), words), np.uint64)
        for part in chunks(len(blocks), _CACHED_BLOCKS // width):
            inner = self.permute(blocks[part])
            start = (first_index or 0) + step * part.start
            _combine(self.permute(_tweak(inner, width, start, step)), inner, expanded[part])
        return expanded


def hash_texts(key: bytes, texts: Iterable[str]) -> Blocks:
    digests = (hashlib.blake2b(text.encode(), key=key, digest_size=16).digest() for text in texts)
    return np.frombuffer(bytearray().join(digests), np.uint64).reshape(-1, 2)


@kernel
def _tweak(inner: Blocks, width: int, start: int, step: int) -> Blocks:
    tweaked = np.empty((len(inner), width, 2), np.uint64)
    for row in range(len(inner)):
        for column in range(width):
            tweaked[row, column, 0] = inner[row, 0] ^ np.uint64(start + step * row)
            tweaked[row, column, 1] = inner[row, 1] ^ np.uint64(column)
    return tweaked


@kernel
def _combine(outer: Blocks, inner: Blocks, expanded: Words) -> None:
    for row in range(len(inner)):
        for word in range(expanded.shape[1]):
            expanded[row, word] = outer[row, word >> 1, word & 1] ^ inner[row, word & 1]
