"""Making a computed ciphertext safe to return to the holder of the key.

As it stands, such a ciphertext shows the plaintexts that went into it: its mask is a known linear
function of them, and so is its noise. Adding an encryption of zero makes the mask pseudorandom.
Adding far larger noise, called flooding or smudging (Asharov et al., Eurocrypt 2012), hides the
noise. Subtracting a random share hides the message.
"""

import threading

import numpy as np

from pdi.arrays import Rows, Words, chunks
from pdi.crypto.lattice import ring
from pdi.crypto.lattice.parameters import JOB_DISTANCE_LIMIT, PRIMES, flood_bits
from pdi.crypto.primitives import prg
from pdi.errors import RefusedError

_LIMB_BITS = 29
"""The sum of a few products of a limb and a residue fits into 64 bits."""


class NoiseBudget:
    """The statistical distance that a job's replies have used up. It depends on public sizes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._spent = 0.0

    def spend(self, distance: float) -> None:
        with self._lock:
            self._spent += distance
            if self._spent > JOB_DISTANCE_LIMIT:
                raise RefusedError(
                    "the job's encrypted matrix products are too large for their statistical "
                    "security; fill fewer columns or rows in one job"
                )


def conceal(
    ciphertext: Words, public_key: ring.Residues, places: Rows, bits: int
) -> tuple[Words, ring.Residues, Words]:
    """Return the body's coefficients at `places`, the whole mask, and this party's shares of the
    message at those places, modulo 2^bits. The residues are not reduced.

    `ciphertext` is transformed, shaped (2, primes, N), and is overwritten. The public key is an
    encryption of zero, transformed too. The body needs no error of its own beside the flooding.
    """
    blinding = ring.random_ternary()
    ring.add_products(ciphertext[None, None], public_key[None, None], blinding[None, None])
    body, mask = map(ring.coefficients_of, ciphertext)
    mask += ring.MODULI.astype(np.uint32) + ring.random_error().view(np.uint32)
    offsets = prg.random_words(len(places))
    cover = ring.scaled_up(offsets, bits) + flooding_noise(len(places), flood_bits(bits))
    return body[:, places] + cover, mask, -offsets


def flooding_noise(count: int, bits: int) -> ring.Residues:
    """Return the residues of uniform integers from -2^(bits - 1) to 2^(bits - 1) - 1."""
    noise = np.tile(ring.per_prime([-(1 << bits - 1)] * len(PRIMES)), count)
    for limb in chunks(bits, _LIMB_BITS):
        digits = prg.random_words(count) >> np.uint64(64 - (limb.stop - limb.start))
        noise += ring.per_prime([1 << limb.start] * len(PRIMES)) * digits
    return ring.reduced(noise)
