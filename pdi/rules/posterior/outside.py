"""A predictor of one column from outside Bob's table, which a partner may have for only some rows.

Where it is lacking, each sweep draws it by linear regression, with the residual of a similar row.
In a known row it is drawn given the column's value. In a gap it is drawn given the other columns,
and given how the gaps that have it differ from the known rows. So if the gaps depend on the
partner's columns, those of people whom she lacks are corrected too.
"""

import numpy as np

from pdi.arrays import Floats, Mask
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.design import CONSTANT, Design

_ROWS_PER_TERM = 4
_RIDGE = 0.1
_PRIOR_GAPS = 10.0
"""The prior that the gaps are like the known rows is worth so many of them."""
_DONORS = 10


class OutsidePredictor:
    def __init__(self, design: Design, model: Conditional, values: Floats) -> None:
        """`values` are (rows, predictors), and NaN where they are lacking."""
        self._design, self._variable = design, model.variable
        self._held = ~np.isnan(values[:, 0])
        values = (values - np.nanmean(values, axis=0)) / (np.nanstd(values, axis=0) + 1e-9)
        self.features = design.add(np.nan_to_num(values.T), model.column)
        self._own = design.blocks[model.column]
        self._terms = [(CONSTANT, CONSTANT), *model.terms]

    def redraw(self, random: np.random.Generator) -> None:
        if (held := self._held).all():
            return
        known = self._variable.known
        terms = self._design.terms(self._terms, np.arange(len(held))).T.astype(float)
        points = np.hstack((self._design.features[self._own].T, terms))
        points = points[:, : max((known & held).sum() // _ROWS_PER_TERM, len(self._own) + 1)]
        self._draw(points, np.full(points.shape[1], _RIDGE), known & held, known & ~held, random)
        points = np.hstack((terms, terms * ~known[:, None]))
        ridge = np.repeat([_RIDGE, _PRIOR_GAPS], len(self._terms))
        self._draw(points, ridge, known | held, ~known & ~held, random)

    def _draw(
        self, points: Floats, ridge: Floats, fitted: Mask, wanted: Mask, random: np.random.Generator
    ) -> None:
        values, seen = self._design.features[self.features][:, fitted].T, points[fitted]
        weighted = seen.T * random.exponential(size=len(seen))
        means = points @ np.linalg.solve(weighted @ seen + np.diag(ridge), weighted @ values)
        order = np.argsort(means[fitted, 0])
        nearest = np.searchsorted(means[fitted, 0][order], means[wanted, 0])
        first = (nearest - _DONORS // 2).clip(0, max(len(order) - _DONORS, 0))
        donors = order.take(first + random.integers(_DONORS, size=len(first)), mode="wrap")
        drawn = means[wanted] + (values - means[fitted])[donors]
        self._design.features[np.ix_(self.features, wanted)] = drawn.T
