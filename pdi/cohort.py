"""A synthetic patient cohort. Nothing in it is secret, so its randomness is seeded.

Two hidden traits drive every column. Vertically, a laboratory (Alice) measures them well and a
clinic (Bob) poorly. Horizontally, both have every column and the clinic has few patients. Those
are the cases in which collaboration pays.
"""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdi.arrays import Array, Floats
from pdi.config.choices import Split
from pdi.tables.sheet import Fills
from pdi.tables.table import Table

ID_COLUMN = "patient"
PATIENTS = 2000
STORIES = {
    Split.VERTICAL: "Alice is a laboratory, and Bob a clinic with gaps",
    Split.HORIZONTAL: "Alice is a large hospital, and Bob a small clinic with gaps",
}
_SEED = 2511
_CLINIC_PATIENTS = 100
"""The most rows that Bob gets horizontally: few enough that he needs Alice's help."""
_HIDDEN_SHARES = {Split.VERTICAL: 0.08, Split.HORIZONTAL: 0.3}

Columns = dict[str, Array]
Score = tuple[str, float, float]
"""A column with its measure, the error with Alice, and that of Bob alone."""


@dataclass(frozen=True)
class Cohort:
    alice: Path
    bob: Path
    truth: Columns
    """Bob's table before any cell was hidden."""


def write_cohort(directory: Path, split: Split, patients: int = PATIENTS) -> Cohort:
    random = np.random.default_rng(_SEED)
    age = random.integers(30, 86, patients)
    metabolic, vascular = random.normal(size=(2, patients)) + (age - 58) / 50

    def around(centre: Floats, deviation: float, decimals: int) -> Floats:
        return np.round(random.normal(centre, deviation), decimals)

    ids = np.array([f"P{number:05d}" for number in range(patients)])
    laboratory = {
        "glucose": around(5.8 + 0.8 * metabolic, 0.25, 1),
        "triglycerides": np.exp(around(0.4 + 0.35 * metabolic, 0.15, 3)).round(2),
        "ldl": around(3.3 + 0.6 * vascular, 0.25, 1),
        "creatinine": around(82 + 12 * vascular, 5, 0).astype(int),
    }
    risk = around(metabolic + vascular, 0.4, 3)
    clinic = {
        "age": age,
        "sex": random.choice(["female", "male"], patients),
        "bmi": around(27 + 2 * metabolic, 3, 1),
        "hba1c": around(5.9 + 0.6 * metabolic, 0.2, 1),
        "systolic_bp": around(128 + 14 * vascular, 6, 0).astype(int),
        "risk": np.select([risk < -0.7, risk < 0.7], ["low", "medium"], "high"),
    }

    def part(columns: Columns, rows: Array | slice) -> Columns:
        return {name: values[rows] for name, values in {ID_COLUMN: ids, **columns}.items()}

    if split is Split.VERTICAL:
        bob, alice = (
            part(own, random.permutation(patients)[: patients * 95 // 100])
            for own in (clinic, laboratory)
        )
    else:
        his = min(patients // 8, _CLINIC_PATIENTS)
        bob, alice = (part(laboratory | clinic, rows) for rows in (slice(his), slice(his, None)))
    cohort, with_gaps = Cohort(directory / "alice.csv", directory / "bob.csv", bob), dict(bob)
    for name in ("hba1c", "systolic_bp", "risk"):
        hidden = random.random(len(bob[name])) < _HIDDEN_SHARES[split]
        with_gaps[name] = np.where(hidden, "", bob[name].astype(str))
    for path, columns in ((cohort.bob, with_gaps), (cohort.alice, alice)):
        with path.open("w", newline="") as file:
            lines = zip(*(values.tolist() for values in columns.values()), strict=True)
            csv.writer(file, lineterminator="\n").writerows([list(columns), *lines])
    return cohort


def scores(cohort: Cohort, table: Table, together: Fills, alone: Fills) -> list[Score]:
    """Compare two fillings with the truth, on the cells that both filled."""
    found = []
    for column in table.columns.values():
        cells = [(row, column.index) for row in column.gaps.tolist()]
        cells = [cell for cell in cells if cell in together and cell in alone]
        if not cells:
            continue
        truth = cohort.truth[column.name][[row for row, _ in cells]]
        guesses = np.array([[fills[cell] for cell in cells] for fills in (together, alone)])
        if column.numbers is None:
            measure, errors = "share wrong", (guesses != truth).mean(axis=1)
        else:
            measure, errors = "RMSE", np.sqrt(((guesses.astype(float) - truth) ** 2).mean(axis=1))
        found.append((f"{column.name} ({measure})", errors[0], errors[1]))
    return found
