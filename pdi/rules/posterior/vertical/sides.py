"""Each party's side of the vertical split, apart from the messages between them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.relay import Relay
from pdi.protocols.regression import Queries, Rounding
from pdi.rules.posterior.chain import Chain
from pdi.rules.posterior.design import CONSTANT
from pdi.rules.posterior.sampler import Sampler
from pdi.rules.posterior.vertical import indexes
from pdi.tables.persons import subjects_of
from pdi.tables.table import Table

ROUNDING = Rounding(indexes.DROPPED_BITS, indexes.INDEX_LIMIT)


def groups(planned: Mapping[str, Sequence[str]]) -> list[tuple[str, ...]]:
    """Return the distinct lists of predictors. Alice makes one set of features for each."""
    return list(dict.fromkeys(tuple(names) for names in planned.values()))


def has_subjects(table: Table) -> bool:
    """Whether many rows belong to a subject who has others too."""
    subjects = subjects_of(table)
    return subjects is not None and 4 * len(np.unique(subjects)) <= 3 * table.rows


class BobSide:
    def __init__(
        self,
        table: Table,
        shared: Rows,
        planned: Mapping[str, Sequence[str]],
        min_neighbours: int,
        relay: Relay | None = None,
    ) -> None:
        """`planned` are Alice's predictors for each column to fill. There is a `relay` if she is
        one of several partners."""
        self._table, self._relay = table, relay or Relay()
        self._everyone = relay is not None or has_subjects(table)
        """Whether he needs the indexes of all shared records, and not only of the gaps."""
        self._sampler = sampler = Sampler(table, planned)
        self.summed = indexes.SummedTerms(
            sampler.chain, table, shared, min_neighbours, effects=not self._everyone
        )
        counts = {n: indexes.index_count(table.columns[n]) for n in planned if planned[n]}
        self.counts = counts if self.summed.values.size else {}
        """How many indexes a gap has, for the columns that Alice is asked about."""
        self._planned = {name: tuple(planned[name]) for name in self.counts}
        self.groups = groups(self._planned)
        self._asked: dict[str, tuple[indexes.Index, Rows]] = {}
        self.warnings = sampler.warnings + [
            f"the shared records that have column {name!r} are too few to learn from Alice's "
            "columns, so its draws rest on Bob's alone"
            for name in counts
            if sampler.chain.design.features_of(name)
            and not self.summed.places_of(sampler.places[name])
        ]

    def queries(self, sums: Rows, skews: Sequence[list[int]]) -> Iterator[Queries]:
        """`sums` has the features of all groups side by side, and `skews` a list for each."""
        parts = np.hsplit(sums, np.cumsum([*map(len, skews)])[:-1])
        for name, group in self._planned.items():
            if skews[at := self.groups.index(group)]:
                column, gaps = self._sampler.places[name], self._table.columns[name].gaps
                index = indexes.Index(
                    self.summed, column, parts[at], np.array(skews[at]), self.counts[name]
                )
                records = np.flatnonzero(np.isin(self.summed.shared, gaps) | self._everyone)
                self._asked[name] = index, records
                # This number says nothing of which of Bob's people with a gap Alice has.
                yield Queries(records, index.weights, len(gaps))

    def sampler(self, opened: Sequence[Rows]) -> Sampler:
        """Return Bob's sampler with Alice's help, given the answers to the queries."""
        sampler, relayed = self._sampler, self._relay.indexes
        for (name, (index, records)), values in zip(self._asked.items(), opened, strict=True):
            earlier = relayed.get(name, np.empty((self._table.rows, 0)))
            relayed[name] = np.hstack((earlier, index.of_rows(records, values)))
        features = sampler.chain.expected_features()
        outside = {
            column: _merged(sampler.chain, column, features, relayed[name])
            for name, column in sampler.places.items()
            if name in relayed and relayed[name].size
        }
        sampler.chain.predict_with({c: own for c, own in outside.items() if np.isfinite(own).any()})
        return sampler


def _merged(chain: Chain, column: int, features: Array, values: Floats) -> Floats:
    """Combine all partners' indexes of a column, (rows, indexes), into one prediction of it.

    Rows differ in which partners have them. Each such set of partners gets its own regression, so
    that what two partners both know counts once. A row that no partner has gets NaN.
    """
    design, model = chain.design, chain.models[column]
    own = features[design.leading_of(column)[: indexes.MAX_INDEXES]].T
    patterns, which, counts = np.unique(
        ~np.isnan(values), axis=0, return_inverse=True, return_counts=True
    )
    if patterns.any(axis=1).sum() == 1 and values.shape[1] == own.shape[1]:
        return values
    used = [term for term in model.terms if term[0] < design.common]
    terms = design.terms([(CONSTANT, CONSTANT), *used], np.arange(design.rows), features).T
    predictions, common = np.full(own.shape, np.nan), None
    for number in np.argsort(-counts, kind="stable"):
        points = np.hstack((terms, values[:, patterns[number]]))
        fitted = model.variable.known & ~np.isnan(points).any(axis=1)
        if not patterns[number].any() or fitted.sum() < 2 * points.shape[1]:
            continue
        # Nearly equal indexes must not be told apart by their rounding.
        ridge = np.repeat([1, 1 + fitted.sum() / 100], [terms.shape[1], patterns[number].sum()])
        gram = points[fitted].T @ points[fitted] + np.diag(ridge)
        slopes = np.linalg.solve(gram, points[fitted].T @ own[fitted])
        # Bob's terms are left to his model, which sees them as they are drawn.
        common = slopes[: terms.shape[1]].copy() if common is None else common
        slopes[: terms.shape[1]] -= common
        predictions[which == number] = points[which == number] @ slopes
    return predictions
