"""Bob's side of one column: his features, the coefficients that he solves for, and his fills."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.choices import Strategy
from pdi.models.features import ranks
from pdi.models.local_model import LocalModel
from pdi.models.targets import Target
from pdi.protocols.regression import Queries, Rounding
from pdi.rules.joint import alice, basis, ridge
from pdi.rules.joint.design import (
    FEWEST_ROWS,
    MAX_OUTPUTS,
    RECORDS_PER_VECTOR,
    Design,
    admitted,
)
from pdi.rules.joint.gram import BobRows

ROUNDING = Rounding(dropped=11, limit=1 << 13)
"""A correction is opened in 8,192ths of its limit, which is twice Bob's largest residual."""
MIN_KNOWN = 20
"""With fewer known values among the training records, Bob's own model fills the column."""

_FULL_WEIGHT = 6
"""A record's weight is an integer up to this, which is also one standard deviation of a factor."""
_FACTOR_LIMIT = 3.5
_ADDITIVE_SCALE = 128
_MAX_COORDINATES = 24
_ESTIMATE_WEIGHT = 0.5
_MIN_LEFT_OUT = 5
_DECAY = 1.5
"""The prior variance of the n-th principal component's coefficient is n to minus this power."""
_HEADROOM = 120
"""The sums are exact up to 128 times a correction's limit."""


def outputs_of(target: Target) -> int:
    """Return how many numbers the regression predicts for a record."""
    if target.strategy is Strategy.MEAN:
        return 1
    classes = target.model.truth.shape[1] if target.model else len(target.column.labels)
    return min(max(classes - 1, 1), MAX_OUTPUTS)


def helped(
    targets: Sequence[Target], shared: Rows, min_neighbours: int
) -> tuple[list[Target], list[Target]]:
    """Return the targets that get Alice's help, and those that only lack the room for it."""
    able = [target for target in targets if _can_learn(target, shared, min_neighbours)]
    count = admitted(len(shared), min_neighbours, list(map(outputs_of, able)))
    return able[:count], able[count:] if count else []


def _can_learn(target: Target, shared: Rows, min_neighbours: int) -> bool:
    """Whether the column varies, and has enough values among the training records."""
    if target.model is None:
        return False
    known = target.column.known
    enough = known[shared[:FEWEST_ROWS]].sum() >= max(MIN_KNOWN, 3 * min_neighbours)
    return bool(enough and np.ptp(target.model.truth[known], axis=0).any())


class _Column:
    """One column at the training records and then at its gaps, with Bob's features there."""

    def __init__(self, target: Target, shared: Rows, training: int, min_neighbours: int) -> None:
        assert target.model is not None
        self.model, self.outputs, self.training = target.model, outputs_of(target), training
        self.min_neighbours = max(min_neighbours, 2)
        self.gaps = np.flatnonzero(np.isin(shared, target.column.gaps))
        """Positions among the shared records."""
        self.rows = np.concatenate((shared[:training], shared[self.gaps]))
        self.used = self._used(target.column.known[shared[:training]], target.column.index)
        estimates = self.model.estimates[self.rows, : self.outputs]
        truth = self.model.truth[shared[:training], : self.outputs]
        self.residuals = np.where(self.used[:, None], truth - estimates[:training], 0)
        self.spreads = self._spreads(self.residuals)
        centred = estimates - self._mean(estimates[:training])
        self.estimates = centred / self._spreads(centred[:training])

    def components(self, count: int) -> Array:
        model = self.model
        best = np.argsort(-model.importances, kind="stable")[:_MAX_COORDINATES]
        best = best[model.importances[best] > 0]
        weights = np.sqrt(model.importances[best] / (model.importances[best].sum() or 1))
        places = np.column_stack([ranks(own) for own in self.estimates.T])
        mixed = (np.clip(self.estimates, -5, 5) + np.sqrt(12) * (places - 0.5)) / 2
        coordinates = basis.Coordinates(
            np.hstack((model.space.points[np.ix_(best, self.rows)].T, mixed), dtype=np.float32),
            np.hstack(
                (model.space.linear[np.ix_(best, self.rows)].T, self.estimates), dtype=np.float32
            ),
            np.append(weights, np.full(self.outputs, _ESTIMATE_WEIGHT / np.sqrt(self.outputs))),
        )
        return basis.components(coordinates, self.training, count)

    def weights(self, vectors_at: Callable[[Rows], Array]) -> Rows:
        """Weigh the training records down until no combination of Bob's vectors has more than
        1 / K of its squares in one record. This also keeps outliers from bending the fit."""
        weights = _FULL_WEIGHT * self.used.astype(np.int64)
        while True:
            vectors = vectors_at(weights).astype(np.float64)
            vectors /= np.maximum(np.linalg.norm(vectors, axis=0), 1)
            whitener = basis.whitening(vectors.T @ vectors, 1e-12)
            excess = basis.leverages(vectors, whitener) * self.min_neighbours
            if excess.max() <= 1:
                return weights
            # Leverage goes with the weight's fourth power. Aiming low saves further passes.
            near = excess > 0.8
            weights[near] = weights[near] * (0.8 / excess[near]) ** 0.25

    def _used(self, known: Mask, seed: int) -> Mask:
        """Leave out a few known records too. Alice's features add up to zero, so the sums over the
        records used also give those over the rest, which might otherwise be a single gap."""
        order = np.random.default_rng(seed).permutation(np.flatnonzero(known))
        used = known.copy()
        used[order[: min(max(self.min_neighbours, _MIN_LEFT_OUT), len(order) - 1)]] = False
        return used

    def _spreads(self, numbers: Floats) -> Floats:
        return np.asarray(np.maximum(np.sqrt(self._mean(np.square(numbers))), 1e-9))

    def _mean(self, numbers: Floats) -> Floats:
        return np.asarray(numbers[self.used].sum(axis=0) / max(self.used.sum(), 1))


