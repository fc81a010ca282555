"""List what is inferred about real tables, and measure what it costs and how often it is wrong.

    python benchmarks/inferences.py list DATA       every blank left empty, grid and relation
    python benchmarks/inferences.py accuracy DATA   the error of fills before and after correction
    python benchmarks/inferences.py chance          false alarms on tables with no structure
    python benchmarks/inferences.py time            CPU time by the table's size

DATA is a folder of tables, which is searched with its subfolders.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.evaluation.hiding import Hidden, without
from pdi.models.targets import bob_targets
from pdi.schema.cells import Cells
from pdi.schema.prepare import prepare
from pdi.tables.read import read_sheet
from pdi.tables.table import Table, read_table, table_from

HEART = "age sex cp trestbps chol fbs restecg thalach exang oldpeak slope ca thal num"
HEADERLESS = {
    "adult-train.csv.gz": "age workclass fnlwgt education education-num marital-status occupation "
    "relationship race sex capital-gain capital-loss hours-per-week native-country income",
    **{f"processed.{site}.data": HEART for site in ("cleveland", "switzerland", "va")},
}
ACCURACY_ROWS, HIDDEN_SHARE = 2000, 0.1


def tables(folder: Path, most_rows: int | None = None) -> Iterator[tuple[str, Table]]:
    for path in sorted(folder.rglob("*.*")):
        if path.suffix not in (".md", ".json"):
            names = HEADERLESS.get(path.name)
            sheet = read_sheet(path, Reading(names=names.split() if names else None))
            order = np.random.default_rng(0).permutation(len(sheet.places))
            yield path.name, table_from(sheet.only(order < (most_rows or len(order))), None)


def listing(folder: Path) -> None:
    for name, table in tables(folder):
        prepared = prepare(table, Options())
        print(f"{name} ({table.rows:,} rows)")
        for column, own in prepared.left_empty.items():
            print(f"  empty     {column}: {own.cells:,}, {own.applies_when or own.reason}")
        for column, domain in prepared.inference.domains.items():
            print(f"  values    {column}: {domain}")
        for relation in prepared.inference.relations:
            print(f"  relation  {relation}")


def accuracy(folder: Path) -> None:
    """Hide cells at random in the columns that an inference bears on, and fill them by Bob's own
    model. No other column's fills can change."""
    ratios: dict[str, list[tuple[float, ...]]] = {}
    for name, table in tables(folder, ACCURACY_ROWS):
        inference, random = prepare(table, Options()).inference, np.random.default_rng(1)
        related = {column for relation in inference.relations for column in relation.columns}
        hidden = {
            column: Hidden(
                np.flatnonzero(own.known & (random.random(table.rows) < HIDDEN_SHARE)), None
            )
            for column, own in table.columns.items()
            if column in related or column in inference.domains
        }
        if not hidden:
            continue
        options = Options(columns=tuple(hidden))
        prepared = prepare(without(table, hidden), options)
        raw = {
            (row, target.column.index): text
            for target in bob_targets(prepared.table, options, lambda *_: None)
            for rows in [target.column.gaps]
            for row, text in zip(
                rows.tolist(), target.completed(rows, [None] * len(rows)), strict=True
            )
            if text is not None
        }
        corrected = prepared.conform(raw).fills
        for column, own in hidden.items():
            cells = Cells(table.columns[column])
            rows = [row for row in own.rows.tolist() if (row, cells.column.index) in corrected]
            misses = [
                cells.floats([fills[row, cells.column.index] for row in rows]) - cells.values[rows]
                for fills in (raw, corrected)
            ]
            if cells.column.categorical:
                kind, errors = "categories", [(np.mean(own != 0),) * 2 for own in misses]
            else:
                domain = inference.domains.get(column)
                kind = "zero spikes" if domain and domain.smallest_amount else "grids"
                kind = "relations" if column in related and kind == "grids" else kind
                scaled = [own / cells.deviation for own in misses]
                errors = [(np.sqrt(np.mean(own**2)), np.abs(own).mean()) for own in scaled]
            ratios.setdefault(kind, []).append((*errors[0], *errors[1]))
            print(f"{name:<28}{column:<32}{kind:<12}{errors[0][0]:.3f} -> {errors[1][0]:.3f}")
    print("Mean over columns, in standard deviations or as the share of wrong labels:")
    for kind, scores in ratios.items():
        rmse, mae, new_rmse, new_mae = np.mean(scores, axis=0)
        print(
            f"  {kind:<12}{len(scores):>3} columns  RMSE {rmse:.3f} -> {new_rmse:.3f}  "
            f"MAE {mae:.3f} -> {new_mae:.3f}"
        )


def unstructured(rows: int, columns: int, slope: float, seed: int) -> Table:
    """Correlated columns of several kinds. The log-odds of a blank rise with age by `slope` for
    each standard deviation."""
    random = np.random.default_rng(seed)
    age, common = random.integers(18, 90, rows), random.normal(size=rows)
    frame = pd.DataFrame({"age": age})
    for at in range(1, columns):
        score = (common + random.normal(size=rows)) / np.sqrt(2)
        values = (
            (50 + 10 * score).round(1),
            np.exp(3 + score).round(2),
            random.poisson(np.exp(1 + score / 2)),
            np.array(list("abcde"))[np.digitize(score, [-1, -0.3, 0.3, 1])],
        )[at % 4]
        chance = 1 / (1 + np.exp(1.5 - slope * (age - age.mean()) / age.std()))
        frame[f"x{at}"] = np.where(random.random(rows) < chance, "", values.astype(str))
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "table.csv"), index=False)
        return read_table(path, None)


def chance(repeats: int = 100) -> None:
    print(f"Of {repeats} tables of 12 columns, those with a skip pattern, a grid or a relation:")
    for rows in (30, 300, 3000):
        for slope in (0, 2, 4):
            found = np.zeros(3, int)
            for seed in range(repeats):
                own = prepare(unstructured(rows, 12, slope, seed), Options()).inference
                found += [bool(own.conditions), bool(own.domains), bool(own.relations)]
            print(f"  {rows:>5} rows, slope {slope}: {found.tolist()}")


def timing() -> None:
    for rows, columns in ((100_000, 20), (400_000, 20), (10_000, 200)):
        table = unstructured(rows, columns, 0, 0)
        started = time.process_time()
        inference = prepare(table, Options()).inference
        found = len(inference.domains) + len(inference.relations) + len(inference.constants)
        print(f"{rows:,} x {columns}: {time.process_time() - started:.2f} s, {found} found")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("list", "accuracy", "chance", "time"))
    parser.add_argument("data", type=Path, nargs="?")
    given = parser.parse_args()
    if given.what in ("chance", "time"):
        (chance if given.what == "chance" else timing)()
    elif given.data is None:
        parser.error(f"{given.what} needs a folder of tables")
    else:
        (listing if given.what == "list" else accuracy)(given.data)


if __name__ == "__main__":
    main()
