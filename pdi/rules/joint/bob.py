"""Bob's residuals and features, for the search and for one column's regression."""

import functools
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.choices import Strategy
from pdi.models.completion import completed
from pdi.models.features import half_ranked
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.rules.joint import basis, ridge
from pdi.rules.joint.design import FEWEST_ROWS, MAX_OUTPUTS, Design, admitted
from pdi.rules.joint.vectors import Weighing, all_but_some
from pdi.tables.table import Column

MIN_KNOWN = 20
"""With fewer known values among the training records, Bob's own model fills the column."""
FACTOR_LIMIT = 3.5
"""In standard deviations."""
MIN_FEATURES_WITH_DOUBTS = 3

_FEATURE_LIMIT = 4
"""Lower than Alice's. His own model has allowed for his outliers, and more would overshoot."""
_MAX_COORDINATES = 24
_ESTIMATE_WEIGHT = 0.5
_SLOPE_RIDGE = 0.02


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


class BobColumn:
    """One column at the training records, and then at those whose corrections Bob asks for."""

    def __init__(
        self, target: Target, shared: Rows, design: Design, min_neighbours: int, relay: Relay
    ) -> None:
        assert target.model is not None
        training = design.rows
        self.model, self.outputs, self.training = target.model, outputs_of(target), training
        gaps = np.isin(shared, target.column.gaps)
        self.asked = np.flatnonzero(gaps | (np.arange(len(shared)) < design.passed_on))
        """Positions among the shared records."""
        self.is_gap = gaps[self.asked]
        self.rows = np.concatenate((shared[:training], shared[self.asked]))
        earlier = self.model.estimates - relay.models.get(target.column.name, self.model).estimates
        corrected = np.asarray(earlier.any(axis=1))
        self.used = self._used(
            target.column, shared[:training], corrected, shared[gaps], min_neighbours
        )
        self.weighing = Weighing(self.used, min_neighbours)
        self.corrected = bool(corrected.any())
        self._earlier = earlier[self.rows, : self.outputs if self.corrected else 0]
        """What earlier partners have added to Bob's own estimates."""
        estimates = self.model.estimates[self.rows, : self.outputs]
        truth = self.model.truth[shared[:training], : self.outputs]
        self.residuals = np.where(self.used[:, None], truth - estimates[:training], 0)
        self.scales = np.ones(len(self.rows))
        """What each record's residual is divided by, and its correction multiplied by."""
        self.estimates = self._standardised(estimates)

    @property
    def spreads(self) -> Floats:
        return self._spreads(self.residuals)

    @property
    def scores(self) -> Floats:
        """The training records' residuals, in standard deviations."""
        return self.residuals / self.spreads

    def even_out(self, components: Array) -> None:
        """Divide a number's residuals by the root of the size that Bob's features predict for them.
        Otherwise the records that he knows worst would add their noise to those he knows well."""
        sizes = np.abs(self.scores[self.used, 0])
        logs, seen = (
            np.log(sizes + 0.1 * sizes.mean() + 1e-9),
            components[: self.training][self.used],
        )
        centre, count = seen.mean(axis=0), components.shape[1]
        rows = np.column_stack((seen - centre, logs - logs.mean()))
        variances = np.arange(1.0, count + 1) ** -basis.DECAY
        slopes, _ = ridge.solve(rows.T @ rows, 1, len(rows), np.zeros(count, np.int64), variances)
        self.scales = np.exp(np.clip((components - centre) @ slopes[:, 0], -2, 2) / 2)
        self.residuals = self.residuals / self.scales[: self.training, None]

    def components(self, count: int) -> Array:
        """Return the features of the columns that matter to Bob's model, and of its estimates."""
        best, points, linear = self._predictors
        weights = np.sqrt(self.model.importances[best] / (self.model.importances[best].sum() or 1))
        scores = np.hstack((self.estimates, self._standardised(self._earlier)))
        mixed = np.column_stack([half_ranked(own) for own in scores.T])
        coordinates = basis.Coordinates(
            np.hstack((points.T, mixed), dtype=np.float32),
            np.hstack((linear.T, scores), dtype=np.float32),
            np.append(weights, np.full(scores.shape[1], _ESTIMATE_WEIGHT / np.sqrt(self.outputs))),
        )
        found = basis.components(coordinates, self.training, count)
        return np.asarray(found.clip(-_FEATURE_LIMIT, _FEATURE_LIMIT))

    def with_doubts(self, components: Array) -> Array:
        """Put the model's doubts first, in place of the last component. The less a row's own
        predictors say, the more Alice's should count."""
        if self.model.doubts is None or components.shape[1] < MIN_FEATURES_WITH_DOUBTS:
            return components
        return basis.led_by(self.model.doubts[self.rows], components[:, :-1], self.training)

    def plain_features(self) -> Floats:
        """Return Bob's predictors and estimates at the training records, standardised."""
        features = np.hstack((self._predictors[2].T, self.estimates))
        return self._standardised(features)[: self.training]

    def slopes(self, offsets: Floats, factors: Array) -> dict[str, float]:
        """Return by how much a number's estimate should rise with the correction of each of Bob's
        other columns, in standard deviations. Both arguments are for the training records."""
        (best, _, linear), rows = self._predictors, self.rows[: self.training]
        scales = self.scales[: self.training, None]
        totals = self.model.estimates[rows] + scales * offsets
        slopes = self._regressed(linear[:, : self.training].T, totals)[0][:, 0]
        # The regression has itself allowed for a column's gaps as far as its records have them, and
        # as far as its factors and scales single those records out.
        present = self.model.space.present[np.ix_(best, rows)].T
        singled_out = self._regressed(np.hstack((factors, scales, scales * factors)), present)[1]
        slopes *= present.mean(axis=0) * (1 - singled_out)
        return dict(zip(self.model.space.names[best], slopes.tolist(), strict=True))

    def _regressed(self, inputs: Array, outputs: Array) -> tuple[Array, Array]:
        """Return the slopes, and the share of each output's variance that they explain."""
        inputs, outputs = (own[self.used] - self._mean(own) for own in (inputs, outputs))
        ridge = _SLOPE_RIDGE * len(inputs) * np.eye(inputs.shape[1])
        slopes = np.linalg.solve(inputs.T @ inputs + ridge, moments := inputs.T @ outputs)
        return slopes, (slopes * moments).sum(axis=0) / (np.square(outputs).sum(axis=0) + 1e-9)

    @functools.cached_property
    def _predictors(self) -> tuple[Rows, Array, Array]:
        """The features that matter to Bob's model, and their completed points and z-scores."""
        space, importances = self.model.space, self.model.importances
        best = np.argsort(-importances, kind="stable")[:_MAX_COORDINATES]
        best = best[importances[best] > 0]
        cells = np.ix_(best, self.rows)
        points, linear = (
            completed(own[cells], space.present[cells]) for own in (space.points, space.linear)
        )
        return best, points, linear

    @staticmethod
    def _used(column: Column, training: Rows, corrected: Mask, gaps: Rows, minimum: int) -> Mask:
        """Return which training records to learn from: most of those that have a value."""
        used = np.zeros(len(training), bool)
        rest = all_but_some(np.flatnonzero(column.known[training]), minimum, column.index)
        used[rest] = True
        # On a large table an earlier partner corrects all her gaps but only some other records.
        # The fit would count her part twice unless its records are corrected as often as the gaps.
        if (share := corrected[gaps].sum() / max(len(gaps), 1)) > 0:
            uncorrected = rest[~corrected[training[rest]]]
            kept = round((len(rest) - len(uncorrected)) * (1 - share) / share)
            used[uncorrected[max(kept, MIN_KNOWN) :]] = False
        return used

    def _standardised(self, numbers: Floats) -> Floats:
        centred = numbers - self._mean(numbers[: self.training])
        return centred / self._spreads(centred[: self.training])

    def _spreads(self, numbers: Floats) -> Floats:
        return np.asarray(np.maximum(np.sqrt(self._mean(np.square(numbers))), 1e-9))

    def _mean(self, numbers: Floats) -> Floats:
        return np.asarray(numbers[self.used].sum(axis=0) / max(self.used.sum(), 1))


def scoring_vectors(
    targets: Sequence[Target], rows: Rows, factors: int, min_neighbours: int, relay: Relay
) -> Rows:
    """Return the search's vectors: per target, the residuals and the first times each factor."""
    vectors = []
    for target in targets:
        column = BobColumn(target, rows, Design(len(rows), 0, 0, 0, 0), min_neighbours, relay)
        own = column.with_doubts(column.components(factors))
        products = column.scores[:, :1] * limited(own[: len(rows)])
        vectors.append(column.weighing.vectors(np.hstack((column.scores, products))))
    return np.hstack(vectors)


def limited(factors: Array) -> Array:
    return np.asarray(np.clip(factors, -FACTOR_LIMIT, FACTOR_LIMIT))
