"""Measure the default rules' accuracy, and print the tables of docs/accuracy.md.

DATA holds paper/NAME.csv.gz, real/adult-train.csv.gz, real/credit_data.csv, real/heart/, and any
further tables as NAME.csv in more/, held-out/ and unseen/. Bob gets a random half of the columns
(V), half of the rows (H) or 5% of the rows. pdi's figures come from the rules' cleartext
references, to which the tests hold the protocols. Only those for several partners come from jobs.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import pdi
from pdi.arrays import Mask
from pdi.config.choices import Pattern, Split
from pdi.config.options import Options
from pdi.evaluation.hiding import causes, hidden_rows
from pdi.models.targets import Target, bob_targets
from pdi.models.values import Units
from pdi.rules.forest.reference import horizontal
from pdi.rules.joint import reference as joint
from pdi.tables.column import Value
from pdi.tables.table import Table, read_table

TARGETS = {
    "wine_quality": "sulphates",
    "kin8nm": "theta8",
    "cpu_act": "pgin",
    "delta_elevators": "curRoll",
    "sulfur": "a3",
    "elevators": "climbRate",
    "house_8L": "P3",
    "2dplanes": "x6",
}
ADULT = (
    "age workclass fnlwgt education education-num marital-status occupation relationship race sex "
    "capital-gain capital-loss hours-per-week native-country income"
)
CATEGORIES = {
    "adult-train": ["workclass", "occupation", "native-country"],
    "credit_data": ["Home", "Marital", "Job"],
}
SHARES = {"V": 1.0, "H": 0.5, "5%": 0.05}
"""Bob's share of the rows. With all of them, the split is vertical."""
ALL_ROWS = 2.0
"""The share of a Bob who has the whole table, and horizontal partners with other tables."""
MAX_FURTHER_ROWS = 10_000
MISSFOREST_ROWS = 1500
HEART = "age sex cp trestbps chol fbs restecg thalach exang oldpeak slope ca thal num"
HOSPITALS = ("switzerland", "hungarian", "va", "cleveland")
HEART_TARGETS = ["age", "trestbps", "thalach", "oldpeak"]
Figures = dict[str, float]
Lines = Iterator[tuple[str, pd.Series]]
Spoil = Callable[[pd.DataFrame], pd.DataFrame]


