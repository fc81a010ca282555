"""The `posterior` rule on both tables in the clear. It defines the protocols' right answers: with
the same seed, they give the very same draws."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdi.models import pooling
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.protocols import regression
from pdi.rules.joint.reference import paired
from pdi.rules.posterior.horizontal import fitting
from pdi.rules.posterior.horizontal.protocol import helped
from pdi.rules.posterior.sampler import Drawn
from pdi.rules.posterior.vertical import indexes
from pdi.rules.posterior.vertical import sides as vertical_sides
from pdi.tables.table import Table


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
    hers, his = paired(alice, bob)
    side = vertical_sides.BobSide(bob, his, planned, min_neighbours, relay)
    features = {
        group: indexes.alice_features([alice.columns[n] for n in group], hers[his], min_neighbours)
        for group in side.groups
    }
    opened = []
    if features:
        terms = side.summed.values
        sums = terms.T @ np.hstack(list(features.values()))[: len(terms)]
        queries = side.queries(sums, [*map(indexes.skews_of, features.values())])
        served = (own for name in side.counts if (own := features[tuple(planned[name])]).size)
        opened = [
            regression.in_the_clear(own, asked, vertical_sides.ROUNDING)
            for own, asked in zip(served, queries, strict=True)
        ]
    return side.sampler(opened).seeded(seed)


def horizontal(
    alice: Table | Sequence[Table], bob: Table, seed: int | None, *, min_neighbours: int = 0
) -> Iterator[Drawn]:
    """Return filled tables without end, with one partner or several. All tables have their columns
    under the same names."""
    bob, models = pooling.folded(bob), []
    filled = [column.name for column in bob.with_gaps(())]
    used = {*filled, *(column.name for column in predictors(bob))}
    empty = [name for name, column in bob.columns.items() if not column.labels]
    for hers in map(pooling.folded, [alice] if isinstance(alice, Table) else alice):
        names = [name for name in bob.columns if name in used and name in hers.columns]
        models.append(fitting.fitted(hers, names, filled, empty, min_neighbours))
    return helped(bob, filled, models).seeded(seed)
