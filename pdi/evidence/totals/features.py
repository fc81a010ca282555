"""Alice's people as short vectors of integers.

A person's vector depends on that person's rows and on the released summaries of the columns, and on
nothing else. Its first feature is the same for everyone, so that its total counts people.
"""

import math
from dataclasses import replace

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.evidence.totals.sizes import FEATURE_BOUND, MAX_FEATURES, UNIT, shortened
from pdi.privacy import encoding
from pdi.privacy.encoding import Summaries
from pdi.privacy.marginals import Labels, Numbers
from pdi.tables.ids import numbered
from pdi.tables.table import Column, Table

MAX_COLUMNS = MAX_FEATURES - 1
_COMMON = 0.03
"""A gap has a feature of its own above this share of the people."""


def subjects_of(table: Table) -> tuple[Rows, list[str] | None]:
    """Return each row's place among the distinct IDs, and those. Without IDs, each row is apart."""
    return (np.arange(table.rows), None) if table.ids is None else numbered(table.ids)


def averaged(values: Floats, people: Rows) -> Floats:
    """Return the mean of each person's rows."""
    counts = np.bincount(people)
    if len(counts) == len(people):
        return values
    return np.column_stack([np.bincount(people, own) / counts for own in values.T])


def longest(columns: int, people: int, rho: float) -> int:
    """Return the bound on a vector's length, given a job's public sizes.

    Each column's features have a variance of about one. A low bound distorts them, and a high one
    takes more noise, so it rises with what the job can afford. The numbers were chosen by
    simulation, and the guarantee holds for any.
    """
    precision = people * math.sqrt(rho) / (columns + 1)
    headroom = float(np.clip(math.log(precision / 60), 0, 4))
    return math.ceil(UNIT * math.sqrt(2 + 0.7 * columns + headroom * math.sqrt(2 * columns)))


def features_of(table: Table, summaries: Summaries, length: int) -> Rows:
    """Return (people, features), of at most this length."""
    parts = [_features(table.columns[name], own) for name, own in summaries.items()]
    # If there are too many features, the columns with the most give up their rarest labels.
    most = max(
        n for n in range(1, MAX_FEATURES) if sum(min(len(p), n) for p in parts) < MAX_FEATURES
    )
    values = np.vstack([part[:most] for part in parts]).T
    people = subjects_of(table)[0]
    values = averaged(UNIT * values, people)
    values = np.nan_to_num(values).clip(-FEATURE_BOUND, FEATURE_BOUND)
    vectors = shortened(values, math.sqrt(length**2 - UNIT**2))[0]
    return np.column_stack((np.full(len(vectors), UNIT), vectors))


def _features(column: Column, summary: Numbers | Labels) -> Floats:
    """Return (features, rows), the most useful first, with a variance of about one in all."""
    if isinstance(summary, Numbers):
        summary, missing = replace(summary, ranked=True), 1 - summary.known
    else:
        missing = summary.missing
    values = np.nan_to_num(encoding.features(column, summary)).T
    if isinstance(summary, Labels) and len(summary.labels) == len(values) > 1:
        values = values[1:]  # the commonest label follows from the others
    gaps = [~column.known - missing] * (missing > _COMMON)
    return np.vstack((values / math.sqrt(len(values)), *gaps))
