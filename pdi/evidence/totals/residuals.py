"""What Bob's other columns leave unexplained of a column's values, and of where its gaps are."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.evidence.totals.scores import Scores
from pdi.models.completion import Completer
from pdi.models.features import predictors, standardised
from pdi.tables.table import Column, Table

_MAX_PREDICTORS = 64
_ROWS_PER_PREDICTOR = 8
_MAX_CURVED = 6
"""The products and squares of so many features are predictors too."""
_LARGEST_CHANCE = 0.75


class OwnFeatures:
    """Bob's columns as standardised features. A skewed number has its z-score beside its score."""

    def __init__(self, table: Table, targets: Sequence[str]) -> None:
        used = {*targets, *(column.name for column in predictors(table))}
        found = {name: Scores.of(own) for name, own in table.columns.items() if name in used}
        self.scores = {name: scores for name, scores in found.items() if scores}
        self.terms: list[Scores | None] = []
        """Each feature as it can be saved, unless it is a z-score."""
        blocks, names = [np.zeros((table.rows, 0))], list[str]()
        for name, scores in self.scores.items():
            column = table.columns[name]
            blocks.append(values := scores.at(column))
            self.terms += map(scores.only, range(len(scores)))
            if column.numbers is not None and not scores.labels:
                plain = standardised(column.numbers)[0].clip(-5, 5)
                if np.corrcoef(plain, values[:, 0])[0, 1] < 0.99:
                    blocks.append(plain[:, None])
                    self.terms.append(None)
            names += [name] * (len(self.terms) - len(names))
        self.names = np.array(names, object)
        present = np.array([table.columns[name].known for name in names], bool)
        self.present, self.values = present.reshape(len(names), table.rows).T, np.hstack(blocks)
        self.spreads = np.sqrt(np.square(self.values).sum(axis=0) / self.present.sum(axis=0))
        self.values /= self.spreads

    def completed(self, places: Rows, hidden: Mask | bool = False) -> Floats:
        """Return some features, with each missing or hidden value predicted from the others."""
        values, present = self.values.T[places], self.present.T[places]
        if not (shown := present & ~np.transpose(hidden)).all():
            values = Completer(values, present).complete(values, shown)
        return np.asarray(values.T, np.float64)


class Residuals:
    def __init__(self, own: OwnFeatures, column: Column, modifiers: int) -> None:
        """How the people with gaps differ may vary with so many `modifiers`."""
        self._own, self.scores, self.known = own, own.scores[column.name], column.known
        self._gap = gap = np.isin(np.arange(len(column.codes)), column.gaps)
        self.applies, values = self.known | gap, self.scores.at(column)
        relevance = np.abs(values.T @ own.values).max(axis=0) / values.std(axis=0).max()
        relevance += np.abs((gap - gap.mean()) @ own.values) / gap.std()
        relevance *= own.present[gap].mean(axis=0) * (own.names != column.name)
        most = min(self.known.sum() // _ROWS_PER_PREDICTOR, _MAX_PREDICTORS)
        self._places = np.argsort(-relevance, kind="stable")[: np.count_nonzero(relevance)][:most]
        linear = self._predictors()
        self.predictors = linear.astype(np.float16)  # they are kept for every column at once
        leading = [at for at, place in enumerate(self._places) if own.terms[place]]
        pairs = list(combinations_with_replacement(leading[:_MAX_CURVED], 2))
        products = (linear[:, a] * linear[:, b] for a, b in pairs[: most - len(self._places)])
        design = np.column_stack((linear, *products))
        among_all, among_known = _Regression(design, self.applies), _Regression(design, self.known)

        chosen = self._places[leading[:modifiers]]
        self.terms = [term for place in chosen if (term := own.terms[place])]
        terms = own.values[:, chosen] * own.spreads[chosen]
        surprise = among_all.residuals(gap[:, None].astype(float))[:, 0]
        self.centres = np.average(terms, axis=0, weights=np.square(surprise) + 1e-9)
        terms = np.column_stack((np.ones(len(gap)), terms - self.centres))
        self.gaps = among_all.residuals(gap[:, None] * terms)
        """(rows, terms): of the gap's indicator, by itself and times each modifier."""

        predicted = among_known.predicted(values)
        self.predicted = predicted - predicted.mean(axis=0)
        # A known row counts by how much it is like the gaps, in which the column may vary more.
        share = gap.sum() / self.applies.sum()
        chances = np.clip(gap - surprise, share / 4, max(min(4 * share, _LARGEST_CHANCE), share))
        odds = self.known * chances / (1 - chances)
        weighted = (values - predicted) * odds[:, None] / odds[self.known].mean()
        self.values = among_known.residuals(weighted)
        """(rows, scores): of the column's scores, and zero where it has no value."""
        self.variances = (self.values * values)[self.known].mean(axis=0)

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


class _Regression:
    """Least squares among some rows."""

    def __init__(self, design: Floats, rows: Mask) -> None:
        self._design, self._rows, chosen = design, rows[:, None], design[rows]
        self._inverse = np.linalg.pinv(chosen.T @ chosen, 1e-9, hermitian=True)

    def predicted(self, outcomes: Floats) -> Floats:
        products = self._design.T @ (self._rows * outcomes)
        return np.asarray(self._design @ (self._inverse @ products))

    def residuals(self, outcomes: Floats) -> Floats:
        return np.asarray(self._rows * (outcomes - self.predicted(outcomes)))
