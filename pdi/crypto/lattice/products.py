"""Additive shares of X^T Y, where one party has X and the other has Y.

The *encrypter* sends X under a key of its own. The *evaluator* multiplies by Y, subtracts random
shares and returns the result. Each learns only its shares modulo 2^bits, which by themselves are
uniform. A list of products takes one round trip, whoever encrypts each.

For X of (rows, m) and Y of (rows, k), traffic is about 1.1 kB * sqrt(rows * m * k) + 4.5 * m * k
bytes, and at least 14 * rows * m. Where Y's entries or the shares are too large for the smaller
ring, those figures are 2 kB and 19. `predicted_bytes` gives the exact traffic. The evaluator's time
grows with rows * m * k. It holds about twice the ciphertexts' traffic in memory, and up to 10 MB of
sums for each block of X's columns.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Words, ceil_div, chunks
from pdi.crypto.lattice import bfv, parameters
from pdi.crypto.lattice.packing import Packing, cheapest_packing
from pdi.crypto.lattice.parameters import MAX_PLAIN_BITS, reply_bits
from pdi.crypto.lattice.ring import (
    LARGE,
    MAX_COEFFICIENT,
    SMALL,
    Residues,
    Ring,
    aligned,
    by_stride,
)
from pdi.crypto.primitives import bits, simd
from pdi.crypto.session import Session
from pdi.errors import PeerError
from pdi.net.channel import Channel

Shares = Array
"""32-bit words, or 64-bit words for a product of more than 32 bits."""
Matrix = Array | Callable[[slice, slice], Array]
"""An array of integers, or a function that returns its block at the given rows and columns. The
function is asked for each entry once."""

_SEED_WORDS = bfv.SEED_BYTES // 8
_ENTRIES_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Product:
    """What both parties know of one product."""

    encrypter: int
    """ALICE or BOB: the party that has X. Only the residues of X modulo 2^bits matter."""
    rows: int
    encrypted_columns: int
    plain_columns: int
    bound: int = 1 << 16
    """The root mean square of Y's entries is at most this."""
    bits: int = 32
    """The width of the shares. Any bits above it are arbitrary."""

    def __post_init__(self) -> None:
        if not 1 <= self.bits <= MAX_PLAIN_BITS:
            raise ValueError(f"shares must have between 1 and {MAX_PLAIN_BITS} bits")

    @property
    def is_empty(self) -> bool:
        return not (self.rows and self.encrypted_columns and self.plain_columns)

    @property
    def ring(self) -> Ring:
        return SMALL if self.distance(SMALL) <= parameters.SMALL_RING_DISTANCE else LARGE

    def packing(self, ring: Ring) -> Packing:
        sizes = self.rows, self.encrypted_columns, self.plain_columns, self.bits
        return cheapest_packing(ring, *map(int, sizes))

    def distance(self, ring: Ring) -> float:
        """Return how far, in statistical distance, the replies are from ones that hide Y wholly."""
        squares = float(self.bound) ** 2 * self.rows * self.packing(ring).plain_columns
        variance = parameters.reply_variance(ring.degree, squares)
        shift = math.sqrt(variance * self.encrypted_columns * self.plain_columns)
        return math.ldexp(parameters.DISTANCE_PER_SHIFT * shift, -ring.flood_bits(self.bits))


def multiply(
    session: Session, products: Sequence[Product], matrices: Sequence[Matrix]
) -> list[Shares]:
    """Return this party's shares of each X^T Y, shaped (encrypted_columns, plain_columns).

    Both parties pass the same `products`, and each passes its own matrix of every one. To read a
    sum of two 32-bit shares as a signed number, view it as int32.
    """
    channel, keys = session.channel, session.lattice_keys
    shares = [
        np.zeros((p.encrypted_columns, p.plain_columns), np.uint64 if p.bits > 32 else np.uint32)
        for p in products
    ]
    encrypted, evaluated = (list[tuple[_Blocks, Matrix, Shares]]() for _ in range(2))
    for product, matrix, result in zip(products, matrices, shares, strict=True):
        mine = product.encrypter == session.party
        width = product.encrypted_columns if mine else product.plain_columns
        if not callable(matrix) and matrix.shape != (product.rows, width):
            raise ValueError(f"a matrix of shape {matrix.shape} does not belong to {product}")
        if not product.is_empty:
            keys.budget.spend(product.distance(product.ring))
            (encrypted if mine else evaluated).append((_Blocks(product), matrix, result))

    for blocks, matrix, _ in encrypted:
        if blocks.ring not in keys.secret:
            key = keys.secret[blocks.ring] = bfv.SecretKey(blocks.ring)
            blocks.send_encrypted(channel, key, np.zeros((1, 1), np.uint64))
        for rows in blocks.rows:
            entries = _block(matrix, rows, slice(0, blocks.product.encrypted_columns))
            for columns in blocks.encrypted:
                blocks.send_encrypted(channel, keys.secret[blocks.ring], entries[:, columns])
    for blocks, matrix, result in evaluated:
        if blocks.ring not in keys.public:
            keys.public[blocks.ring] = blocks.receive_encrypted(channel)
        blocks.evaluate(channel, keys.public[blocks.ring], matrix, result)
    for blocks, _, result in encrypted:
        blocks.decrypt(channel, keys.secret[blocks.ring], result)
    return shares


def predicted_bytes(products: Sequence[Product]) -> int:
    """Return what `multiply` sends in both directions together, apart from the public keys. Each
    of those is one ciphertext."""
    words = 0
    for blocks in (_Blocks(product) for product in products if not product.is_empty):
        words += len(blocks.rows) * len(blocks.encrypted) * blocks.ciphertext_words
        sizes = (
            _length(own) * _length(other) for own in blocks.encrypted for other in blocks.plain
        )
        words += sum(sum(blocks.reply_words(entries)) for entries in sizes)
    return 8 * words


