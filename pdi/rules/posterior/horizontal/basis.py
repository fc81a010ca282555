"""The features in which Alice describes her regressions to Bob, in the horizontal split.

Alice chooses them from her own rows, so they tell her nothing of Bob's and he cannot aim them at
anyone. A number is centred, scaled and limited. A category has an indicator for each of her
commonest labels but the first.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models import pooling
from pdi.rules.posterior.design import CONSTANT, Design, Term
from pdi.rules.posterior.sampler import label_codes
from pdi.rules.posterior.variables import MIN_ROWS_PER_FEATURE, Variable
from pdi.tables.table import Column

MAX_LABELS = 8
MAX_BOB_LABELS = 32
_LIMIT = 6.0
_MAX_SPREAD_RATIO = 5.0
_MAX_SHIFT = 3.0


@dataclass(frozen=True)
class Scale:
    centre: float
    spread: float

    def resembles(self, other: "Scale") -> bool:
        narrow, wide = sorted((self.spread, other.spread))
        near = abs(self.centre - other.centre) <= _MAX_SHIFT * wide
        return near and wide <= _MAX_SPREAD_RATIO * narrow


Labels = Sequence[str | None]
"""Alice's commonest labels, as the parties compare them. Bob has None for those that he lacks."""
Coding = Scale | Labels


def min_group(min_neighbours: int) -> int:
    """Return how many of Alice's rows a label or a bound must rest on."""
    return max(min_neighbours, MIN_ROWS_PER_FEATURE)


def scale_of(values: Floats, group: int) -> Scale | None:
    """Return a round mean and standard deviation, with the `group` most extreme values on either
    side pulled in. There is none if the values are too few or all alike."""
    values = np.sort(values[~np.isnan(values)])
    if len(values) < 4 * group or values[group - 1] == values[-group]:
        return None
    size = np.abs(values[[group - 1, -group]]).max()  # so that squares cannot overflow
    inner = values.clip(values[group - 1], values[-group]) / size
    spread = float(f"{inner.std() * size:.0e}")
    step = 10.0 ** math.floor(math.log10(spread))
    return Scale(float(f"{round(inner.mean() * size / step) * step:.15g}"), spread)


def common_labels(column: Column, most: int, group: int = 1) -> list[str]:
    """Return the labels that at least `group` rows have, the commonest first."""
    keys, places = np.unique(np.array(pooling.keys(column), object), return_inverse=True)
    counts = np.bincount(places[column.codes[column.known]], minlength=len(keys))
    order = np.argsort(-counts, kind="stable")[:most]
    return list(keys[order[counts[order] >= group]])


def width(coding: Coding) -> int:
    return 1 if isinstance(coding, Scale) else len(coding) - 1


def blocks(codings: Mapping[str, Coding]) -> dict[str, range]:
    """Return the numbers of each column's features."""
    ends = np.cumsum([width(coding) for coding in codings.values()]).tolist()
    return {
        name: range(end - width(coding), end)
        for (name, coding), end in zip(codings.items(), ends, strict=True)
    }


def _features_of(coding: Coding, column: Column, variable: Variable) -> Floats:
    """Return (features, the variable's values and one more for a cell without any)."""
    if isinstance(coding, Scale):
        features = ((variable.support - coding.centre) / coding.spread).clip(-_LIMIT, _LIMIT)[None]
    else:
        keys = np.array([*pooling.keys(column), ""], object)[label_codes(column, variable)]
        features = np.array([keys == label for label in coding[1:]], float)
    return np.hstack((features, np.zeros((len(features), 1))))


class Basis:
    """One party's table in these features, with its gaps as its chain has now filled them."""

    def __init__(
        self, codings: Mapping[str, Coding], columns: Sequence[Column], design: Design
    ) -> None:
        self.codings, self.blocks, self._design = codings, blocks(codings), design
        places = {column.name: place for place, column in enumerate(columns)}
        self.owners = [places[name] for name, block in self.blocks.items() for _ in block]
        """Per feature, its column's place in the design."""
        self._features = [
            feature
            for name, coding in codings.items()
            for feature in _features_of(
                coding, columns[places[name]], design.variables[places[name]]
            )
        ]

    def features(self, features: Sequence[int], rows: Rows) -> Floats:
        return self.terms([(feature, CONSTANT) for feature in features], rows)

    def terms(self, terms: Sequence[Term], rows: Rows) -> Floats:
        """Return (terms, rows)."""
        values = np.ones((len(terms), len(rows)))
        for value, term in zip(values, terms, strict=True):
            for feature in term:
                if feature != CONSTANT:
                    value *= self._features[feature][self._design.codes[self.owners[feature]][rows]]
        return values
