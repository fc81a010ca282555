"""Which of a table's columns vary together, judged on a sample of its rows."""

import functools
from collections.abc import Collection, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.schema.cells import spaced
from pdi.schema.roles import informs
from pdi.tables.table import Column

SIGNIFICANT = 4
"""In standard deviations."""
_SAMPLE_ROWS = 4000
_MAX_INDICATORS = 8


class Associations:
    def __init__(self, columns: Sequence[Column], subjects: Rows | None, rows: int) -> None:
        self.columns, self.subjects = columns, subjects
        self.rows = spaced(np.arange(rows), _SAMPLE_ROWS)
        self.share = 1.0 if subjects is None else len(np.unique(subjects)) / rows
        """The share of the rows that are independent evidence. A subject's rows count as one."""

    def closest(self, values: Floats, without: Collection[str]) -> tuple[float, str]:
        """Return the highest squared correlation of the values' ranks with a column, and its name.
        It is zero if it could be chance. Rows whose value is NaN are left out."""
        names, features = self.features
        ranks = _centred_ranks(values[self.rows])
        held = (~np.isnan(values[self.rows])).astype(np.float64)
        squares = np.einsum("fr,fr,r->f", features, features, held)
        spread = squares - np.square(features @ held) / max(held.sum(), 1)
        shares = np.square(features @ ranks) / np.maximum(spread * (ranks @ ranks), 1e-9)
        shares *= (shares * held.sum() * self.share > SIGNIFICANT**2) & ~np.isin(names, [*without])
        return max(zip(shares.tolist(), names.tolist(), strict=True), default=(0.0, ""))

    @functools.cached_property
    def features(self) -> tuple[Array, Floats]:
        """Return each feature's column, and (features, rows). A feature is a column's ranks or a
        label's indicator. It is centred, and a blank counts as the mean."""
        names, features = list[str](), list[Floats]()
        for column in filter(informs, self.columns):
            codes = column.codes[self.rows]
            if column.numbers is None:
                common = np.argsort(-np.bincount(codes + 1)[1:])[:_MAX_INDICATORS]
                own = np.where(codes >= 0, codes == common[:, None], np.nan)
            else:
                own = column.numbers[None, self.rows]
            features += map(_centred_ranks, own)
            names += [column.name] * len(own)
        return np.array(names, object), np.reshape(features, (len(names), len(self.rows)))


def _centred_ranks(values: Floats) -> Floats:
    """Equal values share their mean rank, and NaN gets zero."""
    held, ranks = ~np.isnan(values), np.zeros(len(values))
    _, places, counts = np.unique(values[held], return_inverse=True, return_counts=True)
    ranks[held] = (np.cumsum(counts) - (counts + len(places)) / 2)[places]
    return ranks
