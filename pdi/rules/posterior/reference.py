"""The `posterior` rule on both tables in the clear. It defines the protocols' right answers: with
the same seed, they give the very same draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Rows
from pdi.models import pooling
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.protocols import regression
from pdi.protocols.records import in_common_order
from pdi.rules.posterior.horizontal import sides as horizontal_sides
from pdi.rules.posterior.sampler import Drawn
from pdi.rules.posterior.vertical import indexes
from pdi.rules.posterior.vertical import sides as vertical_sides
from pdi.tables.table import Kind, Table


def vertical(
    alice: Table,
    bob: Table,
    seed: int | None,
    *,
    planned: Mapping[str, Sequence[str]] | None = None,
    min_neighbours: int = 0,
    relay: Relay | None = None,
) -> Iterator[Drawn]:
    """Return filled tables without end. By default every column with gaps is drawn, with all of
    Alice's candidates."""
    if planned is None:
        names = [column.name for column in predictors(alice)]
        planned = {column.name: names for column in bob.with_gaps(()) if column.labels}
    hers, his = _shared(alice, bob)
    side = vertical_sides.BobSide(bob, his, planned, min_neighbours, relay)
    features = {
        group: indexes.alice_features([alice.columns[n] for n in group], hers, min_neighbours)
        for group in side.groups
    }
    opened = []
    if features:
        terms = side.instruments.values
        sums = terms.T @ np.hstack(list(features.values()))[: len(terms)]
        queries = side.queries(sums, [own.shape[1] for own in features.values()])
        served = (own for name in side.counts if (own := features[tuple(planned[name])]).size)
        opened = [
            regression.in_the_clear(
                regression.Shape(*asked.slopes.shape), own, asked, vertical_sides.ROUNDING
            )
            for own, asked in zip(served, queries, strict=True)
        ]
    return side.sampler(opened).seeded(seed)


def _shared(alice: Table, bob: Table) -> tuple[Rows, Rows]:
    """Return each party's rows of the shared records, in the common order."""
    if alice.ids is None or bob.ids is None:
        return (in_common_order(bob, np.arange(bob.rows)),) * 2
    her_row = {key: row for row, key in enumerate(alice.ids)}
    his = in_common_order(bob, np.flatnonzero([key in her_row for key in bob.ids]))
    return np.array([her_row[bob.ids[row]] for row in his]), his


def horizontal(
    alice: Table | Sequence[Table], bob: Table, seed: int | None, *, min_neighbours: int = 0
) -> Iterator[Drawn]:
    """Return filled tables without end, with one partner or several. All tables have their columns
    under the same names."""
    bob, offers = pooling.folded(bob), []
    for table in map(pooling.folded, [alice] if isinstance(alice, Table) else alice):
        others = [column for column in predictors(bob) if column.name in table.columns]
        lacking = {name: pooling.emptied(name, table.rows) for name in bob.columns}
        hers = replace(table, columns=lacking | table.columns)
        kinds = {name: own.kind or hers.columns[name].kind for name, own in bob.columns.items()}
        planned = {
            column.name: horizontal_sides.chosen_predictors(column, others)
            for column in bob.with_gaps(())
            if kinds[column.name]
        }
        names = horizontal_sides.with_values(bob, planned, hide_query=False)
        categorical = [name for name, own in bob.columns.items() if own.labels and own.categorical]
        offer = horizontal_sides.offer(hers, planned, names, categorical, min_neighbours)
        offer.kinds = {name: kinds[name] or Kind.NUMBER for name in planned}
        for name, keys in offer.label_lists().items():
            his = horizontal_sides.labels_of(bob.columns[name])
            offer.rename(name, [key if key in his else None for key in keys])
        offers.append(offer)
    filled = [column.name for column in bob.with_gaps(())]
    return horizontal_sides.Borrower(bob, filled, offers).seeded(seed)
