"""Hashes of 128-bit blocks, built on AES under a public key (written pi).

They are those of Guo, Katz, Wang and Yu (ePrint 2019/074): the tweakable correlation-robust hash
pi(pi(x) ^ tweak) ^ pi(x) and, for one block from a random OT, which needs no tweak, the
correlation-robust pi(x) ^ x. With either, one guess at an input can be tested against every output
under the same key. So the functions whose inputs are secret use each key for few.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from pdi.arrays import Blocks, Words, ceil_div, chunks
from pdi.crypto.parameters import HASH_BLOCKS_PER_KEY, OPRF_HASH_KEYS
from pdi.jit import kernel

_CACHED_BLOCKS = 1 << 14


class PublicKeys:
    """Keys that both parties know and neither chose. The n-th key for a purpose is the same."""

    def __init__(self, session_id: bytes) -> None:
        self._session_id = session_id
        self._issued: Counter[str] = Counter()

    def fresh(self, purpose: str) -> bytes:
        self._issued[purpose] += 1
        return _derive(self._session_id, f"{purpose}/{self._issued[purpose]}")


class Hash:
    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.ECB()).encryptor()

    def permute(self, blocks: Blocks) -> Blocks:
        permuted = np.empty(blocks.nbytes + 16, np.uint8)  # update_into asks for a spare block
        self._cipher.update_into(blocks.ravel().view(np.uint8).data, permuted.data)
        return np.ndarray(blocks.shape, np.uint64, permuted)

    def tweaked(self, blocks: Blocks, tweaks: Blocks) -> Blocks:
        inner = self.permute(blocks)
        return self.permute(inner ^ tweaks) ^ inner

    def expand(self, blocks: Blocks, words: int) -> Words:
        """Return `words` pseudorandom words per block. Equal blocks give equal words."""
        expanded = np.empty((len(blocks), words), np.uint64)
        for part in chunks(len(blocks), _CACHED_BLOCKS):
            self.expand_into(blocks[part], expanded[part], by_row=False)
        return expanded

    def expand_into(self, blocks: Blocks, expanded: Words, *, by_row: bool) -> None:
        """The tweak is the output block's column and, with `by_row`, its row."""
        inner = self.permute(blocks)
        tweaked = _tweak(inner, ceil_div(expanded.shape[1], 2), int(by_row))
        _combine(self.permute(tweaked), inner, expanded)


def pads(keys: PublicKeys, purpose: str, words: int, *candidates: Blocks) -> list[Words]:
    """Turn correlated secret blocks into independent pads of `words` words.

    No key and tweak are used twice, but for the candidates of one row: the two blocks of an OT.
    """
    rows = len(candidates[0])
    outputs = [np.empty((rows, words), np.uint64) for _ in candidates]
    for part in chunks(rows, HASH_BLOCKS_PER_KEY // ceil_div(words, 2)):
        hasher = Hash(keys.fresh(purpose))
        for blocks, output in zip(candidates, outputs, strict=True):
            hasher.expand_into(blocks[part], output[part], by_row=True)
    return outputs


def ot_pads(keys: PublicKeys, blocks: Blocks, outputs: Words, delta: Blocks | None = None) -> None:
    """Write the blocks' pads to outputs[0] and, with `delta`, the other blocks' to outputs[1]."""
    candidates = [blocks] if delta is None else [blocks, _shifted(blocks, delta)]
    if (words := outputs.shape[2]) > 2:
        outputs[:] = pads(keys, "pads", words, *candidates)
        return
    for part in chunks(len(blocks), HASH_BLOCKS_PER_KEY):
        hasher = Hash(keys.fresh("pads"))
        for inputs, output in zip(candidates, outputs, strict=True):
            if words == 1:
                _low_sums(hasher.permute(inputs[part]), inputs[part], output[part])
            else:
                np.bitwise_xor(hasher.permute(inputs[part]), inputs[part], out=output[part])


class OprfHash:
    """Hashes each secret with its item as the tweak. The item also picks one of many keys."""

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
            inner = hasher.permute(secrets.take(rows, axis=0))
            tweaked = _tweak(inner ^ scrambled.take(rows, axis=0), ceil_div(words, 2), 0)
            output = np.empty((len(rows), words), np.uint64)
            _combine(hasher.permute(tweaked), inner, output)
            hashed[rows] = output
        return hashed


def _derive(key: bytes, label: str) -> bytes:
    return hashlib.blake2b(label.encode(), key=key, digest_size=16).digest()


def hash_texts(key: bytes, texts: Iterable[str]) -> Blocks:
    digests = (hashlib.blake2b(text.encode(), key=key, digest_size=16).digest() for text in texts)
    return np.frombuffer(bytearray().join(digests), np.uint64).reshape(-1, 2)


@kernel
def _shifted(blocks: Blocks, delta: Blocks) -> Blocks:
    shifted = np.empty_like(blocks)
    source, target, low, high = blocks.reshape(-1), shifted.reshape(-1), delta[0], delta[1]
    for row in range(len(blocks)):
        target[2 * row], target[2 * row + 1] = source[2 * row] ^ low, source[2 * row + 1] ^ high
    return shifted


@kernel
def _low_sums(left: Blocks, right: Blocks, sums: Words) -> None:
    first, second, target = left.reshape(-1), right.reshape(-1), sums.reshape(-1)
    for row in range(len(target)):
        target[row] = first[2 * row] ^ second[2 * row]


@kernel
def _tweak(inner: Blocks, width: int, step: int) -> Blocks:
    tweaked = np.empty((len(inner), width, 2), np.uint64)
    for row in range(len(inner)):
        for column in range(width):
            tweaked[row, column, 0] = inner[row, 0] ^ np.uint64(step * row)
            tweaked[row, column, 1] = inner[row, 1] ^ np.uint64(column)
    return tweaked


@kernel
def _combine(outer: Blocks, inner: Blocks, expanded: Words) -> None:
    for row in range(len(inner)):
        for word in range(expanded.shape[1]):
            expanded[row, word] = outer[row, word >> 1, word & 1] ^ inner[row, word & 1]
