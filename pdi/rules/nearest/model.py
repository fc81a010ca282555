"""The searched vertical rule: records that are similar in Alice's columns correct Bob's model.

Each correction estimates the residual of Bob's model at a record.

| correction | what it is                                                                        |
|------------|-----------------------------------------------------------------------------------|
| linear     | the residuals, regressed on smooth functions of Alice's columns                   |
| replace    | the same for Bob's estimates, minus this record's: what she knows better than he  |
| close      | the mean residual of her nearest 0.5% of the donors, weighted by Bob's nearness   |
| wide       | the same for her nearest 4%                                                       |

Each is linear in Bob's numbers, with coefficients that are Alice's alone, so it is cheap on
shares. Everything that enters a protocol is an integer here, counted in Bob's `unit`.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Mask, Rows, size_class
from pdi.models import stacking
from pdi.models.features import Space, indicators, nearest, ranks, standardised
from pdi.models.local_model import LocalModel
from pdi.rules.nearest.entry import CORRECTIONS, LARGEST_CORRECTION, MAX_PREDICTORS
from pdi.tables.table import Column, Table

VIEWS = {"close": 0.005, "wide": 0.04}
VALUE_BITS = 10
"""Of Bob's numbers, which are signed."""
HEAVIEST = 15
"""Bob's weight for his nearest donors."""
PRIOR = 15
"""The weight of a pseudo-neighbour whose residual is zero."""
WEIGHT_BITS = 17
FRACTION_BITS = 16
"""Sums are made with this many bits to spare, which clamp.mpc then drops."""
SLOPE_BITS = 6
"""Of those, how many a regression's slopes keep."""
BASIS = 8
"""Functions per column of Alice's."""
OUTPUTS = (1, 2, 4, 8)
MIN_ROWS = 60
LIMIT = (1 << VALUE_BITS) - 1
"""No correction is larger."""
_LARGEST = (1 << VALUE_BITS - 1) - 1


