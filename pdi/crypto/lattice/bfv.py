"""The key holder's half of BFV encryption (Fan and Vercauteren, ePrint 2012/144).

Microsoft SEAL checks the parameters, draws the key and the errors, encrypts and decrypts. Its
Python binding has no access to coefficients, so they pass through SEAL's uncompressed serial form,
in which they come last.
"""

import functools

import numpy as np
import seal

from pdi.arrays import Array, Words
from pdi.crypto.lattice import ring
from pdi.crypto.lattice.parameters import (
    DEGREE,
    KEY_PRIME,
    PLAIN_BITS,
    PRIMES,
    REPLY_BODY_BITS,
    REPLY_MASK_BITS,
)
from pdi.crypto.primitives import prg

SEED_BYTES = 16
_UNCOMPRESSED = seal.compr_mode_type.none
_REPLY_PRIMES = 2
"""SEAL decrypts under the fewest primes whose product exceeds the plaintext modulus."""


@functools.cache
def context() -> seal.SEALContext:
    parameters = seal.EncryptionParameters(seal.scheme_type.bfv)
    parameters.set_poly_modulus_degree(DEGREE)
    parameters.set_coeff_modulus([seal.Modulus(prime) for prime in (*PRIMES, KEY_PRIME)])
    parameters.set_plain_modulus(1 << PLAIN_BITS)
    return seal.SEALContext(parameters, True, seal.sec_level_type.tc128)


class SecretKey:
    """A fresh key, for use by one thread."""

    def __init__(self) -> None:
        generator = seal.KeyGenerator(context())
        self._encryptor = seal.Encryptor(context(), generator.secret_key())
        self._decryptor = seal.Decryptor(context(), generator.secret_key())
        self._plain_header = seal.Plaintext(DEGREE).to_bytes(_UNCOMPRESSED)[: -8 * DEGREE]
        reply = self._encryptor.encrypt_symmetric(seal.Plaintext(DEGREE))
        seal.Evaluator(context()).mod_switch_to_inplace(reply, context().last_parms_id())
        self._reply_header = reply.to_string(_UNCOMPRESSED)[: -16 * _REPLY_PRIMES * DEGREE]

        # The ciphertext (0, q / t) decrypts to the key itself.
        body, mask = np.zeros((2, DEGREE), np.uint64)
        mask[0] = 1 << (REPLY_MASK_BITS - PLAIN_BITS)
        self.values = ring.transformed(self.decrypt(body, mask).view(np.int32))
        """The key, transformed."""

    def encrypt(self, message: Array) -> tuple[bytes, ring.Residues]:
        """Encrypt N coefficients modulo 2^32. Return a seed, which `ring.uniform` expands into
        the transformed mask, and the transformed body.

        The binding does not offer SEAL's seeded ciphertexts. Exchanging SEAL's mask for another
        under the same key keeps the message and the error, and halves what has to be sent.
        """
        plaintext = seal.Plaintext()
        plaintext.load_bytes(context(), self._plain_header + message.astype(np.uint64).tobytes())
        serial = self._encryptor.encrypt_symmetric(plaintext).to_string(_UNCOMPRESSED)
        residues = np.frombuffer(serial[-16 * len(PRIMES) * DEGREE :], np.uint64)
        body, mask = map(ring.transformed, residues.reshape(2, len(PRIMES), DEGREE))
        seed = prg.random_bytes(SEED_BYTES)
        return seed, ring.reduced(body + (mask + ring.MODULI - ring.uniform(seed)) * self.values)

    def decrypt(self, body: Words, mask: Words) -> ring.Residues:
        """Decrypt a ciphertext whose halves have been rounded to the widths of a reply."""
        halves = (
            ring.scaled_up(body, REPLY_BODY_BITS, _REPLY_PRIMES),
            ring.scaled_up(mask, REPLY_MASK_BITS, _REPLY_PRIMES),
        )
        ciphertext = seal.Ciphertext()
        ciphertext.load_bytes(context(), self._reply_header + np.stack(halves).tobytes())
        serial = self._decryptor.decrypt(ciphertext).to_bytes(_UNCOMPRESSED)
        significant = np.frombuffer(serial[len(self._plain_header) :], np.uint64)
        message = np.zeros(DEGREE, np.uint32)
        message[: len(significant)] = significant
        return message
