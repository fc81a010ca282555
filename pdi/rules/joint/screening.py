"""Choosing which of Bob's features become factors, to be multiplied by Alice's.

Factors are costly, so on a large table he first *screens* his features: he gets the sums of his
residual times each of them times each of her leading features, which show where the sides interact.
"""

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.rules.joint import alice
from pdi.rules.joint.bob import MIN_FEATURES_WITH_DOUBTS, BobColumn, limited
from pdi.rules.joint.design import RECORDS_PER_VECTOR, Design

_PLAIN_SHARE, _FEW_FACTORS = 0.75, 3
"""With up to so many factors, a single column wins with this share of the best one's squares."""


class Candidates:
    """Bob's features for one column's regression, before some of them are made its factors."""

    def __init__(
        self, target: Target, shared: Rows, design: Design, min_neighbours: int, relay: Relay
    ) -> None:
        self.column, self.design = BobColumn(target, shared, design, min_neighbours, relay), design
        room = self.column.used.sum() / max(RECORDS_PER_VECTOR, 2 * min_neighbours)
        self.own = design.within([self.column.outputs], room)
        """A column with few values uses fewer features. The rest are zero, unknown to Alice."""
        self._components = self.column.components(self.own.factors + self.own.extras)
        if self.column.model.numeric and self._components.size:
            self.column.even_out(self.column.with_doubts(self._components))
        screened = self._components[: design.rows, : self.own.screened]
        vectors = self.column.weighing.vectors(self.column.scores[:, :1] * limited(screened))
        self.vectors = np.pad(vectors, ((0, 0), (0, design.screened - self.own.screened)))

    def turned(self, sums: Rows) -> Array:
        """Rotate the features so that the combinations that clearly interact come first."""
        count = self.own.screened
        if not count:
            return self.column.with_doubts(self._components)
        norms = np.maximum(np.linalg.norm(self.vectors[:, :count], axis=0), 1)
        statistics = sums[:count] / (alice.SCALE * norms[:, None])
        seen = self._components[: self.design.rows]
        plain = np.linalg.lstsq(seen, self.column.plain_features())[0]
        clear = _interacting(statistics, plain, self.own.factors)
        rotation = np.linalg.qr(np.hstack((clear, np.eye(count))))[0]
        turned = np.asarray(self._components @ rotation)
        # The doubts would take one of the factors, which only a larger design can spare.
        spare = self.own.factors >= MIN_FEATURES_WITH_DOUBTS
        return self.column.with_doubts(turned) if spare else turned


def _interacting(statistics: Floats, plain: Array, most: int) -> Floats:
    """Return orthogonal combinations of Bob's features whose `statistics` exceed chance.

    The strongest combination is blurred by noise and by effects other than interactions. So one of
    the `plain` ones, which are single columns, is preferred if it is nearly as strong. With many
    factors the regression can correct the blur itself.
    """
    # A matrix of independent standard normal numbers seldom has a larger singular value.
    chance, found = np.sqrt(statistics.shape).sum() + 1, np.zeros((len(statistics), 0))
    while found.shape[1] < most:
        directions, strengths, _ = np.linalg.svd(statistics, full_matrices=False)
        if strengths[0] <= chance:
            break
        # A column that Bob's features hardly hold, or that is used up, keeps a short length.
        lengths = np.maximum(np.linalg.norm(plain, axis=0), 0.2)
        merits = np.square(statistics.T @ plain / lengths).sum(axis=0)
        is_plain = most <= _FEW_FACTORS and merits.max() > _PLAIN_SHARE * strengths[0] ** 2
        best = plain[:, [merits.argmax()]] if is_plain else directions[:, :1]
        best = best / np.linalg.norm(best)
        statistics, plain = (own - best @ (best.T @ own) for own in (statistics, plain))
        found = np.hstack((found, best))
    return found
