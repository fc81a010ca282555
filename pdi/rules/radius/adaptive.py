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
"""In standard deviations."""
DECAY = 0.9
DECLINES = 3
MAX_STEPS = 8
_FIRST_STEP = 0.7  # the paper gives none


def spreads(columns: Iterable[Column]) -> Radii:
    """Return each column's standard deviation, to two digits, or EQUAL for a category."""
    return {
        column.name: EQUAL
        if column.numbers is None
        else round_radius(standardised(column.numbers)[2])
        for column in columns
    }


def search(spread_of: Radii, error: Callable[[Radii], float]) -> Radii:
    """Widen each radius until the error has risen three times in a row. A predictor is dropped
    if the error without it is no larger."""
    radii = {
        name: EQUAL if isinstance(spread, str) else round_radius(START * spread)
        for name, spread in spread_of.items()
    }
    least = error(radii)
    for name, spread in spread_of.items():
        if not isinstance(spread, str):
            width, step, declines = START, _FIRST_STEP, 0
            for _ in range(MAX_STEPS):
                width += step
                wider = radii | {name: round_radius(width * spread)}
                if (found := error(wider)) <= least:
                    radii, least, declines = wider, found, 0
                elif (declines := declines + 1) == DECLINES:
                    break
                else:
                    step *= DECAY
        without = {other: radius for other, radius in radii.items() if other != name}
        if (found := error(without)) <= least:
            radii, least = without, found
    return radii


def on_own_rows(table: Table, model: LocalModel, allowed: Container[str]) -> Radii:
    """Horizontally, Bob's rows are a sample of the whole, so he can search without Alice."""
    donors = np.random.default_rng(0).permutation(np.flatnonzero(model.column.known))[:4000]
    trial = donors[:400]
    centred: Floats = model.truth - model.truth[donors].mean(axis=0)

    def error(radii: Radii) -> float:
        marks = RadiusMatcher(table, radii).match(trial, donors) & (trial[:, None] != donors)
        means = marks @ centred[donors] / np.maximum(marks.sum(axis=1, keepdims=True), 1)
        return float(np.square(means - centred[trial]).sum())

    others = [c for c in predictors(table) if c.name != model.column.name and c.name in allowed]
    return search(spreads(others), error)
