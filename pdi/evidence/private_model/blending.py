"""Correcting Bob's model of a column by the partners', as far as his known cells bear them out.

Each estimate of theirs is first moved to his own mean, since two sites seldom have the same. The
result is a weighted mean of those and his own, with weights from their posterior given his cells.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.evidence.imputer import Shift
from pdi.evidence.private_model import encoding
from pdi.evidence.private_model.estimates import estimates
from pdi.evidence.private_model.message import Model
from pdi.models.features import numbers_in
from pdi.models.local_model import LocalModel
from pdi.models.stacking import tempering
from pdi.models.values import Units, decimals_of
from pdi.privacy import columns
from pdi.rules.posterior.sampler import rounded
from pdi.tables.column import key
from pdi.tables.table import Column, Kind, Table
from pdi.tables.texts import Texts

_MAX_ROWS = 4000
_ROWS_FOR_RANGE = 100
_CANDIDATES = 4096


class Blend:
    def __init__(self, own: LocalModel, partners: Sequence[Model], table: Table) -> None:
        """`own` is Bob's model of a column of his `table`, and each partner's has that column."""
        self._own, self._partners = own, partners
        self._ends = _ends(own.column, partners) if own.numeric else np.empty(0)
        known = np.flatnonzero(own.column.known)
        rows = np.random.default_rng(0).permutation(known)[:_MAX_ROWS]
        hers, truth = self._hers(own, table, rows), own.truth[rows]
        self._offsets = np.stack([_offset(truth - some) for some in hers])[:, None]
        members = np.concatenate((own.estimates[rows][None], hers + self._offsets))
        self._candidates, self._chances = _posterior(truth - members)

    def corrected(self, own: LocalModel, table: Table) -> tuple[LocalModel, Shift | None]:
        """`own` is Bob's model, as it estimates the rows of this table."""
        if not len(gaps := own.column.gaps):
            return own, None
        moves = self._hers(own, table, gaps) + self._offsets - own.estimates[gaps]
        weights, model = self._candidates[:, 1:], copy.copy(own)
        model.estimates = own.estimates.copy()
        model.estimates[gaps] += np.tensordot(self._chances @ weights, moves, 1)
        if own.numeric:
            if self._own.column.known.sum() < _ROWS_FOR_RANGE:
                model.units = _units(self._own.column, self._ends)
            moves = own.values(own.estimates[gaps] + moves) - own.values(own.estimates[gaps])
        shifts = weights @ moves.mean(axis=1)
        sizes = self._chances @ shifts
        most = int(np.abs(sizes).argmax())
        error = np.sqrt(self._chances @ np.square(shifts[:, most] - sizes[most]))
        label = None if own.numeric else own.column.written(own.levels.values)[own.classes[most]]
        return model, Shift(float(sizes[most]), float(error), label)

    def _hers(self, own: LocalModel, table: Table, rows: Rows) -> Floats:
        """Return the partners' estimates of Bob's outputs, (estimates, rows, outputs)."""
        found = []
        for partner in self._partners:
            points = encoding.points(table.columns, partner.summaries)[rows]
            summary = partner.columns[own.column.name].labels
            labels = summary.labels if summary else None
            for some in estimates(partner, own.column.name, points):
                found.append(self._as_outputs(some, labels, own.estimates[rows]))
        return np.stack(found)

    def _as_outputs(self, hers: Floats, labels: list[str] | None, his: Floats) -> Floats:
        """One party may average a column of which the other has labels."""
        own, column = self._own, self._own.column
        if own.numeric:
            if labels:
                hers = hers @ columns.numbers_of(column, labels)[:, None]
            scores = own.scores(hers)
            return np.asarray(scores.clip(*own.scale.scores(self._ends)))
        plain = np.array(columns.plain_labels(column), object)[own.levels.first[own.classes]]
        if not labels:
            values = columns.numbers_of(column, plain.tolist())
            order = np.argsort(values)
            tents = [np.interp(hers[:, 0], values[order], order == at) for at in range(len(order))]
            return np.stack(tents, axis=1)
        # Her chances only divide what he gives to the labels that both have.
        same = np.array(list(map(key, labels)))[:, None] == np.array(list(map(key, plain)))
        shared, chances = same.any(axis=0), hers @ same + 1e-12
        mass = his[:, shared].sum(axis=1, keepdims=True) / chances.sum(axis=1, keepdims=True)
        return np.where(shared, chances * mass, his)


def _ends(column: Column, partners: Sequence[Model]) -> Floats:
    """Return the lowest and the highest fill. A few values do not show how far a column goes."""
    values = [numbers_in(column)[column.known]]
    if len(values[0]) < _ROWS_FOR_RANGE:
        summaries = (partner.columns[column.name].numbers for partner in partners)
        values += [own.quantiles(np.array([0.01, 0.99])) for own in summaries if own]
    return np.asarray(np.quantile(np.concatenate(values), [0, 1]))


def _units(column: Column, ends: Floats) -> Units:
    decimals, kind = decimals_of(column.exact_values()), column.kind or Kind.NUMBER
    values = [rounded(column, Decimal(repr(end)), decimals, kind) for end in ends.tolist()]
    return Units(replace(column, labels=Texts.of([*column.labels, *column.written(values)])))


def _offset(errors: Floats) -> Floats:
    """Return the mean of the errors, less what chance would explain."""
    mean, doubt = errors.mean(axis=0), errors.var(axis=0) / len(errors)
    return np.asarray(mean * mean**2 / (mean**2 + doubt + 1e-30))


def _posterior(errors: Floats) -> tuple[Floats, Floats]:
    """Given each member's errors, (members, rows, outputs), return candidate weights and their
    chances. The weights have a uniform prior, and the errors are normal of unknown variance."""
    count, rows, outputs = errors.shape
    if outputs == 1:  # a rare label is no outlier
        errors = errors * tempering(np.square(errors).mean(axis=(0, 2)))[:, None]
    sampled = np.random.default_rng(0).dirichlet(np.ones(count), _CANDIDATES)
    candidates, flat = np.vstack((np.eye(count), sampled)), errors.reshape(count, -1)
    squares = np.maximum((candidates @ (flat @ flat.T) * candidates).sum(axis=1), 1e-30)
    chances = (squares.min() / squares) ** (rows / 2)
    return candidates, chances / chances.sum()
