"""Randomness. Every secret comes from `random_bytes`, directly or through an AES stream."""

import math
import os

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from pdi.arrays import Blocks, Words, chunks

_ZEROS = memoryview(bytes(1 << 18))


class Stream:
    """The AES-CTR key stream of a key that serves no other stream."""

    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()

    def words(self, *shape: int) -> Words:
        count = math.prod(shape)
        words = np.empty(count + 2, np.uint64)  # update_into may ask for a spare block
        buffer = words.view(np.uint8).data
        for part in chunks(8 * count, len(_ZEROS)):
            self._cipher.update_into(_ZEROS[: part.stop - part.start], buffer[part.start :])
        return words[:count].reshape(shape)


def random_bytes(size: int) -> bytes:
    return os.urandom(size)


def random_words(*shape: int) -> Words:
    return Stream(random_bytes(16)).words(*shape)


def random_blocks(*shape: int) -> Blocks:
    return random_words(*shape, 2)


def random_below(bound: int) -> int:
    """Return a number below `bound`, within bound / 2^128 of uniform."""
    return int.from_bytes(random_bytes(16)) % bound
