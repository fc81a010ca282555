"""AES-128 as a permutation of whole arrays, under a public key.

Where the processor has AES instructions, for one block at a time (AES-NI) or for two or four (VAES
with AVX2 or AVX-512), a kernel calls them itself, and gives OpenSSL's bytes several times as fast.
Streams under secret keys are always OpenSSL's: see `prg`.
"""

from typing import Any

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from pdi.arrays import Array, Blocks, Words
from pdi.crypto.primitives import simd
from pdi.jit import Function, allocating_kernel, has_feature

_ROUNDS = 10
_WORDS_AT_ONCE = 3 * simd.WORDS
HAS_AES = has_feature("aes") and has_feature("avx2")
_REGISTER_BITS = 128 if not has_feature("vaes") else 512 if has_feature("avx512f") else 256


class Permutation:
    def __init__(self, key: bytes) -> None:
        self._schedule = schedule(as_keys(key)[0])

    def __call__(self, blocks: Blocks) -> Blocks:
        return encrypted(self._schedule, blocks.ravel()).reshape(blocks.shape)


def as_keys(keys: bytes) -> Array:
    """Return a row for every 16 bytes, for `schedule`."""
    return np.frombuffer(bytearray(keys), np.uint32).reshape(-1, 4)


def fused(function: Function) -> Function:
    """Make a kernel of a function that uses the AES instructions, itself or by calling
    `schedule` and `encrypted`. A loop then releases the GIL once in all.

    On other processors it stays a Python function, since compiling it would abort the process.
    """
    return allocating_kernel(function) if HAS_AES else function


def _library_schedule(key: Array) -> Any:
    return Cipher(algorithms.AES(key.tobytes()), modes.ECB()).encryptor()


def _library_encrypted(keys: Any, words: Words) -> Words:
    output = np.empty(len(words) + 2, np.uint64)  # update_into asks for a spare block
    keys.update_into(words.view(np.uint8).data, output.view(np.uint8).data)
    return output[: len(words)]


def _library_shifted(key: Array, words: Words, shift: Blocks) -> Words:
    shifts = np.tile(shift, len(words) // 2)
    return _library_encrypted(_library_schedule(key), words ^ shifts) ^ shifts


def _instruction(name: str) -> Any:
    """Return an intrinsic that applies an AES instruction to a line, under a round key that is
    repeated to fill a line."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        def pick(first: Any, second: Any, words: range) -> Any:
            indices = ir.VectorType(ir.IntType(32), len(words))(list(words))
            return builder.shuffle_vector(first, second, indices)

        words = _REGISTER_BITS // 64
        register = ir.VectorType(ir.IntType(64), words)
        instruction = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(register, [register, register]),
            f"llvm.x86.aesni.{name}.{_REGISTER_BITS}".removesuffix(".128"),
        )
        line, key = operands[0], pick(operands[1], operands[1], range(words))
        parts = [
            builder.call(instruction, [pick(line, line, range(start, start + words)), key])
            for start in range(0, simd.WORDS, words)
        ]
        while len(parts) > 1:
            words *= 2
            parts = [pick(parts[at], parts[at + 1], range(words)) for at in range(0, len(parts), 2)]
        return parts[0]

    return intrinsic(lambda _context, line, key: (line(line, key), generate))


_round, _last_round = _instruction("aesenc"), _instruction("aesenclast")


@fused
def _round_keys(key: Array) -> Any:
    """Expand a key (FIPS 197, section 5.2). Each round key is repeated to fill a cache line."""
    keys = np.empty((_ROUNDS + 1, 16), np.uint32)
    for place in range(16):
        keys[0, place] = key[place % 4]
    constant = 1
    for number in range(1, _ROUNDS + 1):
        # With equal columns and a key of zero, the last round only substitutes bytes.
        for place in range(16):
            keys[number, place] = keys[number - 1, 3] >> 8 | keys[number - 1, 3] << 24
        rotated = simd.load(keys, number)
        simd.store(keys, number, _last_round(rotated, rotated ^ rotated))
        word = keys[number, 0] ^ constant
        for place in range(4):
            word ^= keys[number - 1, place]
            for copy in range(4):
                keys[number, 4 * copy + place] = word
        constant = constant << 1 ^ (constant >> 7) * 0x11B
    return keys


@fused
def _encrypted(keys: Any, words: Words) -> Words:
    whole = len(words) - len(words) % _WORDS_AT_ONCE
    output = np.empty(whole + _WORDS_AT_ONCE, np.uint64)
    for place in range(whole, len(output)):
        output[place] = words[place] if place < len(words) else np.uint64(0)
    _encrypt(keys, words[:whole], output)
    _encrypt(keys, output[whole:], output[whole:])
    return output[: len(words)]


@fused
def _shifted(key: Array, words: Words, shift: Blocks) -> Words:
    """Return pi(x ^ shift) ^ shift for each block x, by changing the first and last round keys."""
    keys = _round_keys(key)
    for place in range(16):
        part = np.uint32(shift[place >> 1 & 1] >> np.uint64(32 * (place & 1)))
        keys[0, place] ^= part
        keys[_ROUNDS, place] ^= part
    return _encrypted(keys, words)


@fused
def _encrypt(keys: Array, words: Words, output: Words) -> None:
    """Encrypt three cache lines at a time. That hides each instruction's latency, and with a
    round key they still fit into 16 registers of one block each."""
    for at in range(0, len(words) // simd.WORDS, 3):
        key = simd.load(keys, 0)
        a, b = simd.load(words, at) ^ key, simd.load(words, at + 1) ^ key
        c = simd.load(words, at + 2) ^ key
        for number in range(1, _ROUNDS):
            key = simd.load(keys, number)
            a, b, c = _round(a, key), _round(b, key), _round(c, key)
        key = simd.load(keys, _ROUNDS)
        simd.store(output, at, _last_round(a, key))
        simd.store(output, at + 1, _last_round(b, key))
        simd.store(output, at + 2, _last_round(c, key))


schedule = _round_keys if HAS_AES else _library_schedule
encrypted = _encrypted if HAS_AES else _library_encrypted
shifted = _shifted if HAS_AES else _library_shifted
