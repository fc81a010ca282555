"""Comparing Bob's fills with what a user could do by hand, on known cells that are hidden.

Only his own model can be tested so, since a partner answers only for gaps. The result therefore
counts for a job's fills only while they stay close to that model's, or to the baseline's own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models.local_model import LocalModel
from pdi.schema.cells import Cells, spaced
from pdi.tables.column import Column, Values
from pdi.tables.notes import columns_in_words

FEWEST_CELLS, MOST_CELLS = 20, 1000
_BETTER, _FAR_BETTER = 0.98, 0.8
"""The ratios of two errors."""
_CLOSE = 0.2
"""Fills that a partner moves by this share of their error gain about 2%, if she is right."""
_COPYING = "copying the last known value above each gap"


@dataclass(frozen=True)
class Check:
    """Errors are root mean squares in the column's units, or the shares of wrong labels."""

    hidden_cells: int
    error: float
    """That of Bob's own model."""
    baseline: str
    baseline_error: float
    no_better: bool | None
    """None if a partner changed the fills, which may then be better than Bob can see."""


def checked(models: Mapping[str, LocalModel], fills: Values) -> tuple[dict[str, Check], list[str]]:
    """Return the checks by column, and the warnings. `fills` are a job's best estimates, in
    the models' labels and units. No model is fitted again."""
    checks = {name: own for name, model in models.items() if (own := _check(model, fills))}
    return checks, list(warnings(checks))


def _check(model: LocalModel, fills: Values) -> Check | None:
    column, cells = model.column, Cells(model.column)
    gaps = np.array([row for row in column.gaps.tolist() if (row, column.index) in fills], np.int64)
    gaps, known = spaced(gaps, MOST_CELLS), np.flatnonzero(column.known)
    if not len(gaps) or len(known) < FEWEST_CELLS or len(cells.distinct) < 2:
        return None
    hidden, numeric = spaced(known, MOST_CELLS), model.numeric
    usual = cells.observed.mean() if numeric else cells.distinct[np.argmax(cells.counts)]
    name = f"the column's {'mean' if numeric else 'commonest value'}"
    check = compared(column, hidden, cells.floats(model.alone(hidden)), usual, name, numeric)
    made = cells.floats([fills[row, column.index] for row in gaps.tolist()])
    scale, unaided = cells.deviation * numeric, cells.floats(model.alone(gaps))
    moved = min(_errors(near, made, scale)[0] for near in (unaided, usual))
    helped = moved > (_CLOSE if numeric else 1 - _BETTER) * check.error
    return replace(check, no_better=None) if helped and check.no_better else check


def compared(
    column: Column, hidden: Rows, own: Floats, usual: Floats | float, name: str, numeric: bool
) -> Check:
    """Compare Bob's `own` guesses of some hidden cells with the `usual` ones of a named baseline,
    and with copying. Guesses are as in `Cells.values`, and draws have a row each."""
    cells, known = Cells(column), np.flatnonzero(column.known)
    truth, scale = cells.values[hidden], cells.deviation * numeric
    copied = cells.values[_rows_above(hidden, known, spaced(column.gaps, MOST_CELLS))]
    error, baseline, copying = (_errors(guesses, truth, scale) for guesses in (own, usual, copied))
    no_better = bool((error >= _BETTER * baseline).all())
    gains = np.atleast_2d(_misses(own, truth, scale) - _misses(copied, truth, scale)).mean(axis=0)
    clear = gains.mean() > 3 * gains.std() / np.sqrt(len(gains))
    if clear and (copying < _FAR_BETTER * np.minimum(error, baseline)).all():
        name, baseline, no_better = _COPYING, copying, True
    return Check(len(hidden), float(error[0]), name, float(baseline[0]), no_better)


def _misses(guesses: Floats | float, truth: Floats, scale: float) -> Floats:
    """They are in multiples of a number's `scale`. That of a category is zero."""
    return np.abs(guesses - truth) / scale if scale else np.sign(guesses - truth) ** 2


def _errors(guesses: Floats | float, truth: Floats, scale: float) -> Floats:
    """The squares alone could be decided by a few outliers, so the plain mean follows."""
    sizes = _misses(guesses, truth, scale)
    return np.array([scale * np.sqrt(np.mean(sizes**2)) if scale else sizes.mean(), sizes.mean()])


def _rows_above(hidden: Rows, known: Rows, gaps: Rows) -> Rows:
    """Return for each hidden row a known one that is as far above it as those of the gaps are."""
    distances = np.abs(gaps - known[np.maximum(np.searchsorted(known, gaps) - 1, 0)])
    places = np.searchsorted(known, hidden - np.resize(distances, len(hidden)), "right") - 1
    return np.asarray(known[np.where(places >= 0, places, (hidden == known[0]).astype(int))])


def warnings(checks: Mapping[str, Check]) -> Iterator[str]:
    failed = {name: own.baseline for name, own in checks.items() if own.no_better}
    for baseline in dict.fromkeys(failed.values()):
        names = columns_in_words([repr(name) for name in failed if failed[name] == baseline])
        verdict = "worse" if baseline == _COPYING else "no better"
        yield f"judged by hiding known cells, the fills of {names} are {verdict} than {baseline}"
