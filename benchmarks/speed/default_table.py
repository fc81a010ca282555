"""The synthetic table of the default job: writing it, and scoring its filled copies.

There are twenty columns, of which `site` and `group` are categories. All are noisy views of six
hidden factors, so they are correlated. Bob's columns also depend on Alice's directly, through
curves, thresholds, products with his own columns, and slopes that differ between his groups. A
tenth of the cells in each of his ten columns is missing completely at random.

Vertically each party has its ten columns and the IDs, and Alice's rows are shuffled. Horizontally
each has half of the rows, so Alice's half has gaps too.
"""

import numpy as np
import pandas as pd

from pdi.arrays import Floats
from pdi.errors import PdiError

from . import ID

_ALICE_NUMBERS = [f"a{number}" for number in range(9)]
_BOB_NUMBERS = [f"b{number}" for number in range(9)]
_BOB_COLUMNS = [*_BOB_NUMBERS, "group"]
_FACTORS, _MISSING_SHARE, _NOISE = 6, 0.1, 0.45


def write(rows: int, split: str) -> None:
    """Write alice.csv, bob.csv, both together as pooled.csv, and truth.csv with no gaps."""
    truth = complete_table(rows)
    pooled = truth.copy()
    hidden = np.random.default_rng(2).random((rows, len(_BOB_COLUMNS))) < _MISSING_SHARE
    pooled[_BOB_COLUMNS] = truth[_BOB_COLUMNS].mask(hidden)
    if split == "vertical":
        alice = pooled.drop(columns=_BOB_COLUMNS).sample(frac=1, random_state=0)
        bob = pooled[_BOB_COLUMNS]
    else:
        alice, bob = pooled[: rows // 2], pooled[rows // 2 :]
    for name, table in (("alice", alice), ("bob", bob), ("pooled", pooled), ("truth", truth)):
        table.to_csv(f"{name}.csv", float_format="%.3f")


def error(filled: str) -> float:
    """Return the mean over Bob's numeric columns of the RMSE in his gaps, in standard deviations.

    The file `filled` may have more rows than Bob's.
    """
    bob, truth, fills = (
        pd.read_csv(name, index_col=ID, usecols=[ID, *_BOB_NUMBERS])
        for name in ("bob.csv", "truth.csv", filled)
    )
    squares = ((fills - truth) / truth.std()).loc[bob.index] ** 2
    by_column = [squares[name][bob[name].isna()].mean(skipna=False) for name in _BOB_NUMBERS]
    if np.isnan(by_column).any():
        raise PdiError(f"a measured job left some gaps empty in {filled}")
    return float(np.sqrt(by_column).mean())


def complete_table(rows: int) -> pd.DataFrame:
    """Draw so many records from a population that does not depend on their number."""
    population, random = np.random.default_rng(0), np.random.default_rng(1)
    factors = random.normal(size=(rows, _FACTORS))

    def views(count: int) -> Floats:
        loadings = population.normal(size=(_FACTORS, count))
        return np.asarray(factors @ (loadings / np.linalg.norm(loadings, axis=0))).T

    def noisy(signals: Floats) -> Floats:
        return signals + _NOISE * random.normal(size=signals.shape)

    site, group = (np.argmax(noisy(views(classes)), axis=0) for classes in (5, 3))
    a, b = noisy(views(9)), views(9)
    a[0] += 0.4 * (site - 2)
    b[:3] = noisy(b[:3] + np.array([0 * a[0], 0.5 * a[1], np.abs(a[2])]))
    b[3:] = noisy(
        0.7 * b[3:]
        + [
            0.6 * a[3] * b[0],
            np.where(group == 0, -0.7, 0.7) * a[4],
            np.sin(2 * a[5]),
            1.2 * ((a[6] > 0.5) & (b[1] > 0)),
            0.4 * a[7] * a[8],
            np.maximum(a[0], b[2]) + 0.5 * (site % 2),
        ]
    )
    # Real measurements are often skewed or bounded.
    a[1], a[5], b[1], b[8] = np.exp(a[1] / 2), np.tanh(a[5]), np.exp(b[1] / 3), np.exp(b[8] / 4)
    columns = {
        **dict(zip(_ALICE_NUMBERS, a.round(3), strict=True)),
        "site": np.array(["north", "east", "south", "west", "centre"])[site],
        **dict(zip(_BOB_NUMBERS, b.round(3), strict=True)),
        "group": np.array(["red", "green", "blue"])[group],
    }
    return pd.DataFrame(columns).rename_axis(ID)
