"""Finding the sums, products and logarithms that hold in every complete row.

For each column in turn, forward selection on a few hundred rows looks for others that predict it
as well as their rounding allows. A product is a sum of logarithms, so it is found in the same way.
The fit only proposes equations, from the plainest coefficients on. The table's rows decide.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Floats
from pdi.schema.cells import Cells, spaced
from pdi.schema.relations.equations import BASES, MAX_DENOMINATOR, Equation, Logarithm, Product, Sum
from pdi.tables.table import Kind

_SAMPLE_ROWS = 300
_MAX_TERMS = 30
_SPARE_ROWS = 6
"""How many more distinct complete rows than coefficients an equation needs."""
_MIN_GAIN = 0.04
"""The share of the remaining variance that a further term must explain."""
_SHARPNESS = 0.05
"""The largest error, as a fraction of the column's spread, that counts as rounding."""
_MIN_STEPS = 6
_MAX_EXPONENT = 3
_SHIFTS = (0.0, 1.0, 0.5, 0.1, 0.01, 0.001)
"""What people add so that a zero has a logarithm."""


def find_equations(columns: Sequence[Cells]) -> Iterator[Equation]:
    """Each equation is found once for each of its columns, and a copy is both a sum and a product.
    So the plainest come first, and a further one must bring in a new column."""
    usable = [cells for cells in columns if cells.is_quantity]
    varied = [own for own in usable if own.column.kind is Kind.NUMBER and len(own.distinct) > 2]
    sums = sorted(_search(usable, Sum), key=_oddness)
    products = sorted(_search([c for c in varied if c.distinct[0] >= 0], Product), key=_oddness)
    tied: set[str] = set()
    for equation in (*sums, *products, *_logarithms(varied)):
        if not tied.issuperset(equation.columns):
            tied.update(equation.columns)
            yield equation


def _oddness(equation: Equation) -> tuple[int, ...]:
    weights = equation.weights[1:]
    return len(weights), int((weights < 0).sum()), int((weights % 1 != 0).sum())


def _search(columns: Sequence[Cells], form: type[Equation]) -> Iterator[Equation]:
    for at, subject in enumerate(columns):
        held = subject.values > 0 if form is Product else subject.known
        rows = spaced(np.flatnonzero(held), _SAMPLE_ROWS)
        sample = np.array([cells.values[rows] for cells in columns])
        if form is Product:
            sample = np.log(np.where(sample > 0, sample, np.nan))
        if not (chosen := sorted(_selected(sample, at))):
            continue
        sample, names = sample[[at, *chosen]], [columns[own].name for own in chosen]
        for weights, constant in _fits(sample[:, ~np.isnan(sample).any(axis=0)], form):
            terms = {name: own for name, own in zip(names, weights.tolist(), strict=True) if own}
            equation = form((subject.name, *terms), tuple(terms.values()), constant)
            if terms and _holds(equation, [subject, *(c for c in columns if c.name in terms)]):
                yield equation
                break


def _selected(sample: Floats, target: int) -> list[int]:
    """Return the columns of (columns, rows) that forward selection takes to predict one of them.

    A candidate gains its squared partial correlation, in the rows that are complete with it.
    """
    chosen: list[int] = []
    by_chance = 2 * np.log(len(sample))  # the largest of so many chi-squared values, roughly
    while len(chosen) < min(_MAX_TERMS, sample.shape[1] - _SPARE_ROWS):
        known = ~np.isnan(sample)
        rows = np.maximum(known.sum(axis=1), 1)
        points = np.nan_to_num(sample - (np.nansum(sample, axis=1) / rows)[:, None])
        points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-300
        basis = np.linalg.qr(points[chosen].T)[0]
        rest = (points - points @ basis @ basis.T) * known
        own, left = np.square(rest).sum(axis=1), known @ np.square(rest[target])
        gains = np.square(rest @ rest[target]) / np.maximum(own * left, 1e-300)
        gains *= (own > 1e-10) & (left > 1e-13) & (rows >= len(chosen) + 2 + _SPARE_ROWS)
        gains[target] = 0
        best = int(np.argmax(-(rows - len(chosen)) * np.log1p(-np.minimum(gains, 1 - 1e-12))))
        if gains[best] < max(_MIN_GAIN, by_chance / rows[best]):
            break
        chosen.append(best)
        sample = sample[:, known[best]]
    return chosen


