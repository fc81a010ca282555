"""Chained equations: each incomplete column is drawn in turn, given the others as now filled.

Each step refits the column's model under fresh Bayesian bootstrap weights, so the draws carry the
uncertainty of its parameters. What a partner knows enters as a further predictor, or as other
models of the column, among which each step chooses.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.chances import chances_of, draw_levels
from pdi.rules.posterior import effects
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.design import Design
from pdi.rules.posterior.outside import OutsidePredictor
from pdi.rules.posterior.variables import Variable
from pdi.tables.table import Table

_SELECTION_ROUNDS = 2
_BURN_IN = 3
_MAX_SWEEPS = 4
_EXTRA_SWEEPS = 2
_TOLERATED_MEMORY = 0.05
_CLEAR_GAIN = 4.0
"""In log-likelihood."""


class Chain:
    def __init__(self, variables: Sequence[Variable], table: Table) -> None:
        """Choose every model's terms, which no seed affects."""
        self.design, random = Design(variables, table.rows), np.random.default_rng(0)
        self.alternatives: dict[int, tuple[list[Conditional], Floats]] = {}
        """By column, the models that a step may take, and their chances."""
        self.outside: dict[int, OutsidePredictor] = {}
        self.informed: set[int] = set()
        """The columns that a partner's help clearly predicts better than Bob's own model."""
        incomplete = {c: v for c, v in enumerate(variables) if len(v.gaps) and v.known.any()}
        gaps_in_row = np.zeros(table.rows, np.int64)
        for column, own in incomplete.items():
            self.design.assign(column, own.gaps, random.choice(own.codes[own.known], len(own.gaps)))
            gaps_in_row[own.gaps] += own.predicts
        self._entangled = {
            c: np.flatnonzero(gaps_in_row[v.gaps] > 1) for c, v in incomplete.items()
        }
        self._effects = {c: effects.found(self.design, c, table, random) for c in incomplete}
        order = random.permutation(table.rows)
        self.models = {column: Conditional(self.design, column, order) for column in incomplete}
        self.parameters: dict[int, Floats] = {}
        """By column, those of the last sweep."""
        self.means: dict[int, list[float]] = {column: [] for column in incomplete}
        """By column, the drawn cells' mean of `Variable.traced` after each sweep."""
        # A sweep remembers the last one through the filled predictors, about by their share.
        shares = [len(own.gaps) / table.rows for own in incomplete.values() if own.predicts]
        memory = min(max(shares), 0.9) if len(shares) > 1 else _TOLERATED_MEMORY
        self.sweeps = min(math.ceil(math.log(_TOLERATED_MEMORY, memory) - 1e-9), _MAX_SWEEPS)
        self.burn_in = _BURN_IN * (len(shares) > 1)
        for _ in range(_SELECTION_ROUNDS):
            self._settle(random)
            for model in self.models.values():
                model.select(interactions=True)
        self.parameters = {column: model.fit.parameters for column, model in self.models.items()}

    def predict_with(self, outside: Mapping[int, Floats]) -> None:
        """Give some columns further predictors, (rows, predictors), which may have NaNs."""
        random = np.random.default_rng(0)
        for column, values in outside.items():
            own = self.outside[column] = OutsidePredictor(self.design, self.models[column], values)
            own.redraw(random)
            for effect in self._effects[column]:
                effect.predictors[:0] = own.features.tolist()
                effect.refresh(random)
            before = self.models[column].fit.likelihood
            self.models[column].predict_with(own.features.tolist())
            if self.models[column].fit.likelihood > before + _CLEAR_GAIN:
                self.informed.add(column)
        self._settle(random)
        for column in outside:
            self.models[column].select(interactions=False)

    def choose_among(self, models: list[Conditional]) -> None:
        """Let each step take one of a column's models. Before the known cells are seen, the first
        is as probable as the others together, so a second, equal partner adds nothing."""
        own, *others = evidence = np.array([model.fit.evidence for model in models])
        evidence[0] += np.log(len(others))
        self.alternatives[models[0].column] = models, chances_of(evidence)
        if max(others) > own + _CLEAR_GAIN:
            self.informed.add(models[0].column)

    def expected(self, column: int, by_value: Floats) -> Floats:
        """Return each gap's mean of some features of its value, (features, gaps), given the rest of
        its row as filled."""
        model = self.models[column]
        chances = chances_of(model.logits(model.fit.parameters))
        return np.asarray(model.variable.by_level(by_value) @ chances)

    def expected_features(self) -> Array:
        """Return the design's features with each gap's at its mean."""
        features = self.design.features.copy()
        for column, model in self.models.items():
            places = np.ix_(np.array(self.design.blocks[column], int), model.variable.gaps)
            features[places] = self.expected(column, model.variable.features_of)
        return features

    def draws(self, random: np.random.Generator) -> Iterator[None]:
        """Yield, without end, whenever the design holds another filled table."""
        for sweeps in itertools.chain([self.burn_in + self.sweeps], itertools.repeat(self.sweeps)):
            for _ in range(sweeps):
                self._sweep(random)
                for column, model in self.models.items():
                    drawn = model.variable.traced[self.design.codes[column][model.variable.gaps]]
                    self.means[column].append(float((drawn / len(drawn)).sum()))
            yield

    def _settle(self, random: np.random.Generator) -> None:
        """If the models depend on each other's draws, fit them to those a few times over."""
        for _ in range(2 * bool(self.burn_in)):
            self._sweep(random)
            for column, model in self.models.items():
                for effect in self._effects[column]:
                    effect.refresh(random)
                model.include([])

    def _sweep(self, random: np.random.Generator) -> None:
        for column, (models, chances) in self.alternatives.items():
            self.models[column] = models[random.choice(len(models), p=chances)]
        for column, model in self.models.items():
            if column in self.outside:
                self.outside[column].redraw(random)
            for effect in self._effects[column]:
                effect.redraw(random)
            weights = model.bootstrap(random)
            self.parameters[column] = model.fit.refitted(model.sample(), weights, random)
            self._fill(column, np.arange(len(model.variable.gaps)), random)
        # Gaps that share a row follow each other slowly. Drawing only those again is cheap.
        for column, places in [*self._entangled.items()] * _EXTRA_SWEEPS:
            if len(places):
                self._fill(column, places, random)

    def _fill(self, column: int, places: Rows, random: np.random.Generator) -> None:
        gaps = self.design.variables[column].gaps
        self.design.assign(column, gaps[places], self.drawn(column, places, random))

    def drawn(self, column: int, places: Rows, random: np.random.Generator) -> Rows:
        """Return new codes for the gaps at these places, by the parameters of the last sweep."""
        for effect in self._effects[column]:
            effect.follow()
        logits = self.models[column].logits(self.parameters[column], places)
        return self.models[column].values(draw_levels(logits, random), random, places)
