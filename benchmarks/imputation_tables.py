"""The `tables` command of multiple_imputation.py: do drawn cells look like the hidden ones?"""

import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from pdi.config.reading import Reading
from pdi.rules.posterior import reference
from pdi.tables.sheet import Format, Sheet
from pdi.tables.table import Table, table_from
from pdi.tables.texts import Texts

DRAWS = 5
HIDDEN_SHARE = 0.2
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


def split_table(path: Path, split: str, random: np.random.Generator) -> tuple[Table, Table, Table]:
    """Return Alice's table, Bob's with a fifth of all cells hidden, and his whole. Vertically they
    have alternate columns, and horizontally half the rows each."""
    frame = pd.read_csv(path, dtype=str).fillna("")
    frame = frame.sample(min(len(frame), MAX_TABLE_ROWS), random_state=random)
    if split == "vertical":
        alice, bob = frame.iloc[:, 1::2], frame.iloc[:, ::2]
    else:
        alice, bob = frame.iloc[1::2], frame.iloc[::2]
    holed = bob.mask(random.random(bob.shape) < HIDDEN_SHARE, "")
    first, second, third = (
        table_of({name: own[name].tolist() for name in own.columns}) for own in (alice, holed, bob)
    )
    return first, second, third


def compare_table(path: Path, split: str) -> str:
    """A column's drawn cells are compared with its hidden ones: their standard deviations, and the
    shares of zeros and of classes under 5%. Both differ by chance too, so each difference is also
    counted in the standard errors of two independent samples from the column.
    Resampling the known values shows how often a perfect method would come within 5%."""
    random = np.random.default_rng(0)
    alice, bob, whole = split_table(path, split, random)
    draws = list(itertools.islice(getattr(reference, split)(alice, bob, 0), DRAWS))
    ratios, resampled, spread_scores, share_scores = [], [], [], []
    for name, column in whole.columns.items():
        gaps = bob.columns[name].gaps
        hidden = column.known[gaps]
        texts = np.array([drawn[name][hidden] for drawn in draws])
        labels, rows = np.array(list(column.labels), object), gaps[hidden]
        error = np.sqrt(1 / len(rows) + 1 / (column.known.sum() - len(rows)) + 1 / texts.size)
        if column.numbers is None:
            everyone, truth = labels[column.codes[column.known]], labels[column.codes[rows]]
            rare = [
                label for label in labels if 10 <= (everyone == label).sum() < len(everyone) / 20
            ]
        else:
            everyone, truth = column.numbers[column.known], column.numbers[rows]
            texts, rare = texts.astype(float), [0.0] * int((everyone == 0).sum() >= 10)
            squares = np.square(everyone - everyone.mean())
            ratios.append(texts.std() / truth.std())
            known = column.numbers[bob.columns[name].known]
            resampled.append(random.choice(known, texts.size).std() / truth.std())
            spread_scores.append((texts.var() - truth.var()) / (squares.std() * error))
        for value in rare:
            difference = (texts == value).mean() - (truth == value).mean()
            share_scores.append(difference / ((everyone == value).std() * error))
    deviations = np.abs(np.array(ratios) - 1)
    cells = (
        f"{np.median(ratios):.3f}",
        f"{(deviations <= 0.05).sum()} of {len(ratios)}",
        f"{(np.abs(np.array(resampled) - 1) <= 0.05).sum()}",
        f"{((deviations > 0.05) & (np.abs(spread_scores) > 2)).sum()}",
        f"{(np.abs(share_scores) <= 2).sum()} of {len(share_scores)}",
    )
    return f"| {path.name.partition('.')[0]}, {split} | {' | '.join(cells)} |"


def compare_tables(directory: Path) -> None:
    print("| Table | Median ratio | Within 5% | Resampled | Clearly off | Shares |")
    print("|---" + "|--:" * 5 + "|")
    for name, split in itertools.product(TABLES, ("vertical", "horizontal")):
        print(compare_table(directory / name, split), flush=True)
