"""Arithmetic on polynomials modulo X^N + 1 and q.

A polynomial is held as its residues modulo each prime, shaped (primes, N). It is *transformed* when
it holds its values at the roots of X^N + 1, where multiplication is entry by entry. The transform
is the constant-geometry form of the number-theoretic transform with Harvey's butterflies (Faster
arithmetic for number-theoretic transforms, 2014): every layer is one loop over 32-bit words, which
the compiler turns into vector instructions.

A polynomial in X^s, where the *stride* s is a power of two, has only N / s different values, each
at s neighbouring places. A transform of size N / s finds them, which is over s times as fast.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from pdi.arrays import Array, Words, chunks
from pdi.crypto.lattice.parameters import ERROR_BITS, PRIMES
from pdi.crypto.primitives import prg, simd
from pdi.jit import inlined, kernel

Residues = NDArray[np.uint32]

MAX_COEFFICIENT = 1 << 28
"""No coefficient of a plaintext is larger in absolute value."""
TILE = 512
"""How many places are multiplied at a time. A plaintext's transform must fill at least one tile."""
_TERMS = 15
"""So many products of two residues fit into 64 bits, on top of a sum that has been folded."""


class Ring:
    def __init__(self, degree: int, primes: tuple[int, ...]) -> None:
        self.degree, self.primes, self.modulus = degree, primes, math.prod(primes)
        self.moduli, self.prime_bits = np.array(primes, np.uint64)[:, None], primes[0].bit_length()
        self._cofactor_inverses = np.array([[pow(self.modulus // p, -1, p)] for p in primes], "u8")
        self._reciprocals = np.array([divmod((1 << 96) // p, 1 << 32) for p in primes], np.uint64)

    def flood_bits(self, bits: int) -> int:
        """Return f such that each term of the flooding noise is uniform on 2^f integers."""
        return self.modulus.bit_length() - 3 - bits

    def residues_of(self, number: int, power: int = 1) -> Words:
        return np.array([[pow(number, power, prime)] for prime in self.primes], np.uint64)

    def reduced(self, numbers: Array, factors: Words | None = None) -> Residues:
        """Multiply each row of 64-bit numbers by its factor, modulo its prime."""
        residues = np.empty(numbers.shape, np.uint32)
        factors = np.ones_like(self.moduli) if factors is None else factors
        _reduce(np.ascontiguousarray(numbers, np.uint64), factors, self.moduli, residues)
        return residues

    def uniform(self, seed: bytes) -> Residues:
        """Expand a seed into a uniform polynomial by rejection. It is as uniform if transformed."""
        stream, polynomial = prg.Stream(seed), np.empty((len(self.primes), self.degree), np.uint32)
        for residues, prime in zip(polynomial, self.primes, strict=True):
            accepted = np.empty(0, np.uint32)
            while len(accepted) < self.degree:
                drawn = stream.words(self.degree // 2 + 32).view(np.uint32) >> 32 - self.prime_bits
                accepted = np.concatenate((accepted, drawn[drawn < prime]))
            residues[:] = accepted[: self.degree]
        return polynomial

    def random_ternary(self) -> NDArray[np.int32]:
        words = prg.random_words(self.degree)
        return (words - words // 3 * 3).astype(np.int32) - 1  # several times as fast as `%`

    def random_error(self) -> NDArray[np.int32]:
        words, ones = prg.random_words(self.degree), (1 << ERROR_BITS) - 1
        first, second = np.bitwise_count(words & ones), np.bitwise_count(words >> 32 & ones)
        return np.asarray(first.astype(np.int32) - second)

    def remainders(self, numbers: Array, bits: int) -> Words:
        """Return q * numbers modulo 2^bits."""
        multiples = numbers.astype(np.uint64) * np.uint64(self.modulus % (1 << bits))
        return np.asarray(multiples & (1 << bits) - 1, np.uint64)

    def scaled_up(self, numbers: Array, bits: int) -> Words:
        """Return the residues of floor(q * numbers / 2^bits).

        That is (q * numbers - remainder) / 2^bits, and q vanishes modulo each of its primes.
        """
        remainders = np.tile(self.remainders(numbers, bits), self.moduli.shape)
        return self.reduced(remainders, self.residues_of(-1 << bits, -1)).astype(np.uint64)

    def scaled_down(self, residues: Array, bits: int) -> Words:
        """Return x * 2^bits / q modulo 2^bits, rounded, from residues of x, reduced or not.

        By the Chinese remainder theorem, x / q is the fractional part of a sum of weights / prime.
        It is summed here with 64 binary places, and is right to within seven in the last place.
        """
        weights = self.reduced(residues, self._cofactor_inverses).astype(np.uint64)
        fractions = weights * self._reciprocals[:, :1] + (weights * self._reciprocals[:, 1:] >> 32)
        return np.asarray(fractions.sum(axis=0) + np.uint64(1 << 63 - bits) >> 64 - bits)

    def transformed(self, coefficients: Array) -> Residues:
        """Transform a polynomial, given as signed coefficients or as their residues."""
        rows = np.broadcast_to(coefficients, (len(self.primes), self.degree)).astype("i4", "C")
        values, spare, twiddles = aligned(*rows.shape), aligned(self.degree), _twiddles(self, 1)
        for index, prime in enumerate(self.primes):
            _transform(rows[index, None], prime, twiddles[index], values[index, None], spare)
        return values

    def coefficients_of(self, values: Array) -> Residues:
        """Undo the transform. The values need not be reduced; the results are below 2 * prime."""
        coefficients, spare = aligned(*values.shape), aligned(self.degree)
        coefficients[:] = self.reduced(values, self.residues_of(self.degree, -1))
        for index, prime in enumerate(self.primes):
            _untransform(coefficients[index], prime, _twiddles(self, -1)[index], spare)
        return coefficients

    def add_products(
        self, sums: Words, ciphertexts: Residues, plaintexts: NDArray[np.int32], stride: int = 1
    ) -> None:
        """Add ciphertexts[j, i] * plaintexts[j, k] to sums[k, i], for all i, j and k.

        `sums` is (blocks, outputs, 2, primes, N) and `ciphertexts` is (terms, outputs, 2, primes,
        N). Both are transformed and ordered `by_stride`, and the sums are not reduced. `plaintexts`
        is (terms, blocks, coefficients), and those belong to the powers of X^stride.
        """
        blocks, points = len(sums), self.degree // stride
        sums = sums.reshape(blocks, -1, len(self.primes), self.degree)
        ciphertexts = ciphertexts.reshape(-1, *sums.shape[1:])

        def add(index: int, prime: int) -> None:
            values, spare = aligned(min(len(plaintexts), _TERMS) * blocks, points), aligned(points)
            for part in chunks(len(plaintexts), _TERMS):
                rows = plaintexts[part].reshape(-1, plaintexts.shape[2])
                _transform(rows, prime, _twiddles(self, 1)[index], values, spare)
                _add_products(sums, ciphertexts[part], values[: len(rows)], index, 2**32 % prime)

        # The primes are independent of each other. One polynomial is not worth a thread.
        with ThreadPoolExecutor(2) as pool:
            each = pool.map if plaintexts[..., 0].size > 1 else map
            list(each(add, range(len(self.primes)), self.primes))


SMALL, LARGE = (Ring(*own) for own in PRIMES.items())


def by_stride(values: Array, stride: int) -> Array:
    """Reorder the last axis: first the places that are 0 modulo the stride, then 1, and so on.
    Reordering by N / stride undoes this."""
    return values.reshape(*values.shape[:-1], -1, stride).swapaxes(-1, -2).reshape(values.shape)


def aligned(*shape: int) -> Residues:
    """Return an empty array that starts on a cache line."""
    return simd.aligned(*shape[:-1], shape[-1] // 2).view(np.uint32)


@functools.cache
def _twiddles(ring: Ring, direction: int) -> Residues:
    """Return each butterfly's factor w and floor(w * 2^32 / prime): (primes, layers, 2, N / 2)."""
    places, depth, half = np.arange(ring.degree), ring.degree.bit_length() - 1, ring.degree // 2
    reversed_bits = sum((places >> bit & 1) << (depth - 1 - bit) for bit in range(depth))
    groups = 1 << np.arange(depth)[:, None]
    exponents = np.asarray(reversed_bits)[groups + places[:half] % groups]
    table = aligned(len(ring.primes), depth, 2, half)
    for layers, prime in zip(table, ring.primes, strict=True):
        non_square = next(n for n in range(2, prime) if pow(n, prime // 2, prime) != 1)
        root = pow(non_square, direction * (prime // (2 * ring.degree)), prime)
        powers = np.ones(1, np.uint64)
        while len(powers) < ring.degree:
            powers = np.concatenate((powers, powers * pow(root, len(powers), prime) % prime))
        layers[:, 0], layers[:, 1] = powers[exponents], ((powers << 32) // prime)[exponents]
    return table


@kernel
def _transform(
    coefficients: NDArray[np.int32],
    prime: int,
    twiddles: Residues,
    values: Residues,
    spare: Residues,
) -> None:
    """Transform each row, at the size of `spare`. Between layers, numbers stay below 4 * prime,
    which is below 2^32."""
    once, layers = np.uint32(prime), 0
    while 1 << layers < len(spare):
        layers += 1
    for row in range(len(coefficients)):
        given, result = coefficients[row], values[row]
        source, target = (spare, result) if layers % 2 else (result, spare)
        for place in range(len(given)):
            number = given[place]
            source[place] = np.uint32(number + 3 * once) if number < 0 else np.uint32(number)
        for place in range(len(given), len(source)):
            source[np.uint64(place)] = 0
        for layer in range(layers):
            _layer(source, target, twiddles[layer, 0], twiddles[layer, 1], once)
            source, target = target, source
        for place in range(len(result)):
            result[place] = _below(result[place], once)


@kernel
def _untransform(values: Residues, prime: int, twiddles: Residues, spare: Residues) -> None:
    """Replace the values by N times the coefficients."""
    source, target = values, spare
    for layer in range(len(twiddles) - 1, -1, -1):
        _undo_layer(source, target, twiddles[layer, 0], twiddles[layer, 1], np.uint32(prime))
        source, target = target, source
    for place in range(len(values)):
        values[place] = source[place]


@kernel
def _reduce(numbers: Words, factors: Words, primes: Words, residues: Residues) -> None:
    for index in range(len(numbers)):
        prime, factor = np.int64(primes[index, 0]), np.int64(factors[index, 0])
        shifted = (factor << 32) % prime
        low_factor, low_quotient = np.uint32(factor), np.uint32((factor << 32) // prime)
        high_factor, high_quotient = np.uint32(shifted), np.uint32((shifted << 32) // prime)
        once, row, results = np.uint32(prime), numbers[index], residues[index]
        for place in range(len(row)):
            low = _times(np.uint32(row[place]), low_factor, low_quotient, once)
            high = _times(np.uint32(row[place] >> np.uint64(32)), high_factor, high_quotient, once)
            results[place] = _below(np.uint32(low + high), once)


@inlined
def _below(number: np.uint32, prime: np.uint32) -> np.uint32:
    """Reduce a number that is below 4 * prime. A difference that wraps around is never the less."""
    number = min(number, np.uint32(number - np.uint32(2 * prime)))
    return min(number, np.uint32(number - prime))


@inlined
def _layer(
    source: Residues, target: Residues, factors: Residues, quotients: Residues, prime: np.uint32
) -> None:
    # numba widens every result to 64 bits; casting each one back keeps the vector lanes narrow.
    twice, upper = np.uint32(2 * prime), source[len(source) // 2 :]
    for place in range(len(source) // 2):
        low = min(source[place], np.uint32(source[place] - twice))
        product = _times(upper[place], factors[place], quotients[place], prime)
        target[2 * place] = np.uint32(low + product)
        target[2 * place + 1] = np.uint32(np.uint32(low - product) + twice)


@inlined
def _undo_layer(
    source: Residues, target: Residues, factors: Residues, quotients: Residues, prime: np.uint32
) -> None:
    """Take and give numbers below 2 * prime, and double them on the way."""
    twice, upper = np.uint32(2 * prime), target[len(target) // 2 :]
    for place in range(len(source) // 2):
        even, odd = source[2 * place], source[2 * place + 1]
        total, difference = np.uint32(even + odd), np.uint32(np.uint32(even - odd) + twice)
        target[place] = min(total, np.uint32(total - twice))
        upper[place] = _times(difference, factors[place], quotients[place], prime)


@inlined
def _times(
    number: np.uint32, factor: np.uint32, quotient: np.uint32, prime: np.uint32
) -> np.uint32:
    """Shoup's multiplication: the product modulo the prime, below 2 * prime."""
    multiple = np.uint32(np.uint64(number) * np.uint64(quotient) >> np.uint64(32))
    return np.uint32(np.uint32(number * factor) - np.uint32(multiple * prime))


@kernel
def _add_products(
    sums: Words, ciphertexts: Residues, values: Residues, index: int, carry: int
) -> None:
    """Add the products modulo one prime. `values` has a row for each term and block. A tile of the
    ciphertexts stays in the cache while all blocks use it."""
    for half in range(0, sums.shape[1], 2):
        for start in range(0, sums.shape[3], TILE):
            for block in range(len(sums)):
                bodies = sums[block, half, index, start:]
                masks = sums[block, half + 1, index, start:]
                for place in range(TILE):
                    bodies[place] = _folded(bodies[place], np.uint32(carry))
                    masks[place] = _folded(masks[place], np.uint32(carry))
                for term in range(len(ciphertexts)):
                    body = ciphertexts[term, half, index, start:]
                    mask = ciphertexts[term, half + 1, index, start:]
                    plain = values[term * len(sums) + block, start & values.shape[1] - 1 :]
                    for place in range(TILE):
                        factor = np.uint64(plain[place])
                        bodies[place] += np.uint64(body[place]) * factor
                        masks[place] += np.uint64(mask[place]) * factor


@inlined
def _folded(total: np.uint64, carry: np.uint32) -> np.uint64:
    """Return a number below 2^58 with the same residue, given `carry`, which is 2^32 modulo the
    prime. For each of the primes, the carry is below 2^25."""
    return (total >> np.uint64(32)) * np.uint64(carry) + np.uint64(np.uint32(total))
