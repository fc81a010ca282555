"""The regressions at Bob, from their training rows to the fills.

A fit takes two steps, in each of which Bob gets sums of Alice's features. Factors are costly, so he
first *screens* his features: the sums of his residual times each of them show which combinations
interact with hers, and those become the factors. For a category with many labels, the same step
gives each label's sums. The second step gives the sums of products of the regression itself.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows, chunks
from pdi.config.choices import Strategy
from pdi.models.completion import Normal
from pdi.models.features import standardised
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.protocols.regression import Queries
from pdi.rules.joint import alice, basis, gram, labels, ridge, vectors
from pdi.rules.joint.basis import widened
from pdi.rules.joint.design import OUTPUTS, RECORDS_PER_VECTOR, Design, least_known
from pdi.rules.joint.vectors import ADDITIVE_SCALE, FULL_WEIGHT, whole
from pdi.tables.column import Value
from pdi.tables.table import Column

Summing = Callable[[slice, list[Array]], list[Rows]]
"""Multiplies Bob's matrices by Alice's, for some of the products of `gram.sizes`."""
STEPS = slice(0, 1), slice(1, None)

_FACTOR_LIMIT, _EXTRA_LIMIT, _RESIDUAL_LIMIT = 3.5, 4, 1.5
"""In standard deviations. His own model has allowed for his outliers, and more would overshoot."""
_MAX_COORDINATES, _ESTIMATE_WEIGHT = 24, 0.6
_MIN_EVIDENCE, _MIN_GAIN = 1.0, 0.01
"""Alice's features must raise the log likelihood by this much, and explain this share besides."""
_HALVING_RISK = 64
"""At this value of K x leverage x squared offset, half of a correction is kept."""
_MIN_WEIGHT_LEFT, _FEWER_VECTORS = 0.8, 0.7
"""If the weighting leaves less of the records, Bob tries again with that share of the vectors."""
_LEAST_SHARE = 0.25
"""In the screening, a record counts with a random share between this and one."""
_ROWS_AT_ONCE = 1 << 13


def outputs_of(column: Column, strategy: Strategy) -> int:
    """Return how many numbers the regression predicts for a record."""
    needed = 1 if strategy is Strategy.MEAN else len(column.labels) - 1
    return next((count for count in OUTPUTS if count >= needed), OUTPUTS[-1])


def solve(fits: Sequence["Fit"], summed: Summing) -> None:
    """Take both steps for the columns that share Alice's features."""

    def of_each(step: slice, matrices: list[list[Array]]) -> list[tuple[Rows, ...]]:
        products = list(zip(*matrices, strict=True))
        sums = zip(summed(step, [np.hstack(own) for own in products]), products, strict=True)
        parts = (
            np.split(s, np.cumsum([m.shape[1] for m in own[:-1]], dtype=int)) for s, own in sums
        )
        return list(zip(*parts, strict=True))

    screened = of_each(STEPS[0], [[fit.screening] for fit in fits])
    matrices = [fit.matrices(*sums) for fit, sums in zip(fits, screened, strict=True)]
    for fit, sums in zip(fits, of_each(STEPS[1], matrices), strict=True):
        fit.solve(sums)


