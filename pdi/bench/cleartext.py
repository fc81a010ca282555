"""Baselines with no privacy: the very work that pdi does, by one process that reads both files."""

import itertools
import time
from pathlib import Path

import numpy as np
import pandas as pd

from pdi.arrays import Floats
from pdi.bench.bench import ID

TARGET, UNIT = "y", 1000
"""The column with gaps. Every number in the table is a whole multiple of 1 / UNIT."""


def radius_rule(split: str, by_id: bool, radii: dict[str, float]) -> float:
    """Write Bob's table, filled by the radius rule, to cleartext.csv.

    Return the seconds that this took without reading and writing.
    """
    alice, bob = (
        pd.read_csv(name, index_col=ID if by_id else None) for name in ("alice.csv", "bob.csv")
    )
    started = time.perf_counter()
    table = bob.join(alice) if split == "vertical" else pd.concat([bob, alice])
    half_cells = np.floor(2 * table[list(radii)].to_numpy() / list(radii.values()))
    means = _neighbour_means(half_cells, np.rint(table[TARGET].to_numpy() * UNIT))
    bob.loc[bob[TARGET].isna(), TARGET] = np.rint(means) / UNIT
    seconds = time.perf_counter() - started
    bob.to_csv("cleartext.csv", index=by_id)
    return seconds


def _neighbour_means(half_cells: Floats, values: Floats) -> Floats:
    """Sum the known values in each cell of the grid, and add up the cells around each gap."""
    places = (half_cells - half_cells.min(axis=0) + 1).astype(np.int64)
    strides = np.cumprod([1, *(places.max(axis=0)[:-1] + 2)])
    cells, gaps = places @ strides, np.isnan(values)
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=len(strides)))) @ strides
    tallies = pd.Series(values[~gaps]).groupby(cells[~gaps]).agg(["sum", "count"])
    around = tallies.reindex((cells[gaps, None] + steps).ravel(), fill_value=0).to_numpy()
    sums, counts = around.reshape(-1, len(steps), 2).sum(axis=1).T
    return np.asarray(sums / np.where(counts, counts, np.nan))


def intersect() -> float:
    """Write the IDs that both files have to cleartext.csv, and return the seconds that it took."""
    started = time.perf_counter()
    hers, his = (Path(name).read_text().split()[1:] for name in ("alice.csv", "bob.csv"))
    Path("cleartext.csv").write_text("\n".join([ID, *set(hers).intersection(his), ""]))
    return time.perf_counter() - started
