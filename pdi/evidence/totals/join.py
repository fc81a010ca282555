"""The hidden join: sums over the people whom both parties have, without learning who they are.

Alice has a row of integer *features* for each of her people, and Bob a row of integer *factors* for
each of his. They get additive shares of the sum, over the shared people, of each factor times each
feature. Neither learns anything else, not even how many people they share. Every message's size
follows from the `JoinShape` and the number of factors.

1. Circuit-PSI puts each of Bob's people into a bin. For each bin the parties get a tag each, and
   XOR shares of a payload. If Alice has the bin's person, the tags are equal and the payload is her
   features plus random masks.
2. `join.mpc` compares the tags, and gives Bob the payload or else the masks alone. The parties now
   have additive shares of each bin's features, which are zero unless the person is shared. To save
   traffic, these shares are only one bit wider than the feature.
3. One OT for each bin and feature widens the shares to the width of the sums.
4. Bob multiplies his own shares by his factors, and Alice's shares under her encryption.

Rows that are paired by position need only the last step, with Alice's features as her shares.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdi.arrays import Array, Blocks, Rows, Words, chunks
from pdi.crypto.lattice.parameters import MAX_PLAIN_BITS
from pdi.crypto.lattice.products import Product, multiply
from pdi.crypto.primitives import bits, prg
from pdi.crypto.primitives.hashing import hash_texts
from pdi.crypto.psi.circuit_psi import CircuitPsi, Tags
from pdi.crypto.session import ALICE
from pdi.crypto.sharing import narrow
from pdi.errors import InputError
from pdi.protocols import programs
from pdi.protocols.party import Party
from pdi.tables.ids import kept_exact, loosened

LARGEST_TOTAL = (1 << MAX_PLAIN_BITS - 1) - 1
LARGEST_FACTOR = 1 << 15

_BINS_AT_ONCE = 1 << 18
# A float holds 53 bits exactly: enough for the sum of 2^14 products of a factor and half a share.
_HALF_SHARE_BITS = MAX_PLAIN_BITS // 2
_ROWS_PER_EXACT_SUM = 1 << 14


@dataclass(frozen=True)
class JoinShape:
    """What both parties know. The numbers of people are padded, and bounds are on sizes."""

    alice_people: int
    bob_people: int
    feature_bounds: tuple[int, ...]
    factor_bound: int
    noise_bound: int
    """The most that the caller adds to a sum before it is opened."""

    def __post_init__(self) -> None:
        sizes = (self.alice_people, self.bob_people, self.factor_bound, *self.feature_bounds)
        if not self.feature_bounds or min(sizes) < 1 or self.noise_bound < 0:
            raise ValueError("a join needs a feature, and positive sizes and bounds")
        if self.factor_bound > LARGEST_FACTOR:
            raise ValueError(f"a factor may be at most {LARGEST_FACTOR}")
        if self._largest_total > LARGEST_TOTAL:
            raise InputError(
                f"the totals could reach {self._largest_total:.1e}, and a private job can hold "
                f"only {LARGEST_TOTAL:.1e}; use fewer rows, or spend more of the budget"
            )

    @property
    def bits(self) -> int:
        """The width of the shares of a sum, with its sign."""
        return self._largest_total.bit_length() + 1

    @property
    def _largest_total(self) -> int:
        people = int(min(self.alice_people, self.bob_people))
        term = int(max(self.feature_bounds)) * int(self.factor_bound)
        return people * term + int(self.noise_bound)


class HiddenJoin:
    """Both parties construct this at the same point, and then make the same calls."""

    def __init__(
        self, party: Party, shape: JoinShape, ids: list[str] | None, features: Array | None
    ) -> None:
        """`ids` are distinct, or None at both parties to pair rows by position. Alice's `features`
        are shaped (people, features), and Bob passes None."""
        self._party, self.shape = party, shape
        self._people = None if ids is None else len(ids)
        self._capacity = shape.bob_people if party.is_bob else shape.alice_people
        if ids is not None and not len(set(ids)) == len(ids) <= self._capacity:
            raise ValueError(f"a join takes at most {self._capacity} IDs, which must be distinct")
        if features is not None:
            self._check(features, np.array(shape.feature_bounds))

        self._shares: Words
        """This party's shares of each bin's features."""
        self._occupants: Rows
        """At Bob, the person in each bin. Any number that is not one of his rows means nobody."""
        if ids is None:
            self._occupants = np.arange(min(shape.alice_people, shape.bob_people))
            self._shares = np.zeros((len(self._occupants), len(shape.feature_bounds)), np.uint64)
            if features is not None:
                self._shares[: len(features)] = features[: len(self._shares)]
        else:
            self._join(self._items(ids), features)

    def sums(self, width: int, factors: Array | None) -> Words:
        """Return this party's shares of the sums, shaped (width, features), modulo 2^shape.bits.

        Bob's `factors` are shaped (people, width), and Alice passes None.
        """
        shape, session = self.shape, self._party.session
        bins, features = self._shares.shape
        product = Product(ALICE, bins, features, width, shape.factor_bound, shape.bits)
        if factors is None:
            return np.asarray(multiply(session, [product], [self._shares])[0].T, np.uint64)
        self._check(factors, np.full(width, shape.factor_bound))
        taken = (self._occupants >= 0) & (self._occupants < len(factors))
        binned = np.zeros((len(taken), width), np.min_scalar_type(-shape.factor_bound - 1))
        binned[taken] = factors[self._occupants[taken]]
        [shares] = multiply(session, [product], [binned])
        return np.asarray(shares.T + _inner_products(binned, self._shares))

    def open_to_bob(self, shares: Words) -> NDArray[np.int64] | None:
        """Give Bob the signed numbers that the shares stand for, and Alice None."""
        opened, spare = self._party.open_to_bob(shares, self.shape.bits), 64 - self.shape.bits
        return (opened << np.uint64(spare)).view(np.int64) >> spare if self._party.is_bob else None

    def _check(self, values: Array, bounds: Array) -> None:
        people = min(len(values), self._capacity) if self._people is None else self._people
        if values.shape != (people, len(bounds)) or values.dtype.kind not in "biu":
            raise ValueError(f"a join expects integers of shape {(people, len(bounds))}")
        if ((values > bounds) | (values < -bounds)).any():
            raise ValueError("a feature or factor exceeds its bound")

    def _items(self, ids: list[str]) -> Blocks:
        """Hash the IDs, and pad them with random items, which match nobody."""
        party = self._party
        compared = loosened(ids) if party.options.loose_ids and ids else ids
        items = prg.random_blocks(self._capacity)
        items[: len(ids)] = hash_texts(party.session.keys.fresh("joined IDs"), compared)
        if compared is not ids and not party.is_bob:
            # IDs that differ only in spelling keep it. Could they match, then adding "7" beside
            # "007" could bring two people into the sums, where the noise allows for one.
            alike = np.fromiter(map(set(kept_exact(compared)).__contains__, ids), bool)
            items[: len(ids)][alike] = prg.random_blocks(int(alike.sum()))
        return items

    def _join(self, items: Blocks, features: Array | None) -> None:
        shape, session = self.shape, self._party.session
        bounds = np.array(shape.feature_bounds, np.uint64)
        # A feature plus its bound is not negative, and `narrow` needs a spare bit above that.
        widths = [(2 * int(bound)).bit_length() + 1 for bound in bounds]
        psi, masks = CircuitPsi(session, 1, shape.bob_people, sum(widths)), None
        if features is None:
            tags, [self._occupants] = psi.receive(items[None], shape.alice_people)
        else:
            padded = np.pad(features, ((0, len(items) - len(features)), (0, 0)))
            masks = drawn = prg.random_words(psi.bins, len(bits.word_widths(sum(widths))))

            def payloads(people: Rows, bins: Array) -> Words:
                masked = padded[people].astype(np.uint64) + bits.unpack(drawn[bins], widths)
                return bits.pack(masked, widths)

            tags = psi.send(items[None], payloads)

        self._shares = np.empty((psi.bins, len(widths)), np.uint64)
        for bins in chunks(psi.bins, _BINS_AT_ONCE):
            selected = self._select(tags, masks, bins, sum(widths))
            if masks is None:
                own = bits.unpack(selected, widths)
                self._shares[bins] = narrow.widened(session, own, widths, shape.bits, chooses=True)
            else:
                own = bounds - bits.unpack(masks[bins], widths)
                wide = narrow.widened(session, own, widths, shape.bits, chooses=False)
                self._shares[bins] = wide - bounds

    def _select(self, tags: Tags, masks: Words | None, bins: slice, payload_bits: int) -> Words:
        """Run `join.mpc` on some bins. Only Alice has masks, and only Bob gets an output."""
        numbers = [tags.payloads] if masks is None else [masks, tags.payloads]
        fields = np.hstack([own[bins] for own in (tags.tags, *numbers)])
        widths = bits.word_widths(tags.bits) + bits.word_widths(payload_bits) * len(numbers)
        return self._party.engine.run(programs.join(tags.bits, payload_bits), fields, widths)


def _inner_products(factors: Array, shares: Words) -> Words:
    """Return factors^T shares modulo 2^MAX_PLAIN_BITS, in floats, which multiply far faster."""
    sums = np.zeros((factors.shape[1], shares.shape[1]), np.uint64)
    for rows in chunks(len(shares), _ROWS_PER_EXACT_SUM):
        left = factors[rows].T.astype(float)
        for shift in (0, _HALF_SHARE_BITS):
            half = shares[rows] >> shift & (1 << _HALF_SHARE_BITS) - 1
            sums += (left @ half.astype(float)).astype(np.int64).view(np.uint64) << shift
    return sums
