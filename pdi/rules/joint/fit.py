"""One column's regression at Bob: its training rows, its coefficients, and the fills."""

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.choices import Strategy
from pdi.models.completion import Completer
from pdi.models.features import softened
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.protocols.regression import Queries, Rounding, Shape
from pdi.rules.joint import alice, basis, ridge, vectors
from pdi.rules.joint.design import OUTPUTS, RECORDS_PER_VECTOR, Design, least_known
from pdi.rules.joint.gram import BobRows
from pdi.rules.joint.vectors import ADDITIVE_SCALE, FULL_WEIGHT, whole
from pdi.tables.column import Value
from pdi.tables.table import Column

ROUNDING = Rounding(dropped=9, limit=1 << 11, bits=24)
"""A correction is opened in 2,048ths of its limit, at least twice Bob's largest residual."""
_HEADROOM = 7.5
"""The shares hold sums of up to 8 times a correction's limit."""
_FACTOR_LIMIT, _EXTRA_LIMIT = 3.5, 4
"""In standard deviations. His own model has allowed for his outliers, and more would overshoot."""
_MAX_COORDINATES = 24
_ESTIMATE_WEIGHT = 0.5
_MIN_EVIDENCE, _MIN_GAIN = 1.0, 0.01
"""Alice's features must raise the log likelihood by this much, and explain this share besides."""
_HALVING_RISK = 128
"""At this value of K x leverage x squared offset, half of a correction is kept."""
_MIN_WEIGHT_LEFT, _FEWER_VECTORS = 0.8, 0.7
"""If the weighting leaves less of the records, Bob tries again with that share of the vectors."""


def outputs_of(column: Column, strategy: Strategy) -> int:
    """Return how many numbers the regression predicts for a record."""
    needed = 1 if strategy is Strategy.MEAN else len(column.labels) - 1
    return next((count for count in OUTPUTS if count >= needed), OUTPUTS[-1])