class Panel:
    """Which of the shared records, by position, serve what. The caps bound the traffic."""

    def __init__(self, shared: int, outputs: int) -> None:
        self.outputs = outputs
        self.trial = np.arange(min(600, shared // 3))
        """The records on which corrections are scored."""
        self.pair_bits = WEIGHT_BITS + (WEIGHT_BITS + VALUE_BITS) * outputs
        self.donors = np.arange(min(shared, 8192, (1 << 19) // self.pair_bits))
        self._rest = np.arange(len(self.trial), shared)

    def training(self, columns: int) -> Rows:
        """Return the records for a regression on so many of Alice's columns."""
        return self._rest[: min(6000, (1 << 20) // (BASIS * max(columns, 1) * self.outputs))]


def _functions(column: Column) -> Floats:
    """Return (rows, at most BASIS)."""
    if column.numbers is None or not column.labels:
        return indicators(column, BASIS).T
    hats = np.maximum(1 - np.abs(4 * ranks(column.numbers) - np.arange(5)[:, None]), 0)
    return np.vstack((hats, np.clip(standardised(column.numbers)[0], -30, 30), ~column.known)).T


def _whitened(functions: Floats, training: Rows, width: int, ridge: float) -> Floats:
    """Return (rows, width): uncorrelated on the training rows, with a variance of at most one."""
    centred = functions - functions[training].mean(axis=0)
    squares, directions = np.linalg.eigh(centred[training].T @ centred[training])
    basis = centred @ directions * np.sqrt(len(training) / (np.maximum(squares, 0) + ridge))
    return np.pad(basis, ((0, 0), (0, width - basis.shape[1])))


def _to_slopes(basis: Floats) -> Rows:
    """Scale training rows so that their products with Bob's numbers add up to the slopes."""
    return np.asarray(np.rint(basis * (1 << FRACTION_BITS + SLOPE_BITS) / len(basis)), np.int64)


def scoring_basis(columns: Sequence[Column], rows: Rows) -> Rows:
    """Return (rows, BASIS x columns), for regressions on each column by itself."""
    everyone = np.arange(len(rows))
    bases = [_whitened(_functions(column)[rows], everyone, BASIS, 1.0) for column in columns]
    return _to_slopes(np.hstack(bases))


class AliceSide:
    def __init__(
        self, table: Table, shared: Rows, panel: Panel, predictors: Mapping[str, float], least: int
    ) -> None:
        columns = [table.column(name) for name in predictors]
        self._shared, self._panel, self._least = shared, panel, least
        self._space = Space.of(table, columns)
        self._weights = self._space.weights(predictors)
        functions = np.hstack([_functions(column)[shared] for column in columns])
        training = panel.training(len(columns))
        basis = _whitened(functions, training, BASIS * len(columns), 10.0)
        self.to_slopes = _to_slopes(basis[training])
        # A mean of K donors has weights whose squares add up to 1 / K. This is that sum.
        leverages = np.square(_whitened(functions, training, len(basis.T), 1e-3)).sum(axis=1) / len(
            training
        )
        self.supported = leverages * least <= 1
        """Per shared record, whether a regression's value rests on enough donors."""
        basis *= self.supported[:, None]
        self.from_slopes = np.rint(
            np.clip(basis, -31, 31) * 2 ** (FRACTION_BITS - SLOPE_BITS)
        ).astype(np.int16)
        """(shared, basis)"""

    def marks(self, views: Sequence[str], records: Rows) -> list[Mask]:
        donors = self._panel.donors
        distances = self._space.distances(
            self._shared[records], self._shared[donors], self._weights
        )
        fewest = max(8, 4 * self._least)
        return [nearest(distances, max(round(VIEWS[view] * len(donors)), fewest)) for view in views]


class BobSide:
    """For a category there is one output per common class. The last place on the ballot goes to
    Bob's best other candidate, if he has more classes than places."""

    def __init__(self, model: LocalModel, shared: Rows) -> None:
        self._model, self._shared = model, shared
        classes = model.truth.shape[1]
        outputs = 1 if model.numeric else min(size_class(classes, 2), OUTPUTS[-1])
        self._kept = classes if classes <= outputs else outputs - 1
        self.panel = Panel(len(shared), outputs)
        self.known = model.column.known[shared]
        estimates = model.estimates[shared, : self._kept]
        residuals = (model.truth[shared, : self._kept] - estimates) * self.known[:, None]
        centred = estimates - estimates.mean(axis=0)
        extent = min(max(np.abs(residuals).max(), np.abs(centred).max(), 1e-6), 16)
        # A category's unit is coarser, as its outputs' squares are added up.
        self.unit = float(extent if model.numeric else 2) / _LARGEST
        self.residuals, self.estimates = (
            self._whole(residuals, self.unit),
            self._whole(centred, self.unit),
        )

    def _whole(self, numbers: Floats, unit: float) -> Rows:
        rounded = np.rint(np.clip(numbers / unit, -_LARGEST, _LARGEST)).astype(np.int64)
        return np.pad(rounded, ((0, 0), (0, self.panel.outputs - self._kept)))

    def can_learn(self, least: int, columns: int) -> bool:
        """Whether the trial, and a regression on so many columns, have enough known values."""
        known = (
            self.known[rows].sum() for rows in (self.panel.trial, self.panel.training(columns))
        )
        return len(self.known) >= MIN_ROWS and all(count >= max(least, 10) for count in known)

    def weights(self, records: Rows) -> Array:
        """Return (records, donors), falling with the donor's rank by Bob's own distance."""
        donors, model = self.panel.donors, self._model
        distances = model.space.distances(
            self._shared[records], self._shared[donors], model.importances
        )
        usable = self.known[donors] & (donors != records[:, None])
        distances[~usable] = np.inf
        # The weight is HEAVIEST / (1 + rank / halving), rounded.
        halving = max(self.known[donors].sum() / 100, 4)
        steps = (halving * (HEAVIEST / (np.arange(HEAVIEST) + 0.5) - 1)).astype(np.int64)
        reaches = np.sort(distances, axis=1)[:, np.minimum(steps, len(donors) - 1)]
        weights = np.zeros(distances.shape, np.uint8)
        for reach in reaches.T:
            weights += distances <= reach[:, None]
        return np.asarray(weights * usable)

    def numbers(self, records: Rows, corrections: Rows) -> list[str]:
        return self._model.numbers(
            self._model.estimates[self._shared[records], 0] + self.unit * corrections
        )

    def ballots(self, records: Rows) -> tuple[list[list[str]], Rows]:
        """Return each record's texts and Bob's own votes for them, (records, outputs)."""
        levels, chances = self._model.candidates(self._shared[records])
        places = np.tile(
            np.minimum(np.arange(self.panel.outputs), self._kept - 1), (len(records), 1)
        )
        if levels.shape[1] > self._kept:
            places[:, -1] = self._kept + chances[:, self._kept :].argmax(axis=1)
        votes = np.rint(np.take_along_axis(chances, places, 1) / self.unit).astype(np.int64)
        texts = self._model.levels.texts
        return [
            [texts[level] for level in row] for row in np.take_along_axis(levels, places, 1)
        ], votes

    def chosen_corrections(self, gram: Floats) -> dict[str, float]:
        """`gram` has the trial's sums of products of all the corrections, then the residual."""
        cases = self.known[self.panel.trial].sum() * math.sqrt(max(self._kept - 1, 1))
        weights = np.minimum(stacking.weights(gram, 4 / max(cases, 1)), LARGEST_CORRECTION)
        rounded = zip(CORRECTIONS, weights.round(2).tolist(), strict=True)
        return {name: weight for name, weight in rounded if weight}


def chosen_predictors(names: Sequence[str], scores: Rows) -> dict[str, float]:
    """Weigh Alice's columns by how much of the residuals' squares each explains alone."""
    weights = ((scores + 1) / (scores.max() + 1)) ** 0.25
    best = np.argsort(-scores, kind="stable")[:MAX_PREDICTORS]
    return {names[column]: max(round(float(weights[column]), 2), 0.01) for column in best}


def factor(weight: float) -> int:
    return round(weight * (1 << FRACTION_BITS))


def score(votes: Rows) -> Rows:
    """Scale Bob's votes like weighted corrections, and lift them so that no sum is negative."""
    return (votes << FRACTION_BITS) + (1 << 31)


class NearestMatcher:
    """For `sample`: so many of the nearest rows that two unrelated choices share a handful."""

    def __init__(self, space: Space, weights: Floats, eligible: Mask) -> None:
        self._space, self._weights, self._eligible = space, weights, eligible

    def match(self, gaps: Rows, donors: Rows) -> Mask:
        eligible = self._eligible[donors]
        distances = self._space.distances(gaps, donors, self._weights)
        distances[:, ~eligible] = np.inf
        return np.asarray(nearest(distances, max(math.ceil(eligible.sum() ** 0.675), 1)) & eligible)
