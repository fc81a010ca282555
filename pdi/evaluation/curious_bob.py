"""Ordinary exact jobs with which a curious Bob recovers one of Alice's columns.

He runs pdi unchanged, and only chooses his table and options. What he knows beforehand is taken
from her table. Each attack returns how often he is right, and how often he would be by guessing.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.config.backends import Backend
from pdi.config.choices import Strategy
from pdi.config.options import Options
from pdi.config.radii import EQUAL, SMALLEST_RADIUS
from pdi.errors import RefusedError
from pdi.evaluation.hiding import relabelled
from pdi.evaluation.scores import values
from pdi.job.alice import attend, in_thread
from pdi.job.driver import Job, Partner
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.privacy import columns
from pdi.tables.table import MISSING, Column, Table
from pdi.tables.texts import Texts

PEOPLE = 100
"""Horizontally, Bob asks about this many of Alice's rows, and as many that she is left without."""
RECORDS = 2000
"""Vertically, he shares at most this many."""
CLOSE = 0.05
"""A number is recovered if he comes within this share of its column's standard deviation."""
_KNOWN_SHARE = 0.2
_MAX_GRID = 100_000


Score = dict[str, Any]


def _score(recovered: float, guessed: float, people: int, margin: float) -> Score:
    """`margin` is how far `recovered` may exceed `guessed` by chance."""
    shares = {"recovered": round(float(recovered), 3), "guessed": round(float(guessed), 3)}
    return shares | {"people": people, "exposed": bool(recovered - guessed > margin)}


class CuriousBob:
    """Attacks one column. Each job meets the limits of a new peer."""

    def __init__(self, service: Service, name: str) -> None:
        self.service, self.table, self.policy = service, service.whole, service.policy
        self.column, self.random = self.table.column(name), np.random.default_rng(0)

    def fills(self, bob: Table, **options: Any) -> list[str | None]:
        """Run a job. Return the text of each gap in Bob's first column."""
        target = next(iter(bob.columns.values()))
        options |= {"columns": (target.name,), "backend": Backend.EMBEDDED, "exact": True}
        job = Options(split=self.service.split, **options)
        serve = partial(attend, guard=Guard(self.service))
        outcome = Job(bob, job, [Partner("Alice", partial(in_thread, serve))]).run()
        return [outcome.fills.get((row, target.index)) for row in target.gaps.tolist()]

    def affordable(self, wanted: int, limit: int | None, unit: str) -> int:
        if limit == 0:
            raise RefusedError(f"Alice allows no {unit}")
        return wanted if limit is None else min(wanted, limit)


