"""Alice's model of one column, as she gives it to Bob in the horizontal split.

It is of the same kind as his own (`model`), and its terms are selected in the same way. But it uses
only her round `levels` and the common `basis`, so that it holds no value of hers.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np

from pdi.arrays import Floats, Rows
from pdi.protocols import wire
from pdi.rules.posterior.conditional import MAX_SLOPES, SELECTION_ROUNDS, Conditional, extend
from pdi.rules.posterior.design import CONSTANT, Design, Term
from pdi.rules.posterior.horizontal.basis import Basis, Coding, Scale, min_group, width
from pdi.rules.posterior.horizontal.levels import (
    MAX_LEVELS,
    Intervals,
    Labels,
    Levels,
    check_number,
)
from pdi.rules.posterior.model import Fit, Model, Sample
from pdi.rules.posterior.support import well_supported
from pdi.rules.posterior.variables import MAX_INDICATORS, Variable
from pdi.tables.read import MAX_ROWS
from pdi.tables.table import Kind

Number = Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)]
Place = Annotated[int, msgspec.Meta(ge=0)]


class Description(msgspec.Struct, dict=True):
    rows: Annotated[int, msgspec.Meta(ge=1, le=MAX_ROWS)]
    """How many it rests on, to one digit."""
    levels: Levels
    predictors: list[str]
    """The columns that it could use."""
    statistics: Annotated[list[list[Number]], msgspec.Meta(max_length=MAX_INDICATORS)]
    terms: Annotated[list[Term], msgspec.Meta(max_length=MAX_SLOPES)]
    slopes: Annotated[list[tuple[Place, Place]], msgspec.Meta(max_length=MAX_SLOPES)]
    parameters: list[Number]
    shifting: Annotated[list[Place], msgspec.Meta(max_length=MAX_INDICATORS)]
    """The statistics whose means may differ between the sites."""

    @functools.cached_property
    def model(self) -> Model:
        statistics = np.array(self.statistics).reshape(len(self.statistics), len(self.levels))
        return Model(statistics, np.array(self.slopes, np.int64).reshape(-1, 2).T)

    @functools.cached_property
    def fitted(self) -> Floats:
        return np.array(self.parameters).reshape(len(self.levels) + len(self.slopes))

    def check(self, features: int) -> None:
        """Raise an error unless its parts fit together, and its terms use only so many features."""
        wire.require(0 < len(self.levels) <= MAX_LEVELS)
        wire.require(all(0 <= a < features and CONSTANT <= b < features for a, b in self.terms))
        wire.require(all(own < len(self.statistics) for own in self.shifting))
        self.model.slope_matrix(self.fitted, len(self.terms))

    def as_predictor(self, name: str, levels: Rows) -> Variable:
        """Return the column as a further part of the basis, given each row's level."""
        places, features = np.arange(len(self.levels)), self.model.statistics[self.shifting]
        return Variable(
            name, places.astype(float), levels, places[:0], True, places, features, None
        )


class Offer(msgspec.Struct):
    """All that one partner tells Bob."""

    codings: dict[str, Coding]
    descriptions: dict[str, Description]
    """One of a column without a coding may also use the earlier such columns."""
    kinds: dict[str, Kind] = {}
    """Of those columns, as the parties have agreed them."""

    def check(self) -> None:
        features = common = sum(map(width, self.codings.values()))
        for name, own in self.descriptions.items():
            if coding := self.codings.get(name):
                own.check(common)
                wire.require(self.codings.keys() >= {*own.predictors})
                wire.require(isinstance(coding, Scale) == isinstance(own.levels, Intervals))
                wire.require(isinstance(coding, Scale) or len(coding) == len(own.levels))
                continue
            own.check(features)
            features += len(own.shifting)
            if isinstance(own.levels, Labels):
                wire.require(
                    len(own.levels.texts) == len(own.levels) and None not in own.levels.keys
                )
                for key in own.levels.keys if self.kinds[name] is not Kind.TEXT else ():
                    check_number(key)
            else:
                wire.require(self.kinds[name] is not Kind.TEXT)

    def label_lists(self) -> dict[str, list[str | None]]:
        return {name: own for name, own in self.codings.items() if not isinstance(own, Scale)}

    def rename(self, name: str, keys: list[str | None]) -> None:
        """Replace a category's labels: Alice hides hers, and Bob puts in those that he has too."""
        self.codings[name] = keys
        if name in self.descriptions:
            self.descriptions[name].levels = Labels(keys)


def describe(
    levels: Levels, of_rows: Rows, basis: Basis, predictors: Sequence[str], min_neighbours: int
) -> Description | None:
    """Fit a model to the rows that have a level. There is none if they are too few."""
    numeric = isinstance(levels, Intervals)
    values = levels.ends.mean(axis=0) if isinstance(levels, Intervals) else np.arange(len(levels))
    # Rounding may leave an interval without a row, and it must be a level all the same.
    own = Variable.of("", np.append(values, values[of_rows[of_rows >= 0]]), categorical=not numeric)
    own = replace(own, codes=of_rows, level_of=np.arange(len(levels)))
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
        list(predictors),
        model.statistics.round(3).tolist(),
        [(features[left], features[right]) for left, right in conditional.terms],
        model.slopes.T.tolist(),
        fit.parameters.round(3).tolist(),
        # A skewed number shifts on its straightened scale, where no single row dominates.
        list(range(bool(own.bend), own.width)),
    )
