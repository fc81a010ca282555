"""The hidden join: sums over the people whom both parties have, without learning who they are.

Alice has a row of integer *features* for each of her people, and Bob a row of integer *factors* for
each of his. They get additive shares of the sum, over the shared people, of each feature times each
factor and each feature. Neither learns anything else, not even how many people they share. Every
message's size follows from the `JoinShape` and the number of factors.

1. Circuit-PSI puts each of Bob's people into a bin. For each bin the parties get a tag each, and
   XOR shares of a payload. If Alice has the bin's person, the tags are equal and the payload is her
   features plus random masks.
2. `join.mpc` compares the tags, and gives Bob the payload or else the masks alone. The parties now
   have additive shares of each bin's features, which are zero unless the person is shared. To save
   traffic, these shares are only one bit wider than the feature.
3. One OT for each bin and feature widens the shares to the width of the sums.
4. Bob multiplies his own shares by his factors, and Alice's shares under her encryption.

Rows that are paired by position need only the last step, with Alice's features as her shares.
Bob then counts as having all of his padded number of rows, with factors of zero in the padding.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Blocks, Rows, Words, ceil_div, chunks
from pdi.crypto.lattice.parameters import MAX_PLAIN_BITS
from pdi.crypto.lattice.products import Product, multiply, predicted_bytes
from pdi.crypto.parameters import bits_to_count, cuckoo_bins, okvs_sparse_columns
from pdi.crypto.primitives import bits, prg
from pdi.crypto.primitives.hashing import hash_texts
from pdi.crypto.psi.circuit_psi import CircuitPsi, Tags
from pdi.crypto.session import ALICE
from pdi.crypto.sharing import narrow
from pdi.errors import InputError
from pdi.protocols import programs
from pdi.protocols.party import Party
from pdi.tables.ids import EXACT, loosened

LARGEST_TOTAL = (1 << MAX_PLAIN_BITS - 1) - 1
LARGEST_FACTOR = (1 << 15) - 1

_BINS_AT_ONCE = 1 << 18
_LIMBS, _LIMB_BITS = 3, 16
_SETUP_BYTES = 1e6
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
        feature = int(max(self.feature_bounds))
        return people * feature * max(feature, int(self.factor_bound)) + int(self.noise_bound)

    @property
    def narrow_widths(self) -> list[int]:
        """A feature plus its bound is not negative, and `narrow` needs a spare bit above that."""
        return [(2 * int(bound)).bit_length() + 1 for bound in self.feature_bounds]

    def product(self, bins: int, width: int, by_id: bool) -> Product:
        features = len(self.feature_bounds)
        return Product(ALICE, bins, features, width + by_id * _LIMBS * features, 1 << 15, self.bits)

    def expected_bytes(self, width: int, by_id: bool) -> float:
        """Estimate the traffic of the join and of one call of `sums`, on the embedded engine."""
        bins, joining = min(self.alice_people, self.bob_people), 0.0
        if by_id:
            bins, payload = cuckoo_bins(self.bob_people, 42), sum(self.narrow_widths)
            tag = 8 * ceil_div(43 + bits_to_count(bins), 8)
            hint = okvs_sparse_columns(3 * self.alice_people) * (tag + payload)
            widening = len(self.feature_bounds) * (self.bits + 2.3) - payload
            # A bin takes 135 bits in the OPRF, 6.6 for each bit of its tag, and 4 for its payload.
            joining = (hint + bins * (135 + 6.6 * tag + 4 * payload + widening)) / 8 + _SETUP_BYTES
        parts = chunks(bins, _BINS_AT_ONCE)
        products = [self.product(part.stop - part.start, width, by_id) for part in parts]
        return joining + predicted_bytes(products)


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
        """Return this party's shares of the sums, modulo 2^shape.bits.

        Bob's `factors` are shaped (people, width), and Alice passes None. The result has a column
        for each feature, and a row for each factor and then for each feature.
        """
        if factors is not None:
            self._check(factors, np.full(width, self.shape.factor_bound))
        parts = chunks(len(self._shares), _BINS_AT_ONCE)
        return np.asarray(np.sum([self._sums_over(bins, width, factors) for bins in parts], 0))

    def _sums_over(self, bins: slice, width: int, factors: Array | None) -> Words:
        """If A and B are the parties' shares of the features, the features' products with each
        other are A^T A + B^T B + B^T A + A^T B. For B^T A, Bob enters B as further factors."""
        shares, by_id = self._shares[bins], self._people is not None
        product, limbs = self.shape.product(len(shares), width, by_id), _limbs(shares)
        squares = _from_limbs(_inner_products(limbs, shares))
        if factors is None:
            sums = multiply(self._party.session, [product], [shares])[0].T.astype(np.uint64)
        else:
            occupants = self._occupants[bins]
            taken = (occupants >= 0) & (occupants < len(factors))
            binned = np.zeros((len(shares), width), np.int16)
            binned[taken] = factors[occupants[taken]]
            plain = np.hstack((binned, limbs)) if by_id else binned
            sums = multiply(self._party.session, [product], [plain])[0].T.astype(np.uint64)
            sums[:width] += _inner_products(binned, shares)
        if by_id:
            mixed = _from_limbs(sums[width:])  # shares of B'A
            squares += mixed + mixed.T
        return np.vstack((sums[:width], squares))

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
            alike = np.fromiter((own.startswith(EXACT) for own in compared), bool)
            items[: len(ids)][alike] = prg.random_blocks(int(alike.sum()))
        return items

    def _join(self, items: Blocks, features: Array | None) -> None:
        shape, session = self.shape, self._party.session
        bounds, widths = np.array(shape.feature_bounds, np.uint64), shape.narrow_widths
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


def _limbs(shares: Words) -> Array:
    """Cut shares into signed digits of 16 bits, (rows, limbs x features), the lowest first."""
    half = 1 << _LIMB_BITS - 1
    shifted = shares + np.uint64(sum(half << _LIMB_BITS * limb for limb in range(_LIMBS)))
    digits = [(shifted >> _LIMB_BITS * limb).astype(np.uint16) ^ half for limb in range(_LIMBS)]
    return np.hstack(digits).view(np.int16)


def _from_limbs(sums: Words) -> Words:
    """Turn a row of sums for each limb and feature into a row for each feature."""
    parts = np.split(sums, _LIMBS)
    return np.asarray(sum(part << _LIMB_BITS * limb for limb, part in enumerate(parts)))


def _inner_products(factors: Array, shares: Words) -> Words:
    """Return factors^T shares modulo 2^MAX_PLAIN_BITS, in floats, which multiply far faster."""
    sums = np.zeros((factors.shape[1], shares.shape[1]), np.uint64)
    for rows in chunks(len(shares), _ROWS_PER_EXACT_SUM):
        left = factors[rows].T.astype(float)
        for shift in (0, _HALF_SHARE_BITS):
            half = shares[rows] >> shift & (1 << _HALF_SHARE_BITS) - 1
            sums += (left @ half.astype(float)).astype(np.int64).view(np.uint64) << shift
    return sums
