"""Finding the sums and products that hold in every complete row.

For each column in turn, forward selection on a few hundred rows looks for others that predict it
as well as their rounding allows. A product is a sum of logarithms, so it is found in the same way.
The coefficients are then made as simple as their standard errors permit, and the equation is kept
only if it holds in all rows of the table.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Floats, Mask
from pdi.schema.cells import Cells, is_whole, spaced
from pdi.schema.relations.equations import MAX_DENOMINATOR, Equation, Product, Sum
from pdi.tables.table import Kind

_POOL_ROWS = 20_000
_SAMPLE_ROWS = 300
_MAX_TERMS = 30
_SPARE_ROWS = 6
"""How many more distinct complete rows than coefficients an equation needs."""
_MIN_GAIN = 0.04
"""The share of the remaining variance that a further term must explain."""
_SHARPNESS = 0.05
"""The largest error, as a fraction of the column's spread, that counts as rounding."""
_MIN_VARYING_ROWS = 5
_MAX_EXPONENT = 3


def find_equations(columns: Sequence[Cells]) -> list[Equation]:
    usable = [cells for cells in columns if cells.is_quantity]
    amounts = [
        cells
        for cells in usable
        if cells.column.kind is Kind.NUMBER and len(cells.distinct) > 2 and cells.distinct[0] >= 0
    ]
    sums = _independent([*_search(usable, Sum)])
    tied = {frozenset(equation.columns) for equation in sums}
    products = [own for own in _search(amounts, Product) if frozenset(own.columns) not in tied]
    return sums + _independent(products)


def _search(columns: Sequence[Cells], form: type[Equation]) -> Iterator[Equation]:
    if len(columns) < 2:
        return
    rows = spaced(np.arange(len(columns[0].known)), _POOL_ROWS)
    pool = np.array([cells.values[rows] for cells in columns])
    units = np.array([cells.precision for cells in columns])
    for at in range(len(columns)):
        held = pool[at] > 0 if form is Product else ~np.isnan(pool[at])
        sample = pool[:, spaced(np.flatnonzero(held), _SAMPLE_ROWS)]
        if sample.shape[1] < _SPARE_ROWS + 2:
            continue
        noise = np.broadcast_to(units[:, None], sample.shape)
        if form is Product:
            sample = np.where(sample > 0, sample, np.nan)
            sample, noise = np.log(sample), noise / sample
        chosen = [at, *_selected(sample, at)]
        if len(chosen) > 1 and (fit := _simple_fit(sample[chosen], noise[chosen], form)):
            weights, constant = fit
            used = [at, *(own for own, weight in zip(chosen[1:], weights, strict=True) if weight)]
            names = [columns[own].name for own in used]
            terms = tuple(zip(names[1:], filter(None, weights), strict=True))
            order = sorted(range(len(terms)), key=lambda place: used[1 + place])
            equation = form(names[0], tuple(terms[place] for place in order), constant)
            used = [at, *sorted(used[1:])]
            if holds(equation, [columns[own] for own in used], units[used]):
                yield equation


def _selected(sample: Floats, target: int) -> list[int]:
    """Return the columns of (columns, rows) that forward selection takes to predict one of them.

    Each candidate is judged on the rows that are complete with it, so gaps bias nothing.
    """
    known = ~np.isnan(sample)
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
    points = np.where(known, sample - np.nansum(sample, axis=1, keepdims=True) / counts, 0)
    points /= np.maximum(np.abs(points).max(axis=1, keepdims=True), 1e-300)
    chosen: list[int] = []
    by_chance = 2 * np.log(len(sample))  # the largest of so many chi-squared values, roughly
    while len(chosen) < _MAX_TERMS:
        gains, rows, left = _gains(points, known, target, chosen)
        gains[[target, *chosen]] = 0
        gains[rows < len(chosen) + 2 + _SPARE_ROWS] = 0
        best = int(np.argmax(-(rows - len(chosen)) * np.log1p(-np.minimum(gains, 1 - 1e-12))))
        if gains[best] < max(_MIN_GAIN, by_chance / max(rows[best], 1)):
            break
        chosen.append(best)
        if left[best] * (1 - gains[best]) < 1e-13:
            break
        points, known = points[:, known[best]], known[:, known[best]]
    return chosen


