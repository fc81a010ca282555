"""Alice's model of her table for exact draws.

It has no noise, so every figure is rounded and rests on a *group* of rows: five, or her minimum of
neighbours if that is more. Nothing here is random, so asking again tells Bob nothing new.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.horizontal import likeness, network, normal
from pdi.horizontal.model import Described, Model, plain
from pdi.horizontal.network import Network
from pdi.models import groups
from pdi.models.completion import Normal
from pdi.privacy import coarse, columns, encoding
from pdi.privacy.marginals import Labels
from pdi.rules.posterior import selection
from pdi.rules.posterior.support import well_supported
from pdi.tables.table import Table

_MIN_GROUP = 5
_MAX_ROWS = 20_000
_MAX_FEATURES = 256
_MAX_LABELS, _MAX_NEEDED_LABELS = 16, 512
"""Bob's own model learns the effects of many labels, unless he lacks a column wholly."""
_ROUNDS = 6
_GROUPS_PER_FEATURE = 3
"""With fewer, ordinary rows would have too much leverage to be counted."""


def fitted(
    table: Table,
    names: Iterable[str],
    targets: Collection[str],
    empty_at_bob: Collection[str],
    min_neighbours: int,
) -> Model:
    """A small table bears only some of the columns. Those that Bob lacks come first."""
    group, subjects = max(min_neighbours, _MIN_GROUP), groups.subjects(table)
    rows = np.random.default_rng(0).permutation(table.rows)[:_MAX_ROWS]
    people = int(float(f"{len(np.unique(subjects[rows])):.0e}"))
    found, room = {}, min(len(rows) // (_GROUPS_PER_FEATURE * group), _MAX_FEATURES)
    for name in sorted(names, key=lambda name: name not in empty_at_bob):
        column = table.columns[name].only(rows)
        most = _MAX_NEEDED_LABELS if empty_at_bob else _MAX_LABELS
        summary = coarse.summarise(column, subjects[rows], group, most)
        if column.kind and summary and encoding.width(summary) <= room:
            found[name] = Described.of(column.kind, summary)
            room -= encoding.width(summary)
    if not found:
        return Model(people=people)
    summaries = {name: own.summary for name, own in found.items()}
    for name, summary in summaries.items():
        if (
            isinstance(summary, Labels)
            and len(summary.labels) > encoding.MAX_WIDTH
            and found.keys() - {name}
        ):
            others = encoding.points(
                table.columns, {n: s for n, s in summaries.items() if n != name}
            )
            codes = columns.places(table.columns[name], summary.labels)
            summaries[name] = _scored(summary, codes[rows], others[rows], group)
            found[name] = Described.of(found[name].kind, summaries[name])
    points, places = encoding.points(table.columns, summaries)[rows], encoding.places(summaries)
    linear = _normal(points, group)
    for name in found.keys() & {*targets}:
        found[name] = found[name].having(_curved(points, places[name], linear, group))
    model = Model(
        noised=False, people=people, effective_rows=people, columns=found, **plain(linear)
    )
    terms = likeness.terms(model, table, subjects)
    return likeness.added(model, terms.sum(axis=0) * (np.count_nonzero(terms, axis=0) >= group), 1)


def _normal(points: Floats, group: int) -> Normal:
    def sums(white: Floats) -> Floats:
        kept = white[well_supported(white.T, group)]
        return kept.T @ kept

    exact = normal.fit(points, len(points), sums, _ROUNDS)
    root = np.linalg.cholesky(exact.covariance).round(3)
    return Normal(exact.mean.round(3), (root @ root.T).round(6))


def _curved(points: Floats, own: Rows, linear: Normal, group: int) -> Network | None:
    """Return a regression with the squares and products that a score test asks for, if any, in the
    form of a network, and then one of its squared errors. Near zero a unit is a square, and 4xy is
    (x + y)^2 - (x - y)^2."""
    points, inputs = points[~np.isnan(points[:, own[0]])], network.most_useful(linear, own)
    values, truth = linear.only(inputs).completed(points[:, inputs]), points[:, own]
    left, right = np.triu_indices(len(inputs))
    basis = np.linalg.qr(np.column_stack((values, np.ones(len(values))))).Q
    residuals, products = (
        some - basis @ (basis.T @ some) for some in (truth, values[:, left] * values[:, right])
    )
    scores, information = residuals.T @ products, products.T @ products
    limits = np.full(len(left), selection.threshold(scores.size))
    pairs = zip(scores, residuals.std(axis=0) + 1e-3, strict=True)
    found = [n for score, sd in pairs for n in selection.forward(score / sd, information, limits)]
    room = min(len(points) // (_GROUPS_PER_FEATURE * group) - len(inputs), network.MAX_UNITS)
    if not (chosen := list(dict.fromkeys(found))[: max(room, 0) // 2]):
        return None
    first, second = (np.eye(len(inputs) + 1)[:, side[chosen]] for side in (left, right))
    units = np.hstack((first + second, first - second)) / 8
    last = np.zeros((units.shape[1] + len(units), len(own)))
    terms = Network(inputs, [units, last]).forward(values)[1][-1]
    # A row that alone breaks a rule would own the regression of the squared errors.
    if (kept := well_supported(np.hstack((terms, truth)).T, group)).mean() < 0.5:
        return None
    last = np.linalg.lstsq(terms := terms[kept], truth := truth[kept], 1e-5)[0]
    squares = np.square(truth - terms @ last).sum(axis=1)
    spread = np.linalg.lstsq(terms[:, -len(units) :], squares / (squares.mean() + 1e-6) - 1)[0]
    last = np.column_stack((last, np.append(0 * units[0], spread)))
    curves, slopes = np.split(last, [units.shape[1]])
    return Network(inputs, [units, np.vstack((curves.round(1), slopes.round(3)))])


def _scored(summary: Labels, codes: Rows, others: Floats, group: int) -> Labels:
    """A label's scores are the principal components of its means of the other features."""
    sums, counts = np.zeros((2, len(summary.labels) + 1, others.shape[1]))
    np.add.at(sums, codes, np.nan_to_num(others))
    np.add.at(counts, codes, ~np.isnan(others))
    means = (sums / np.where(counts < group, np.inf, counts))[:-1].round(1)
    shares = np.array(summary.shares) / summary.known
    roots = np.sqrt(shares)[:, None]
    axes, sizes, _ = np.linalg.svd((means - shares @ means) * roots, full_matrices=False)
    scores = (axes / roots)[:, sizes > 0.05][:, : encoding.MAX_WIDTH].round(3)
    return replace(summary, scores=scores.tolist()) if scores.size else summary
