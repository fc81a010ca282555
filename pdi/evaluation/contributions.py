"""What each of several partners added: the error on the hidden cells after her job."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdi.evaluation.scores import Score, values
from pdi.job.outcome import Outcome
from pdi.tables.sheet import Fills


def with_errors(outcome: Outcome, scores: Mapping[str, Score]) -> dict[str, Any]:
    """Return the job's report, with `errors` by column for each partner who helped."""
    if not outcome.stages:
        return outcome.report
    errors = {
        partner: {"errors": {name: _error(score, fills) for name, score in scores.items()}}
        for partner, fills in outcome.stages.items()
    }
    partners = [own | errors.get(own["name"], {}) for own in outcome.report["partners"]]
    return outcome.report | {"partners": partners}


def _error(score: Score, fills: Fills) -> float | None:
    column = score.column
    rows = [row for row in score.hidden.rows.tolist() if (row, column.index) in fills]
    if not rows:
        return None
    right = values(column, column.labels, folded=score.folded)[column.codes[rows]]
    filled = values(column, (fills[row, column.index] for row in rows), folded=score.folded)
    misses = np.square(filled - right) if score.numeric else filled != right
    return float(misses.mean() ** (0.5 if score.numeric else 1))
