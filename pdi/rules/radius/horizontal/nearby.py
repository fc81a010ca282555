"""The paper's neighbour test: XOR shares of which of Alice's rows match each of Bob's gaps.

For each gap and predictor, Bob learns an oblivious PRF's output at one key: his half-cell, or
"missing". Four keys match a row of Alice's: her half-cell, the two beside it, and "missing". She
takes the output at "missing" as the row's *tag*, and sends the three differences that turn the
other keys' outputs into that tag. Three adjacent half-cells differ modulo 3, so Bob knows which
difference is his. He thus ends with her tag if the values match, and with a random number if not.

One OT then gives the parties shares of his result minus her tag, or of zero if her value is
missing. Summed over the predictors, that is zero exactly where all match, which match.mpc tests.

The cost is four tags for each gap, row and predictor, whichever values are missing.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Blocks, Mask, Rows, Words, ceil_div
from pdi.config.radii import EQUAL, Radii
from pdi.crypto.parameters import bits_to_count
from pdi.crypto.primitives import bits
from pdi.crypto.primitives.hashing import hash_texts, pads
from pdi.crypto.psi import oprf
from pdi.crypto.session import Session
from pdi.crypto.sharing import products
from pdi.models import pooling
from pdi.protocols.party import Party
from pdi.rules.radius.horizontal.pooled_column import equal
from pdi.rules.radius.matching import half_cells
from pdi.tables.table import Column, Table

_MISSING = 3
"""The class after the three remainders."""


class NeighbourTest:
    """Holds one party's OPRF keys. A key's *class* is its half-cell modulo 3, or _MISSING."""

    def __init__(self, party: Party, table: Table, radii: Radii) -> None:
        self.predictors = len(radii)
        columns = [table.columns[name] for name in radii]
        self._present = np.array([column.known for column in columns], bool).reshape(-1, table.rows)
        keys, self._classes = [np.empty((0, 2), np.uint64)], np.empty(self._present.shape, np.int64)
        self._places = np.empty((4, *self._present.shape), np.int64)
        """For each class, predictor and row, which of the keys matches."""
        for number, column in enumerate(columns):
            found, levels, classes = _keys(party, column, radii[column.name], number)
            self._places[:, number] = sum(map(len, keys)) + 4 * levels + np.arange(4)[:, None]
            self._places[_MISSING, number] = sum(map(len, keys)) + _MISSING
            self._classes[number] = np.where(column.known, classes[levels], _MISSING)
            keys.append(found.reshape(-1, 2))
        self._keys = np.concatenate(keys)

    def flags(self, party: Party, gaps: Rows, rows: Rows) -> Mask:
        """Return XOR shares of the match bits, shaped like `rows`.

        Bob passes his `gaps`. Alice passes the `rows` to test against each gap, shaped (gaps,
        rows). Of the other party's argument only the shape matters.
        """
        if not self.predictors:
            return np.full(rows.shape, party.is_bob)
        tag_bits = party.session.failure_bits() + bits_to_count(rows.size)
        widths = bits.word_widths(8 * ceil_div(tag_bits, 8))
        if party.is_bob:
            shares = self._bob(party.session, gaps, rows.shape[1], widths)
        else:
            shares = self._alice(party.session, rows, widths)
        sums = shares.reshape(len(rows), self.predictors, -1, len(widths)).sum(axis=1)
        return equal(party, sums.reshape(rows.size, -1), widths).reshape(rows.shape)

    def _alice(self, session: Session, rows: Rows, widths: Sequence[int]) -> Words:
        gaps = len(rows)
        function = oprf.Sender(session, receiver_keys=gaps * self.predictors)
        places = self._places[:, np.arange(self.predictors)[:, None], rows[:, None]]
        used = np.zeros(len(self._keys), bool)
        used[places] = True
        count = int(np.count_nonzero(used))
        places = (np.cumsum(used) - 1)[places] + np.arange(gaps)[:, None, None] * count
        outputs = function.evaluate(_per_gap(np.broadcast_to(self._keys[used], (gaps, count, 2))))
        candidates = (outputs.take(place.reshape(-1), axis=0) for place in places)
        *others, tags = pads(session.keys, len(widths), *candidates)
        for other in others:
            session.channel.send(bits.pack_tightly(tags - other, widths))
        present = self._present[np.arange(self.predictors)[:, None], rows[:, None]].reshape(-1)
        return np.asarray(tags * present[:, None] - products.chooser(session, present, widths))

    def _bob(self, session: Session, gaps: Rows, count: int, widths: Sequence[int]) -> Words:
        classes = self._classes[:, gaps].T
        places = self._places[classes, np.arange(self.predictors), gaps[:, None]]
        outputs = oprf.Receiver(session, _per_gap(self._keys[places])).outputs()
        (results,) = pads(session.keys, len(widths), np.repeat(outputs, count, axis=0))
        own = np.repeat(classes.reshape(-1), count)[:, None]
        for remainder in range(_MISSING):
            entries = session.channel.receive((bits.tight_words(len(results), widths),))
            results += bits.unpack_tightly(entries, widths, len(results)) * (own == remainder)
        return products.holder(session, results, widths)


def _per_gap(keys: Blocks) -> Blocks:
    """Mix each gap's number into its keys, (gaps, keys, 2), so that no two gaps share a key."""
    own = keys.copy()
    own[..., 1] ^= np.arange(len(keys), dtype=np.uint64)[:, None] << np.uint64(32)
    return own.reshape(-1, 2)


def _keys(
    party: Party, column: Column, radius: float | str, number: int
) -> tuple[Blocks, Rows, Rows]:
    """Return the keys of predictor `number`, each row's distinct value, and each value's class.

    The keys are shaped (distinct values, 4, 2): for each class, the key that matches the value.
    Where no key of a class matches, a filler stands there that no gap can have.
    """
    if radius == EQUAL:
        hashes = hash_texts(party.session.keys.fresh("categories"), pooling.keys(column) or [""])
        levels, cells = np.maximum(column.codes, 0), np.zeros(len(hashes))
    else:
        cells, levels = np.unique(np.nan_to_num(half_cells(column, radius)), return_inverse=True)
    keys = np.zeros((len(cells), 4, 2), np.uint64)
    keys[..., 1] = 8 * number + 1 + np.arange(4)
    classes = np.mod(cells, 3).astype(np.int64)
    if radius == EQUAL:
        keys[:, 0] = hashes
        return keys, levels, classes
    for step in (-1, 0, 1):
        exists = np.flatnonzero((cells + step) - cells == step)  # floats above 2^53 have none
        beside = (cells[exists] + step + 0.0).view(np.uint64)  # + 0.0 turns -0.0 into 0.0
        keys[exists, (classes[exists] + step) % 3] = np.column_stack(
            (beside, np.full(len(exists), 8 * number, np.uint64))
        )
    return keys, levels, classes
