"""One job's fills and Bob's own, set against the truth."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array
from pdi.config.choices import Split, Strategy
from pdi.evaluation import baselines
from pdi.evaluation.calibration import Calibration, calibration
from pdi.evaluation.hiding import Hidden
from pdi.evaluation.intervals import Estimate, errors_and_gains
from pdi.job.api import Outcome
from pdi.models import pooling
from pdi.models.features import Space
from pdi.models.local_model import LocalModel
from pdi.rules.posterior.entry import PosteriorRule
from pdi.rules.posterior.sampler import Sampler
from pdi.tables.column import key
from pdi.tables.table import Column, Table
from pdi.tables.texts import Texts
from pdi.tables.write import Fills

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
    calibration: Calibration | None = None
    """With several draws, of which the errors are the first one's."""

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
    alone = _alone(holed, hidden, result, seed)
    for name, cells in hidden.items():
        whole, column = truth.columns[name], holed.columns[name]
        strategy = Strategy(result.report["columns"][name]["strategy"])
        numeric = strategy is Strategy.MEAN or not column.categorical
        filled = [(row, column.index) for row in cells.rows.tolist()]
        filled = [cell for cell in filled if all(cell in own for own in result.draws)]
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
        calibrated = None
        if len(result.draws) > 1:
            drawn = [
                values(whole, map(own.__getitem__, filled), folded=folded) for own in result.draws
            ]
            calibrated = calibration(np.array(drawn), right, numeric=numeric)
        found[name] = Score(whole, cells, numeric, folded, texts[PDI], errors, gains, calibrated)
    return found


def _alone(holed: Table, names: Collection[str], result: Outcome, seed: int) -> Fills | None:
    """Return Bob's fills without Alice, or None if the job had no model of his."""
    if result.plan.radii is not None:
        return None
    strategies = {name: Strategy(result.report["columns"][name]["strategy"]) for name in names}
    if not all(isinstance(result.plan.rule(n, strategies[n]), PosteriorRule) for n in names):
        return result.alone()
    drawn = next(Sampler(holed, names).draws(np.random.default_rng(seed)))  # one chain for all
    return {
        (row, holed.columns[name].index): text
        for name, texts in drawn.items()
        for row, text in zip(holed.columns[name].gaps.tolist(), texts, strict=True)
    }


def values(column: Column, texts: Iterable[str], *, folded: bool) -> Array:
    """Read texts as the column's, so that equal values compare equal however they are spelt."""
    texts = list(texts)
    if column.numbers is not None and texts:
        return column.style.floats(Texts.of(texts))
    return np.array(list(map(key, texts)) if folded else texts, object)
