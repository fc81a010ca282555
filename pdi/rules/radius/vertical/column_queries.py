"""Bob's inputs to the vertical protocols: which rows match his gaps, and those rows' values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask, Rows, chunks
from pdi.config.choices import Protocol
from pdi.models.tallies import MatchedRows, Matcher, Shape
from pdi.models.targets import Coding, Target
from pdi.rules.radius.vertical import local, neighbours
from pdi.rules.radius.vertical.inner_products import Terms
from pdi.rules.radius.vertical.queries import PADDING
from pdi.tables.column import Value


@dataclass(frozen=True)
class ColumnQuery:
    """Bob's inputs for one column to fill."""

    target: Target
    coding: Coding
    matcher: Matcher

    def ask(self, gaps: Rows, donors: Rows) -> MatchedRows:
        """Return the `donors`' values, and which are known and match each gap at Bob."""
        matches = self.matcher.match(gaps, donors) & self.target.column.known[donors]
        values = self.coding.values[donors]
        return MatchedRows(matches, np.broadcast_to(values, (len(gaps), *values.shape)))

    def fills(self, answers: Sequence[int | None]) -> list[Value | None]:
        return [None if answer is None else self.coding.value(answer) for answer in answers]

    def alone(self, gaps: Rows) -> list[Value | None]:
        """Fill the gaps from Bob's columns alone, as if all of Alice's values were missing."""
        rows = len(self.coding.values)
        shape = Shape(self.target.strategy, self.coding.size, rows.bit_length())
        parts = chunks(len(gaps), neighbours.FIELDS_PER_BATCH[Protocol.BATCH] // rows)
        asked = (self.ask(gaps[part], np.arange(rows)) for part in parts)
        return self.fills([answer for some in asked for answer in local.answers(shape, some)])


@dataclass(frozen=True)
class Gaps:
    """Some gaps of one or more columns whose tallies have the same `Shape`.

    An entry may be padding, which stands for no gap and matches no row.
    """

    queried: Sequence[ColumnQuery]
    rows: Rows
    owners: Rows
    """For each gap, the index in `queried` of its column, or PADDING."""

    def part(self, some: Rows | slice) -> "Gaps":
        return Gaps(self.queried, self.rows[some], self.owners[some])

    def ask(self, donors: Rows) -> MatchedRows:
        like = self.queried[0].coding.values
        matches = np.zeros((len(self.rows), len(donors)), bool)
        values = np.zeros((*matches.shape, like.shape[1]), like.dtype)
        for query, own in self._by_query():
            asked = query.ask(self.rows[own], donors)
            matches[own], values[own] = asked.matches, asked.values
        return MatchedRows(matches, values)

    def terms(self, shape: Shape, donors: Rows) -> Terms:
        """Return each column's terms for the donors, and which of them each pair adds, if any."""
        sets = [np.zeros((len(donors), len(shape.widths)), np.uint64)]
        taken = np.zeros((len(self.rows), len(donors)), np.uint16)
        for query, own in self._by_query():
            matches = query.matcher.match(self.rows[own], donors)
            taken[own] = matches if len(sets) == 1 else matches * np.uint16(len(sets))
            sets.append(shape.terms(query.target.column.known[donors], query.coding.values[donors]))
        return Terms(np.stack(sets), taken)

    def _by_query(self) -> list[tuple[ColumnQuery, Mask | slice]]:
        """Return each query that has gaps here, with an index that selects those gaps."""
        owners = set(self.owners.tolist())
        return [
            (self.queried[owner], self.owners == owner if len(owners) > 1 else slice(None))
            for owner in owners - {PADDING}
        ]
