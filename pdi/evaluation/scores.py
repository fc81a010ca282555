"""One job's fills and Bob's own, set against the truth."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array
from pdi.config.choices import Split, Strategy
from pdi.config.plan import Plan
from pdi.evaluation import baselines
from pdi.evaluation.calibration import Calibration, calibration
from pdi.evaluation.hiding import Hidden
from pdi.evaluation.intervals import Estimate, errors_and_gains
from pdi.evidence.imputer import Imputer
from pdi.job.outcome import Outcome
from pdi.models import pooling
from pdi.models.features import Space
from pdi.tables.column import Value, Values, key
from pdi.tables.sheet import Fills
from pdi.tables.table import Column, Table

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
    """pdi's first table, for the hidden cells that it filled. Only those are scored."""
    errors: dict[str, Estimate]
    gains: dict[str, Estimate]
    stages: dict[str, float | None]
    """With several partners, the error as it stood after each one's job."""
    calibration: Calibration | None

    @property
    def unfilled(self) -> int:
        return len(self.hidden.rows) - len(self.fills)


def scores(
    truth: Table, holed: Table, hidden: Mapping[str, Hidden], result: Outcome, seed: int
) -> dict[str, Score]:
    """Bob's methods get `holed`, as the job did. Where the job draws, each of them draws as often,
    and a method's guess is the mean or the commonest of its draws."""
    folded, count = result.report["split"] == Split.HORIZONTAL, len(result.draws)
    holed = pooling.folded(holed) if folded else holed
    strategies = {name: Strategy(result.report["columns"][name]["strategy"]) for name in hidden}
    space, random, found = Space.of(holed), np.random.default_rng(seed), {}
    alone = _alone(Imputer(holed, strategies), result, seed)
    for name, cells in hidden.items():
        whole, column = truth.columns[name], holed.columns[name]
        numeric = strategies[name] is Strategy.MEAN or not column.categorical
        filled = [(row, column.index) for row in cells.rows.tolist()]
        filled = [cell for cell in filled if all(cell in own for own in result.draws)]
        rows = np.array([row for row, _ in filled], np.int64)
        written = [[fills[cell] for cell in filled] for fills in result.draws]
        made: dict[str, Sequence[Sequence[Value]]] = {
            PDI: written,
            LOCAL_MODEL: [[fills[cell] for cell in filled] for fills in alone],
        }
        draws = strategies[name] is Strategy.SAMPLE
        for method, near in (KNN, space), (CONSTANT, None):
            made[method] = (
                baselines.drawn(near, column, rows, count, random)
                if draws
                else [baselines.guessed(near, column, rows, numeric=numeric)]
            )
        right = values(whole, whole.labels, folded=folded)[whole.codes[rows]]
        guesses = {
            method: np.array([values(whole, own, folded=folded) for own in tables])
            for method, tables in made.items()
        }
        misses = {
            method: own.mean(axis=0) - right if numeric else _commonest(own) != right
            for method, own in guesses.items()
        }
        errors, gains = errors_and_gains(misses, PDI, seed, root=numeric)
        held = calibration(guesses[PDI], right, numeric=numeric) if draws and count > 1 else None
        stages = {}
        for partner, fills in result.stages.items():
            made_by_then = np.array([cell in fills for cell in filled], bool)
            own = values(whole, (fills[cell] for cell in filled if cell in fills), folded=folded)
            wrong = own - right[made_by_then] if numeric else own != right[made_by_then]
            stages[partner] = errors_and_gains({PDI: wrong}, PDI, seed, root=numeric)[0][PDI].value
        found[name] = Score(whole, cells, numeric, folded, written[0], errors, gains, stages, held)
    return found


def _alone(own: Imputer, result: Outcome, seed: int) -> Sequence[Fills | Values]:
    """Return Bob's tables without Alice, as many as the job filled."""
    if set(own.strategies.values()) == {Strategy.SAMPLE}:
        return list(itertools.islice(own.draws(seed), len(result.draws)))
    return [result.alone() if (result.plan or Plan()).radii is None else own.fills()]


def _commonest(draws: Array) -> Array:
    """`draws` are (tables, cells). Of labels that tie, the one drawn first wins."""
    votes = np.array([(draws == table).sum(axis=0) for table in draws])
    return np.take_along_axis(draws, votes.argmax(axis=0)[None], axis=0).ravel()


def values(column: Column, fills: Iterable[Value], *, folded: bool) -> Array:
    """Return fills or cells so that equal values compare equal however they are spelt."""
    if column.numbers is not None:
        return column.floats(fills)
    texts = list(map(str, fills))
    return np.array(list(map(key, texts)) if folded else texts, object)
