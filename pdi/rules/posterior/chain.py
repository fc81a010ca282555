"""Chained equations: each incomplete column is drawn in turn, given the others as now filled.

Each step refits the column's model under fresh Bayesian bootstrap weights, so the draws carry the
uncertainty of its parameters. What Alice knows enters through a `Helper`.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.design import Design
from pdi.rules.posterior.model import draw_levels
from pdi.rules.posterior.tails import with_open_tails
from pdi.rules.posterior.variables import Variable

_SELECTION_ROUNDS = 3
_BURN_IN = 3
_MAX_SWEEPS = 4
_EXTRA_SWEEPS = 2
_TOLERATED_MEMORY = 0.05


class Helper:
    """What Alice adds to one column's model. This one adds nothing."""

    def reweighted(self, bootstrap: Floats) -> Floats:
        """Return the weights of the fitted rows for this step."""
        return bootstrap

    def evidence(self, random: np.random.Generator) -> "Evidence | None":
        """Return this step's likelihood of what Alice said about the gaps' own records."""
        return None


class Evidence:
    def logits(self, places: Rows) -> Array:
        """Return (levels, places), for these places among the column's gaps."""
        raise NotImplementedError


class Chain:
    def __init__(self, variables: Sequence[Variable], rows: int) -> None:
        """Choose every model's terms. They go into the plan, so no seed affects them."""
        variables = with_open_tails(variables, rows)
        self.design, random = Design(variables, rows), np.random.default_rng(0)
        self.helpers: Mapping[int, Helper] = {}
        order = random.permutation(rows)
        incomplete = [c for c, v in enumerate(variables) if len(v.gaps) and v.known.any()]
        gaps_in_row = np.zeros(rows, np.int64)
        for column in incomplete:
            gaps, known = variables[column].gaps, variables[column].codes[variables[column].known]
            self.design.assign(column, gaps, random.choice(known, len(gaps)))
            gaps_in_row[gaps] += variables[column].width > 0
        self.models = {column: Conditional(self.design, column, order) for column in incomplete}
        self._entangled = {
            c: np.flatnonzero(gaps_in_row[variables[c].gaps] > 1) for c in incomplete
        }
        shares = [len(variables[c].gaps) / rows for c in incomplete if variables[c].width]
        self._chained = len(shares) > 1
        # A sweep remembers the last one through the filled predictors, about by their share.
        memory = min(max(shares), 0.9) if self._chained else _TOLERATED_MEMORY
        self._sweeps = min(math.ceil(math.log(_TOLERATED_MEMORY, memory) - 1e-9), _MAX_SWEEPS)
        for number in range(_SELECTION_ROUNDS):
            self._settle(random)
            if not number:
                self.admit(
                    found for model in self.models.values() for found in model.interactions()
                )
            before = [len(model.slopes) for model in self.models.values()]
            self.admit([found for model in self.models.values() for found in model.extend()])
            if before == [len(model.slopes) for model in self.models.values()]:
                break

    def admit(self, interactions: Iterable[tuple[int, int, int]]) -> None:
        """An interaction that shows in one column's model belongs in those of the other two."""
        interactions = list(interactions)
        for model in self.models.values():
            model.admit(interactions)

    def expected_features(self) -> Array:
        """Return the features with each gap's at its mean, given the rest of its row as filled."""
        features = self.design.features.copy()
        for column, model in self.models.items():
            logits = model.logits(model.fit.parameters, model.variable.gaps)
            chances = np.exp(logits - logits.max(axis=0))
            means = model.level_features @ (chances / chances.sum(axis=0))
            features[self.design.blocks[column], model.variable.gaps] = means
        return features

    def draws(self, random: np.random.Generator) -> Iterator[None]:
        """Yield, without end, whenever the design holds another filled table."""
        for _ in range(_BURN_IN * self._chained):
            self._sweep(random)
        while True:
            for _ in range(self._sweeps):
                self._sweep(random)
            yield

    def _settle(self, random: np.random.Generator) -> None:
        """Fill the table from the models as they are fitted, and fit them to the result."""
        for _ in range(2 * self._chained):
            for model in self.models.values():
                model.refresh()
                self._draw(model, model.fit.parameters, None, slice(None), random)

    def _sweep(self, random: np.random.Generator) -> None:
        drawn = {}
        for column, model in self.models.items():
            helper = self.helpers.get(column, Helper())
            weights = helper.reweighted(model.bootstrap(random))
            drawn[column] = (
                model.fit.refitted(model.sample(), weights, random),
                helper.evidence(random),
            )
            self._draw(model, *drawn[column], slice(None), random)
        # Gaps that share a row follow each other slowly. Drawing only those again is cheap.
        for _ in range(_EXTRA_SWEEPS):
            for column, places in self._entangled.items():
                if len(places):
                    self._draw(self.models[column], *drawn[column], places, random)

    def _draw(
        self,
        model: Conditional,
        parameters: Floats,
        evidence: Evidence | None,
        some: Rows | slice,
        random: np.random.Generator,
    ) -> None:
        places = np.arange(len(model.variable.gaps))[some]
        rows = model.variable.gaps[places]
        logits = model.logits(parameters, rows)
        if evidence:
            logits += evidence.logits(places)
        self.design.assign(model.column, rows, model.values(draw_levels(logits, random), random))
