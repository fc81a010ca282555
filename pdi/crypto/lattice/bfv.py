"""The key holder's half of BFV encryption (Fan and Vercauteren, ePrint 2012/144).

Only the holder of the secret key encrypts, so this is the scheme's symmetric form. Ciphertexts are
multiplied only by plaintexts, so there are no evaluation keys. `parameters.py` has the notation.
"""

import numpy as np

from pdi.arrays import Array, Rows, Words
from pdi.crypto.lattice import ring
from pdi.crypto.lattice.parameters import reply_bits
from pdi.crypto.primitives import prg

SEED_BYTES = 16


class SecretKey:
    def __init__(self) -> None:
        self.values = ring.transformed(ring.random_ternary()).astype(np.uint64)
        """The key, transformed."""

    def encrypt(self, message: Array, bits: int) -> tuple[bytes, ring.Residues]:
        """Encrypt N coefficients modulo 2^bits. Return a seed, which `ring.uniform` expands into
        the transformed mask, and the transformed body."""
        seed = prg.random_bytes(SEED_BYTES)
        noised = ring.scaled_up(message, bits).view(np.int64) + ring.random_error()
        cover = (ring.MODULI - ring.uniform(seed)) * self.values
        return seed, ring.reduced(ring.transformed(noised) + cover)

    def decrypt(self, body: Words, mask: Words, places: Rows, bits: int) -> Words:
        """Decrypt a reply, whose halves have been rounded to `reply_bits`. The body, like the
        result, has only the coefficients at `places`."""
        body_bits, mask_bits = reply_bits(bits)
        cover = ring.transformed(ring.scaled_up(mask, mask_bits)) * self.values
        noised = ring.scaled_up(body, body_bits) + ring.coefficients_of(cover)[:, places]
        return ring.scaled_down(noised, bits)
