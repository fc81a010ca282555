"""Drawing a column of which Bob has next to no values, in the horizontal split.

Alice fits a model like Bob's own (`model`), and gives him its parameters. Its levels are her common
labels, or intervals on a round grid that each hold many of her rows. Within an interval a draw is
uniform, so no value of hers is released. What values Bob has tell him how far his site is shifted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models import pooling
from pdi.models.values import decimals_of
from pdi.rules.posterior.horizontal import basis, slopes
from pdi.rules.posterior.model import Fit, Model, Prior, Sample, draw_levels
from pdi.rules.posterior.sampler import spelled, values_of
from pdi.rules.posterior.tails import grid_of
from pdi.rules.posterior.variables import MAX_INDICATORS, Variable, standardised
from pdi.tables.table import Column, Kind

MAX_LEVELS = 64
MAX_STATISTICS = 8
_MAX_SLOPES = 192
_SITE_SHIFT = 0.5
"""The standard deviation of the shift between two sites, in the column's own."""


@dataclass(frozen=True)
class Labels:
    texts: Sequence[str]
    """As Alice writes them."""
    keys: Sequence[str]
    """As the parties compare them."""

    def levels(self, column: Column) -> Rows:
        """Return each row's level, or -1."""
        places = {key: place for place, key in enumerate(self.keys)}
        return np.array([*(places.get(key, -1) for key in pooling.keys(column)), -1])[column.codes]

    def drawn(self, column: Column, kind: Kind, levels: Rows, random: np.random.Generator) -> Array:
        own = dict(zip(pooling.keys(column), column.labels, strict=True))
        texts = [
            own.get(key) or (text if kind is Kind.TEXT else column.spell(Decimal(key), kind))
            for key, text in zip(self.keys, self.texts, strict=True)
        ]
        return np.asarray(np.array(texts, object)[levels])


@dataclass(frozen=True)
class Intervals:
    step: Decimal
    ends: Rows
    """(2, levels): each one's first and last multiple of the step."""

    def levels(self, column: Column) -> Rows:
        """Return each row's nearest level, or -1 if it has no value or is far from them all."""
        steps, (low, high) = values_of(column) / float(self.step), self.ends
        near = np.abs(steps - (low[0] + high[-1]) / 2) <= high[-1] - low[0]
        return np.where(near, np.searchsorted((high[:-1] + low[1:]) / 2, steps), -1)

    def drawn(self, column: Column, kind: Kind, levels: Rows, random: np.random.Generator) -> Array:
        steps = random.integers(*self.ends[:, levels], endpoint=True)
        distinct, places = np.unique(steps, return_inverse=True)
        decimals = decimals_of(column.exact_values() or [self.step])
        texts = [spelled(column, step * self.step, decimals, kind) for step in distinct.tolist()]
        return np.asarray(np.array(texts, object)[places])


@dataclass(frozen=True)
class Description:
    """Alice's model of one column."""

    rows: int
    levels: Labels | Intervals
    statistics: Floats
    terms: Sequence[int]
    """Places among the features of the basis, and then the earlier absent columns' statistics."""
    parameters: Floats

    @property
    def model(self) -> Model:
        return _model(self.statistics, len(self.terms))


def _model(statistics: Floats, terms: int) -> Model:
    return Model(statistics, np.indices((len(statistics), terms)).reshape(2, -1))


def describe(
    column: Column,
    inputs: Floats,
    allowed: Sequence[int],
    min_neighbours: int,
    *,
    categorical: bool,
) -> Description | None:
    """Be Alice. `inputs` are (features, rows), of which her model may use the `allowed`."""
    group = basis.min_group(min_neighbours)
    levels = _labels(column, group) if categorical else _intervals(column, group)
    if levels is None:
        return None
    found = levels.levels(column)
    if isinstance(levels, Intervals):  # her outliers count in the outer intervals
        outside = column.known & (found < 0)
        above = values_of(column)[outside] > levels.ends[0, 0] * float(levels.step)
        found[outside] = above * (levels.ends.shape[1] - 1)
    rows = np.flatnonzero(found >= 0)
    statistics = _statistics(levels, np.bincount(found[rows]))
    most = min(slopes.max_terms(len(rows), min_neighbours), _MAX_SLOPES) // max(len(statistics), 1)
    terms = list(allowed)[:most] if len(statistics) else []
    rows = rows[slopes.supported_rows(inputs[terms][:, rows], min_neighbours)]
    if len(rows) < 2 * group:
        return None
    sample = Sample(found[rows], inputs[terms][:, rows].astype(np.float32))
    parameters = Fit.of(_model(statistics, len(terms)), sample).parameters.round(3)
    return Description(slopes.round_count(len(rows)), levels, statistics, terms, parameters)


