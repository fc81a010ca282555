"""Each party's side of the vertical split, apart from the messages between them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.relay import Relay
from pdi.protocols.regression import Queries, Rounding
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.design import CONSTANT, Design
from pdi.rules.posterior.sampler import Sampler, is_scarce, scarcity_warning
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
        self._table, self._names, self._relay = table, list(planned), relay or Relay()
        self._everyone = relay is not None or has_subjects(table)
        """Whether he needs the indexes of all shared records, and not only of the gaps."""
        self._sampler = sampler = Sampler(table, planned)
        self._models = {name: sampler.chain.models[sampler.places[name]] for name in planned}
        self.instruments = indexes.Instruments(
            sampler.chain, table, shared, min_neighbours, effects=not self._everyone
        )
        counts = {n: indexes.index_count(table.columns[n]) for n in planned if planned[n]}
        self.counts = counts if self.instruments.values.size else {}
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
        queries = []
        for name, own in self._indexes.items():
            records = np.arange(len(self.instruments.shared)) if self._everyone else own.records
            offsets = np.zeros((len(records), self.counts[name]), np.int64)
            # This number says nothing of which of Bob's people with a gap Alice has.
            gaps = len(self._table.columns[name].gaps)
            queries.append(replace(Queries.linear(records, own.weights, offsets), at_most=gaps))
        return queries

    def sampler(self, opened: Sequence[Rows]) -> Sampler:
        """Return Bob's sampler with Alice's help, given the answers to the queries."""
        answers = zip(self._indexes.items(), opened, strict=True)
        useful = [(name, index, values) for (name, index), values in answers if index.useful]
        sampler, relayed = self._sampler, self._relay.indexes
        if not self._everyone:
            for name, index, values in useful:
                index.receive(values)
                sampler.chain.helpers[sampler.places[name]] = index.contribution
            return sampler
        for name in self._names:
            relayed.setdefault(name, np.empty((self._table.rows, 0)))
        for name, index, values in useful:
            relayed[name] = np.hstack((relayed[name], index.of_rows(values)))
        features = sampler.chain.expected_features()
        own = {
            name: merged(sampler.chain.design, model, features, relayed[name])
            for name, model in self._models.items()
            if relayed[name].size
        }
        helped = Sampler(self._table, self._names, indexes=own) if own else sampler
        helped.unaided = sampler.unaided
        return helped


def merged(design: Design, model: Conditional, features: Array, values: Floats) -> Floats:
    """Combine all partners' indexes of a column, (rows, indexes), into one prediction of it.

    Rows differ in which partners have them. Each such set of partners gets its own regression, so
    that what two partners both know counts once. A row that no partner has gets NaN.
    """
    own = design.main_features(model.column)[: indexes.MAX_INDEXES]
    used = [term for term in model.terms if term[0] < design.first_effect]
    terms = design.terms([(CONSTANT, CONSTANT), *used], np.arange(design.rows), features).T
    patterns, which, counts = np.unique(
        ~np.isnan(values), axis=0, return_inverse=True, return_counts=True
    )
    predictions, common = np.full((design.rows, len(own)), np.nan), None
    for number in np.argsort(-counts, kind="stable"):
        points = np.hstack((terms, values[:, patterns[number]]))
        fitted = model.variable.known & ~np.isnan(points).any(axis=1)
        if not patterns[number].any() or fitted.sum() < 3 * points.shape[1]:
            continue
        # Nearly equal indexes must not be told apart by their rounding.
        ridge = np.repeat([1, 1 + fitted.sum() / 100], [terms.shape[1], patterns[number].sum()])
        gram = points[fitted].T @ points[fitted] + np.diag(ridge)
        slopes = np.linalg.solve(gram, points[fitted].T @ features[own][:, fitted].T)
        # Bob's terms are left to his model, which sees them as they are drawn.
        common = slopes[: terms.shape[1]].copy() if common is None else common
        slopes[: terms.shape[1]] -= common
        predictions[which == number] = points[which == number] @ slopes
    return predictions
