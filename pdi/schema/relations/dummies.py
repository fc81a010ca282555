"""Columns of yes and no of which at most one is yes, as with the dummies of one category."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask
from pdi.schema.cells import Cells
from pdi.schema.relations.relation import Part, Relation, quoted
from pdi.tables.column import key

PHRASES = {True: "one of", False: "at most one of"}
_FALSE_ALARMS = 1e-3


@dataclass(frozen=True)
class OneOf(Relation):
    always: bool
    """False if a row may have none, as when the first category has no dummy."""

    def __str__(self) -> str:
        return f"{PHRASES[self.always]} {', '.join(map(quoted, self.columns))}"

    def broken(self, part: Part) -> Mask:
        count, whole = _yes(part).sum(axis=0), np.all([own.present for own in part], axis=0)
        return np.asarray((count > 1) | (whole & (count == 0) & self.always))

    def adjust(self, part: Part, at: int) -> None:
        """Give each row that breaks the rule one yes: the owner's, or else one of those that were
        filled in, or else any. An estimate takes the commonest, and a draw goes by their shares."""
        rows, yes = np.flatnonzero(self.broken(part)), _yes(part)
        known = np.array([column.known for column in part])
        shares = (yes & known).sum(axis=1) / np.maximum(known.sum(axis=1), 1) + 1e-9
        # The other fills are random, so they make each draw's choices differ and a seed repeat.
        random = np.random.default_rng(zlib.crc32(np.packbits(yes).tobytes()))
        yes, free = yes[:, rows], np.array([column.free[rows] for column in part])
        waits = random.exponential(size=yes.shape) if part[0].drawn else np.ones(yes.shape)
        standing = 2 * (yes & ~free) + (yes | free) + yes
        best = standing == standing.max(axis=0)
        chosen = np.argmax(best * shares[:, None] / waits, axis=0)
        for place, (column, movable) in enumerate(zip(part, free, strict=True)):
            column.fix(rows[movable], np.where(chosen[movable] == place, *yes_and_no(column.cells)))


def _yes(part: Part) -> Mask:
    return np.array([own.values == yes_and_no(own.cells)[0] for own in part])


def yes_and_no(cells: Cells) -> tuple[float, float]:
    if cells.numeric:
        return 1.0, 0.0
    first = key(cells.column.labels[0]) in ("true", "t", "y")
    return float(not first), float(first)


def is_dummy(cells: Cells) -> bool:
    if cells.numeric:
        return np.array_equal(cells.distinct, [0, 1])
    return cells.column.boolean and len(cells.distinct) == 2


def find_dummies(columns: Sequence[Cells], independent_share: float) -> Iterator[OneOf]:
    """The dummies of one category tend to follow each other, so a group takes each later column
    that is never yes beside it."""
    left = {c.name: c for c in columns if not c.role and is_dummy(c)}
    yes = {name: cells.values == yes_and_no(cells)[0] for name, cells in left.items()}
    while left:
        group, taken = [], np.zeros_like(columns[0].known)
        for name in left:
            if not (taken & yes[name]).any():
                group.append(name)
                taken |= yes[name]
        whole = np.all([left[name].known for name in group], axis=0)
        counts, rows = [int((yes[name] & whole).sum()) for name in group], int(whole.sum())
        # The log of the odds that the columns exclude each other, against their independence.
        odds = sum(_entropy(rows - n, rows) for n in counts) - _entropy(rows - sum(counts), rows)
        sure = odds * independent_share > math.log(len(yes) ** 2 / _FALSE_ALARMS)
        if sure:
            yield OneOf(tuple(group), sum(counts) == rows)
        for name in group if sure else group[:1]:
            del left[name]


def _entropy(count: int, rows: int) -> float:
    return -count * math.log(count / rows) if count else 0.0