class Fit:
    """Bob's side of one column. Whatever he cannot use is zero, so that Alice sees the same sizes
    for any values of his."""

    def __init__(
        self, model: LocalModel, training: Rows, design: Design, minimum: int, relay: Relay
    ) -> None:
        self.name, self.training, self.design = model.column.name, training, design
        self.outputs = outputs_of(model.column, model.strategy)
        self._model, self._minimum = model, minimum
        self._used = used = _used(model, training, minimum, relay)
        best = np.argsort(-model.importances, kind="stable")[:_MAX_COORDINATES]
        self._best = best = best[model.importances[best] > 0]
        cells = np.ix_(best, training)
        self._normal = Normal.of(model.space.linear[cells], model.space.present[cells])
        self._usual = standardised(model.estimates[training, 0])[1:]
        # A predictor that says little alone may still be needed to make sense of Alice's.
        weights, scores = model.importances[best] ** 0.25, self._coordinates(model, training)
        weights = np.append(weights, _ESTIMATE_WEIGHT * np.linalg.norm(weights))
        self._basis = basis.Basis(scores, weights, design.factors + design.extras)
        self._components = self._basis.at(scores)

        self._room = used.sum() / max(RECORDS_PER_VECTOR, 2 * minimum)
        residuals = (model.truth[training, :1] - model.estimates[training, :1]) * used[:, None]
        clues = self._clues(model, training)
        self._spreads = _spread_model(clues[used], np.abs(residuals[used]) * model.numeric)
        self._spread = self._spreads(clues)
        self._usual_variance = np.average(self._spread[:, 0] ** 2, weights=used + 1e-9)
        residuals /= self._spread
        screened = self._components[:, : design.within([self.outputs], self._room).screened]
        residuals = (residuals / _size(residuals, used)).clip(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT)
        screened = screened.clip(-_FACTOR_LIMIT, _FACTOR_LIMIT) * residuals
        screened = widened(widened(screened, design.screened), design.screening(self.outputs))
        self._labels = None if model.numeric else labels.Labels(model)
        if self._labels and len(self._labels.levels) > self.outputs + 1:
            places = self._labels.places[model.levels.codes[training]]
            held = (places[:, None] == np.arange(len(self._labels.levels))) & used[:, None]
            held &= 3 * held.sum(axis=0) >= 4 * max(minimum, 3)  # so that the weighting keeps them
            screened[:, design.screened :] = widened(held, design.slots)
        # With equal weights, the difference of the two steps' sums would rest on few records.
        screened *= np.random.default_rng(0).uniform(_LEAST_SHARE, 1, (len(used), 1))

        def screening(weights: Rows) -> Rows:
            return whole(screened * ADDITIVE_SCALE * np.square(weights[:, None] / FULL_WEIGHT))

        self.screening = screening(vectors.weights(used, minimum, screening, 0))
        """His matrix of the first step."""

    def matrices(self, sums: Rows) -> list[Array]:
        """Given the sums of the first step, return his matrices of the second."""
        design, model, used = self.design, self._model, self._used
        screened, held = np.hsplit(self.screening / ADDITIVE_SCALE, [design.screened])
        of_screened, of_labels = np.split(sums / ADDITIVE_SCALE / alice.SCALE, [design.screened])
        norms = np.linalg.norm(screened, axis=0)[:, None] + 1e-9
        interacting = basis.beyond_chance(of_screened / norms)
        axes = np.eye(self._components.shape[1])
        self._rotation = np.linalg.qr(np.hstack((widened(interacting.T, len(axes)).T, axes))).Q
        truth = model.truth[self.training]
        if self._labels:
            of_labels = np.hstack((of_labels, held.T @ self._components))
            self._codes = self._labels.codes(of_labels, held.sum(axis=0), self.outputs)
            places = self._labels.places[model.levels.codes[self.training]]
            truth = np.pad(self._codes, ((0, 1), (0, 0)))[places]
        estimates = self._estimates(model, self.training)
        self._centres, self._deviations = estimates.mean(axis=0), estimates.std(axis=0) + 1e-9
        residuals = (truth - estimates) * used[:, None] / self._spread
        self._sizes, self._largest = _size(residuals, used), np.abs(residuals).max()

        def columns_at(weights: Rows) -> Rows:
            factors, additive = self._split(self._components, estimates)
            additive = np.hstack((additive, residuals / self._sizes)) * ADDITIVE_SCALE / FULL_WEIGHT
            return whole(
                np.column_stack((np.ones(len(used)), factors, additive)) * weights[:, None]
            )

        def vectors_at(weights: Rows) -> Array:
            parts = gram.bob_matrices(design, self.outputs, columns_at(weights))
            return np.hstack(parts[::2])  # the other two are among these

        # Many functions of few columns always single out the records at the edge, and then those
        # next to them. With fewer functions, the weighting leaves more of the records.
        while True:
            self._own = own = design.within([self.outputs], self._room)
            least = _MIN_WEIGHT_LEFT * bool(own.factors + own.extras)
            if (
                weights := vectors.weights(used, self._minimum, vectors_at, least)
            ).any() or not least:
                break
            self._room = _FEWER_VECTORS * own.vectors(self.outputs)
        self._columns = columns_at(weights)
        return gram.bob_matrices(design, self.outputs, self._columns)

    def solve(self, sums: Sequence[Rows]) -> None:
        """Find the coefficients, given the sums of the second step."""
        design, outputs = self.design, self.outputs
        hers, his = gram.variables(design, outputs)
        scales = np.where(hers, alice.SCALE, 1) * self._scales()[his]
        scaled = gram.assembled(design, outputs, self._columns, sums) / np.outer(scales, scales)
        hers, his = hers[:-outputs], his[:-outputs]
        category = np.append(0, design.categories)[hers]
        # Features are ranked by their smoothness. Labels and Bob's estimates have no rank.
        her_ranks, his_ranks = hers * (category == 0), his * (his <= design.factors + design.extras)
        blocks = np.where(category, 3 + category, (hers > 0) + 2 * (his_ranks > 0))
        variances = (np.maximum(her_ranks, 1.0) * np.maximum(his_ranks, 1.0)) ** -basis.DECAY
        records = int(np.count_nonzero(self._columns[:, 0]))

        def solved(chosen: Mask) -> tuple[Floats, float]:
            kept, found = np.flatnonzero(chosen), np.zeros((len(hers), outputs))
            with_outputs = np.append(kept, len(hers) + np.arange(outputs))
            own = scaled[np.ix_(with_outputs, with_outputs)]
            found[kept], evidence = ridge.solve(
                own, outputs, records, blocks[kept], variances[kept]
            )
            return found, evidence

        found, evidence = solved(her_ranks <= records // 3)
        # Without her help the regression would only second-guess Bob's model, which is a risk
        # where the gaps are unlike the known values.
        gain = evidence - solved(hers == 0)[1]
        self.helps = gain >= _MIN_EVIDENCE + _MIN_GAIN * records / 2 + self._luck()
        self._explained = 1 - np.exp(-2 * max(gain, 0) / max(records, 1))
        before, weight = scaled[-outputs:, -outputs:], max(scaled[0, 0], 1)
        self._covariances = (
            before / weight,
            (before - scaled[-outputs:, :-outputs] @ found) / weight,
        )
        found *= self._sizes * self.helps
        self._offsets, self._slopes = found[hers == 0], found[(hers > 0) & (his == 0)]
        self._interactions = found[hers * his > 0].reshape(design.leading, design.factors, outputs)
        # The unit is so coarse that no record's value can overflow. A record has only one label of
        # each category, and rounding the coefficients takes the last seventh of the range.
        smooth, of_labels = np.split(self._slopes, [design.smooth])
        crossed = _FACTOR_LIMIT * np.linalg.norm(self._interactions, axis=0).sum(axis=0)
        extreme = alice.MAX_LENGTH * (np.linalg.norm(smooth, axis=0) + crossed).max()
        extreme += len(design.labels) * np.abs(of_labels).max(initial=0) + 1e-9
        self._unit = extreme / (0.85 * 2 ** (design.rounding.bits - 1))

    def queries(self, model: LocalModel, rows: Rows, records: Rows, at_most: int) -> Queries:
        """Return the regression for some rows of the model's table, which are those `records`."""
        design, unit = self.design, alice.SCALE * self._unit
        crossed = self._interactions.reshape(design.leading, design.factors * self.outputs)
        components = self._basis.at(self._coordinates(model, rows))
        exact, additive = self._split(components, self._estimates(model, rows))
        factors = whole(FULL_WEIGHT * exact)
        his = np.column_stack((np.ones(len(rows)), factors / FULL_WEIGHT, additive))
        self._asked = his, self._spreads(self._clues(model, rows))
        slopes, interactions = whole(self._slopes / unit), whole(crossed / FULL_WEIGHT / unit)
        return Queries(records, slopes, at_most, interactions, factors)

    def fills(
        self, model: LocalModel, rows: Rows, answers: Rows, relay: Relay | None
    ) -> list[Value]:
        """Turn the answers to those queries into fills of their rows. If a further partner
        follows, the corrected estimates are left for her in `relay`."""
        if not self.helps:
            return model.alone(rows)
        his, spreads = self._asked
        offsets = his @ self._offsets
        corrections = offsets + answers * self._unit * 2**self.design.rounding.dropped
        corrections = corrections.clip(-2 * self._largest, 2 * self._largest)
        corrections *= self._gains(spreads) * self._shares_kept(his, offsets)
        if not self._labels:
            estimates = model.estimates[rows] + corrections
            if relay:
                relay.improve(model, rows, estimates)
            return model.numbers(estimates[:, 0], self._explained)
        winners = np.zeros(len(rows), np.int64)
        for part in chunks(len(rows), _ROWS_AT_ONCE):
            scaled = self._codes / self._sizes, corrections[part] / self._sizes
            chances = self._labels.chances(model, rows[part])
            chances = labels.updated(chances, *scaled, *self._covariances)
            winners[part] = self._labels.levels[chances.argmax(axis=1)]
            if relay:
                relay.improve(model, rows[part], chances[:, : len(model.classes)])
        return [model.levels.values[level] for level in winners]

    def _luck(self) -> float:
        """Return the log likelihood that useless products may gain. The likelihood takes residuals
        to be of one size, and is flattered if they are larger where Bob's factors are."""
        columns = self._columns[self._columns[:, 0] > 0].astype(np.float64)
        factors = columns[:, : self.design.factors + 1]
        factors = factors @ basis.whitening(factors.T @ factors)
        squares = np.square(columns[:, -self.outputs :]).sum(axis=1)
        ratios = (
            np.linalg.eigvalsh(squares * factors.T @ factors) * len(squares) / (squares.sum() + 1)
        )
        return float(self.design.leading * np.maximum(ratios - 1, 0).sum() / 3)

    def _gains(self, spreads: Floats) -> Floats:
        """Where Bob knows less, Alice's word counts for more, but no more than in full. So the
        spread counts once in proportion, as in the regression, and once more by Bayes' rule."""
        before, after = map(np.trace, self._covariances)
        ratio, variances = max(before / max(after, 1e-9), 1), spreads**2 / self._usual_variance
        return np.asarray(spreads * variances * ratio / (1 + variances * (ratio - 1)))

    def _shares_kept(self, his: Floats, offsets: Floats) -> Floats:
        """Fade out the corrections of outliers. Where Alice's columns resemble Bob's, a correction
        is a small difference between her part and his offset. Far from the training records the two
        are limited differently and do not cancel, so his own estimate is safer."""
        seen = (self._columns / self._scales())[:, : -self.outputs]
        whitener = basis.whitening(seen.T @ seen + 0.01 * np.eye(his.shape[1]), 0)
        excess = basis.leverages(his, whitener) * max(self._minimum, 2)
        risks = excess[:, None] * np.square(offsets / self._sizes)
        return np.asarray(1 / (1 + np.square(risks / _HALVING_RISK)))

    def _clues(self, model: LocalModel, rows: Rows) -> Floats:
        """Return what tells a residual's size: which predictors a row lacks, and Bob's doubts."""
        lacking = ~model.space.present[np.ix_(self._best, rows)].T
        return np.column_stack((lacking, model.doubts(rows)))

    def _scales(self) -> Rows:
        counts = self.design.factors + 1, self.design.additive(self.outputs)
        return np.repeat([FULL_WEIGHT, ADDITIVE_SCALE], counts)

    def _coordinates(self, model: LocalModel, rows: Rows) -> Array:
        """Return the scores of Bob's predictors and of his estimate, (rows, coordinates)."""
        space, cells = model.space, np.ix_(self._best, rows)
        scores = self._normal.complete(space.linear[cells], space.present[cells])
        estimates = (model.estimates[rows, 0] - self._usual[0]) / (self._usual[1] or 1)
        return np.column_stack((scores.T, estimates.astype(np.float32)))

    def _estimates(self, model: LocalModel, rows: Rows) -> Floats:
        """Return Bob's estimates of the regression's outputs."""
        if not self._labels:
            return np.asarray(model.estimates[rows])
        parts = np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1)
        return np.vstack([self._labels.chances(model, own) @ self._codes for own in parts])

    def _split(self, components: Floats, estimates: Floats) -> tuple[Floats, Floats]:
        """Return the factors, and the extras followed by the estimates."""
        design, own = self.design, self._own
        factors, extras = np.hsplit(components @ self._rotation, [own.factors])
        extras = widened(extras[:, : own.extras].clip(-_EXTRA_LIMIT, _EXTRA_LIMIT), design.extras)
        estimates = (estimates - self._centres) / self._deviations
        additive = np.hstack((extras, estimates.clip(-basis.LIMIT, basis.LIMIT)))
        return widened(factors.clip(-_FACTOR_LIMIT, _FACTOR_LIMIT), design.factors), additive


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


def _spread_model(clues: Floats, sizes: Floats) -> Callable[[Floats], Floats]:
    """Regress the logarithms of the residuals' sizes on some numbers. Return a function that gives
    other records' *spreads*, which are the square roots of their relative sizes."""
    rows = np.hstack((np.ones_like(sizes), clues, np.log(sizes + _size(sizes, sizes >= 0) / 2)))
    rows -= (centres := rows.sum(axis=0) / max(len(rows), 1))
    prior = np.ones(clues.shape[1] + 1)
    slopes = ridge.solve(rows.T @ rows, 1, len(rows), np.zeros(len(prior), int), prior)[0][1:]
    return lambda own: np.exp(np.clip((own - centres[1:-1]) @ slopes, -1, 1) / 2)


def _size(residuals: Floats, used: Mask) -> Floats:
    return np.asarray(np.sqrt(np.square(residuals).sum(axis=0) / max(used.sum(), 1)) + 1e-9)
