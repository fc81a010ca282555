"""The features in which Alice describes her models to Bob, in the horizontal split.

Alice chooses them from her own rows, so they tell her nothing of Bob's and he cannot aim them at
anyone. A number is centred, scaled and limited, and has its logarithm too if it is skewed. A
category has an indicator for each of her commonest labels but the first.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models import features, pooling
from pdi.rules.posterior.design import CONSTANT, MAX_PRODUCT, Design, Term
from pdi.rules.posterior.sampler import label_codes
from pdi.rules.posterior.variables import MIN_ROWS_PER_FEATURE, Variable
from pdi.tables.table import Column

MAX_LABELS = 8
MAX_BOB_LABELS = 32
_LIMIT = 12.0
_MAX_SHIFT = 3.0


class Scale(msgspec.Struct, frozen=True):
    centre: Annotated[float, msgspec.Meta(ge=-1e300, le=1e300)]
    spread: Annotated[float, msgspec.Meta(ge=1e-300, le=1e300)]
    knee: Annotated[float, msgspec.Meta(ge=0, le=1e300)]
    """Unless it is zero, the second feature is a logarithm of the values that are well above it."""


Keys = Annotated[list[str | None], msgspec.Meta(min_length=2, max_length=MAX_LABELS)]
"""Alice's commonest labels, as the parties compare them. Bob has None for those that he lacks."""
Coding = Scale | Keys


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
    centre = float(f"{round(inner.mean() * size / step) * step:.15g}")
    return Scale(centre, spread, float(f"{features.Scale.of(inner[inner != 0]).knee * size:.0e}"))


def common_labels(column: Column, most: int, group: int = 1) -> list[str]:
    """Return the labels that at least `group` rows have, the commonest first."""
    keys, places = np.unique(np.array(pooling.keys(column), object), return_inverse=True)
    counts = np.bincount(places[column.codes[column.known]], minlength=len(keys))
    order = np.argsort(-counts, kind="stable")[:most]
    return list(keys[order[counts[order] >= group]])


def width(coding: Coding) -> int:
    return 1 + bool(coding.knee) if isinstance(coding, Scale) else len(coding) - 1


def _features_of(coding: Coding, column: Column, variable: Variable) -> Floats:
    """Return (features, the variable's values)."""
    if not isinstance(coding, Scale):
        keys = np.array([*pooling.keys(column), ""], object)[label_codes(column, variable)]
        return np.array([keys == label for label in coding[1:]], float)
    scores = [(variable.support - coding.centre) / coding.spread]
    if coding.knee:
        scores.append(np.arcsinh(variable.support / coding.knee))
        scores[1] -= np.arcsinh(coding.centre / coding.knee)
    # Her slope says nothing of a site whose values, such as its dates, lie far from hers.
    near = abs(np.median(scores[0][variable.codes[variable.known]])) <= _MAX_SHIFT
    return np.asarray(near * np.clip(scores, -_LIMIT, _LIMIT))


class Basis:
    """One party's table in these features, with its gaps as its chain has now filled them."""

    def __init__(
        self, codings: Mapping[str, Coding], columns: Mapping[str, Column], design: Design
    ) -> None:
        self.variables: dict[str, Variable] = {}
        """Their codes are the design's own arrays, and so follow its draws."""
        self.blocks: dict[str, range] = {}
        """The numbers of each column's features."""
        self._features: list[tuple[Array, Rows]] = []
        for name, coding in codings.items():
            own, codes = design.variables[design.places[name]], design.codes[design.places[name]]
            self.add(
                replace(own, codes=codes, features_of=_features_of(coding, columns[name], own))
            )

    def add(self, variable: Variable) -> None:
        first = len(self._features)
        self.variables[variable.name] = replace(variable, gaps=variable.gaps[:0])
        self.blocks[variable.name] = range(first, first + variable.width)
        padded = np.pad(variable.features_of, ((0, 0), (0, 1))).astype(np.float32)
        self._features += [(feature, variable.codes) for feature in padded]

    def terms(self, terms: Sequence[Term], rows: Rows) -> Array:
        """Return (terms, rows), as `Design.terms` would."""
        values = np.empty((len(terms), len(rows)), np.float32)
        for value, (left, right) in zip(values, terms, strict=True):
            value[:] = self._feature(left, rows)
            if right != CONSTANT:
                np.clip(value * self._feature(right, rows), -MAX_PRODUCT, MAX_PRODUCT, out=value)
        return values

    def _feature(self, feature: int, rows: Rows) -> Array:
        values, codes = self._features[feature]
        return np.asarray(values.take(codes.take(rows)))
