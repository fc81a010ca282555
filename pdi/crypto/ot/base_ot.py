"""Random oblivious transfers from public-key operations: Chou and Orlandi's, on ed25519.

The sender gets two keys per transfer. The receiver gets the one it chose, and the sender does not
learn which. A key depends on the session, the transfer's index and both public points.

These functions send nothing themselves, so that a session can run both directions at once.
"""

import hashlib

from nacl import bindings as sodium

from pdi.arrays import Bits
from pdi.crypto.primitives import prg
from pdi.errors import PeerError

POINT_BYTES = 32


class BaseSender:
    def __init__(self) -> None:
        self._secret = _random_scalar()
        self.offer = sodium.crypto_scalarmult_ed25519_base_noclamp(self._secret)

    def keys(self, context: bytes, reply: bytes) -> list[tuple[bytes, bytes]]:
        shift = _times(self._secret, self.offer)
        pairs = []
        for index in range(len(reply) // POINT_BYTES):
            point = reply[index * POINT_BYTES : (index + 1) * POINT_BYTES]
            if_zero = _times(self._secret, point)
            if_one = sodium.crypto_core_ed25519_sub(if_zero, shift)
            public = self.offer + point
            pairs.append(
                (_key(context, index, public + if_zero), _key(context, index, public + if_one))
            )
        return pairs


def choose(context: bytes, offer: bytes, choice_bits: Bits) -> tuple[bytes, list[bytes]]:
    """Return the reply to the sender's offer, and the chosen keys."""
    reply, keys = b"", []
    for index, choice in enumerate(choice_bits):
        secret = _random_scalar()
        shared = _times(secret, offer)
        plain = sodium.crypto_scalarmult_ed25519_base_noclamp(secret)
        point = (plain, sodium.crypto_core_ed25519_add(plain, offer))[choice]
        reply += point
        keys.append(_key(context, index, offer + point + shared))
    return reply, keys


def _random_scalar() -> bytes:
    return sodium.crypto_core_ed25519_scalar_reduce(prg.random_bytes(64))


def _times(scalar: bytes, point: bytes) -> bytes:
    """libsodium refuses any point that is not of the group's prime order."""
    try:
        return sodium.crypto_scalarmult_ed25519_noclamp(scalar, point)
    except RuntimeError as error:
        raise PeerError("the peer sent a point outside the ed25519 prime-order group") from error


def _key(context: bytes, index: int, points: bytes) -> bytes:
    return hashlib.blake2b(index.to_bytes(4) + points, key=context, digest_size=16).digest()