def _labels(column: Column, group: int) -> Labels | None:
    """There are none if they would cover under half the values, as in free text."""
    keys = basis.common_labels(column, MAX_INDICATORS, group)
    texts = dict(zip(pooling.keys(column), column.labels, strict=True))
    labels = Labels([texts[key] for key in keys], keys)
    return labels if keys and 2 * (labels.levels(column) >= 0).sum() >= column.known.sum() else None


def _intervals(column: Column, group: int) -> Intervals | None:
    values = np.sort(values_of(column)[column.known])
    if len(values) < 4 * group:
        return None
    values = values.clip(values[group - 1], values[-group])
    step = _step(column, values)
    steps = np.rint(values / float(step))
    if np.abs(steps).max() >= 2**52:
        return None
    variable = Variable.of("", steps)
    counts = np.bincount(variable.level_of, variable.counts)
    merged, held = np.zeros(len(counts), np.int64), 0
    for level, count in enumerate(counts):  # close an interval once it has enough rows
        merged[level] = merged[level - 1] + (held >= group) if level else 0
        held = count + held * (held < group)
    level_of = merged[variable.level_of]
    firsts = np.unique(level_of, return_index=True)[1][:MAX_LEVELS]
    lasts = np.append(firsts[1:], len(level_of)) - 1
    return Intervals(step, variable.support[[firsts, lasts]].astype(np.int64))


def _step(column: Column, values: Floats) -> Decimal:
    """Return a power of ten near a twentieth of the typical spread, or the column's own grid if
    that is coarser."""
    distinct = np.unique(values)
    finest = Decimal(1).scaleb(-pooling.decimals(column, as_written=False))
    if len(distinct) < 2:
        return finest
    spread = np.ptp(np.quantile(distinct, [0.25, 0.75]))
    step = max(Decimal(1).scaleb(math.floor(math.log10(spread / 10))), finest)
    grid = Decimal(repr(grid_of(np.union1d(distinct, [0.0])))).quantize(finest)
    return max(step, grid)


def _statistics(levels: Labels | Intervals, counts: Rows) -> Floats:
    if isinstance(levels, Labels):
        statistics = np.eye(len(counts))[1 : MAX_STATISTICS + 1]
    else:
        middles = levels.ends.mean(axis=0)
        statistics = (middles - middles[0])[None][: len(counts) - 1]
        if len(counts) > 2 and 4 * counts.max() > counts.sum():
            statistics = np.vstack((statistics, np.arange(len(counts)) == counts.argmax()))
    # Two digits, so that the exact counts cannot be worked out from them.
    shares = np.array([float(f"{share:.1e}") for share in counts / counts.sum()])
    return standardised(statistics, shares).round(3)


def with_statistics(inputs: Floats, description: Description, levels: Rows) -> Floats:
    """Let the later absent columns depend on this one."""
    return np.vstack((inputs, np.where(levels >= 0, description.statistics[:, levels], 0)))


def fits(description: Description, column: Column) -> bool:
    """Whether Bob's few values, if he has any, are like Alice's."""
    return bool(2 * (description.levels.levels(column) >= 0).sum() >= column.known.sum())


def draw(
    description: Description,
    known: Rows,
    inputs: Floats,
    her_rows: int,
    random: np.random.Generator,
) -> Rows:
    """Be Bob, and return a level for each row. `known` are those that he has, or -1."""
    model, mean = description.model, description.parameters
    terms = inputs[list(description.terms)].astype(np.float32)
    some = terms[:, :: max(terms.shape[1] // 2000, 1)]
    logits = model.logits(mean, some)
    chances = np.exp(logits - logits.max(axis=0))
    chances /= chances.sum(axis=0)
    # Her parameters' uncertainty is taken to be that of as many rows like his. A term that is
    # constant in his rows tells nothing, and nor does its slope matter to him.
    precision = model.information(chances, some) * her_rows / some.shape[1] + np.eye(len(mean))
    covariance = np.linalg.inv(precision)
    if len(rows := np.flatnonzero(known >= 0)):
        statistics = model.statistics
        variances = (np.square(statistics) @ chances - np.square(statistics @ chances)).mean(axis=1)
        shifts = _SITE_SHIFT * statistics / np.maximum(variances, 0.05)[:, None]
        covariance[: model.levels, : model.levels] += shifts.T @ shifts
        prior = Prior(mean, np.linalg.inv(covariance))
        fit = Fit.of(model, Sample(known[rows], terms[:, rows]), mean, prior)
        mean, covariance = fit.parameters, fit.covariance
    parameters = random.multivariate_normal(
        mean, (covariance + covariance.T) / 2, method="cholesky"
    )
    return np.where(known >= 0, known, draw_levels(model.logits(parameters, terms), random))