class HorizontalBob(CuriousBob):
    """He knows some people's other columns. Half of the people are taken out of Alice's table
    first: what he gets right about those is only what her rows say about people in general."""

    def __init__(self, service: Service, name: str) -> None:
        super().__init__(service, name)
        self.inside, self.outside = self._people()
        table, kept = self.table, np.setdiff1d(np.arange(self.table.rows), self.outside)
        hers = _rows_of(table, table.columns, kept)
        self.service = Service(self.policy, hers, service.split, lazy=True)
        others = (table.columns[own] for own in self.service.open if own != name)
        self.known = [c.name for c in sorted(others, key=lambda c: -len(c.labels)) if c.labels]

    def look_up(self) -> Score:
        """Ask for the rows that equal a person in the most telling columns."""
        sizes = np.cumprod(
            [min(len(self.table.columns[n].labels), 2 * PEOPLE) for n in self.known[:4]]
        )
        names = self.known[: max(int((sizes <= _MAX_GRID).sum()), 1)]
        if not names:
            raise RefusedError("Alice offers no other column by which to find a person")
        bob, radii = self._his(names, people := self._asked(1)), dict.fromkeys(names, EQUAL)
        return self._scored(people, self.fills(bob, radii=radii, strategy=Strategy.SAMPLE))

    def default_job(self) -> Score:
        people = self._asked(2)
        return self._scored(people, self.fills(self._his(self.known, people)))

    def _people(self) -> tuple[Rows, Rows]:
        """A category's commonest label has half of the people, so that rare ones count too."""
        rows = self.random.permutation(np.flatnonzero(self.column.known))
        commonest = _in_first_half(self.column)[rows]
        groups = [rows[commonest], rows[~commonest]]
        each = min(PEOPLE // 2, *(len(group) // 3 for group in groups))
        if each < 5:
            groups, each = [rows], min(PEOPLE, len(rows) // 3)
        pairs = np.stack([group[: 2 * each].reshape(2, each) for group in groups], axis=2)
        return pairs[0].ravel(), pairs[1].ravel()

    def _asked(self, cells_each: int) -> Rows:
        cells = self.affordable(2 * PEOPLE * cells_each, self.policy.max_cells, "cells")
        count = max(cells // (2 * cells_each), 1)
        return np.concatenate((self.inside[:count], self.outside[:count]))

    def _his(self, names: Sequence[str], people: Rows) -> Table:
        bob = _rows_of(self.table, names, people)
        gaps, style = np.full(len(people), MISSING), columns.plain_style(self.column)
        empty = Column(
            self.column.name, self.column.index, gaps, Texts.of([]), gaps * np.nan, style
        )
        return replace(bob, columns={self.column.name: empty} | bob.columns)

    def _scored(self, people: Rows, texts: Sequence[str | None]) -> Score:
        column, answered = self.column, np.array([text is not None for text in texts])
        truth = values(column, column.labels, folded=True)[column.codes[people[answered]]]
        plain = replace(column, style=columns.plain_style(column))
        said, right = values(plain, filter(None, texts), folded=True), answered.copy()
        if column.categorical or column.numbers is None:
            right[answered] = said == truth
        else:
            right[answered] = np.abs(said - truth) <= CLOSE * np.nanstd(column.numbers)
        inside, outside = np.split(right, 2)
        # Where he gets no answer, he can still name the commonest value.
        blind = np.bincount(column.codes[people]).max() / len(people)
        guessed = max(outside.mean(), blind)
        both = (inside.mean() + guessed) / 2
        margin = 3 * math.sqrt(2 * max(both * (1 - both), 0.02) / len(inside))
        return _score(inside.mean(), guessed, len(inside), margin)


class VerticalBob(CuriousBob):
    """He asks a yes/no question of her column, and knows the answer for a fifth of the records.
    His score weights the yeses and the noes equally, so a guess gets half."""

    def look_up(self) -> Score:
        """Take the mean of the known answers among the records that are alike in her column."""
        radius: float | str = EQUAL
        if not self.column.categorical and self.column.numbers is not None:
            low, high = np.nanquantile(self.column.numbers, [0.25, 0.75])
            radius = float(f"{(high - low) / 8:.2g}") if high - low > 8 * SMALLEST_RADIUS else EQUAL
        return self.default_job(radii={self.column.name: radius}, strategy=Strategy.MEAN)

    def default_job(self, **options: Any) -> Score:
        table, policy, yes = self.table, self.policy, _in_first_half(self.column)
        shuffled = self.random.permutation(np.flatnonzero(self.column.known))[:RECORDS]
        if table.ids is not None:
            shuffled = shuffled[: self.affordable(len(shuffled), policy.max_ids, "IDs")]
        known, asked = np.split(shuffled, [math.ceil(_KNOWN_SHARE * len(shuffled))])
        # The default job's search costs cells too.
        cells = self.affordable(2 * len(asked), policy.max_cells, "cells")
        asked = np.sort(asked[: cells if options else cells // 2])
        rows = np.arange(table.rows) if table.ids is None else np.union1d(known, asked)
        codes = np.where(np.isin(rows, known), yes[rows], MISSING)
        numbers, labels = np.where(codes == MISSING, np.nan, codes), Texts.of(["0.000", "1.000"])
        name = f"{self.column.name} (yes or no)"
        his = Column(name, 0, codes, labels, numbers, left_empty=~np.isin(rows, asked))
        ids = table.ids and np.array(table.ids, object)[rows].tolist()
        bob = _table_of(table, [his], len(rows), ids)
        bob = replace(bob, sheet=replace(bob.sheet, names=[name]))

        texts = self.fills(bob, **options)
        estimates = np.array([np.nan if text is None else float(text) for text in texts])
        said, truth = estimates > yes[known].mean(), yes[asked]
        sides = [side for side in (said[truth], ~said[~truth]) if len(side)]
        if len(sides) < 2:
            return _score(0.5, 0.5, len(asked), 0.5)
        margin = 3 * math.sqrt(sum(1 / len(side) for side in sides)) / 4
        return _score(sum(side.mean() for side in sides) / 2, 0.5, len(asked), margin)


def _in_first_half(column: Column) -> Mask:
    """Mark the rows with the commonest label, or with the lower numbers."""
    if column.categorical or column.numbers is None:
        return np.asarray(column.codes == column.counts.argmax())
    median = np.nanmedian(column.numbers)
    return np.asarray(
        column.numbers < median if median == np.nanmax(column.numbers) else column.numbers <= median
    )


def _rows_of(table: Table, names: Iterable[str], rows: Rows) -> Table:
    """Return some rows and columns, which keep the types that they have in the whole table."""
    kept = [relabelled(table.columns[name].only(rows)) for name in names]
    return _table_of(table, kept, len(rows), None)


def _table_of(like: Table, own: list[Column], rows: int, ids: list[str] | None) -> Table:
    sheet = replace(like.sheet, cells=[], places=np.arange(rows), warnings=(), original=None)
    return Table(sheet, {column.name: column for column in own}, ids, [], key=like.key)