class Trial:
    """One table with some cells hidden, and one way to split it. Fills are tables like it."""

    def __init__(
        self, frame: pd.DataFrame, hidden: pd.DataFrame, his: Sequence[str], seed: int
    ) -> None:
        self.frame, self.hidden, self.holed = frame, hidden, frame.mask(hidden)
        self.random = np.random.default_rng([seed, 1])
        self._his, self._order = list(his), self.random.random(len(frame))
        self._models: dict[float, tuple[Table, list[Target]]] = {}

    @staticmethod
    def of_column(frame: pd.DataFrame, target: str, pattern: Pattern, seed: int) -> "Trial":
        """Hide a tenth of one column."""
        random, hidden = (
            np.random.default_rng(seed),
            pd.DataFrame(False, frame.index, frame.columns),
        )
        column = (table := _table(frame)).column(target)
        by = column if pattern is Pattern.MNAR else None
        if pattern is Pattern.MAR:
            by = (found := causes(table, target, ()))[random.integers(len(found))]
        hidden[target] = frame.index.isin(hidden_rows(column, by, 0.1, random))
        others = random.permutation(frame.columns.drop(target))
        return Trial(frame, hidden, [*others[: len(others) // 2], target], seed)

    @staticmethod
    def of_cells(frame: pd.DataFrame, seed: int) -> "Trial":
        """Hide a quarter of all cells, at both parties."""
        random = np.random.default_rng(seed)
        hidden = pd.DataFrame(random.random(frame.shape) < 0.25, frame.index, frame.columns)
        return Trial(frame, hidden, list(random.permutation(frame.columns)[::2]), seed)

    def part(self, share: float) -> tuple[Mask, list[str]]:
        """Return Bob's rows and columns."""
        return self._order < share, self._his if share == 1 else list(self.frame.columns)

    def pdi(self, share: float, spoil: Spoil | None = None, minimum: int = 0) -> pd.DataFrame:
        (rows, columns), (bob, targets) = self.part(share), self._bob(share)
        hers = self.holed.drop(columns=columns) if share == 1 else self.holed[~rows]
        alice = _table(spoil(hers) if spoil else hers)
        if share == 1:
            return self._fills(share, list(joint.filled(alice, bob, targets, minimum).values()))
        return self._fills(share, [horizontal(alice, bob, own, minimum)[1] for own in targets])

    def whole_job(self, share: float, partners: Sequence[pd.DataFrame]) -> tuple[float, int]:
        """Return the error and the traffic of a job with these partners."""
        result = pdi.simulate(
            alice=[_numbers(own) for own in partners],
            bob=_numbers(self.holed.loc[self.part(share)]),
            split="vertical" if share == 1 else "horizontal",
            columns=list(self.frame.columns[self.hidden.any()]),
            backend="embedded",
        )
        return self.error(result.data, share), result.report["bytes"]

    def alone(self, share: float) -> pd.DataFrame:
        """Return the fills of Bob's own model."""
        targets = self._bob(share)[1]
        gaps = [target.column.gaps for target in targets]
        pairs = zip(targets, gaps, strict=True)
        return self._fills(share, [own.completed(rows, [None] * len(rows)) for own, rows in pairs])

    def imputed(self, imputer: Any, share: float | None = None) -> pd.DataFrame:
        """Run one of scikit-learn's imputers on Bob's part, or else on the pooled table."""
        part = _numbers(self.holed if share is None else self.holed.loc[self.part(share)])
        centre, spread = part.mean(), part.std().replace(0, 1)
        filled = imputer.fit_transform(((part - centre) / spread).to_numpy())
        return pd.DataFrame(filled, part.index, part.columns) * spread + centre

    def rounded(self, fills: pd.DataFrame) -> pd.DataFrame:
        """Give fills the decimals of their columns, which pdi's always have."""
        columns = _table(self.holed).columns
        return fills.round({name: Units(own).decimals for name, own in columns.items()})

    def boosted(self) -> pd.DataFrame:
        """Fill the one column with hidden cells by gradient boosting on the pooled table."""
        (target,) = self.frame.columns[self.hidden.any()]
        inputs, known = _numbers(self.frame.drop(columns=target)), ~self.hidden[target]
        model = HistGradientBoostingRegressor(random_state=0)
        model.fit(inputs[known], self.frame[target][known].astype(float))
        return pd.DataFrame({target: model.predict(inputs)})

    def cells(self, fills: pd.DataFrame, share: float) -> Iterator[tuple[pd.Series, pd.Series]]:
        """Yield, for each of Bob's columns with hidden cells, their fills and true values."""
        rows, columns = self.part(share)
        for name in columns:
            if len(index := self.frame.index[self.hidden[name] & rows]):
                yield fills[name][index], self.frame[name][index]

    def error(self, fills: pd.DataFrame, share: float) -> float:
        """Return the mean over Bob's columns of the RMSE, in standard deviations."""
        errors = [
            np.sqrt(np.mean(np.square(found.to_numpy(float) - true.to_numpy(float))))
            / self.frame[true.name].astype(float).std()
            for found, true in self.cells(fills, share)
        ]
        return float(np.mean(errors))

    def _bob(self, share: float) -> tuple[Table, list[Target]]:
        if share not in self._models:
            rows, columns = self.part(share)
            table = _table(self.holed.loc[rows, columns])
            options = Options(
                split=Split.VERTICAL if share == 1 else Split.HORIZONTAL,
                columns=tuple(name for name in columns if self.hidden[name][rows].any()),
            )
            self._models[share] = table, bob_targets(table, options, lambda *_: None)
        return self._models[share]

    def _fills(self, share: float, texts: Sequence[Sequence[Value | None]]) -> pd.DataFrame:
        index, targets = self.frame.index[self.part(share)[0]], self._bob(share)[1]
        pairs = zip((target.column for target in targets), texts, strict=True)
        return pd.DataFrame({own.name: pd.Series(fills, index[own.gaps]) for own, fills in pairs})


def _table(frame: pd.DataFrame) -> Table:
    with tempfile.TemporaryDirectory() as directory:
        frame.to_csv(path := Path(directory, "table.csv"), index=False)
        return read_table(path, None)


def _numeric_columns(frame: pd.DataFrame) -> list[str]:
    numbers = frame.apply(pd.to_numeric, errors="coerce")
    return list(frame.columns[(numbers.isna() == frame.isna()).all()])


def _numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Replace each text column by its indicators."""
    return pd.get_dummies(frame.astype(dict.fromkeys(_numeric_columns(frame), float)), dtype=float)


@dataclass(frozen=True)
class Experiment:
    data: Path
    splits: int
    shares: dict[str, float]

    def against_pooled(self, trial: Trial) -> Figures:
        """Return each RMSE over that of pooled 5-NN on the same gaps."""
        pooled = trial.imputed(KNNImputer())
        figures = {"boosting": trial.error(trial.boosted(), 1) / trial.error(pooled, 1)}
        for label, share in self.shares.items():
            base = trial.error(pooled, share)
            figures[f"{label} alone"] = trial.error(trial.alone(share), share) / base
            figures[f"{label} pdi"] = trial.error(trial.pdi(share), share) / base
        return figures

    def against_bob(self, trial: Trial) -> Figures:
        """Return each RMSE over that of Bob's own model, when Alice's data is spoilt."""

        def noise(hers: pd.DataFrame) -> pd.DataFrame:
            return hers.apply(lambda column: trial.random.permutation(column.to_numpy()))

        def shifted(hers: pd.DataFrame) -> pd.DataFrame:
            numbers = hers.astype(float)
            steps = trial.random.choice([-1, 1], hers.shape[1]) * numbers.std()
            return pd.DataFrame(1.3 * numbers - 0.3 * numbers.mean() + steps).round(8)

        figures = {}
        for label, share in self.shares.items():
            alone = trial.error(trial.alone(share), share)
            # Vertically a shift changes nothing, as Alice standardises her own columns.
            for spoil in (noise,) if share == 1 else (noise, shifted):
                error = trial.error(trial.pdi(share, spoil), share)
                figures[f"{label} {spoil.__name__}"] = error / alone
        return figures

    def against_no_minimum(self, trial: Trial) -> Figures:
        """Return each RMSE with --min-neighbours over that without."""
        figures: Figures = {}
        for label, share in self.shares.items():
            errors = {k: trial.error(trial.pdi(share, minimum=k), share) for k in (0, 5, 20)}
            figures |= {f"{label} K={k}": errors[k] / errors[0] for k in (5, 20)}
        return figures

    def against_missforest(self, trial: Trial) -> Figures:
        """Return each error over that of missForest's method on the pooled table, and over that
        when its fills are rounded as pdi's are."""
        forest = RandomForestRegressor(max_features="sqrt", random_state=0)
        pooled, figures = trial.imputed(IterativeImputer(forest, max_iter=4)), {}
        for label, share in self.shares.items():
            base, error = trial.error(pooled, share), trial.error(trial.pdi(share), share)
            figures[f"{label} alone"] = trial.error(trial.alone(share), share) / base
            figures[f"{label} pdi"] = error / base
            figures[f"{label} both rounded"] = error / trial.error(trial.rounded(pooled), share)
        return figures

    def against_one_partner(self, trial: Trial) -> Figures:
        """Return two partners' RMSE and traffic over those of one with all their data."""
        figures = {}
        for label, share in self.shares.items():
            rows, columns = trial.part(share)
            hers = trial.holed.drop(columns=columns) if share == 1 else trial.holed[~rows]
            halves = [hers.iloc[:, n::2] if share == 1 else hers.iloc[n::2] for n in range(2)]
            one, two = trial.whole_job(share, [hers]), trial.whole_job(share, halves)
            figures[f"{label} error"], figures[f"{label} traffic"] = np.divide(two, one)
        return figures

    def share_right(self, trial: Trial) -> Figures:
        figures = {}
        for label, share in self.shares.items():
            for name, fills in (("alone", trial.alone(share)), ("pdi", trial.pdi(share))):
                ((found, true),) = trial.cells(fills, share)
                figures[f"{label} {name}"] = float((found == true).mean())
        return figures

    def eight(self, pattern: Pattern, *measures: Callable[[Trial], Figures]) -> Lines:
        for name, target in TARGETS.items():
            frame = pd.read_csv(self.data / "paper" / f"{name}.csv.gz", dtype=str)
            trials = (Trial.of_column(frame, target, pattern, seed) for seed in range(self.splits))
            runs = [{k: v for own in measures for k, v in own(trial).items()} for trial in trials]
            yield name, _geometric_mean(runs)

    def further(self, folder: str) -> Lines:
        """Each split takes another column, at random among those with over ten numbers."""
        for name, frame in self._tables(folder, MAX_FURTHER_ROWS):
            able = [own for own in _numeric_columns(frame) if frame[own].nunique() > 10]
            targets = np.resize(np.random.default_rng(0).permutation(able), self.splits).tolist()
            trials = (
                Trial.of_column(frame, t, Pattern.MCAR, seed) for seed, t in enumerate(targets)
            )
            yield name, _geometric_mean(list(map(self.against_pooled, trials)))

    def quarter(self, folder: str) -> Lines:
        """Use the numeric columns of those tables that have at least six."""
        for name, frame in self._tables(folder, MISSFOREST_ROWS):
            columns = [own for own in _numeric_columns(frame) if frame[own].nunique() > 1]
            if len(columns) >= 6:
                trials = (Trial.of_cells(frame[columns], seed) for seed in range(self.splits))
                yield name, _geometric_mean(list(map(self.against_missforest, trials)))

    def categories(self) -> Lines:
        real = self.data / "real"
        reading: dict[str, Any] = {"names": ADULT.split(), "skipinitialspace": True}
        frames = {
            "adult-train": pd.read_csv(
                real / "adult-train.csv.gz", dtype=str, na_values="?", **reading
            ),
            "credit_data": pd.read_csv(real / "credit_data.csv", dtype=str).drop(
                columns="rownames"
            ),
        }
        for name, targets in CATEGORIES.items():
            for target in targets:
                seeds = range(self.splits)
                trials = (Trial.of_column(frames[name], target, Pattern.MCAR, s) for s in seeds)
                yield f"{name} {target}", pd.DataFrame(list(map(self.share_right, trials))).mean()

    def hospitals(self) -> Lines:
        """Return the error of each hospital with the other three's help, over its error alone."""
        paths = [self.data / "real" / "heart" / f"processed.{name}.data" for name in HOSPITALS]
        texts = [pd.read_csv(path, names=HEART.split(), na_values="?") for path in paths]
        # One of the files has a header.
        tables = [own[own["age"] != "(age)"].astype(float).reset_index(drop=True) for own in texts]
        # These files write 0 for a blood pressure or cholesterol that was not measured.
        tables = [own.replace({"trestbps": 0, "chol": 0}, np.nan) for own in tables]
        for name, frame in zip(HOSPITALS[:3], tables, strict=False):
            others, runs = [own for own in tables if own is not frame], []
            for seed in range(self.splits):
                hidden = frame.notna() & (np.random.default_rng(seed).random(frame.shape) < 0.2)
                hidden[frame.columns.drop(HEART_TARGETS)] = False
                trial = Trial(frame, hidden, list(frame.columns), seed)
                alone = trial.error(trial.alone(ALL_ROWS), ALL_ROWS)
                partners = {"three partners": others, "one with their rows": [pd.concat(others)]}
                runs.append(
                    {k: trial.whole_job(ALL_ROWS, v)[0] / alone for k, v in partners.items()}
                )
            yield name, _geometric_mean(runs)

    def _tables(self, folder: str, rows: int) -> Iterator[tuple[str, pd.DataFrame]]:
        for path in sorted((self.data / folder).glob("*.csv*")):
            frame = pd.read_csv(path, dtype=str).dropna()
            frame = frame.sample(min(rows, len(frame)), random_state=0, ignore_index=True)
            yield path.name.partition(".")[0], frame


def _geometric_mean(runs: Sequence[Figures] | Sequence[pd.Series]) -> pd.Series:
    return pd.DataFrame(runs).apply(np.log).mean().apply(np.exp)


PARTS: dict[str, Callable[[Experiment], Lines]] = {
    "mcar": lambda own: own.eight(Pattern.MCAR, own.against_pooled, own.against_bob),
    "mar": lambda own: own.eight(Pattern.MAR, own.against_pooled, own.against_bob),
    "mnar": lambda own: own.eight(Pattern.MNAR, own.against_pooled, own.against_bob),
    "further": lambda own: own.further("more"),
    "held-out": lambda own: own.further("held-out"),
    "unseen": lambda own: own.further("unseen"),
    "quarter": lambda own: own.quarter("more"),
    "quarter-eight": lambda own: own.quarter("paper"),
    "quarter-held-out": lambda own: own.quarter("held-out"),
    "categories": Experiment.categories,
    "minimum": lambda own: own.eight(Pattern.MCAR, own.against_no_minimum),
    "partners": lambda own: own.eight(Pattern.MCAR, own.against_one_partner),
    "hospitals": Experiment.hospitals,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--shares", nargs="+", choices=SHARES, default=list(SHARES), metavar="SHARE"
    )
    parser.add_argument("--splits", type=int, default=5, help="how many to average over")
    given = parser.parse_args()
    experiment = Experiment(given.data, given.splits, {own: SHARES[own] for own in given.shares})
    warnings.simplefilter("ignore")

    def show(name: str, figures: pd.Series) -> None:
        print(f"| {name} | {' | '.join(f'{figure:.3f}' for figure in figures)} |", flush=True)

    for part in given.parts:
        lines: list[pd.Series] = []
        for name, figures in PARTS[part](experiment):
            if not lines:
                print(f"\n| {part} | {' | '.join(figures.index)} |\n|---|{'--:|' * len(figures)}")
            lines.append(figures)
            show(name, figures)
        if lines:
            show("geometric mean", _geometric_mean(lines))


if __name__ == "__main__":
    main()
