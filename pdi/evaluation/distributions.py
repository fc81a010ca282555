"""How a column's observed values, its hidden ones and their fills are spread."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.evaluation.scores import Score, values
from pdi.tables.dates import DateStyle
from pdi.tables.table import Column

_MAX_BINS = 20
_MAX_CATEGORIES = 7
_TAIL = 0.005


@dataclass(frozen=True)
class Distribution:
    labels: list[str]
    """Categories, or the middles of bins; for the outer two, the ends of the axis."""
    shares: dict[str, Floats]
    """For each set of known rows, and for "filled", one per label."""


def distribution(score: Score) -> Distribution:
    column, seen = score.column, score.column.known.copy()
    seen[score.hidden.rows] = False
    known = {"observed": np.flatnonzero(seen), "hidden": score.hidden.rows}
    return compared(column, known, score.fills, numeric=score.numeric, folded=score.folded)


def compared(
    column: Column, known: Mapping[str, Rows], fills: list[str], *, numeric: bool, folded: bool
) -> Distribution:
    """Set the fills beside some sets of known rows. The labels depend on the column alone, so that
    patterns can be compared."""
    by_label = values(column, column.labels, folded=folded)
    series = {name: by_label[column.codes[rows]] for name, rows in known.items()}
    series["filled"] = values(column, fills, folded=folded)
    return _binned(column, series) if numeric else _counted(column, by_label, series)


def _binned(column: Column, series: dict[str, Array]) -> Distribution:
    """The outer bins take the outliers. Each bin spans a whole number of the column's steps, or
    rounded values would make a comb."""
    assert column.numbers is not None
    known = column.numbers[column.known]
    low, high = np.quantile(known, [_TAIL, 1 - _TAIL], method="nearest")
    steps = np.diff(np.unique(known[(low <= known) & (known <= high)]))
    step = max(steps.min(), (high - low) * 1e-6) if len(steps) else 1.0
    places = round((high - low) / step) + 1
    per_bin = -(-places // _MAX_BINS)
    count = -(-places // per_bin)
    shares = {}
    for name, numbers in series.items():
        place = np.rint((np.clip(numbers.astype(np.float64), low, high) - low) / step)
        shares[name] = _shares(place.astype(np.int64) // per_bin, count)
    middles = low + step * (per_bin * np.arange(count) + (per_bin - 1) // 2)
    middles[[0, -1]] = low, high
    return Distribution(_spelt(column, middles), shares)


def _spelt(column: Column, middles: Floats) -> list[str]:
    if isinstance(column.style, DateStyle):
        return [column.style.spell(Decimal(round(middle))) for middle in middles]
    span = np.ptp(middles)
    middles = np.where(np.abs(middles) < span * 1e-6, 0.0, middles)
    digits = 3 + int(np.log10(max(np.abs(middles).max() / span, 1))) if span else 6
    texts = [number(middle, digits) for middle in middles]
    return [t.rstrip("0").rstrip(".") if "." in t and "e" not in t else t for t in texts]


def _counted(column: Column, by_label: Array, series: dict[str, Array]) -> Distribution:
    counts = Counter(by_label[column.codes[column.known]].tolist())
    common = [value for value, _ in counts.most_common(_MAX_CATEGORIES)]
    places = {value: place for place, value in enumerate(common)}
    shares = {
        name: _shares([places.get(value, len(common)) for value in own.tolist()], len(common) + 1)
        for name, own in series.items()
    }
    labels = [column.labels[int(np.argmax(by_label == value))] for value in common]
    if any(own[-1] for own in shares.values()):
        return Distribution([*labels, "(all others)"], shares)
    return Distribution(labels, {name: own[:-1] for name, own in shares.items()})


def _shares(places: Array | list[int], count: int) -> Floats:
    return np.bincount(np.asarray(places, np.int64), minlength=count) / max(len(places), 1)


def number(value: float, digits: int = 3) -> str:
    """Write at least so many significant digits."""
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
