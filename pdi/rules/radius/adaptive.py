"""The paper's adaptive search for radii, one predictor after another."""

from collections.abc import Callable, Container, Iterable

import numpy as np

from pdi.arrays import Floats
from pdi.config.radii import EQUAL, Radii, round_radius
from pdi.models.features import predictors, standardised
from pdi.models.local_model import LocalModel
from pdi.rules.radius.matching import RadiusMatcher
from pdi.tables.table import Column, Table

START = 0.35
"""The first radius, in standard deviations."""
DECAY = 0.9
"""The step shrinks by this factor whenever a wider radius is worse."""
DECLINES = 3
MAX_STEPS = 8
_FIRST_STEP = 0.7  # the paper gives none


def deviations(columns: Iterable[Column]) -> Radii:
    """Return each column's standard deviation, to two digits, or EQUAL for a category."""
    return {
        column.name: EQUAL
        if column.numbers is None
        else round_radius(standardised(column.numbers)[2])
        for column in columns
    }


def search(deviation_of: Radii, error: Callable[[Radii], float]) -> Radii:
    """Return the radii with the lowest `error` that the search finds.

    Each predictor in turn is widened until the error has been worse than the best DECLINES times in
    a row. It is then dropped if the error without it is no larger.
    """
    radii = {
        name: EQUAL if isinstance(deviation, str) else round_radius(START * deviation)
        for name, deviation in deviation_of.items()
    }
    best_error = error(radii)
    for name, deviation in deviation_of.items():
        if not isinstance(deviation, str):
            width, step, declines = START, _FIRST_STEP, 0
            for _ in range(MAX_STEPS):
                width += step
                wider = radii | {name: round_radius(width * deviation)}
                if (found := error(wider)) <= best_error:
                    radii, best_error, declines = wider, found, 0
                elif (declines := declines + 1) == DECLINES:
                    break
                else:
                    step *= DECAY
        without = {other: radius for other, radius in radii.items() if other != name}
        if (found := error(without)) <= best_error:
            radii, best_error = without, found
    return radii


def on_own_rows(table: Table, model: LocalModel, allowed: Container[str]) -> Radii:
    """Search on Bob's table alone, by predicting up to 400 known values from up to 4,000 rows.

    Horizontally his rows are a sample of the pooled table, so he does not need Alice.
    """
    donors = np.random.default_rng(0).permutation(np.flatnonzero(model.column.known))[:4000]
    trial = donors[:400]
    centred: Floats = model.truth - model.truth[donors].mean(axis=0)

    def error(radii: Radii) -> float:
        matches = RadiusMatcher(table, radii).match(trial, donors) & (trial[:, None] != donors)
        means = matches @ centred[donors] / np.maximum(matches.sum(axis=1, keepdims=True), 1)
        return float(np.square(means - centred[trial]).sum())

    others = [c for c in predictors(table) if c.name != model.column.name and c.name in allowed]
    return search(deviations(others), error)
