"""Alice's people as short vectors of integers.

A person's vector depends on that person's rows and on the released summaries of the columns, and on
nothing else. Its first feature is the same for everyone, so that its total counts people.
"""

import math
from collections.abc import Mapping

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.evidence.totals.sizes import FEATURE_BOUND, MAX_FEATURES, UNIT, shortened
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers
from pdi.tables.ids import numbered
from pdi.tables.table import Column, Table

MAX_COLUMNS = MAX_FEATURES - 1
_ALIKE = 0.95
"""Below this correlation with its ranks, a number is skewed, and has a feature for each."""
_LEVELS = (np.arange(200) + 0.5) / 200
_COMMON = 0.03
"""A label, or a gap, has a feature of its own above this share of the people."""
_MAX_LABELS = 8

Summaries = Mapping[str, Numbers | Labels]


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
        n for n in range(1, _MAX_LABELS + 1) if sum(min(len(p), n) for p in parts) < MAX_FEATURES
    )
    values = np.vstack([part[:most] for part in parts]).T
    people = subjects_of(table)[0]
    values = averaged(UNIT * values, people)
    values = np.nan_to_num(values).clip(-FEATURE_BOUND, FEATURE_BOUND)
    vectors = shortened(values, math.sqrt(length**2 - UNIT**2))[0]
    return np.column_stack((np.full(len(vectors), UNIT), vectors))


def _features(column: Column, summary: Numbers | Labels) -> Floats:
    """Return (features, rows), the most useful first."""
    if isinstance(summary, Labels):
        return _of_labels(column, summary)
    assert column.numbers is not None
    with np.errstate(over="ignore"):
        typical = _scores(summary.quantiles(_LEVELS).round(summary.decimals), summary)
        scores = _scores(column.numbers, summary) - typical.mean(axis=1, keepdims=True)
    (plain_variance, common), (_, ranked_variance) = np.cov(typical) + 0.02 * np.eye(2)
    plain, ranked = scores / np.sqrt([[plain_variance], [ranked_variance]])
    alike = common / math.sqrt(plain_variance * ranked_variance)
    features = [plain]
    if alike < _ALIKE:
        features = [0.94 * ranked, 0.34 * (plain - alike * ranked) / math.sqrt(1 - alike**2)]
    features = [np.where(column.known, own, 0) for own in features]
    if summary.known < 1 - _COMMON:
        features.append(summary.known - column.known)
    return np.array(features)


def _scores(numbers: Floats, summary: Numbers) -> Floats:
    """Return about a z-score, and a normal score of the rank, which equal numbers share."""
    from scipy.special import ndtri  # slow to import

    half_step = 10.0**-summary.decimals / 2
    sides = [
        np.interp(numbers + side, summary.edges, summary.below) for side in (-half_step, half_step)
    ]
    ranks = np.mean(sides, axis=0).clip(_LEVELS[0], _LEVELS[-1])
    return np.stack((summary.features(numbers), ndtri(ranks)))


def _of_labels(column: Column, summary: Labels) -> Floats:
    """The commonest label has no feature if it would follow from the others."""
    places = columns.places(column, summary.labels)
    shares = np.array([*summary.shares, summary.missing])
    places[~column.known] = len(summary.shares)
    order = np.argsort(-shares, kind="stable")
    chosen = order[: max(np.count_nonzero(shares > _COMMON), 1)][:_MAX_LABELS]
    if len(chosen) > 1 and shares[chosen].sum() > 1 - _COMMON:
        chosen = chosen[1:]
    spread = math.sqrt(max(shares[chosen] @ (1 - shares[chosen]), 0.1))
    return np.asarray(((places == chosen[:, None]) - shares[chosen, None]) / spread)
