"""Making a computed ciphertext safe to return to the holder of the key.

As it stands, such a ciphertext shows the plaintexts that went into it: its mask is a known linear
function of them, and so is its noise. Adding an encryption of zero makes the mask pseudorandom.
Adding far larger noise, called flooding or smudging (Asharov et al., Eurocrypt 2012), hides the
noise. Subtracting a random share hides the message. SEAL has no call for flooding.
"""

import threading

import numpy as np

from pdi.arrays import Rows, Words
from pdi.crypto.lattice import ring
from pdi.crypto.lattice.parameters import (
    FLOOD_BITS,
    JOB_NOISE_LIMIT,
    PLAIN_BITS,
    PRIMES,
)
from pdi.crypto.primitives import prg
from pdi.errors import RefusedError

_LIMBS = 4
_LIMB_BITS = FLOOD_BITS // _LIMBS
_LIMB_WEIGHTS = np.array(
    [[pow(2, limb * _LIMB_BITS, prime) for limb in range(_LIMBS)] for prime in PRIMES], np.uint64
)
_CENTRE = ring.per_prime([-(1 << FLOOD_BITS - 1)] * len(PRIMES))


class NoiseBudget:
    """The total noise that a job's flooding has had to hide. It depends on public sizes only."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._spent = 0

    def spend(self, noise: int) -> None:
        with self._lock:
            self._spent += noise
            if self._spent > JOB_NOISE_LIMIT:
                raise RefusedError(
                    "the job's encrypted matrix products are too large for their statistical "
                    "security; fill fewer columns or rows in one job"
                )


def conceal(
    ciphertext: Words, public_key: ring.Residues, places: Rows
) -> tuple[Words, ring.Residues, ring.Residues]:
    """Return the body's coefficients at `places`, the whole mask, and this party's shares of the
    message at those places. The residues are not reduced.

    `ciphertext` is transformed, shaped (2, primes, N), and is overwritten. The public key is an
    encryption of zero, transformed too. The body needs no error of its own beside the flooding.
    """
    blinding = ring.random_ternary()
    ring.add_products(ciphertext[None, None], public_key[None, None], blinding[None, None])
    body, mask = map(ring.coefficients_of, ciphertext)
    mask += ring.MODULI.astype(np.uint32) + ring.random_error().view(np.uint32)
    offsets = prg.random_words(len(places)).astype(np.uint32)
    cover = ring.scaled_up(offsets, PLAIN_BITS) + flooding_noise(len(places))
    return body[:, places] + cover, mask, -offsets


def flooding_noise(count: int) -> ring.Residues:
    """Return the residues of uniform integers from -2^115 to 2^115 - 1."""
    limbs = prg.random_words(_LIMBS, count) >> 64 - _LIMB_BITS
    return ring.reduced(_LIMB_WEIGHTS @ limbs + _CENTRE)
