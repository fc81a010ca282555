"""Inputs and outputs as MP-SPDZ's virtual machines read and print them: decimal numbers.

A binary program has one number for each wire, whose bits are the lanes. An arithmetic program has
one number for each limb of each lane, as mpc_programs/arithmetic/limbs.py describes.
"""

import re
from collections.abc import Sequence

import gmpy2
import numpy as np

from pdi.arrays import Words, ceil_div
from pdi.crypto.primitives import bits, prg
from pdi.engines.engine import Encoding, Values

LIMB_BITS = 62


def wires_as_text(planes: Words, lanes: int) -> bytes:
    """GMP converts here, because Python's own conversion to decimal takes quadratic time."""
    mask = gmpy2.bit_mask(lanes)
    numbers = (gmpy2.mpz.from_bytes(row.tobytes(), "little") & mask for row in planes)
    return "".join(f"{number.digits()}\n" for number in numbers).encode()


def wires_from_text(text: bytes, wires: int, lanes: int) -> Words:
    words, mask = ceil_div(lanes, 64), gmpy2.bit_mask(lanes)
    numbers = (gmpy2.mpz(signed.decode()) & mask for signed in text.split())
    data = b"".join(number.to_bytes(8 * words, "little") for number in numbers)
    return np.frombuffer(data, np.uint64).reshape(wires, words)


def limb_count(values: Values) -> int:
    """Return how many integers the values take in one lane."""
    return sum(len(_widths(kind, width)) + (kind is Encoding.MASK) for kind, width in values)


def limbs_as_text(fields: Words, widths: Sequence[int], values: Values, lanes: int) -> bytes:
    """Take the inputs as the binary version of the program would, and pad them to `lanes`."""
    parts = [_widths(kind, width) for kind, width in values]
    limb_widths = [width for part in parts for width in part]
    if sum(limb_widths) != sum(widths):
        raise ValueError(f"the program reads {sum(limb_widths)} bits, not {sum(widths)}")
    limbs = bits.unpack(bits.pack(fields, widths), limb_widths).T.astype(np.int64)
    limbs = np.pad(limbs, ((0, 0), (0, lanes - len(fields))))
    rows = []
    for (kind, width), part in zip(values, parts, strict=True):
        own, limbs = limbs[: len(part)], limbs[len(part) :]
        if kind is Encoding.SIGNED:
            own -= own >> width - 1 << width
        elif kind is Encoding.OFFER:  # given as the first number, and its XOR with the second
            own[len(own) // 2 :] ^= own[: len(own) // 2]
        rows += own.tolist()
        if kind is Encoding.MASK:
            rows.append((prg.random_words(lanes) >> np.uint64(64 - LIMB_BITS)).tolist())
    return "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()


def limbs_from_text(text: bytes, values: Values, lanes: int) -> Words:
    """Return the output as the binary version would, with each limb modulo 2 to its width."""
    widths = [limb for kind, width in values for limb in _widths(kind, width)]
    if not widths:
        return np.zeros((lanes, 0), np.uint64)
    numbers = [int(word) & (1 << 64) - 1 for word in re.findall(rb"[^\s,\[\]]+", text)]
    limbs = np.array(numbers, np.uint64).reshape(len(widths), lanes)
    return bits.pack(np.ascontiguousarray(limbs.T), widths)


def _widths(kind: Encoding, width: int) -> list[int]:
    if kind is Encoding.BITS:
        return [1] * width
    limbs = [min(LIMB_BITS, width - start) for start in range(0, width, LIMB_BITS)]
    return limbs * 2 if kind is Encoding.OFFER else limbs
