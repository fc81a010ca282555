"""Which of Bob's columns to fill, and by which rule."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from pdi.errors import InputError
from pdi.method.features import Space
from pdi.method.nearest import NearestMarker, nearest_asker
from pdi.method.questions import Asker, Marker
from pdi.method.radius import RadiusAsker, RadiusMarker
from pdi.options import Options, Radii, Strategy
from pdi.tables.table import Column, Table


@dataclass(frozen=True)
class Target:
    column: Column
    asker: Asker


def wanted_columns(table: Table, options: Options) -> list[Column]:
    names = dict.fromkeys(options.columns) or table.columns
    return [column for column in map(table.column, names) if len(column.gaps)]


def bob_targets(table: Table, options: Options) -> list[Target]:
    """A column with no value at all has nothing to be filled from, and is left out."""
    asker: Callable[[Column, Strategy], Asker]
    if options.radii is None:
        asker = functools.partial(nearest_asker, Space.of(table))
    else:
        asker = functools.partial(RadiusAsker, RadiusMarker(table, options.radii))
    return [
        Target(column, asker(column, _strategy(column, options.strategy)))
        for column in wanted_columns(table, options)
        if column.labels
    ]


def alice_marker(table: Table, radii: Radii | None) -> Marker:
    return NearestMarker(table) if radii is None else RadiusMarker(table, radii)


def _strategy(column: Column, chosen: Strategy | None) -> Strategy:
    if chosen is Strategy.MEAN and column.numbers is None:
        raise InputError(
            f"column {column.name!r} holds text such as {column.first_text()!r}, so it has no "
            "mean; leave out --strategy, or name the numeric columns with --column"
        )
    return chosen or (Strategy.MODE if column.categorical else Strategy.MEAN)
