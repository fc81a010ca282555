"""What Bob's other columns leave unexplained of a column's values, and of where its gaps are."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.evidence.totals.evidence import Scores
from pdi.horizontal.model import Described
from pdi.models.completion import Normal
from pdi.models.features import predictors
from pdi.privacy import coarse, encoding
from pdi.tables.table import Column, Table

_GROUP = 5
_MAX_PREDICTORS = 64
_ROWS_PER_PREDICTOR = 8
_MAX_CURVED = 6
"""The products and squares of so many features are predictors too."""
_LARGEST_CHANCE = 0.75


class OwnFeatures:
    """Bob's columns as scores, (rows, features), with zero where there is no value."""

    def __init__(self, table: Table, targets: Sequence[str]) -> None:
        used = {*targets, *(column.name for column in predictors(table))}
        self.scores, blocks = dict[str, Scores](), [np.zeros((table.rows, 0))]
        for name, column in table.columns.items():
            each = np.arange(table.rows)
            summary = name in used and coarse.summarise(column, each, _GROUP, len(column.labels))
            if summary and column.kind and _varies(block := encoding.features(column, summary)):
                self.scores[name] = Scores(name, Described.of(column.kind, summary))
                blocks.append(block)
        self.names = np.repeat(np.array([*self.scores], object), [b.shape[1] for b in blocks[1:]])
        self.present = ~np.isnan(values := np.hstack(blocks))
        self.values = np.nan_to_num(values)

    def vectors_for(self, name: str) -> int:
        return 1 + 2 * int(np.sum(self.names == name))

    def completed(self, places: Rows, hidden: Mask | bool = False) -> Floats:
        """Return some features, with each missing or hidden value predicted from the others."""
        values, present = self.values.T[places], self.present.T[places]
        if not (shown := present & ~np.transpose(hidden)).all():
            values = Normal.of(values, present).complete(values, shown)
        return np.asarray(values.T, np.float64)


def _varies(features: Floats) -> bool:
    known = features[~np.isnan(features[:, 0]), 0]
    return bool(np.sum(np.abs(known - np.median(known)) > 1e-3) >= 2 * _GROUP)


class Residuals:
    def __init__(self, own: OwnFeatures, column: Column, modifiers: int) -> None:
        """How the people with gaps differ may vary with so many `modifiers`."""
        self._own, self.scores, self.known = own, own.scores[column.name], column.known
        self._gap = gap = np.isin(np.arange(len(column.codes)), column.gaps)
        self.applies, values = self.known | gap, own.values[:, own.names == column.name]
        relevance = np.abs(values.T @ own.values).max(axis=0) / values.std(axis=0).max()
        relevance += np.abs((gap - gap.mean()) @ own.values) / gap.std()
        relevance *= own.present[gap].mean(axis=0) * (own.names != column.name)
        most = min(self.known.sum() // _ROWS_PER_PREDICTOR, _MAX_PREDICTORS)
        self._places = np.argsort(-relevance, kind="stable")[: np.count_nonzero(relevance)][:most]
        linear = self._predictors()
        self.predictors = linear.astype(np.float16)  # they are kept for every column at once
        pairs = list(combinations_with_replacement(range(len(self._places))[:_MAX_CURVED], 2))
        products = (linear[:, a] * linear[:, b] for a, b in pairs[: most - len(self._places)])
        design = np.column_stack((linear, *products))

        chosen = self._places[:modifiers]
        surprise = _unexplained(design, self.applies, gap[:, None].astype(float))[:, 0]
        centres = np.average(own.values[:, chosen], axis=0, weights=np.square(surprise) + 1e-9)
        self.terms = [
            (own.scores[name], int(np.sum(own.names[:place] == name)), float(centre))
            for name, place, centre in zip(own.names[chosen], chosen, centres, strict=True)
        ]
        """For each modifier, a column's scores, the place of one, and what is taken from that."""
        terms = np.column_stack((np.ones(len(gap)), own.values[:, chosen] - centres))
        self.gaps = _unexplained(design, self.applies, gap[:, None] * terms)
        """(rows, terms): of the gap's indicator, by itself and times each modifier."""

        predicted = _predicted(design, self.known, values)
        self.predicted = predicted - predicted.mean(axis=0)
        # A known row counts by how much it is like the gaps, in which the column may vary more.
        self.gap_share = share = gap.sum() / self.applies.sum()
        chances = np.clip(gap - surprise, share / 4, max(min(4 * share, _LARGEST_CHANCE), share))
        odds = self.known * chances / (1 - chances)
        weighted = (values - predicted) * odds[:, None] / odds[self.known].mean()
        self.values = _unexplained(design, self.known, weighted)
        """(rows, scores): of the column's scores, and zero where it has no value."""
        self.variances = np.maximum((self.values * values)[self.known].mean(axis=0), 1e-9)
        """What his other columns leave of each score's variance."""

    def _predictors(self) -> Floats:
        """Return the features that the column is predicted from, and a constant.

        If the rows with a gap tend to lack another column too, known rows have it hidden as often.
        Otherwise Alice would seem to add less than she does where it counts.
        """
        missing, random = ~self._own.present[:, self._places], np.random.default_rng(0)
        in_gaps, in_known = missing[self._gap].mean(axis=0), missing[self.known].mean(axis=0)
        excess = (in_gaps - in_known) / np.maximum(in_gaps * (1 - in_known), 1e-9)
        patterns = missing[random.choice(np.flatnonzero(self._gap), len(missing))]
        hidden = self.known[:, None] & patterns & (random.random((len(missing), 1)) < excess)
        return np.column_stack((self._own.completed(self._places, hidden), np.ones(len(missing))))


def _unexplained(design: Floats, rows: Mask, outcomes: Floats) -> Floats:
    """Return the residuals of least squares among some rows, and zero in the others."""
    return np.asarray(rows[:, None] * (outcomes - _predicted(design, rows, outcomes)))


def _predicted(design: Floats, rows: Mask, outcomes: Floats) -> Floats:
    inverse = np.linalg.pinv((chosen := design[rows]).T @ chosen, 1e-9, hermitian=True)
    return np.asarray(design @ (inverse @ (chosen.T @ outcomes[rows])))
