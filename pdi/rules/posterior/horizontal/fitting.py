"""Alice's model of her table for exact draws.

It has no noise, so every figure is rounded and rests on a *group* of rows: five, or her minimum of
neighbours if that is more. Nothing here is random, so asking again tells Bob nothing new.
"""

import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.horizontal import encoding, likeness, mixture_fit
from pdi.horizontal.mixture import Mixture
from pdi.horizontal.model import Described, Model, plain
from pdi.models import groups
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers, decimals_needed
from pdi.rules.posterior.support import well_supported
from pdi.tables.table import Column, Table

_MIN_GROUP = 5
_MAX_ROWS = 20_000
_MAX_FEATURES = 256
_MAX_LABELS = 16
_MAX_BINS = 64
_TAIL = 0.02
_GROUPS_PER_FEATURE = 3
"""With fewer, ordinary rows would have too much leverage to be counted."""


def fitted(
    table: Table, names: Iterable[str], empty_at_bob: Collection[str], min_neighbours: int
) -> Model:
    """A small table bears only some of the columns. Those that Bob lacks come first."""
    group, subjects = max(min_neighbours, _MIN_GROUP), groups.subjects(table)
    rows = np.random.default_rng(0).permutation(table.rows)[:_MAX_ROWS]
    people = int(float(f"{len(np.unique(subjects[rows])):.0e}"))
    found, room = {}, min(len(rows) // (_GROUPS_PER_FEATURE * group), _MAX_FEATURES)
    for name in sorted(names, key=lambda name: name not in empty_at_bob):
        column = table.columns[name].only(rows)
        summary = (
            _labels(column, subjects[rows], group)
            if column.categorical
            else _numbers(column, group)
        )
        if column.kind and summary and encoding.width(summary) <= room:
            found[name] = Described.of(column.kind, summary)
            room -= encoding.width(summary)
    if not found:
        return Model(people=people)
    points = encoding.points(table.columns, {name: own.summary for name, own in found.items()})
    mixture = _mixture(points[rows], group)
    model = Model(people=people, effective_rows=people, columns=found, **plain(mixture))
    terms = likeness.terms(model, table, subjects)
    return likeness.added(model, terms.sum(axis=0) * (np.count_nonzero(terms, axis=0) >= group), 1)


def _mixture(points: Floats, group: int) -> Mixture:
    """No component shows a row that stands out in it, such as the only one with some label."""

    def sums(members: Floats, chosen: Rows, count: int) -> Iterator[Floats]:
        for component in range(count):
            own = members[chosen == component]
            own = own[well_supported(own.T, group)]
            yield own.T @ own

    least = 2 * _GROUPS_PER_FEATURE * group * (points.shape[1] + 1)
    exact = mixture_fit.fit(points, len(points), sums, mixture_fit.MAX_ROUNDS, least)
    weights, roots = np.ceil(100 * exact.weights), np.linalg.cholesky(exact.covariances).round(3)
    return Mixture(weights / weights.sum(), exact.means.round(3), (roots @ roots.mT).round(6))


def _labels(column: Column, subjects: Rows, group: int) -> Labels | None:
    """A label counts if a group of subjects have it. There is no summary of free text, where such
    labels cover under half of the values."""
    counts = columns.counted(column)
    common = columns.shared_labels(column, subjects, group, _MAX_LABELS)
    rounded = np.array([counts[label] for label in common]) // group * group
    if not common or 2 * rounded.sum() < column.known.sum():
        return None
    return Labels(common, (rounded / len(column.codes)).tolist(), 0.0)


def _numbers(column: Column, group: int) -> Numbers | None:
    """The edges are round quantiles, without the most extreme values. A value that holds several
    of the quantiles gets a bin to itself. The rows below each edge are counted in whole groups."""
    assert column.numbers is not None
    values = np.sort(column.numbers[column.known])
    if len(values) < 4 * group:
        return None
    bins = min(len(values) // (2 * group), _MAX_BINS)
    quantiles = values[np.linspace(group - 1, len(values) - group, bins + 1).astype(np.int64)]
    distinct, counts = np.unique(quantiles, return_counts=True)
    decimals = int(np.sort(decimals_needed(values))[-group])
    finest = 10.0**-decimals
    spread = np.ptp(np.quantile(distinct, [0.25, 0.75]))
    step = 10.0 ** math.floor(math.log10(max(spread / 10, finest)))
    cuts = np.where(counts > 1, distinct, np.round(distinct / step) * step)
    inner = np.union1d(cuts + finest / 2, cuts[counts > 1] - finest / 2)
    below = np.round(np.searchsorted(values, inner) / group) / round(len(values) / group)
    edges = np.concatenate(([cuts.min() - finest / 2], inner, [cuts.max() + finest / 2]))
    known, ends = round(len(values) / len(column.codes), 1), (cuts.min(), cuts.max())
    return Numbers.of(known, decimals, edges, np.concatenate(([0], below, [1])), _TAIL, ends)
