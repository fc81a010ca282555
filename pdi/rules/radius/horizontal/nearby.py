"""The paper's neighbour test: XOR shares of which of Alice's rows match each of Bob's gaps.

Per gap and predictor, Bob learns the OPRF at his half-cell, or at "missing". For each of her rows
Alice programs one random tag at the four keys that match it: her half-cell, the two beside it and
"missing". The three cells differ modulo 3, so the OPPRF's table is indexed by that remainder and
has three entries. One OT, chosen by whether her value is present, shares the difference between
her tag and his result, or zero. The differences add up to zero exactly where all predictors
match, which match.mpc tests.

Bob has the few OPRF inputs, so this costs four tags per row and predictor, and nothing depends on
which values are missing.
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


class Test:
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
        """Bob has the `gaps`, and Alice the `rows` to test for each, (gaps, rows). Of the other
        argument only the shape matters."""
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
        *others, tags = pads(session.keys, "neighbour tags", len(widths), *candidates)
        for other in others:
            session.channel.send(bits.pack_tightly(tags - other, widths))
        present = self._present[np.arange(self.predictors)[:, None], rows[:, None]].reshape(-1)
        return np.asarray(tags * present[:, None] - products.chooser(session, present, widths))

    def _bob(self, session: Session, gaps: Rows, count: int, widths: Sequence[int]) -> Words:
        classes = self._classes[:, gaps].T
        places = self._places[classes, np.arange(self.predictors), gaps[:, None]]
        outputs = oprf.Receiver(session, _per_gap(self._keys[places])).outputs()
        (results,) = pads(
            session.keys, "neighbour tags", len(widths), np.repeat(outputs, count, axis=0)
        )
        own = np.repeat(classes.reshape(-1), count)[:, None]
        for remainder in range(_MISSING):
            entries = session.channel.receive((bits.tight_words(len(results), widths),))
            results += bits.unpack_tightly(entries, widths, len(results)) * (own == remainder)
        return products.holder(session, results, widths)


def _per_gap(keys: Blocks) -> Blocks:
    """Make the keys of each gap, (gaps, keys, 2), its own."""
    own = keys.copy()
    own[..., 1] ^= np.arange(len(keys), dtype=np.uint64)[:, None] << np.uint64(32)
    return own.reshape(-1, 2)


def _keys(
    party: Party, column: Column, radius: float | str, number: int
) -> tuple[Blocks, Rows, Rows]:
    """Return the matching key of each class for each distinct value, (values, 4, 2), each row's
    value, and each value's own class. Where no value of a class matches, no gap has its key."""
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
        exists = np.flatnonzero((cells + step) - cells == step)  # not so beyond 2^53
        beside = (cells[exists] + step + 0.0).view(np.uint64)  # adding zero clears a sign on zero
        keys[exists, (classes[exists] + step) % 3] = np.column_stack(
            (beside, np.full(len(exists), 8 * number, np.uint64))
        )
    return keys, levels, classes