class Fit:
    """Bob's side of one column. Whatever he cannot use is zero, so that Alice sees the same sizes
    for any values of his."""

    def __init__(
        self,
        model: LocalModel,
        training: Rows,
        design: Design,
        shape: Shape,
        minimum: int,
        relay: Relay,
    ) -> None:
        self.name, self.training, self.shape = model.column.name, training, shape
        self._design, self._minimum = design, minimum
        used = _used(model, training, minimum, relay)
        best = np.argsort(-model.importances, kind="stable")[:_MAX_COORDINATES]
        self._best = best = best[model.importances[best] > 0]
        space, cells = model.space, np.ix_(best, training)
        self._completers = [
            Completer(own[cells], space.present[cells]) for own in (space.points, space.linear)
        ]
        estimates = self._outputs(model.estimates[training])
        self._centres, self._spreads = estimates.mean(axis=0), estimates.std(axis=0) + 1e-9
        self._residuals = (self._outputs(model.truth[training]) - estimates) * used[:, None]
        self._sizes = np.sqrt(np.square(self._residuals).sum(axis=0) / max(used.sum(), 1)) + 1e-9
        weights = np.sqrt(model.importances[best] / (model.importances[best].sum() or 1))
        weights = np.append(weights, [_ESTIMATE_WEIGHT / np.sqrt(shape.outputs)] * shape.outputs)
        points, scores = self._coordinates(model, training)
        self._basis = basis.Basis(points, scores, weights, design.factors + design.extras)
        components = self._basis.at(points, scores)

        def rows_at(weights: Rows) -> BobRows:
            factors, additive = self._split(components, scores)
            factors = np.pad(factors, ((0, 0), (1, 0)), constant_values=1) * weights[:, None]
            additive = np.hstack((additive, self._residuals / self._sizes)) * weights[:, None]
            return BobRows(whole(factors), whole(additive * (ADDITIVE_SCALE / FULL_WEIGHT)))

        # Many functions of few columns always single out the records at the edge, and then those
        # next to them. With fewer functions, the weighting leaves more of the records.
        room = used.sum() / max(RECORDS_PER_VECTOR, 2 * minimum)
        while True:
            self._own = own = design.within([shape.outputs], room)
            least = _MIN_WEIGHT_LEFT * bool(own.factors + own.extras)
            found = vectors.weights(used, minimum, lambda w: rows_at(w).vectors(), least)
            if found.any() or not least:
                break
            room = _FEWER_VECTORS * own.vectors(shape.outputs)
        self.rows = rows_at(found)

    def solve(self, gram: Floats) -> None:
        """Find the coefficients, given the sums of products of the regression's rows."""
        design, outputs = self._design, self.shape.outputs
        lead, factors = design.leading + 1, design.factors + 1
        # Number each variable's feature of Alice's and of Bob's from 1, with 0 for none.
        hers, his = (own.reshape(-1) for own in np.indices((lead, factors)))
        tail = np.arange(lead, design.features + 1)
        extras = np.pad(self._own.factors + 1 + np.arange(design.extras), (0, outputs))
        hers = np.concatenate((hers, tail, 0 * extras))
        his = np.concatenate((his, 0 * tail, extras))
        scales = np.full(len(gram), ADDITIVE_SCALE)
        scales[: lead * factors + len(tail)] = alice.SCALE * FULL_WEIGHT
        scaled = gram / np.outer(scales, scales)
        category = np.append(0, design.categories)[hers]
        ranks = hers * (category == 0)  # labels have no order of smoothness
        blocks = np.where(category, 3 + category, (hers > 0) + 2 * (his > 0))
        variances = (np.maximum(ranks, 1.0) * np.maximum(his, 1.0)) ** -basis.DECAY
        records = int(np.count_nonzero(self.rows.factors[:, 0]))

        def solved(chosen: Mask) -> tuple[Floats, float]:
            kept, found = np.flatnonzero(chosen), np.zeros((len(hers), outputs))
            with_outputs = np.append(kept, len(hers) + np.arange(outputs))
            sums = scaled[np.ix_(with_outputs, with_outputs)]
            found[kept], evidence = ridge.solve(
                sums, outputs, records, blocks[kept], variances[kept], ranks[kept], his[kept]
            )
            return found, evidence

        found, evidence = solved(ranks <= records // 3)
        # Without her help the regression would only second-guess Bob's model, which is a risk
        # where the gaps are unlike the known values.
        gain = evidence - solved(hers == 0)[1]
        self.helps = gain >= _MIN_EVIDENCE + _MIN_GAIN * records / 2 + self._luck()
        self._explained = 1 - np.exp(-2 * max(gain, 0) / max(records, 1))
        found *= self._sizes * self.helps
        crossed, of_tail, self._additive = np.split(
            found, lead * factors + np.array([0, len(tail)])
        )
        self._crossed = crossed.reshape(lead, factors, outputs)
        self._slopes = np.vstack((self._crossed[1:, 0], of_tail))
        # The unit is coarser if some record's features could make a sum overflow. A record has
        # only one label of each category.
        sizes = np.abs(found).sum(axis=1) * np.where(hers * his, _FACTOR_LIMIT, 1)
        extreme = basis.LIMIT * sizes[category == 0].sum()
        extreme += 2 + len(design.labels) * sizes[category > 0].max(initial=0)
        limit = max(2 * np.abs(self._residuals).max(), extreme / _HEADROOM)
        self._unit = limit / (ROUNDING.limit << ROUNDING.dropped)

    def queries(self, model: LocalModel, rows: Rows, records: Rows, at_most: int) -> Queries:
        """Return the regression for some rows of the model's table, which are those `records`."""
        factors, _, offsets = self._own_part(model, rows)
        if self.shape.elects:
            rest = -offsets.sum(axis=1, keepdims=True) * self.shape.balanced
            offsets = self._ballots(model, rows)[1] + np.hstack((offsets, rest))
        return Queries(
            records,
            whole(self._slopes / (alice.SCALE * self._unit)),
            whole(offsets / self._unit),
            whole(self._crossed[1:, 1:] / (alice.SCALE * FULL_WEIGHT * self._unit)),
            factors,
            at_most,
        )

    def fills(
        self, model: LocalModel, rows: Rows, answers: Rows, relay: Relay | None = None
    ) -> list[Value]:
        """Turn the answers for some rows into fills. If a further partner follows, they are not
        those of ballots, and the corrected estimates are left for her in `relay`."""
        if not self.helps:
            return model.alone(rows)
        if self.shape.elects:
            levels = np.take_along_axis(self._ballots(model, rows)[0], answers, 1)[:, 0]
            return [model.levels.values[level] for level in levels]
        estimates, corrections = model.estimates[rows], answers * self._unit * 2**ROUNDING.dropped
        if model.numeric:
            corrections *= self._shares_kept(model, rows)
        count = min(self.shape.outputs, estimates.shape[1])
        estimates[:, :count] += corrections[:, :count]
        if estimates.shape[1] == count + 1:
            estimates[:, count] -= corrections.sum(axis=1)
        if relay:
            relay.improve(model, rows, estimates)
        if relay and not model.numeric:
            return relay.improved(model).alone(rows)
        return model.numbers(estimates[:, 0], self._explained)

    def _luck(self) -> float:
        """Return the log likelihood that useless products may gain. The likelihood takes residuals
        to be of one size, and is flattered if they are larger where Bob's factors are."""
        used = self.rows.factors[:, 0] > 0
        factors = np.square(self.rows.factors[used].astype(np.float64))
        residuals = np.square(self.rows.additive[used, -self.shape.outputs :]).sum(axis=1)
        ratios = len(factors) * (residuals @ factors) / (residuals.sum() * factors.sum(axis=0) + 1)
        return float(self._design.leading * np.maximum(ratios - 1, 0).sum() / 4)

    def _own_part(self, model: LocalModel, rows: Rows) -> tuple[Rows, Floats, Floats]:
        """Return the factors, the other features, and the terms without Alice: the *offsets*."""
        points, scores = self._coordinates(model, rows)
        exact, additive = self._split(self._basis.at(points, scores), scores)
        factors, own = whole(FULL_WEIGHT * exact), self._crossed[0]
        offsets = own[0] + factors @ own[1:] / FULL_WEIGHT + additive @ self._additive
        return factors, additive, offsets

    def _shares_kept(self, model: LocalModel, rows: Rows) -> Floats:
        """Fade out the corrections of outliers. Where Alice's columns resemble Bob's, a correction
        is a small difference between her part and his offset. Far from the training records the two
        are limited differently and do not cancel, so his own estimate is safer."""
        factors, additive, offsets = self._own_part(model, rows)
        his = np.column_stack((np.ones(len(rows)), factors / FULL_WEIGHT, additive))
        seen = self.rows.factors / FULL_WEIGHT, self.rows.additive[:, :-1] / ADDITIVE_SCALE
        gram = np.hstack(seen).T @ np.hstack(seen) + 0.01 * np.eye(his.shape[1])
        excess = basis.leverages(his, basis.whitening(gram, 0)) * max(self._minimum, 2)
        risks = excess[:, None] * np.square(offsets / self._sizes)
        return np.asarray(1 / (1 + np.square(risks / _HALVING_RISK)))

    def _coordinates(self, model: LocalModel, rows: Rows) -> tuple[Array, Array]:
        """Return the points and the scores of Bob's predictors, and then of his estimates."""
        space, cells = model.space, np.ix_(self._best, rows)
        estimates = (self._outputs(model.estimates[rows]) - self._centres) / self._spreads
        points, scores = (
            by.complete(own[cells], space.present[cells]).T
            for by, own in zip(self._completers, (space.points, space.linear), strict=True)
        )
        return np.hstack((points, softened(estimates))), np.hstack((scores, estimates))

    def _split(self, components: Floats, scores: Array) -> tuple[Floats, Floats]:
        """Return the factors, and the extras followed by the estimates."""
        design, own = self._design, self._own
        factors = components[:, : own.factors].clip(-_FACTOR_LIMIT, _FACTOR_LIMIT)
        extras = components[:, own.factors :][:, : own.extras].clip(-_EXTRA_LIMIT, _EXTRA_LIMIT)
        estimates = scores[:, len(self._best) :].clip(-basis.LIMIT, basis.LIMIT)
        additive = np.hstack((_widened(extras, design.extras), estimates))
        return _widened(factors, design.factors), additive

    def _outputs(self, numbers: Floats) -> Floats:
        return _widened(numbers[:, : self.shape.outputs], self.shape.outputs)

    def _ballots(self, model: LocalModel, rows: Rows) -> tuple[Rows, Floats]:
        """Return each row's levels and Bob's own chances of them, (rows, outputs + 1): the
        commonest classes, and the likeliest of his other candidates. A spare place cannot win."""
        (levels, chances), outputs = model.candidates(rows), self.shape.outputs
        spare = (0, 0), (0, max(outputs + 1 - levels.shape[1], 0))
        levels, chances = np.pad(levels, spare), np.pad(chances, spare, constant_values=-1)
        others = outputs + chances[:, outputs:].argmax(axis=1)
        places = np.column_stack((np.tile(np.arange(outputs), (len(rows), 1)), others))
        return np.take_along_axis(levels, places, 1), np.take_along_axis(chances, places, 1)


def _used(model: LocalModel, training: Rows, minimum: int, relay: Relay) -> Mask:
    """Return which training records to learn from: most of those that have a value."""
    used, known = np.zeros(len(training), bool), np.flatnonzero(model.column.known[training])
    if len(known) < least_known(minimum):
        return used
    used[rest := vectors.all_but_some(known, minimum, model.column.index)] = True
    # On a large table an earlier partner corrects all her gaps but only some other records.
    # The fit would count her part twice unless its records are corrected as often as the gaps.
    own = relay.models.get(model.column.name, model).estimates[training]
    corrected = np.asarray((model.estimates[training] != own).any(axis=1))
    if share := np.delete(corrected, known).sum() / max(len(training) - len(known), 1):
        uncorrected = rest[~corrected[rest]]
        kept = round((len(rest) - len(uncorrected)) * (1 - share) / share)
        used[uncorrected[max(kept, least_known(minimum)) :]] = False
    return used


def _widened(numbers: Floats, width: int) -> Floats:
    return np.pad(numbers, ((0, 0), (0, width - numbers.shape[1])))
