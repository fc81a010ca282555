"""Each party's side of the vertical split, apart from the messages between them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.protocols.regression import Queries, Rounding
from pdi.rules.posterior.chain import Helper
from pdi.rules.posterior.sampler import Drawn, Sampler, is_scarce, scarcity_warning
from pdi.rules.posterior.vertical import indexes
from pdi.tables.table import Table

ROUNDING = Rounding(indexes.DROPPED_BITS, indexes.INDEX_LIMIT)


def groups(planned: Mapping[str, Sequence[str]]) -> list[tuple[str, ...]]:
    """Return the distinct lists of predictors. Alice makes one set of features for each."""
    return list(dict.fromkeys(tuple(names) for names in planned.values()))


class BobSide:
    def __init__(
        self, table: Table, shared: Rows, planned: Mapping[str, Sequence[str]], min_neighbours: int
    ) -> None:
        """`planned` are Alice's predictors for each column to fill."""
        self._sampler = sampler = Sampler(table, planned)
        self._models = {name: sampler.chain.models[sampler.places[name]] for name in planned}
        summed = shared[: indexes.MAX_SUMMED].tolist()
        distinct = len({table.ids[row] for row in summed} if table.ids else summed)
        width = indexes.term_count(table, distinct, min_neighbours)
        self.instruments = indexes.Instruments(sampler.chain, shared, width, min_neighbours)
        counts = {n: indexes.index_count(table.columns[n]) for n in planned if planned[n]}
        self.counts = counts if width else {}
        """How many indexes a gap has, for the columns that Alice is asked about."""
        self._planned = {name: tuple(planned[name]) for name in self.counts}
        self.groups = groups(self._planned)
        self._indexes: dict[str, indexes.Index] = {}
        self.warnings = [scarcity_warning(c) for c in sampler.targets if is_scarce(c)]
        self.warnings += [
            f"the shared records that have column {name!r} are too few to learn from Alice's "
            "columns, so its draws rest on Bob's alone"
            for name in counts
            if self._models[name].variable.width and not self.instruments.of(self._models[name])[0]
        ]

    def queries(self, sums: Rows, widths: Sequence[int]) -> list[Queries]:
        """`sums` has the features of all groups side by side, so many of each."""
        parts = dict(zip(self.groups, np.hsplit(sums, np.cumsum(widths)[:-1]), strict=True))
        self._indexes = {
            name: indexes.Index(
                self.instruments, self._models[name], parts[group], self.counts[name]
            )
            for name, group in self._planned.items()
            if parts[group].size
        }
        return [
            Queries.linear(
                own.records, own.weights, np.zeros((len(own.records), self.counts[name]), np.int64)
            )
            for name, own in self._indexes.items()
        ]

    def draws(self, opened: Sequence[Rows], random: np.random.Generator) -> Iterator[Drawn]:
        """Return filled tables without end, given the answers to the queries."""
        helpers: dict[int, Helper] = {}
        for (name, index), values in zip(self._indexes.items(), opened, strict=True):
            if index.useful:
                index.receive(values)
                helpers[self._sampler.places[name]] = index.contribution
        self._sampler.chain.helpers = helpers
        return self._sampler.draws(random)