class _Blocks:
    """A product's matrices cut into blocks, and the messages that carry those."""

    def __init__(self, product: Product) -> None:
        self.product, self.ring = product, (ring := product.ring)
        self.packing = packing = product.packing(ring)
        self.rows = chunks(product.rows, packing.rows)
        self.encrypted = chunks(product.encrypted_columns, packing.encrypted_columns)
        self.plain = chunks(product.plain_columns, packing.plain_columns)
        self._shape, self._widths = (len(ring.primes), ring.degree), reply_bits(product.bits)
        body_words = bits.tight_words(math.prod(self._shape), [ring.prime_bits])
        self.ciphertext_words = _SEED_WORDS + body_words

    def reply_words(self, entries: int) -> list[int]:
        """Return the lengths of the body and the mask of a reply that holds so many entries."""
        halves = zip((entries, self.ring.degree), self._widths, strict=True)
        return [bits.tight_words(count, [width]) for count, width in halves]

    def send_encrypted(self, channel: Channel, key: bfv.SecretKey, block: Array) -> None:
        message = self.packing.encrypted_polynomial(block, self.ring.degree)
        seed, body = key.encrypt(message, self.product.bits)
        channel.send(seed + _pack(body, self.ring.prime_bits).tobytes())

    def receive_encrypted(self, channel: Channel) -> Residues:
        seed, packed = np.split(channel.receive((self.ciphertext_words,)), [_SEED_WORDS])
        body = _unpack(packed, self.ring.prime_bits, math.prod(self._shape)).reshape(self._shape)
        if (body >= self.ring.moduli).any():
            raise PeerError("the peer sent a ciphertext with a coefficient that is out of range")
        return np.stack((body.astype(np.uint32), self.ring.uniform(seed.tobytes())))

    def evaluate(self, channel: Channel, key: Residues, matrix: Matrix, shares: Shares) -> None:
        ring, packing = self.ring, self.packing
        ciphertexts = aligned(len(self.rows), len(self.encrypted), *key.shape)
        for ciphertext in ciphertexts.reshape(-1, *key.shape):
            ciphertext[...] = by_stride(self.receive_encrypted(channel), packing.stride)
        for columns, sums in zip(self.plain, self._multiplied(ciphertexts, matrix), strict=True):
            for output, strided in zip(self.encrypted, sums, strict=True):
                places = packing.result_places(_length(output), _length(columns))
                ciphertext = by_stride(strided, ring.degree // packing.stride)
                body, mask, kept = bfv.conceal(ring, ciphertext, key, places, self.product.bits)
                shares[output, columns] = kept.reshape(_length(output), -1)
                rounded = map(ring.scaled_down, list[Array]((body, mask)), self._widths)
                channel.send(np.concatenate(list(map(_pack, rounded, self._widths))))

    def decrypt(self, channel: Channel, key: bfv.SecretKey, shares: Shares) -> None:
        for columns in self.plain:
            for output in self.encrypted:
                places = self.packing.result_places(_length(output), _length(columns))
                words = self.reply_words(len(places))
                halves = np.split(channel.receive((sum(words),)), words[:1])
                body, mask = map(_unpack, halves, self._widths, (len(places), self.ring.degree))
                message = key.decrypt(body, mask, places, self.product.bits)
                shares[output, columns] = message.reshape(_length(output), -1)

    def _multiplied(self, ciphertexts: Residues, matrix: Matrix) -> Iterator[Words]:
        """Yield the encrypted result for each block of Y's columns. Each overwrites an earlier one.

        A stride of s makes a block's transform s times smaller, so s blocks are multiplied
        together, and the ciphertexts are read once for all of them.
        """
        product, packing = self.product, self.packing
        width = packing.plain_columns * packing.stride
        height = packing.rows * (_ENTRIES_AT_ONCE // (packing.rows * width))
        room = simd.aligned(min(packing.stride, len(self.plain)), *ciphertexts.shape[1:])
        allowed = float(product.bound) ** 2 * product.rows * product.plain_columns
        for columns in chunks(product.plain_columns, width):
            sums = room[: ceil_div(_length(columns), packing.plain_columns)]
            sums.fill(0)
            for rows in chunks(product.rows, height):
                entries = _block(matrix, rows, columns)
                allowed -= np.einsum("rc,rc->", entries, entries, dtype=np.float64)
                if allowed < 0 or max(-int(entries.min()), int(entries.max())) > MAX_COEFFICIENT:
                    raise ValueError(f"a plaintext matrix exceeds its bound of {product.bound}")
                terms = ciphertexts[rows.start // packing.rows :]
                plaintexts = packing.plain_polynomials(entries)
                self.ring.add_products(sums, terms, plaintexts, packing.stride)
            yield from sums


def _block(matrix: Matrix, rows: slice, columns: slice) -> Array:
    block = matrix(rows, columns) if callable(matrix) else matrix[rows, columns]
    if block.shape != (_length(rows), _length(columns)) or block.dtype.kind not in "biu":
        raise ValueError(
            f"expected integers of shape {(_length(rows), _length(columns))}, "
            f"and got {block.dtype} of shape {block.shape}"
        )
    return block


def _pack(numbers: Array, width: int) -> Words:
    return bits.pack_tightly(numbers.astype(np.uint64, copy=False).reshape(-1, 1), [width])


def _unpack(words: Words, width: int, count: int) -> Words:
    return bits.unpack_tightly(words, [width], count).reshape(-1)


def _length(block: slice) -> int:
    return int(block.stop - block.start)
