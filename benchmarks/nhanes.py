"""Fill NHANES, and count the fills that its codebook rules out and the real gaps left empty.

    python benchmarks/nhanes.py NHANES.csv [--bob ROWS] [--alice ROWS] [--schema FILE]

The file is data-raw/NHANES.csv of https://github.com/ProjectMOSAIC/NHANES, and the rules below
restate that package's R/datasets.R. Bob and Alice get random rows of the file. A column
that one of the two surveys did not collect counts as a real gap in that survey's rows.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import pdi

AGES = {
    (0, 0): "HeadCirc",
    (0, 3): "Length",
    (0, 79): "AgeMonths AgeDecade",
    (1, 80): "Diabetes DiabetesAge",
    (2, 11): "TVHrsDayChild CompHrsDayChild",
    (2, 19): "BMICatUnder20yrs",
    (2, 80): "Height BMI BMI_WHO TVHrsDay CompHrsDay",
    (6, 80): "Testosterone DirectChol TotChol UrineVol1 UrineFlow1 UrineVol2 UrineFlow2",
    (12, 80): "HealthGen DaysPhysHlthBad DaysMentHlthBad PhysActive PhysActiveDays",
    (16, 80): "SleepHrsNight SleepTrouble",
    (18, 59): "Marijuana AgeFirstMarij RegularMarij AgeRegMarij SexNumPartYear SexOrientation",
    (18, 69): "HardDrugs SexEver SexAge SexNumPartnLife SameSex",
    (18, 80): "LittleInterest Depressed Alcohol12PlusYr AlcoholDay AlcoholYear",
    (20, 80): "Education MaritalStatus nPregnancies nBabies Age1stBaby Smoke100 SmokeNow SmokeAge",
}
ANSWERS = {
    ("Gender", "female"): "nPregnancies nBabies Age1stBaby",
    ("Smoke100", "Yes"): "SmokeNow SmokeAge",
    ("Diabetes", "Yes"): "DiabetesAge",
    ("Marijuana", "Yes"): "AgeFirstMarij",
    ("RegularMarij", "Yes"): "AgeRegMarij",
    ("SexEver", "Yes"): "SexAge",
}


def applies(table: pd.DataFrame) -> pd.DataFrame:
    """Mark the cells that the codebook allows to have a value."""
    allowed = pd.DataFrame(True, table.index, table.columns)
    for (low, high), names in AGES.items():
        for name in names.split():
            allowed[name] &= table["Age"].between(low, high)
    for (governor, answer), names in ANSWERS.items():
        for name in names.split():
            allowed[name] &= table[governor] == answer
    allowed["AgeMonths"] &= (table["SurveyYr"] == "2009_10") | (table["Age"] <= 2)
    return allowed


def report(bob: pd.DataFrame, filled: pd.DataFrame) -> str:
    blank, allowed = bob.isna(), applies(filled)
    done = blank & filled.notna()
    wrong, missed = (done & ~allowed).sum(), (blank & ~done & allowed).sum()
    against = (bob.notna() & ~applies(bob)).sum()
    return "\n".join(
        (
            f"{len(bob):,} rows, {blank.sum().sum():,} blanks, {done.sum().sum():,} filled",
            f"ruled out by the codebook: {(blank & ~allowed).sum().sum():,} blanks",
            f"filled, though ruled out: {wrong.sum():,} {wrong[wrong > 0].to_dict()}",
            f"left empty, though allowed: {missed.sum():,} {missed[missed > 0].to_dict()}",
            f"the file's own values that it rules out: {against[against > 0].to_dict()}",
        )
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--bob", type=int, default=2000)
    parser.add_argument("--alice", type=int, default=2000)
    parser.add_argument("--schema", type=Path)
    given = parser.parse_args()
    whole = pd.read_csv(given.file, keep_default_na=False, na_values=["NA"])
    whole = whole.sample(frac=1, random_state=0)
    bob, alice = whole[: given.bob], whole[given.bob : given.bob + given.alice]
    warnings.simplefilter("ignore", pdi.PdiWarning)
    result = pdi.simulate(
        alice=alice, bob=bob, split="horizontal", id="ID", backend="embedded", schema=given.schema
    )
    print(report(bob, result.data), *result.warnings, sep="\n")


if __name__ == "__main__":
    main()
