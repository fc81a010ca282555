"""Bob's residuals and features, for the search and for one column's regression."""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows
from pdi.config.choices import Strategy
from pdi.models.completion import completed
from pdi.models.features import ranks
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.rules.joint import alice, basis, ridge
from pdi.rules.joint.design import FEWEST_ROWS, MAX_OUTPUTS, RECORDS_PER_VECTOR, Design, admitted
from pdi.rules.joint.vectors import Weighing, all_but_some
from pdi.tables.table import Column

MIN_KNOWN = 20
"""With fewer known values among the training records, Bob's own model fills the column."""
FACTOR_LIMIT = 3.5
"""In standard deviations."""

_FEATURE_LIMIT = 4
"""Lower than Alice's. His own model has allowed for his outliers, and more would overshoot."""
_MAX_COORDINATES = 24
_ESTIMATE_WEIGHT = 0.5
_MIN_FEATURES_WITH_DOUBTS = 3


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
        space, importances = self.model.space, self.model.importances
        best = np.argsort(-importances, kind="stable")[:_MAX_COORDINATES]
        best = best[importances[best] > 0]
        weights = np.sqrt(importances[best] / (importances[best].sum() or 1))
        cells = np.ix_(best, self.rows)
        points, linear = (
            completed(own[cells], space.present[cells]) for own in (space.points, space.linear)
        )
        scores = np.hstack((self.estimates, self._standardised(self._earlier)))
        places = np.column_stack([ranks(own) for own in scores.T])
        mixed = (np.clip(scores, -5, 5) + np.sqrt(12) * (places - 0.5)) / 2
        coordinates = basis.Coordinates(
            np.hstack((points.T, mixed), dtype=np.float32),
            np.hstack((linear.T, scores), dtype=np.float32),
            np.append(weights, np.full(scores.shape[1], _ESTIMATE_WEIGHT / np.sqrt(self.outputs))),
        )
        found = basis.components(coordinates, self.training, count)
        found = found.clip(-_FEATURE_LIMIT, _FEATURE_LIMIT)
        if self.model.doubts is None or count < _MIN_FEATURES_WITH_DOUBTS:
            return found
        # The less a row's own predictors say, the more Alice's should count.
        return basis.led_by(self.model.doubts[self.rows], found[:, :-1], self.training)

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


class Candidates:
    """Bob's features for one column's regression, before some of them are made its factors.

    Factors are costly, so he first *screens* his features: he gets the sums of his residual times
    each of them times each of Alice's leading features, which show where the two sides interact.
    """

    def __init__(
        self, target: Target, shared: Rows, design: Design, min_neighbours: int, relay: Relay
    ) -> None:
        self.column, self.design = BobColumn(target, shared, design, min_neighbours, relay), design
        room = self.column.used.sum() / max(RECORDS_PER_VECTOR, 2 * min_neighbours)
        self.own = design.within([self.column.outputs], room)
        """A column with few values uses fewer features. The rest are zero, unknown to Alice."""
        self._components = self.column.components(self.own.factors + self.own.extras)
        if self.column.model.numeric and self._components.size:
            self.column.even_out(self._components)
        screened = self._components[: design.rows, : self.own.screened]
        vectors = self.column.weighing.vectors(self.column.scores[:, :1] * limited(screened))
        self.vectors = np.pad(vectors, ((0, 0), (0, design.screened - self.own.screened)))

    def turned(self, sums: Rows) -> Array:
        """Rotate the features so that the combinations that clearly interact come first."""
        count = self.own.screened
        if not count:
            return self._components
        norms = np.maximum(np.linalg.norm(self.vectors[:, :count], axis=0), 1)
        statistics = sums[:count] / (alice.SCALE * norms[:, None])
        directions, strengths, _ = np.linalg.svd(statistics, full_matrices=False)
        # A matrix of independent standard normal numbers seldom has a larger singular value.
        clear = directions[:, strengths > np.sqrt(statistics.shape).sum() + 1]
        rotation = np.linalg.qr(np.hstack((clear[:, : self.own.factors], np.eye(count))))[0]
        return np.asarray(self._components @ rotation)


def scoring_vectors(
    targets: Sequence[Target], rows: Rows, factors: int, min_neighbours: int, relay: Relay
) -> Rows:
    """Return the search's vectors: per target, the residuals and the first times each factor."""
    vectors = []
    for target in targets:
        column = BobColumn(target, rows, Design(len(rows), 0, 0, 0, 0), min_neighbours, relay)
        products = column.scores[:, :1] * limited(column.components(factors)[: len(rows)])
        vectors.append(column.weighing.vectors(np.hstack((column.scores, products))))
    return np.hstack(vectors)


def limited(factors: Array) -> Array:
    return np.asarray(np.clip(factors, -FACTOR_LIMIT, FACTOR_LIMIT))