def _gains(points: Floats, known: Mask, target: int, chosen: list[int]) -> tuple[Floats, ...]:
    """Return each column's squared partial correlation with the target, its number of rows, and
    the target's remaining variance in those rows."""
    weights = known.astype(np.float64)
    basis = np.linalg.qr(np.vstack((np.ones(points.shape[1]), points[chosen])).T)[0]
    goal = points[target] - basis @ (points[target] @ basis)
    size = basis.shape[1]
    grams = weights @ (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    sides = np.stack((weights * goal @ basis, points @ basis), axis=2)
    fits = np.linalg.solve(grams.reshape(-1, size, size) + 1e-13 * np.eye(size), sides)
    explained = sides.transpose(0, 2, 1) @ fits
    left = weights @ np.square(goal) - explained[:, 0, 0]
    own = np.square(points).sum(axis=1) - explained[:, 1, 1]
    shared = points @ goal - explained[:, 0, 1]
    rows = weights.sum(axis=1)
    gains = np.square(shared) / np.maximum(left * own, 1e-300) * (own > 1e-10) * (left > 0)
    return gains, rows, left / np.maximum(rows, 1)


def _simple_fit(
    sample: Floats, noise: Floats, form: type[Equation]
) -> tuple[list[float], float] | None:
    """Regress the first of (columns, rows) on the others, if only rounding is left over.

    The least certain coefficient gains most from the others' being settled, so it comes last.
    """
    whole = ~np.isnan(sample).any(axis=0)
    sample, noise = sample[:, whole], noise[:, whole]
    goal, inputs = sample[0], sample[1:]
    weights, errors, residuals = _regression(goal, inputs)
    rounding = np.abs(noise[0]) + np.abs(weights) @ noise[1:]
    if (np.abs(residuals) > rounding + 1e-9 * np.ptp(goal)).any():
        return None
    simple, waiting = [0.0] * len(inputs), list(range(len(inputs)))
    while waiting:
        weights, errors, _ = _regression(goal, inputs[waiting])
        idle = np.abs(weights) <= errors
        place = int(np.argmax(idle) if idle.any() else np.argmin(errors / np.abs(weights)))
        at = waiting.pop(place)
        simple[at] = _simplest(weights[place], errors[place])
        goal = goal - simple[at] * inputs[at]
    terms = [
        abs(weight) * np.std(own) for weight, own in zip(simple, inputs, strict=True) if weight
    ]
    if not terms or np.std(goal) > _SHARPNESS * min(5 * min(terms), np.std(sample[0])):
        return None
    # Odd coefficients can fit several related columns to within rounding without being a rule.
    if len(terms) > 1 and np.ptp(goal) > 1e-9 * min(terms) and not all(map(_is_plain, simple)):
        return None
    # Rounding may lean one way, so the constant is no more certain than a single row.
    error = np.ptp(goal) / 2 + 1e-12 * np.abs(sample).max()
    if form is Sum:
        return simple, _simplest(goal.mean(), error)
    if any(power % 1 or abs(power) > _MAX_EXPONENT for power in simple) or abs(goal.mean()) > 100:
        return None
    factor = float(np.exp(np.median(goal)))
    return simple, _simplest(factor, factor * (np.std(goal) / 2 + 1e-12))


def _regression(goal: Floats, inputs: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the coefficients, four of their standard errors, and the residuals."""
    inputs = inputs - inputs.mean(axis=1, keepdims=True)
    scales = np.maximum(np.abs(inputs).max(axis=1), 1e-300)
    inverse = np.linalg.pinv((inputs / scales[:, None]).T)
    weights = inverse @ (goal - goal.mean()) / scales
    residuals = goal - goal.mean() - weights @ inputs
    spread = np.abs(residuals).max() or 1.0
    sigma = spread * np.sqrt(np.square(residuals / spread).sum() / (len(goal) - len(inputs) - 1))
    errors = 4 * sigma * np.linalg.norm(inverse, axis=1) + 1e-9 * np.ptp(goal)
    return weights, errors / scales, residuals


def _simplest(value: float, error: float) -> float:
    """Return the plainest number within the error: zero, a round one, or a small fraction."""
    rounded = [float(f"{value:.{digits}g}") for digits in range(1, 16)]
    fractions = [round(value * parts) / parts for parts in range(1, MAX_DENOMINATOR + 1)]
    plain = [0.0, *rounded[: int(abs(value) > 1)], *fractions, *rounded]
    return next((own for own in plain if abs(own - value) <= error), float(value))


def _is_plain(weight: float) -> bool:
    return bool(is_whole(weight * np.array([*range(1, MAX_DENOMINATOR + 1), 20])).any())


def holds(equation: Equation, columns: Sequence[Cells], units: Floats) -> bool:
    values = np.array([cells.values for cells in columns])
    values = values[:, ~np.isnan(values).any(axis=0)]
    error, allowed = equation.misses(values, units)
    if (np.abs(error) > allowed).any():
        return False
    varying = (values != np.median(values[:, :2000], axis=1, keepdims=True)).sum(axis=1)
    distinct = np.unique(values[:, spaced(np.arange(values.shape[1]), 500)], axis=1).shape[1]
    return bool(varying.min() >= _MIN_VARYING_ROWS and distinct >= len(columns) + _SPARE_ROWS)


def _independent(equations: list[Equation]) -> list[Equation]:
    """Each equation is found once for each of its columns. Keep the plainest way to write it."""

    def oddness(equation: Equation) -> tuple[int, ...]:
        weights = equation.weights[1:]
        return len(weights), int((weights < 0).sum()), int((weights % 1 != 0).sum())

    names = sorted({name for equation in equations for name in equation.columns})
    kept: list[Equation] = []
    matrix = np.zeros((0, len(names)))
    for equation in sorted(equations, key=oddness):
        row = np.zeros(len(names))
        row[[names.index(name) for name in equation.columns]] = equation.weights
        grown = np.vstack((matrix, row / np.abs(row).max()))
        is_new = all(set(equation.columns) != set(other.columns) for other in kept)
        if is_new and np.linalg.matrix_rank(grown, 1e-9) > len(kept):
            kept, matrix = [*kept, equation], grown
    return kept
