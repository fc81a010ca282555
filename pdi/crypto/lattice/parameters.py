"""The parameters of BFV encryption and of its noise flooding, with their sources.

A ciphertext is a pair of polynomials (body, mask) modulo X^N + 1 and q. Messages are modulo
t = 2^bits, and each product chooses its own `bits`. Under the secret key s,
body + mask * s = (q / t) * message + noise, and decryption is right while the noise is below
q / 2t, which is just under 2^(149 - bits). A reply spends that margin as follows.

    flooding noise                                                   1/4
    rounding the body to bits + 3                                    1/8
    rounding the mask to bits + 11                                   1/2
    the noise that flooding hides                                    under 2^-42

The third line is a sum of at most N rounding errors, with the key's random signs, where the margin
is 1,024 units. Each error is below 0.555 units: a half, and what `ring.scaled_down` may add. By
Hoeffding's inequality the sum passes 512 units with probability below 2^-73.
"""

import math

from pdi.crypto.parameters import STATISTICAL_BITS

DEGREE = 8192
MAX_PLAIN_BITS = 46

# Five primes below 2^30 that are 1 modulo 2N, so q has 150 bits. For this degree and a ternary
# secret, the Homomorphic Encryption Security Standard (2018) allows 218 bits at 128-bit security.
# Microsoft SEAL holds that table in util/hestdparms.h. Security does not depend on t.
PRIME_BITS = 30
PRIMES = (1073233921, 1073299457, 1073430529, 1073479681, 1073643521)
MODULUS = math.prod(PRIMES)

# Errors are centred binomial, the difference of two sums of 21 bits, which gives the standard's
# deviation of 3.2 (as in SEAL, sample_poly_cbd in util/rlwe.cpp). Rounding (q / t) * message down
# adds less than one.
ERROR_BITS = 21
FRESH_NOISE = ERROR_BITS + 1

# Shifting a number that is uniform on 2^f integers by d changes its distribution by d / 2^f in
# statistical distance. These distances add up over all that a job returns, to at most this.
JOB_DISTANCE_LIMIT = 2.0 ** -(STATISTICAL_BITS + 2)


def flood_bits(bits: int) -> int:
    """Return f such that flooding noise is uniform on 2^f integers, for messages of `bits`."""
    return MODULUS.bit_length() - 2 - bits


def reply_bits(bits: int) -> tuple[int, int]:
    """Return the widths to which a reply's body and mask are rounded, for messages of `bits`."""
    return bits + 3, bits + 11


def reply_noise(entries: int, bound: int) -> int:
    """Return the most noise that a reply's coefficient has before flooding, if the plaintexts that
    went into it have `entries` entries in all, each of size at most `bound`.

    Each entry multiplies one coefficient of a fresh ciphertext's noise. The encryption of zero
    adds two products of an error and a ternary polynomial, and the random share adds a rounding.
    """
    return FRESH_NOISE * (entries * bound + 2 * DEGREE) + 1
