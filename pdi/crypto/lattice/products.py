"""Additive shares of X^T Y, where one party has X and the other has Y.

The *encrypter* sends X under a key of its own. The *evaluator* multiplies by Y, subtracts random
shares and returns the result. Each learns only its shares modulo 2^bits, which by themselves are
uniform. A list of products takes one round trip, whoever encrypts each.

For X of (rows, m) and Y of (rows, k), traffic is about 2 kB * sqrt(rows * m * k) + 4.4 * m * k
bytes, and at least 0.2 MB and 19 * rows * m bytes. `predicted_bytes` gives the exact figure. The
evaluator's time grows with rows * m * k. It holds about twice the ciphertexts' traffic in memory,
and up to 10 MB of sums for each block of X's columns.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Words, ceil_div, chunks
from pdi.crypto.lattice import bfv, flooding, ring
from pdi.crypto.lattice.packing import Packing, cheapest_packing
from pdi.crypto.lattice.parameters import (
    DEGREE,
    MAX_PLAIN_BITS,
    PRIME_BITS,
    PRIMES,
    flood_bits,
    reply_bits,
    reply_noise,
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
_CIPHERTEXT_WORDS = _SEED_WORDS + bits.tight_words(len(PRIMES) * DEGREE, [PRIME_BITS])
_ENTRIES_AT_ONCE = 1 << 20

PUBLIC_KEY_BYTES = 8 * _CIPHERTEXT_WORDS
"""What a party sends in addition, the first time that it encrypts in a session."""


@dataclass(frozen=True)
class Product:
    """What both parties know of one product."""

    encrypter: int
    """ALICE or BOB: the party that has X. Only the residues of X modulo 2^bits matter."""
    rows: int
    encrypted_columns: int
    plain_columns: int
    bound: int = 1 << 16
    """No entry of Y is larger in absolute value. At most 2^31."""
    bits: int = 32
    """The width of the shares. Any bits above it are arbitrary."""

    def __post_init__(self) -> None:
        if not 0 <= self.bound <= 1 << 31:
            raise ValueError("the bound on a plaintext matrix must be between 0 and 2^31")
        if not 1 <= self.bits <= MAX_PLAIN_BITS:
            raise ValueError(f"shares must have between 1 and {MAX_PLAIN_BITS} bits")

    @property
    def is_empty(self) -> bool:
        return not (self.rows and self.encrypted_columns and self.plain_columns)

    @property
    def packing(self) -> Packing:
        return cheapest_packing(self.rows, self.encrypted_columns, self.plain_columns)

    @property
    def row_blocks(self) -> list[slice]:
        return chunks(self.rows, self.packing.rows)

    @property
    def encrypted_blocks(self) -> list[slice]:
        return chunks(self.encrypted_columns, self.packing.encrypted_columns)

    @property
    def plain_blocks(self) -> list[slice]:
        return chunks(self.plain_columns, self.packing.plain_columns)

    @property
    def distance(self) -> float:
        """How far, in statistical distance, the replies are from ones that show nothing of Y."""
        each = reply_noise(int(self.rows) * int(self.packing.plain_columns), int(self.bound))
        entries = int(self.encrypted_columns) * int(self.plain_columns)
        return entries * each / (1 << flood_bits(self.bits))

    def reply_words(self, entries: int) -> tuple[int, int]:
        """Return the lengths of the body and the mask of a reply that holds so many entries."""
        body_bits, mask_bits = reply_bits(self.bits)
        return bits.tight_words(entries, [body_bits]), bits.tight_words(DEGREE, [mask_bits])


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
    encrypted: list[tuple[Product, Matrix, Shares]] = []
    evaluated: list[tuple[Product, Matrix, Shares]] = []
    for product, matrix, result in zip(products, matrices, shares, strict=True):
        mine = product.encrypter == session.party
        columns = product.encrypted_columns if mine else product.plain_columns
        if not callable(matrix) and matrix.shape != (product.rows, columns):
            raise ValueError(f"a matrix of shape {matrix.shape} does not belong to {product}")
        if not product.is_empty:
            keys.budget.spend(product.distance)
            (encrypted if mine else evaluated).append((product, matrix, result))

    for product, matrix, _ in encrypted:
        if keys.secret is None:
            keys.secret = bfv.SecretKey()
            _send_encrypted(channel, keys.secret, np.zeros(DEGREE, np.uint64), product.bits)
        for polynomial in _encrypted_polynomials(product, matrix):
            _send_encrypted(channel, keys.secret, polynomial, product.bits)
    for product, matrix, result in evaluated:
        if keys.public is None:
            keys.public = _receive_encrypted(channel)
        _evaluate(channel, keys.public, product, matrix, result)
    for product, _, result in encrypted:
        assert keys.secret is not None
        _decrypt(channel, keys.secret, product, result)
    return shares


def predicted_bytes(products: Sequence[Product]) -> int:
    """Return what `multiply` sends in both directions together, apart from public keys."""
    words = 0
    for product in products:
        if not product.is_empty:
            widths = [_length(block) for block in product.plain_blocks]
            for block in product.encrypted_blocks:
                words += ceil_div(product.rows, product.packing.rows) * _CIPHERTEXT_WORDS
                words += (len(widths) - 1) * sum(product.reply_words(_length(block) * widths[0]))
                words += sum(product.reply_words(_length(block) * widths[-1]))
    return 8 * words


def _encrypted_polynomials(product: Product, matrix: Matrix) -> Iterator[Array]:
    for rows in product.row_blocks:
        entries = _block(matrix, rows, slice(0, product.encrypted_columns))
        for columns in product.encrypted_blocks:
            yield product.packing.encrypted_polynomial(entries[:, columns])


def _evaluate(
    channel: Channel, public_key: ring.Residues, product: Product, matrix: Matrix, shares: Shares
) -> None:
    packing, outputs = product.packing, product.encrypted_blocks
    ciphertexts = ring.aligned(len(product.row_blocks), len(outputs), *public_key.shape)
    for ciphertext in ciphertexts.reshape(-1, *public_key.shape):
        ciphertext[...] = ring.by_stride(_receive_encrypted(channel), packing.stride)

    for columns, sums in zip(
        product.plain_blocks, _products(product, ciphertexts, matrix), strict=True
    ):
        for output, strided in zip(outputs, sums, strict=True):
            places = packing.result_places(_length(output), _length(columns))
            ciphertext = ring.by_stride(strided, DEGREE // packing.stride)
            body, mask, kept = flooding.conceal(ciphertext, public_key, places, product.bits)
            shares[output, columns] = kept.reshape(_length(output), -1)
            body_bits, mask_bits = reply_bits(product.bits)
            halves: list[tuple[Array, int]] = [(body, body_bits), (mask, mask_bits)]
            channel.send(np.concatenate([_pack(ring.scaled_down(h, w), w) for h, w in halves]))


def _products(product: Product, ciphertexts: ring.Residues, matrix: Matrix) -> Iterator[Words]:
    """Yield the encrypted result for each of `plain_blocks`. Later results overwrite earlier ones.

    A stride of s makes a block's transform s times smaller, so s blocks are multiplied together,
    and the ciphertexts are read once for all of them.
    """
    packing = product.packing
    width = packing.plain_columns * packing.stride
    height = packing.rows * (_ENTRIES_AT_ONCE // (packing.rows * width))
    room = simd.aligned(min(packing.stride, len(product.plain_blocks)), *ciphertexts.shape[1:])
    for columns in chunks(product.plain_columns, width):
        sums = room[: ceil_div(_length(columns), packing.plain_columns)]
        sums.fill(0)
        for rows in chunks(product.rows, height):
            entries = _block(matrix, rows, columns)
            if max(-int(entries.min()), int(entries.max())) > product.bound:
                raise ValueError(f"a plaintext matrix exceeds its bound of {product.bound}")
            terms = ciphertexts[rows.start // packing.rows :]
            ring.add_products(sums, terms, packing.plain_polynomials(entries), packing.stride)
        yield from sums


def _decrypt(channel: Channel, key: bfv.SecretKey, product: Product, shares: Shares) -> None:
    body_bits, mask_bits = reply_bits(product.bits)
    for columns in product.plain_blocks:
        for output in product.encrypted_blocks:
            places = product.packing.result_places(_length(output), _length(columns))
            body_words, mask_words = product.reply_words(len(places))
            reply = channel.receive((body_words + mask_words,))
            body = _unpack(reply[:body_words], body_bits, len(places))
            mask = _unpack(reply[body_words:], mask_bits, DEGREE)
            message = key.decrypt(body, mask, places, product.bits)
            shares[output, columns] = message.reshape(_length(output), -1)


def _send_encrypted(channel: Channel, key: bfv.SecretKey, message: Array, width: int) -> None:
    seed, body = key.encrypt(message, width)
    channel.send(seed + _pack(body, PRIME_BITS).tobytes())


def _receive_encrypted(channel: Channel) -> ring.Residues:
    words = channel.receive((_CIPHERTEXT_WORDS,))
    body = _unpack(words[_SEED_WORDS:], PRIME_BITS, len(PRIMES) * DEGREE).reshape(-1, DEGREE)
    if (body >= ring.MODULI).any():
        raise PeerError("the peer sent a ciphertext with a coefficient that is out of range")
    return np.stack((body.astype(np.uint32), ring.uniform(words[:_SEED_WORDS].tobytes())))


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