def scoring_vectors(
    targets: Sequence[Target], rows: Rows, factors: int, min_neighbours: int
) -> Rows:
    """Return the search's vectors: per target, the residuals and the first times each factor."""
    return np.hstack([_scoring_vectors(own, rows, factors, min_neighbours) for own in targets])


def _scoring_vectors(target: Target, rows: Rows, factors: int, min_neighbours: int) -> Rows:
    column = _Column(target, rows, len(rows), min_neighbours)
    residuals = column.residuals / column.spreads
    leading = np.clip(column.components(factors)[: len(rows)], -_FACTOR_LIMIT, _FACTOR_LIMIT)
    vectors = _ADDITIVE_SCALE * np.hstack((residuals, residuals[:, :1] * leading))

    def weighted(weights: Rows) -> Rows:
        return _whole(vectors * np.square(weights[:, None] / _FULL_WEIGHT))

    return weighted(column.weights(weighted))


class Fit:
    """One column's regression, from Bob's training rows to the texts of its gaps."""

    def __init__(self, target: Target, shared: Rows, design: Design, min_neighbours: int) -> None:
        column = _Column(target, shared, design.rows, min_neighbours)
        self._column, self._design, self.gaps = column, design, column.gaps
        self.shape = design.shape(column.outputs, elects=not column.model.numeric)
        # A column with few values uses fewer features. The rest are zero, which Alice cannot see.
        room = column.used.sum() / max(RECORDS_PER_VECTOR, 2 * min_neighbours)
        own = design.within([column.outputs], room)
        components = column.components(own.factors + own.extras)
        factors = np.clip(components[:, : own.factors], -_FACTOR_LIMIT, _FACTOR_LIMIT)
        self._factors = np.pad(factors, ((0, 0), (0, design.factors - own.factors)))
        extras = np.pad(components[:, own.factors :], ((0, 0), (0, design.extras - own.extras)))
        self._additive = np.hstack((extras, column.estimates))
        self._first_extra = own.factors + 1
        self.rows = self._rows_at(column.weights(lambda weights: self._rows_at(weights).vectors()))
        self._unit = 0.0
        """What one step of the integers that `queries` made is worth in the model's outputs."""

    def queries(self, gram: Floats, wanted: Rows) -> Queries:
        """Solve the regression, and return it for the `wanted` positions in `gaps`."""
        design, column = self._design, self._column
        crossed, tail, additive = self._coefficients(gram)
        slopes, interactions = np.vstack((crossed[1:, 0], tail)), crossed[1:, 1:]
        factors = _whole(_FULL_WEIGHT * self._factors[design.rows :])
        offsets = crossed[0, 0] + factors @ crossed[0, 1:] / _FULL_WEIGHT
        offsets += self._additive[design.rows :] @ additive
        if self.shape.elects:
            rest = -offsets.sum(axis=1, keepdims=True) * self.shape.balanced
            offsets = self._ballots[1] + np.hstack((offsets, rest))
        # The unit is coarser if some record's features could make a sum overflow.
        extreme = np.abs(slopes).sum() + _FACTOR_LIMIT * np.abs(interactions).sum()
        extreme = basis.LIMIT * extreme + np.abs(offsets).max(initial=0)
        limit = max(2 * np.abs(column.residuals).max(), extreme / _HEADROOM, 1e-9)
        self._unit = unit = limit / (ROUNDING.limit << ROUNDING.dropped)
        return Queries(
            self.gaps[wanted],
            _whole(slopes / (alice.SCALE * unit)),
            _whole(offsets[wanted] / unit),
            _whole(interactions / (alice.SCALE * _FULL_WEIGHT * unit)),
            factors[wanted],
        )

    def texts(self, gaps: Rows, values: Rows) -> list[str]:
        """Turn the answers for some positions in `gaps` into fills."""
        model = self._column.model
        if self.shape.elects:
            return [model.levels.texts[own] for own in self._ballots[0][gaps, values[:, 0]]]
        estimates = model.estimates[self._column.rows[self._design.rows + gaps], 0]
        return model.numbers(estimates + values[:, 0] * (self._unit * (1 << ROUNDING.dropped)))

    @functools.cached_property
    def _ballots(self) -> tuple[Rows, Floats]:
        return _ballots(
            self._column.model, self._column.rows[self._design.rows :], self.shape.outputs
        )

    def _rows_at(self, weights: Rows) -> BobRows:
        column, rows = self._column, self._design.rows
        factors = np.pad(self._factors[:rows], ((0, 0), (1, 0)), constant_values=1)
        additive = np.hstack((self._additive[:rows], column.residuals / column.spreads))
        additive *= weights[:, None] * (_ADDITIVE_SCALE / _FULL_WEIGHT)
        return BobRows(
            *(np.rint(own).astype(np.int32) for own in (factors * weights[:, None], additive))
        )

    def _coefficients(self, gram: Floats) -> tuple[Floats, Floats, Floats]:
        """Return those of lead x factors, of the tail and of the additive columns, for variables
        in standard deviations. The last axis of each is the outputs."""
        design, outputs = self._design, self.shape.outputs
        lead, factors = design.leading + 1, design.factors + 1
        # Number each variable's feature of Alice's and of Bob's from 1, with 0 for none.
        hers, his = (own.reshape(-1) for own in np.indices((lead, factors)))
        tail = np.arange(lead, design.features + 1)
        extras = np.append(
            self._first_extra + np.arange(design.extras), np.zeros(outputs, np.int64)
        )
        hers, his = (
            np.concatenate((hers, tail, 0 * extras)),
            np.concatenate((his, 0 * tail, extras)),
        )
        scales = np.full(len(gram), _ADDITIVE_SCALE)
        scales[: lead * factors + len(tail)] = alice.SCALE * _FULL_WEIGHT

        records = int(np.count_nonzero(self.rows.factors[:, 0]))
        kept = np.flatnonzero(hers <= records // 3)
        variances = (np.maximum(hers, 1.0) * np.maximum(his, 1.0)) ** -_DECAY
        blocks = (hers > 0) + 2 * (his > 0)
        with_outputs = np.append(kept, len(hers) + np.arange(outputs))
        scaled = (gram / np.outer(scales, scales))[np.ix_(with_outputs, with_outputs)]
        found = np.zeros((len(hers), outputs))
        found[kept] = ridge.solve(scaled, outputs, records, blocks[kept], variances[kept])
        parts = np.split(found * self._column.spreads, [lead * factors, lead * factors + len(tail)])
        return parts[0].reshape(lead, factors, outputs), parts[1], parts[2]


def _ballots(model: LocalModel, rows: Rows, outputs: int) -> tuple[Rows, Floats]:
    """Return each row's levels and Bob's own chances of them, (rows, outputs + 1): the commonest
    classes, and the likeliest of his other candidates."""
    levels, chances = model.candidates(rows)
    others = outputs + chances[:, outputs:].argmax(axis=1)
    places = np.column_stack((np.tile(np.arange(outputs), (len(rows), 1)), others))
    return np.take_along_axis(levels, places, 1), np.take_along_axis(chances, places, 1)


def _whole(numbers: Array) -> Rows:
    return np.asarray(np.rint(numbers), np.int64)