def _fits(sample: Floats, form: type[Equation]) -> Iterator[tuple[Floats, float]]:
    """Regress the first of (columns, rows) on the others. If little is left over, yield the
    coefficients and the constant, rounded ever more finely."""
    scales = np.maximum(sample.std(axis=1), 1e-300)
    points = (sample - sample.mean(axis=1, keepdims=True)) / scales[:, None]
    effects = np.linalg.lstsq(points[1:].T, points[0])[0]
    noise = np.std(points[0] - effects @ points[1:]) + 1e-10
    if noise > _SHARPNESS:
        return
    points[1:] *= (felt := np.abs(effects) > 4 * noise)[:, None]
    weights = np.linalg.lstsq(points[1:].T, points[0])[0] * felt * scales[0] / scales[1:]
    denominators = [*range(1, MAX_DENOMINATOR + 1), 20] if form is Sum else [1]
    plain = [np.rint(weights * parts) / parts for parts in denominators]
    # Odd coefficients can fit several related columns to within rounding without being a rule.
    if form is Sum and (felt.sum() == 1 or noise < 1e-9):
        plain += list(np.transpose([_roundings(weight) for weight in weights.tolist()]))
    for own in plain:
        rest = sample[0] - own @ sample[1:]
        # Rounding may lean one way, so the constant is no more certain than a single row.
        error = np.ptp(rest) / 2 + 1e-12 * np.abs(sample).max()
        if rest.std() > 2 * noise * scales[0]:
            continue
        if form is Sum:
            yield own, _plainest(rest.mean(), error)
        elif np.abs(own).max() <= _MAX_EXPONENT and abs(rest.mean()) < 100:
            factor = np.exp(np.median(rest))
            yield own, _plainest(factor, factor * (rest.std() / 2 + 1e-12))


def _roundings(value: float) -> list[float]:
    return [float(f"{value:.{digits}g}") for digits in range(1, 18)]


def _plainest(value: float, error: float) -> float:
    return next(own for own in (0.0, *_roundings(value)) if abs(own - value) <= error)


def _logarithms(columns: Sequence[Cells]) -> Iterator[Logarithm]:
    """Try the usual forms on each pair of columns that rise together in a few rows."""
    small = [c for c in columns if np.abs(c.distinct).max() < 100 and 2 * c.precision < c.deviation]
    for plain in columns if small else ():
        rows = spaced(np.flatnonzero(plain.values >= 0), 32)
        rows = rows[np.argsort(plain.values[rows])]
        sample = np.array([cells.values[rows] for cells in small])
        rising = ~(sample < np.fmax.accumulate(sample, axis=1) - 0.1).any(axis=1)
        for subject in (small[at] for at in np.flatnonzero(rising) if small[at] is not plain):
            least = plain.values[subject.known & plain.known].min(initial=np.inf)
            forms = (
                Logarithm((subject.name, plain.name), (1.0,), shift, function)
                for shift in _SHIFTS
                for function in BASES
                if least + shift > 0
            )
            if found := next((own for own in forms if _holds(own, [subject, plain])), None):
                yield found


def _holds(equation: Equation, columns: Sequence[Cells]) -> bool:
    values = np.array([cells.values for cells in columns])
    values = values[:, ~np.isnan(values).any(axis=0)]
    units = np.array([cells.precision for cells in columns])
    if not isinstance(equation, Logarithm):  # a column of a few steps, such as a month, is exact
        units *= _MIN_STEPS * units <= [cells.deviation for cells in columns]
    if equation.misses(values, units).any():
        return False
    distinct = np.unique(values[:, spaced(np.arange(values.shape[1]), 500)], axis=1).shape[1]
    return bool(distinct >= len(columns) + _SPARE_ROWS)
