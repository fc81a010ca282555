"""How Alice's columns reach Bob's chain: as one number for each gap, the record's *index*.

As in the rule `joint`, Bob regresses a column on Alice's features and on numbers of his own, which
here are the terms of the column's model. The index is her features' part of that regression, and he
uses it as a further predictor. A poor index makes intervals wider, but does not bias the draws.

To fit its slope he would need the indexes of the known records too. But a regression uses only
their sums of products, which he has. So he makes up indexes for them that have these sums.
"""

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols.regression import Queries
from pdi.rules.joint import gram, vectors
from pdi.rules.joint.basis import widened
from pdi.rules.joint.design import Design
from pdi.rules.joint.fit import Regression
from pdi.rules.joint.vectors import FULL_WEIGHT, whole
from pdi.rules.posterior.design import CONSTANT
from pdi.rules.posterior.sampler import Sampler
from pdi.tables.ids import numbered


class Index(Regression):
    """Bob's rows with one ID share a record of Alice's, and count as their mean."""

    def __init__(
        self,
        target: Target,
        training: Rows,
        design: Design,
        minimum: int,
        sampler: Sampler,
        everyone: bool,
    ) -> None:
        """`everyone` says whether he asks for the index of every shared record."""
        super().__init__(target.column, target.strategy, training, design)
        table, chain, place = sampler.table, sampler.chain, sampler.places[self.name]
        self._gaps, self._everyone = target.column.gaps, everyone
        self._records = numbered(table.ids)[0] if table.ids else np.arange(table.rows)
        known, features = np.flatnonzero(target.column.known), chain.expected_features()
        model, block, other_scale = chain.models[place], [*chain.design.blocks[place]], []
        if model.variable.skewed:
            # The index predicts the scale that the model prefers, but must suit the other too.
            other_scale, self._only_summed = [block.pop(1 - model.scales[0])], 1
        values = features[block[: self.outputs]][:, known].T
        # A subject's effect would take up what its one record at Alice says.
        terms = [own for own in model.terms if not everyone or own[0] < chain.design.common]
        terms.insert(0, (CONSTANT, CONSTANT))
        width = 1 + design.extras + self.outputs - len(other_scale)
        self._terms = self._summed = chain.design.terms(terms, np.arange(table.rows), features).T
        if len(terms) > width:
            # His own prediction stands for the terms that there is no room for.
            predicted = self._terms @ np.linalg.lstsq(self._terms[known], values)[0]
            self._summed = np.insert(self._terms, [1] * len(values.T), predicted, 1)[:, :width]
        points = np.hstack((features[other_scale].T, self._summed[:, 1:]))[known]
        points = widened(points, design.extras + self.outputs)
        self._needed = values.shape[1]
        rows = np.column_stack((np.ones(len(known)), points, widened(values, self.outputs)))
        sums = np.zeros((table.rows, rows.shape[1]))
        np.add.at(sums, self._records[known], rows)
        sums = sums[self._records[training]]
        self._known = sums[:, 0] > 0
        means = sums / sums[:, :1].clip(1)
        self._his = means / np.sqrt(np.square(means).sum(axis=0) / max(self._known.sum(), 1) + 1e-9)

        def columns_at(weights: Rows) -> Rows:
            return whole(self._his * self._scales() / FULL_WEIGHT * weights[:, None])

        def vectors_at(weights: Rows) -> Array:
            return columns_at(weights) * weights[:, None]

        used = vectors.all_but_some(self._known, minimum, target.column.index)
        self._columns = columns_at(vectors.weights(used, minimum, vectors_at, 0))
        self.screening = np.zeros((len(training), 0), np.int64)

    def matrices(self, sums: Rows) -> list[Array]:
        return gram.bob_matrices(self.design, self.outputs, self._columns)

    def queries(self, shared: Rows) -> Queries:
        records = np.flatnonzero(np.isin(shared, self._gaps) | self._everyone)
        self._rows = shared[records]
        # The number of all his gaps says nothing of which of those people Alice has.
        return self._queries(records, len(self._gaps), np.zeros((len(records), 0), np.int64))

    def keep(self, answers: Rows, relay: Relay) -> None:
        """Add each row's index, or NaN if it has none, to those from the earlier partners."""
        if not (self._needed and self._slopes.any()):
            return
        indexes = np.full((len(self._records), self.outputs), np.nan)
        found = self._her_part(answers)
        if not self._everyone:
            # The made-up indexes are unrelated to the terms that were not summed. So must these be.
            summed, terms = self._summed[self._rows], self._terms[self._rows]
            found += _fitted(summed, found) - _fitted(terms, found)
        indexes[self._records[self._rows]] = found
        fitted, his = self._records[self.training[self._known]], self._his[self._known]
        if not self._everyone:
            indexes[fitted] = np.where(
                np.isnan(indexes[fitted]), self._made_up(his), indexes[fitted]
            )
        # The indexes of the fitted records lean towards their errors, and those of the gaps do not.
        errors = his[:, -self.outputs :] - his[:, : -self.outputs] @ self._offsets - indexes[fitted]
        indexes[fitted] -= _fitted(errors, indexes[fitted])
        earlier = relay.indexes.get(self.name, indexes[:, :0])
        relay.indexes[self.name] = np.hstack((earlier, indexes[self._records, : self._needed]))

    def _made_up(self, his: Floats) -> Floats:
        """Return indexes that are related to his numbers as the true ones are, and vary as much.
        They hide nothing, so they are seeded."""
        hers: Mask = gram.variables(self.design, self.outputs)[0] > 0
        means = self._gram / self._gram[0, 0]
        products = means[np.ix_(~hers, hers)] @ self._slopes
        slopes = np.linalg.lstsq(means[np.ix_(~hers, ~hers)], products, 1e-6)[0]
        squares = self._slopes.T @ means[np.ix_(hers, hers)] @ self._slopes
        variances, axes = np.linalg.eigh(squares - slopes.T @ products)
        noise = np.random.default_rng(0).standard_normal((len(his), self.outputs))
        noise = np.linalg.qr(noise - _fitted(his, noise)).Q
        return np.asarray(his @ slopes + noise * np.sqrt(len(his) * variances.clip(0)) @ axes.T)


def _fitted(points: Array, values: Floats) -> Floats:
    return np.asarray(points @ np.linalg.lstsq(points, values, 1e-3)[0])
