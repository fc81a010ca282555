"""Alice's model of one column, as she gives it to Bob in the horizontal split.

It is of the same kind as his own (`model`), and its terms are selected in the same way. But it uses
only her round `levels` and the common `basis`, so that it holds no value of hers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.rules.posterior.conditional import SELECTION_ROUNDS, Conditional, extend
from pdi.rules.posterior.design import CONSTANT, Design, Term
from pdi.rules.posterior.horizontal.basis import Basis, min_group
from pdi.rules.posterior.horizontal.levels import Intervals, Levels
from pdi.rules.posterior.model import Fit, Model, Sample
from pdi.rules.posterior.support import well_supported
from pdi.rules.posterior.variables import Variable


@dataclass(frozen=True)
class Description:
    rows: int
    """How many it rests on, to one digit."""
    levels: Levels
    model: Model
    terms: Sequence[Term]
    parameters: Floats
    shifting: Sequence[int]
    """The statistics whose means may differ between the sites."""

    def as_predictor(self, name: str, levels: Rows) -> Variable:
        """Return the column as a further part of the basis, given each row's level."""
        places, features = np.arange(len(self.levels)), self.model.statistics[list(self.shifting)]
        return Variable(
            name, places.astype(float), levels, places[:0], True, places, features, None
        )


def describe(
    levels: Levels, of_rows: Rows, basis: Basis, predictors: Sequence[str], min_neighbours: int
) -> Description | None:
    """Fit a model to the rows that have a level. There is none if they are too few."""
    numeric = isinstance(levels, Intervals)
    values = levels.ends.mean(axis=0) if isinstance(levels, Intervals) else np.arange(len(levels))
    by_row = np.where(of_rows >= 0, values[of_rows], np.nan)
    own = Variable.of("", by_row, of_rows[:0], categorical=not numeric)
    own = replace(own, level_of=np.arange(len(levels)))
    design = Design(
        [*(basis.variables[name] for name in predictors), own], len(of_rows), marks=False
    )
    conditional = Conditional(design, len(predictors), np.arange(len(of_rows)))
    for number in range(SELECTION_ROUNDS):
        if not extend([conditional], first=not number):
            break
    model, sample = conditional.fit.model, conditional.sample()
    terms = np.vstack((np.ones(len(sample.levels)), sample.terms))
    kept = well_supported(terms, min_neighbours)
    if kept.sum() < max(2 * min_group(min_neighbours), len(kept) / 2):
        return (
            describe(levels, of_rows, basis, predictors[: len(predictors) // 2], min_neighbours)
            if predictors
            else None
        )
    fit = conditional.fit
    if not kept.all():
        fit = Fit.of(model, Sample(sample.levels[kept], sample.terms[:, kept]))
    features = [*(f for name in predictors for f in basis.blocks[name]), CONSTANT]
    return Description(
        int(float(f"{kept.sum():.0e}")),
        levels,
        Model(model.statistics.round(3), model.slopes),
        [(features[left], features[right]) for left, right in conditional.terms],
        fit.parameters.round(3),
        # A skewed number shifts on its straightened scale, where no single row dominates.
        range(bool(own.bend), own.width),
    )
