"""Columns of yes and no of which at most one is yes, as with the dummies of one category."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Mask
from pdi.schema.cells import Cells
from pdi.schema.draft import Draft
from pdi.schema.relations.relation import Relation, quoted
from pdi.tables.column import key

PHRASES = {True: "one of", False: "at most one of"}
_FALSE_ALARMS = 1e-3


@dataclass(frozen=True)
class OneOf(Relation):
    names: tuple[str, ...]
    always: bool
    """False if a row may have none, as when the first category has no dummy."""

    def __str__(self) -> str:
        return f"{PHRASES[self.always]} {', '.join(map(quoted, self.names))}"

    @property
    def columns(self) -> tuple[str, ...]:
        return self.names

    def broken(self, draft: Draft) -> Mask:
        count = self._yes(draft).sum(axis=0)
        whole = np.all([draft[name].present for name in self.names], axis=0)
        return np.asarray((count > 1) | (whole & (count == 0) & self.always))

    def settle(self, draft: Draft) -> None:
        """Give each row that breaks the rule one yes: the owner's, or else one of those that were
        filled in, or else any. An estimate takes the commonest, and a draw goes by their shares."""
        own, rows = [draft[name] for name in self.names], np.flatnonzero(self.broken(draft))
        yes = self._yes(draft)
        known = np.array([column.known for column in own])
        shares = (yes & known).sum(axis=1) / np.maximum(known.sum(axis=1), 1) + 1e-9
        # The other fills are random, so they make each draw's choices differ and a seed repeat.
        random = np.random.default_rng(zlib.crc32(np.packbits(yes).tobytes()))
        yes, free = yes[:, rows], np.array([column.free[rows] for column in own])
        waits = np.ones(yes.shape) if draft.estimates else random.exponential(size=yes.shape)
        standing = 2 * (yes & ~free) + (yes | free) + yes
        best = standing == standing.max(axis=0)
        chosen = np.argmax(best * shares[:, None] / waits, axis=0)
        for at, column in enumerate(own):
            values = np.where(chosen == at, *yes_and_no(column.cells))
            column.fix(rows[free[at]], values[free[at]])

    def _yes(self, draft: Draft) -> Mask:
        return np.array([draft[n].values == yes_and_no(draft[n].cells)[0] for n in self.names])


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
    """Grow a group from each column, and keep the most surprising groups that do not overlap."""
    usable = [cells for cells in columns if not cells.role and is_dummy(cells)]
    if len(usable) < 2:
        return
    yes = np.array([cells.values == yes_and_no(cells)[0] for cells in usable])
    known, bits = np.array([cells.known for cells in usable]), np.packbits(yes, axis=1)
    apart = np.array([~(bits & own).any(axis=1) for own in bits])
    groups: set[tuple[int, ...]] = set()
    for start in range(len(usable)):
        grown, fitting = [start], apart[start]
        while fitting.any():  # the dummies of one category tend to follow each other
            grown.append(int(min(np.flatnonzero(fitting), key=lambda at: (at < start, at))))
            fitting = fitting & apart[grown[-1]]
        groups.add(tuple(sorted(grown)))
    rows = {group: known[list(group)].all(axis=0) for group in groups if len(group) > 1}
    counts = {group: (yes[list(group)] & own).sum(axis=1) for group, own in rows.items()}
    surprises = {group: _surprise(counts[group], int(own.sum())) for group, own in rows.items()}
    taken: set[int] = set()
    for group in sorted(rows, key=lambda group: (-surprises[group], group)):
        sure = surprises[group] * independent_share > math.log(len(usable) ** 2 / _FALSE_ALARMS)
        if sure and taken.isdisjoint(group):
            taken.update(group)
            always = bool(counts[group].sum() == rows[group].sum())
            yield OneOf(tuple(usable[at].name for at in group), always)


def _surprise(counts: Floats, rows: int) -> float:
    """Return how much likelier the rows are if the columns exclude each other than if they are
    independent, as a logarithm."""

    def entropy(count: float) -> float:
        return -count * math.log(count / rows) if count else 0.0

    return sum(entropy(rows - count) for count in counts.tolist()) - entropy(rows - counts.sum())
