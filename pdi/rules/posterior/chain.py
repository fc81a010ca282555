"""Chained equations: each incomplete column is drawn in turn, given the others as now filled.

Each step refits the column's model under fresh Bayesian bootstrap weights, so the draws carry the
uncertainty of its parameters. What Alice knows enters through a `Helper`.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.chances import chances_of, draw_levels
from pdi.rules.posterior import effects, extremes
from pdi.rules.posterior.conditional import SELECTION_ROUNDS, Conditional, extend
from pdi.rules.posterior.design import Design
from pdi.rules.posterior.tails import with_open_tails
from pdi.rules.posterior.variables import Variable
from pdi.tables.table import Table

_BURN_IN = 3
_MAX_SWEEPS = 4
_EXTRA_SWEEPS = 2
_TOLERATED_MEMORY = 0.05


Contribution = Callable[[Array, Rows, np.random.Generator], Array]
"""Turns Bob's own logits of some gaps, (levels, gaps), into those with a partner's help. The second
argument has the positions of these among the column's gaps."""
Helper = Callable[[Floats, np.random.Generator], Contribution]
"""Draws the parameters of a contribution, given the step's weights of the fitted rows."""


def unaided(logits: Array, places: Rows, random: np.random.Generator) -> Array:
    return logits


class Chain:
    def __init__(
        self, variables: Sequence[Variable], rows: int, table: Table | None = None
    ) -> None:
        """Choose every model's terms, which no seed affects. If the variables' `table` is given,
        the models allow for its groups."""
        variables = with_open_tails(variables, rows)
        self.design, random = Design(variables, rows), np.random.default_rng(0)
        self.helpers: dict[int, Helper] = {}
        order = random.permutation(rows)
        incomplete = [c for c, v in enumerate(variables) if len(v.gaps) and v.known.any()]
        gaps_in_row = np.zeros(rows, np.int64)
        for column in incomplete:
            gaps, known = variables[column].gaps, variables[column].codes[variables[column].known]
            self.design.assign(column, gaps, random.choice(known, len(gaps)))
            gaps_in_row[gaps] += variables[column].predicts
        self.effects = {
            column: effects.found(self.design, column, table, random) if table else []
            for column in incomplete
        }
        self.models = {column: Conditional(self.design, column, order) for column in incomplete}
        self._entangled = {
            c: np.flatnonzero(gaps_in_row[variables[c].gaps] > 1) for c in incomplete
        }
        shares = [len(variables[c].gaps) / rows for c in incomplete if variables[c].predicts]
        self._chained = len(shares) > 1
        # A sweep remembers the last one through the filled predictors, about by their share.
        memory = min(max(shares), 0.9) if self._chained else _TOLERATED_MEMORY
        self.burn_in = _BURN_IN * self._chained
        self.parameters: dict[int, Floats] = {}
        """By column, those of the last sweep."""
        self.means: dict[int, list[float]] = {column: [] for column in incomplete}
        """By column, the drawn cells' mean of `Variable.traced` after each sweep."""
        self.sweeps = min(math.ceil(math.log(_TOLERATED_MEMORY, memory) - 1e-9), _MAX_SWEEPS)
        for number in range(SELECTION_ROUNDS):
            self._settle(1 if number else 2, random)
            if not extend(self.models.values(), first=not number):
                break

    def expected_mean(self, column: int) -> float:
        """Return the mean of `Variable.traced` that a column's own model expects of its gaps."""
        model = self.models[column]
        logits = model.logits(model.fit.parameters, np.arange(len(model.variable.gaps)))
        return float(
            model.by_level(model.variable.traced[None])[0] @ chances_of(logits).mean(axis=1)
        )

    def expected_features(self) -> Array:
        """Return the features with each gap's at its mean, given the rest of its row as filled."""
        features = self.design.features.copy()
        for column, model in self.models.items():
            logits = model.logits(model.fit.parameters, np.arange(len(model.variable.gaps)))
            means = model.level_features @ chances_of(logits)
            features[self.design.blocks[column], model.variable.gaps] = means
        return features

    def draws(self, random: np.random.Generator) -> Iterator[None]:
        """Yield, without end, whenever the design holds another filled table."""
        for _ in range(self.burn_in):
            self._sweep(random)
        while True:
            for _ in range(self.sweeps):
                self._sweep(random)
            yield

    def _settle(self, sweeps: int, random: np.random.Generator) -> None:
        """Fill the table from the models as they are fitted, and fit them to the result."""
        if self._chained:
            for model in [*self.models.values()] * sweeps:
                self._draw(model, model.fit.parameters, unaided, slice(None), random)
            for column, model in self.models.items():
                for effect in self.effects[column]:
                    effect.refresh()
                    effect.redraw(random)
                model.refresh()

    def _sweep(self, random: np.random.Generator) -> None:
        drawn = {}
        for column, model in self.models.items():
            for effect in self.effects[column]:
                effect.redraw(random)
            weights, helper = model.bootstrap(random), self.helpers.get(column)
            parameters = model.fit.refitted(model.sample(), weights, random)
            self.parameters[column] = parameters
            drawn[column] = parameters, helper(weights, random) if helper else unaided
            self._draw(model, *drawn[column], slice(None), random)
        # Gaps that share a row follow each other slowly. Drawing only those again is cheap.
        for _ in range(_EXTRA_SWEEPS):
            for column, places in self._entangled.items():
                if len(places):
                    self._draw(self.models[column], *drawn[column], places, random)
        for column, model in self.models.items():
            gaps = model.variable.gaps
            codes = extremes.restrained(model.variable, self.design.codes[column][gaps], random)
            self.design.assign(column, gaps, codes)
            self.means[column].append(float((model.variable.traced[codes] / len(codes)).sum()))

    def _draw(
        self,
        model: Conditional,
        parameters: Floats,
        hers: Contribution,
        some: Rows | slice,
        random: np.random.Generator,
    ) -> None:
        places = np.arange(len(model.variable.gaps))[some]
        rows = model.variable.gaps[places]
        for effect in self.effects[model.column]:
            effect.follow()
        levels = draw_levels(hers(model.logits(parameters, places), places, random), random)
        self.design.assign(model.column, rows, model.values(levels, random, places))
