"""Baselines with no privacy, from file to file. Each is timed with just the imports it needs."""

import itertools
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from . import ID, TARGET, UNIT


def knn() -> None:
    from sklearn.impute import KNNImputer

    table = pd.read_csv("pooled.csv")
    pd.DataFrame(KNNImputer().fit_transform(table), columns=table.columns).to_csv("knn.csv")


def boosting() -> None:
    """Write boosting.csv. The imputer takes only numbers, so categories are numbered."""
    import sklearn.experimental.enable_iterative_imputer  # noqa: F401
    from sklearn.ensemble import HistGradientBoostingRegressor
    from sklearn.impute import IterativeImputer

    table = pd.read_csv("pooled.csv", index_col=ID)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].astype("category").cat.codes.mask(table[name].isna())
    warnings.simplefilter("ignore")  # it has not converged after the three rounds that it gets
    model = HistGradientBoostingRegressor(random_state=0)
    imputer = IterativeImputer(model, max_iter=3, skip_complete=True).set_output(transform="pandas")
    imputer.fit_transform(table).round(3).to_csv("boosting.csv")


def radius_rule(split: str, ids: str | None, radii: dict[str, float]) -> float:
    """Write Bob's table, filled by the radius rule, to cleartext.csv. Return the seconds that this
    took without reading and writing.

    It sums the known values in each cell of the grid, and adds up the cells around each gap.
    """
    alice, bob = (pd.read_csv(name, index_col=ids) for name in ("alice.csv", "bob.csv"))
    started = time.perf_counter()
    table = bob.join(alice) if split == "vertical" else pd.concat([bob, alice])
    half_cells = np.floor(2 * table[list(radii)].to_numpy() / list(radii.values()))
    places = (half_cells - half_cells.min(axis=0) + 1).astype(np.int64)
    strides = np.cumprod([1, *(places.max(axis=0)[:-1] + 2)])
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=len(strides)))) @ strides
    cells, values = places @ strides, (table[TARGET] * UNIT).round()
    tallies = values.groupby(cells).agg(["sum", "count"])
    around = tallies.reindex((cells[values.isna(), None] + steps).ravel(), fill_value=0)
    sums, counts = around.to_numpy().reshape(-1, len(steps), 2).sum(axis=1).T
    bob.loc[bob[TARGET].isna(), TARGET] = np.rint(sums / np.where(counts, counts, np.nan)) / UNIT
    seconds = time.perf_counter() - started
    bob.to_csv("cleartext.csv", index=bool(ids))
    return seconds


def intersect() -> float:
    """Write the IDs that both files have to cleartext.csv, and return the seconds that it took."""
    started = time.perf_counter()
    hers, his = (Path(name).read_text().split()[1:] for name in ("alice.csv", "bob.csv"))
    Path("cleartext.csv").write_text("\n".join([ID, *set(hers).intersection(his), ""]))
    return time.perf_counter() - started
