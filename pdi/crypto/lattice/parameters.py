"""The parameters of BFV encryption and of its noise flooding, with their sources.

A ciphertext is a pair of polynomials (body, mask) modulo X^N + 1 and q. Messages are modulo
t = 2^bits, and each product chooses its own `bits`. Under the secret key s,
body + mask * s = (q / t) * message + noise, and decryption is right while the noise is below
q / 2t. A reply spends that margin as follows.

    flooding noise                                                   3/8
    rounding the body to bits + 4                                    1/16
    rounding the mask to bits + 11                                   1/2
    the noise that flooding hides                                    under 2^-20

The third line is a sum of at most N rounding errors, with the key's random signs, where the margin
is 1,024 units. Each error is below 0.555 units: a half, and what `Ring.scaled_down` may add. By
Hoeffding's inequality the sum passes 512 units with probability below 2^-73.
"""

from pdi.crypto.parameters import STATISTICAL_BITS

MAX_PLAIN_BITS = 46

# Each degree N has primes below 2^30 that are 1 modulo 2N, whose product q has 106 and 150 bits.
# For these degrees and a ternary secret, 128-bit security allows 106 and 214 bits, whatever t is
# (Bossuat et al., Security Guidelines for Implementing Homomorphic Encryption, ePrint 2024/463).
PRIMES = {
    4096: (94789633, 94863361, 94887937, 94904321),
    8192: (1073233921, 1073299457, 1073430529, 1073479681, 1073643521),
}

# Errors are centred binomial, the difference of two sums of 21 bits, which gives the standard's
# deviation of 3.2 (as in SEAL, sample_poly_cbd in util/rlwe.cpp). Rounding (q / t) * message at
# random keeps their mean at zero, and adds at most a quarter to their variance.
ERROR_BITS = 21
FRESH_VARIANCE = ERROR_BITS / 2 + 1 / 4

# Flooding noise is the sum of three numbers that are uniform on W integers. Its Fisher information
# is 4.57 / W^2, so a shift by d moves it by at most 1.07 d / W in Hellinger distance, taken as the
# Euclidean distance between the roots of the probabilities. That bounds the statistical distance,
# and over independent coefficients its squares add up.
FLOOD_TERMS, DISTANCE_PER_SHIFT = 3, 1.07
JOB_DISTANCE_LIMIT = 2.0 ** -(STATISTICAL_BITS + 2)
SMALL_RING_DISTANCE = JOB_DISTANCE_LIMIT / 4
"""A product takes the smaller ring, which sends 40% less, if its distance there is below this."""


def reply_bits(bits: int) -> tuple[int, int]:
    """Return the widths to which a reply's body and mask are rounded, for messages of `bits`."""
    return bits + 4, bits + 11


def reply_variance(degree: int, squares: float) -> float:
    """Bound the mean square of a reply's noise before flooding, given the sum of the squared
    entries of the plaintexts that went into it.

    Each entry multiplies one coefficient of a fresh ciphertext's noise, and those are independent.
    The encryption of zero adds two products of an error and a ternary polynomial, and the random
    share adds a rounding.
    """
    return FRESH_VARIANCE * squares + 2 * degree * ERROR_BITS**2 + 1
