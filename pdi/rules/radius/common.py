"""What the two splits have in common."""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.config.rule import Rule
from pdi.models.targets import Coding, Target
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import RuleProtocol, Shared
from pdi.rules.radius.entry import radii_of
from pdi.rules.radius.matching import RadiusMatcher
from pdi.rules.radius.tallies import Shape
from pdi.tables.column import Value
from pdi.tables.table import Table


class RadiusProtocol(RuleProtocol[Shared]):
    @classmethod
    def alone(cls, table: Table, target: Target, rule: Rule) -> Sequence[Value | None]:
        return own_fills(table, target, rule, target.column.gaps)


def own_fills(table: Table, target: Target, rule: Rule, gaps: Rows) -> list[Value | None]:
    """Fill the gaps by Bob's own model or, if he has none, by the rule on his table alone."""
    if target.model or not target.column.labels:
        return target.completed(gaps, [None] * len(gaps))
    coding, donors = Coding(target.column, target.strategy), np.flatnonzero(target.column.known)
    shape = Shape(target.strategy, coding.size, table.rows.bit_length())
    neighbours = RadiusMatcher(table, radii_of(rule)).neighbours(gaps, donors)
    return [coding.fill(shape.answer(coding.values[rows])) for rows in neighbours]


def unanswered_gaps(agreed: Agreement) -> str:
    minimum = agreed.options.min_neighbours
    return (
        f"which gaps have fewer than {minimum} neighbours that depend on Alice"
        if minimum > 1
        else "which gaps have no neighbour"
    )
