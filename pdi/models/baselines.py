"""Comparing Bob's fills with what a user could do by hand, on known cells that are hidden.

Only his own model can be tested so, since a partner answers only for gaps. The result therefore
counts for a job's fills only while they stay close to that model's, or to the baseline's own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models.local_model import LocalModel
from pdi.schema.cells import Cells, spaced
from pdi.tables.column import Values
from pdi.tables.notes import columns_in_words

_FEWEST_CELLS, _MOST_CELLS = 20, 1000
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
    return checks, list(_warnings(checks))


def _check(model: LocalModel, fills: Values) -> Check | None:
    column, cells = model.column, Cells(model.column)
    gaps = np.array([row for row in column.gaps.tolist() if (row, column.index) in fills], np.int64)
    gaps, known = spaced(gaps, _MOST_CELLS), np.flatnonzero(column.known)
    if not len(gaps) or len(known) < _FEWEST_CELLS or len(cells.distinct) < 2:
        return None
    hidden = spaced(known, _MOST_CELLS)
    truth, own = cells.values[hidden], cells.floats(model.alone(hidden))
    scale = cells.deviation if model.numeric else 1.0

    def misses(guesses: Floats | float, values: Floats = truth) -> Floats:
        return np.abs(guesses - values) / scale if model.numeric else np.sign(guesses - values) ** 2

    def errors(guesses: Floats | float, values: Floats = truth) -> Floats:
        """The squares alone could be decided by a few outliers, so the plain mean follows."""
        sizes = misses(guesses, values)
        return np.array(
            [np.sqrt(np.mean(sizes**2)) if model.numeric else sizes.mean(), sizes.mean()]
        )

    usual = cells.observed.mean() if model.numeric else cells.distinct[np.argmax(cells.counts)]
    name = f"the column's {'mean' if model.numeric else 'commonest value'}"
    error, baseline = errors(own), errors(usual)
    no_better = (error >= _BETTER * baseline).all()
    copied = cells.values[_rows_above(hidden, known, gaps)]
    gains = misses(own) - misses(copied)
    clear = gains.mean() > 3 * gains.std() / np.sqrt(len(gains))
    if clear and (errors(copied) < _FAR_BETTER * np.minimum(error, baseline)).all():
        name, baseline, no_better = _COPYING, errors(copied), np.True_
    made = cells.floats([fills[row, column.index] for row in gaps.tolist()])
    moved = min(errors(near, made)[0] for near in (cells.floats(model.alone(gaps)), usual))
    helped = moved > (_CLOSE if model.numeric else 1 - _BETTER) * error[0]
    verdict = None if no_better and helped else bool(no_better)
    return Check(len(hidden), float(scale * error[0]), name, float(scale * baseline[0]), verdict)


def _rows_above(hidden: Rows, known: Rows, gaps: Rows) -> Rows:
    """Return for each hidden row a known one that is as far above it as those of the gaps are."""
    distances = np.abs(gaps - known[np.maximum(np.searchsorted(known, gaps) - 1, 0)])
    places = np.searchsorted(known, hidden - np.resize(distances, len(hidden)), "right") - 1
    return np.asarray(known[np.where(places >= 0, places, (hidden == known[0]).astype(int))])


def _warnings(checks: Mapping[str, Check]) -> Iterator[str]:
    failed = {name: own.baseline for name, own in checks.items() if own.no_better}
    for baseline in dict.fromkeys(failed.values()):
        names = columns_in_words([repr(name) for name in failed if failed[name] == baseline])
        verdict = "worse" if baseline == _COPYING else "no better"
        yield f"judged by hiding known cells, the fills of {names} are {verdict} than {baseline}"
