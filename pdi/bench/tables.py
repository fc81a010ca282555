"""Tasks that write the seeded tables into the current directory."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdi.bench.settings import ID, PREDICTORS, TARGET, UNIT, Setting

_CHECKED_GAPS = 25


def write(setting: dict[str, Any], split: str, by_id: bool) -> list[tuple[int, list[int]]]:
    """Write alice.csv and bob.csv. Return some of Bob's gaps, each with its neighbours' values."""
    wanted = Setting(**setting)
    table, first = _table(wanted), wanted.rows // 2 if split == "horizontal" else 0
    alice, bob = (table[:first], table[first:]) if first else (table.iloc[:, :5], table.iloc[:, 5:])
    if by_id:
        alice = alice.sample(frac=1, random_state=0)
    for name, part in (("alice", alice), ("bob", bob)):
        part.to_csv(f"{name}.csv", index=by_id, float_format="%.3f")

    cells = np.floor(2 * table[list(wanted.radii)].to_numpy() / list(wanted.radii.values()))
    values = table[TARGET].to_numpy()
    gaps, checked = np.flatnonzero(np.isnan(values)), []
    for gap in gaps[:: max(len(gaps) // _CHECKED_GAPS, 1)].tolist():
        near = (np.abs(cells - cells[gap]) <= 1).all(axis=1) & ~np.isnan(values)
        checked.append((gap - first, np.rint(values[near] * UNIT).astype(int).tolist()))
    return checked


def _table(setting: Setting) -> pd.DataFrame:
    random, shape = np.random.default_rng(0), (setting.rows, len(PREDICTORS))
    numbers = random.uniform(0, 99.999, shape) if setting.uniform else random.normal(size=shape)
    half = setting.rows // 2
    gaps = half + random.choice(setting.rows - half, setting.gaps, replace=False)
    if setting.uniform:
        numbers[gaps] = 50
    table = pd.DataFrame(numbers, columns=PREDICTORS).rename_axis(ID)
    table[TARGET] = table[list(setting.radii)].sum(axis=1) + random.normal(size=setting.rows)
    table[TARGET] = table[TARGET].mask(table.index.isin(gaps))
    return (table * UNIT).round() / UNIT


def pool() -> None:
    """Write the rows of a horizontal split to pooled.csv."""
    hers, his = (Path(f"{name}.csv").read_text() for name in ("alice", "bob"))
    Path("pooled.csv").write_text(hers + his.partition("\n")[2])


def write_ids(count: int) -> None:
    """Write alice.csv and bob.csv with so many IDs each, and shared.txt with the half in both."""
    random = np.random.default_rng(0)
    numbers = random.choice(10**12, 2 * count - count // 2, replace=False)
    for name, some in (("alice", numbers[:count]), ("bob", random.permutation(numbers[-count:]))):
        Path(f"{name}.csv").write_text(f"{ID}\n" + "".join(f"P{n:012}\n" for n in some.tolist()))
    shared = np.sort(numbers[-count:count])
    Path("shared.txt").write_text("".join(f"P{number:012}\n" for number in shared.tolist()))


def found_the_shared_ids(names: list[str]) -> bool:
    shared = Path("shared.txt").read_text().split()
    return all(sorted(pd.read_csv(name)[ID]) == shared for name in names)


def filled_cells(name: str, rows: list[int]) -> list[str]:
    cells = pd.read_csv(name, usecols=[TARGET], dtype=str, keep_default_na=False)[TARGET]
    return [cells[row] for row in rows]
