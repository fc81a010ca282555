"""BFV encryption (Fan and Vercauteren, ePrint 2012/144). `parameters.py` has the notation.

Only the holder of the secret key encrypts, so this is the scheme's symmetric form. Ciphertexts are
multiplied only by plaintexts, so there are no evaluation keys.

As it stands, such a product shows the holder the plaintexts that went into it: its mask is a known
linear function of them, and so is its noise. So it is *concealed* first. Adding an encryption of
zero makes the mask pseudorandom. Adding far larger noise, called flooding or smudging (Asharov et
al., Eurocrypt 2012), hides the noise. Subtracting a random share hides the message.
"""

import threading
from dataclasses import dataclass, field

import numpy as np

from pdi.arrays import Array, Rows, Words, chunks
from pdi.crypto.lattice.parameters import FLOOD_TERMS, JOB_DISTANCE_LIMIT, reply_bits
from pdi.crypto.lattice.ring import Residues, Ring
from pdi.crypto.primitives import prg
from pdi.errors import RefusedError

SEED_BYTES = 16
_LIMB_BITS = 29
"""The sum of a few products of a limb and a residue fits into 64 bits."""


class SecretKey:
    def __init__(self, ring: Ring) -> None:
        self._ring, self.values = ring, ring.transformed(ring.random_ternary()).astype(np.uint64)

    def encrypt(self, message: Array, bits: int) -> tuple[bytes, Residues]:
        """Encrypt N coefficients modulo 2^bits. Return a seed, which `Ring.uniform` expands into
        the transformed mask, and the transformed body."""
        ring, seed = self._ring, prg.random_bytes(SEED_BYTES)
        rounds_up = prg.random_words(ring.degree) >> 64 - bits < ring.remainders(message, bits)
        noised = ring.scaled_up(message, bits).view(np.int64) + (ring.random_error() + rounds_up)
        cover = (ring.moduli - ring.uniform(seed)) * self.values
        return seed, ring.reduced(ring.transformed(noised) + cover)

    def decrypt(self, body: Words, mask: Words, places: Rows, bits: int) -> Words:
        """Decrypt a reply, whose halves have been rounded to `reply_bits`. The body, like the
        result, has only the coefficients at `places`."""
        ring, (body_bits, mask_bits) = self._ring, reply_bits(bits)
        cover = ring.transformed(ring.scaled_up(mask, mask_bits)) * self.values
        noised = ring.scaled_up(body, body_bits) + ring.coefficients_of(cover)[:, places]
        return ring.scaled_down(noised, bits)


def conceal(
    ring: Ring, ciphertext: Words, public_key: Residues, places: Rows, bits: int
) -> tuple[Words, Residues, Words]:
    """Return the body's coefficients at `places`, the whole mask, and this party's shares of the
    message at those places, modulo 2^bits. The residues are not reduced.

    `ciphertext` is transformed, shaped (2, primes, N), and is overwritten. The public key is an
    encryption of zero, transformed too. The body needs no error of its own beside the flooding.
    """
    blinding = ring.random_ternary()
    ring.add_products(ciphertext[None, None], public_key[None, None], blinding[None, None])
    body, mask = map(ring.coefficients_of, ciphertext)
    mask += ring.moduli.astype(np.uint32) + ring.random_error().view(np.uint32)
    offsets = prg.random_words(len(places))
    cover = ring.scaled_up(offsets, bits) + flooding_noise(ring, len(places), ring.flood_bits(bits))
    return body[:, places] + cover, mask, -offsets


def flooding_noise(ring: Ring, count: int, bits: int) -> Residues:
    """Return the residues of sums of uniform integers from -2^(bits - 1) to 2^(bits - 1) - 1."""
    noise = np.tile(ring.residues_of(-FLOOD_TERMS << bits - 1), count)
    for limb in chunks(bits, _LIMB_BITS):
        digits = prg.random_words(FLOOD_TERMS, count) >> np.uint64(64 - (limb.stop - limb.start))
        noise += ring.residues_of(1 << limb.start) * digits.sum(axis=0)
    return ring.reduced(noise)


class NoiseBudget:
    """The statistical distance that a job's replies have used up. It depends on public sizes."""

    def __init__(self) -> None:
        self._lock, self._squares = threading.Lock(), 0.0

    def spend(self, distance: float) -> None:
        with self._lock:
            self._squares += distance**2
            if self._squares > JOB_DISTANCE_LIMIT**2:
                raise RefusedError(
                    "the job's encrypted matrix products are too large for their statistical "
                    "security; fill fewer columns or rows in one job"
                )


@dataclass
class LatticeKeys:
    """What a session remembers. Each key is set up by the first product that needs it."""

    budget: NoiseBudget
    """Shared by all the sessions of a job."""
    secret: dict[Ring, SecretKey] = field(default_factory=dict)
    public: dict[Ring, Residues] = field(default_factory=dict)
    """Encryptions of zero under the other party's keys."""
