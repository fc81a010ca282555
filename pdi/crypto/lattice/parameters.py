"""The parameters of BFV encryption and of its noise flooding, with their sources.

A ciphertext is a pair of polynomials (body, mask) modulo X^N + 1 and q. Under the secret key s,
body + mask * s = (q / t) * message + noise, and decryption is right while the noise is below
q / 2t, which is just under 2^117. A reply spends that margin as follows.

    flooding noise, at most 2^115                                    1/4
    rounding the body to REPLY_BODY_BITS                             1/8
    rounding the mask to REPLY_MASK_BITS                             1/2
    the noise that flooding hides, which is below 2^74               next to nothing

The third line is a sum of at most N rounding errors of half a unit each, where the margin is 1,024
units. By Hoeffding's inequality it passes 512 units with probability 2 exp(-64) < 2^-91.
"""

import math

from pdi.crypto.parameters import STATISTICAL_BITS

DEGREE = 8192
PLAIN_BITS = 32

# The six largest primes below 2^30 that are 1 modulo 2N. Ciphertexts use five, so q has 150 bits.
# SEAL adds the sixth to keys, and nothing that is sent uses it. For this degree and a ternary
# secret, the Homomorphic Encryption Security Standard (2018) allows 218 bits at 128-bit security;
# SEAL holds that table in util/hestdparms.h and checks the parameters against it.
PRIME_BITS = 30
PRIMES = (1073233921, 1073299457, 1073430529, 1073479681, 1073643521)
KEY_PRIME = 1073692673
MODULUS = math.prod(PRIMES)

# Errors are centred binomial, the difference of two sums of 21 bits, which gives the standard's
# deviation of 3.2 (SEAL, sample_poly_cbd in util/rlwe.cpp). A build of SEAL with Gaussian noise
# clips it at 19. Rounding (q / t) * message adds at most a half.
ERROR_BITS = 21
FRESH_NOISE = ERROR_BITS + 1

# Flooding noise is uniform on 2^116 integers. Shifting it by d changes its distribution by
# d / 2^116 in statistical distance, and these distances add up over all that a job returns.
FLOOD_BITS = 116
FLOOD_STATISTICAL_BITS = STATISTICAL_BITS + 2
JOB_NOISE_LIMIT = 1 << (FLOOD_BITS - FLOOD_STATISTICAL_BITS)

REPLY_BODY_BITS = 35
REPLY_MASK_BITS = 43


def reply_noise(entries: int, bound: int) -> int:
    """Return the most noise that a reply's coefficient has before flooding, if the plaintexts that
    went into it have `entries` entries in all, each of size at most `bound`.

    Each entry multiplies one coefficient of a fresh ciphertext's noise. The encryption of zero
    adds two products of an error and a ternary polynomial, and the random share adds a rounding.
    """
    return FRESH_NOISE * (entries * bound + 2 * DEGREE) + 1
