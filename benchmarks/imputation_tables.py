"""The `tables` command of multiple_imputation.py: do drawn cells look like the hidden ones?"""

import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from pdi.arrays import Array
from pdi.config.reading import Reading
from pdi.rules.posterior import reference
from pdi.tables.sheet import Format, Sheet
from pdi.tables.table import Table, table_from
from pdi.tables.texts import Texts

DRAWS = 5
FOLDS = 5
MAX_TABLE_ROWS = 4000
TABLES = [
    "paper/wine_quality.csv.gz",
    "paper/cpu_act.csv.gz",
    "paper/house_8L.csv.gz",
    "real/penguins.csv",
    "real/credit_data.csv",
    "real/adult-train.csv.gz",
]


def table_of(columns: Mapping[str, list[str]]) -> Table:
    cells = [Texts.of(texts) for texts in columns.values()]
    sheet = Sheet(
        source="a table",
        format=Format.TEXT,
        names=list(columns),
        cells=cells,
        places=np.arange(len(cells[0])),
        reading=Reading(),
        form={},
    )
    return table_from(sheet, None)


def folds(path: Path, split: str) -> tuple[Table, list[Table], Table]:
    """Return Alice's table, Bob's with each fold of its cells hidden in turn, and his whole.
    Vertically they have alternate columns, and horizontally half the rows each."""
    random = np.random.default_rng(0)
    frame = pd.read_csv(path, dtype=str).fillna("")
    frame = frame.sample(min(len(frame), MAX_TABLE_ROWS), random_state=random)
    if split == "vertical":
        alice, bob = frame.iloc[:, 1::2], frame.iloc[:, ::2]
    else:
        alice, bob = frame.iloc[1::2], frame.iloc[::2]
    fold_of = random.integers(FOLDS, size=bob.shape)
    frames = [alice, *(bob.mask(fold_of == fold, "") for fold in range(FOLDS)), bob]
    tables = [table_of({name: own[name].tolist() for name in own.columns}) for own in frames]
    return tables[0], tables[1:-1], tables[-1]


def redrawn(alice: Table, holed: list[Table], whole: Table, split: str) -> dict[str, Array]:
    """Return each column's known cells as they are drawn when hidden, (draws, cells)."""
    cells = {name: np.empty((DRAWS, whole.rows), object) for name in whole.columns}
    for seed, bob in enumerate(holed):
        draws = getattr(reference, split)(alice, bob, seed)
        for draw, drawn in enumerate(itertools.islice(draws, DRAWS)):
            for name, texts in drawn.items():
                cells[name][draw, bob.columns[name].gaps] = texts
    return {name: own[:, whole.columns[name].known] for name, own in cells.items()}


def compare_table(path: Path, split: str) -> str:
    """Compare each column's drawn cells with its true ones: their standard deviations, and the
    shares of zeros and of classes under 5%, in the standard errors of a sample of that size.
    Resampling the true values shows how often a perfect method would come within 5%."""
    alice, holed, whole = folds(path, split)
    random, ratios, resampled, share_scores = np.random.default_rng(0), [], [], []
    for name, texts in redrawn(alice, holed, whole, split).items():
        column = whole.columns[name]
        rare: list[object]
        if column.numbers is None:
            truth = np.array(list(column.labels), object)[column.codes[column.known]]
            rare = [own for own in column.labels if 10 <= (truth == own).sum() < len(truth) / 20]
        else:
            texts, truth = texts.astype(float), column.numbers[column.known]
            rare = [0.0] if (truth == 0).sum() >= 10 else []
            ratios.append(texts.std() / truth.std())
            resampled.append(random.choice(truth, texts.size).std() / truth.std())
        for value in rare:
            difference = (texts == value).mean() - (truth == value).mean()
            share_scores.append(difference * np.sqrt(len(truth)) / (truth == value).std())
    cells = (
        f"{np.median(ratios):.2f}",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
        f"{(np.abs(np.array(ratios) - 1) <= 0.05).sum()} of {len(ratios)}",
        f"{(np.abs(np.array(resampled) - 1) <= 0.05).sum()}",
        f"{(np.abs(share_scores) <= 2).sum()} of {len(share_scores)}",
    )
    return f"| {path.name.partition('.')[0]}, {split} | {' | '.join(cells)} |"


def compare_tables(directory: Path) -> None:
    print("| Table | Median ratio | Range | Within 5% | By resampling | Shares |")
    print("|---" + "|--:" * 5 + "|")
    for name, split in itertools.product(TABLES, ("vertical", "horizontal")):
        print(compare_table(directory / name, split), flush=True)
