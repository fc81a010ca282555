"""One job's fills and Bob's own, set against the truth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array
from pdi.config.choices import Split, Strategy
from pdi.evaluation import baselines
from pdi.evaluation.hiding import Hidden
from pdi.evaluation.intervals import Estimate, errors_and_gains
from pdi.job.api import Outcome
from pdi.models import pooling
from pdi.models.features import Space
from pdi.models.local_model import LocalModel
from pdi.tables.column import key
from pdi.tables.table import Column, Table
from pdi.tables.texts import Texts

PDI, LOCAL_MODEL, KNN, CONSTANT = "pdi", "local_model", "knn", "mean_or_mode"


@dataclass(frozen=True)
class Score:
    column: Column
    """With nothing hidden."""
    hidden: Hidden
    numeric: bool
    """Whether the error is an RMSE, and not the share of wrong cells."""
    folded: bool
    """Whether labels that differ only in letter case are one."""
    fills: list[str]
    """pdi's, for the hidden cells that it filled. Every method is scored on just those."""
    errors: dict[str, Estimate]
    gains: dict[str, Estimate]

    @property
    def unfilled(self) -> int:
        return len(self.hidden.rows) - len(self.fills)


def scores(
    truth: Table, holed: Table, hidden: Mapping[str, Hidden], result: Outcome, seed: int
) -> dict[str, Score]:
    """Bob's methods get `holed`, as the job did."""
    folded = result.report["split"] == Split.HORIZONTAL
    holed = pooling.folded(holed) if folded else holed
    space, found = Space.of(holed), {}
    # Under the paper's rule exactly, the job has no model, and `alone` is that rule.
    alone = result.alone() if result.plan.radii is None else None
    for name, cells in hidden.items():
        whole, column = truth.columns[name], holed.columns[name]
        strategy = Strategy(result.report["columns"][name]["strategy"])
        numeric = strategy is Strategy.MEAN or not column.categorical
        filled = [(row, column.index) for row in cells.rows.tolist()]
        filled = [cell for cell in filled if cell in result.fills]
        rows = np.array([row for row, _ in filled], np.int64)
        texts = {
            PDI: [result.fills[cell] for cell in filled],
            LOCAL_MODEL: LocalModel(space, column, strategy).alone(rows)
            if alone is None
            else [alone[cell] for cell in filled],
            KNN: baselines.by_neighbours(space, column, rows, numeric=numeric),
            CONSTANT: baselines.constant(column, rows, numeric=numeric),
        }
        right = values(whole, whole.labels, folded=folded)[whole.codes[rows]]
        guesses = {method: values(whole, own, folded=folded) for method, own in texts.items()}
        misses = {m: own - right if numeric else own != right for m, own in guesses.items()}
        errors, gains = errors_and_gains(misses, PDI, seed, root=numeric)
        found[name] = Score(whole, cells, numeric, folded, texts[PDI], errors, gains)
    return found


def values(column: Column, texts: Iterable[str], *, folded: bool) -> Array:
    """Read texts as the column's, so that equal values compare equal however they are spelt."""
    texts = list(texts)
    if column.numbers is not None and texts:
        return column.style.floats(Texts.of(texts))
    return np.array(list(map(key, texts)) if folded else texts, object)
