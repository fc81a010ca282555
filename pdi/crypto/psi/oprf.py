"""The oblivious PRF and programmable PRF of Rindal and Schoppmann (ePrint 2021/266).

Oblivious PRF (OPRF). The receiver learns a pseudorandom function F at its own distinct keys. The
sender can evaluate F anywhere, and learns only how many keys there were. The receiver encodes key
-> H(key) as a table P, and sends P masked by the vector `a` of a VOLE. Both can then compute
decode(c, key), but at any other key the sender's value is off by (decode(P, key) + H(key)) * delta.
It costs about 21 bytes per receiver key.

If the receiver has one key in each of some public bins, the function may be *binned*: P simply has
an entry for each bin, as in Kolesnikov et al. (ePrint 2016/799). That costs 16 bytes per key, and
no P gives the receiver the function at two keys of one bin.

Programmable OPRF (OPPRF). The sender also fixes the receiver's result at keys of its choice, by
sending a table that is called the hint. If the values are random, the receiver cannot tell which of
its keys were among them. The hint holds about 1.3 values per programmed key.
"""

import numpy as np

from pdi.arrays import Array, Blocks, Words, ceil_div
from pdi.crypto.primitives import gf128
from pdi.crypto.primitives.hashing import OprfHash
from pdi.crypto.psi.okvs import Okvs
from pdi.crypto.session import Session


class _End:
    def __init__(self, session: Session, receiver_keys: int, binned: bool) -> None:
        self._session = session
        self._okvs = None if binned else Okvs(session.fresh_hash("OPRF rows"), receiver_keys)
        self._size = self._okvs.size if self._okvs else receiver_keys
        self._inner = session.fresh_hash("OPRF inner")
        self._outer = OprfHash(session.keys)

    def _hint_layout(self, keys: int) -> Okvs:
        return Okvs(self._session.fresh_hash("OPPRF rows"), keys)


class Sender(_End):
    def __init__(self, session: Session, *, receiver_keys: int, binned: bool = False) -> None:
        super().__init__(session, receiver_keys, binned)
        self._delta = session.vole_sender.delta
        (self._table,) = session.vole_sender.take(self._size)
        self._table ^= gf128.scale(session.channel.receive(self._table.shape), self._delta)

    def evaluate(self, keys: Blocks, words: int = 2, bins: Array | None = None) -> Words:
        """A binned function needs each key's bin."""
        shift = gf128.scale(self._inner.expand(keys, 2), self._delta)
        decoded = self._okvs.decode(self._table, keys) if self._okvs else self._table[bins]
        return self._outer(decoded ^ shift, keys, words)

    def program(self, keys: Blocks, values: Words, size: int, bins: Array | None = None) -> None:
        """Send a hint for values of `size` bytes. No key may be programmed twice."""
        padded = values ^ self.evaluate(keys, values.shape[1], bins)
        hint = self._hint_layout(len(keys)).encode(keys, padded)
        self._session.channel.send(leading_bytes(hint, size))


class Receiver(_End):
    def __init__(self, session: Session, keys: Blocks, *, binned: bool = False) -> None:
        super().__init__(session, len(keys), binned)
        hashes = self._inner.expand(keys, 2)
        table = self._okvs.encode(keys, hashes) if self._okvs else hashes
        mask, correlated = session.vole_receiver.take(self._size)
        table ^= mask
        session.channel.send(table)
        self._keys = keys
        self._secrets = self._okvs.decode(correlated, keys) if self._okvs else correlated

    def outputs(self, words: int = 2) -> Words:
        return self._outer(self._secrets, self._keys, words)

    def programmed(self, *, sender_keys: int, size: int) -> Words:
        """Receive one hint, and return the values at the keys, padded to whole words."""
        okvs = self._hint_layout(sender_keys)
        hint = as_words(self._session.channel.receive((okvs.size, size), np.uint8))
        return shortened(okvs.decode(hint, self._keys) ^ self.outputs(hint.shape[1]), size)


def leading_bytes(words: Words, size: int) -> Array:
    if size > 8 * words.shape[1]:
        raise ValueError(f"a value does not have {size} bytes")
    return np.ascontiguousarray(words).view(np.uint8)[:, :size]


def as_words(leading: Array) -> Words:
    words = np.zeros((len(leading), ceil_div(leading.shape[1], 8)), np.uint64)
    words.view(np.uint8)[:, : leading.shape[1]] = leading
    return words


def shortened(words: Words, size: int) -> Words:
    return as_words(leading_bytes(words, size))
