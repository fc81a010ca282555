"""Repeat the paper's accuracy experiment, and print the tables of docs/accuracy.md.

Usage: python benchmarks/accuracy.py DATA [PART ...]

DATA holds paper/NAME.csv.gz, real/adult-train.csv.gz and real/credit_data.csv. A tenth of one
column is hidden. Bob gets a random half of the other columns, or of the rows. pdi's figures come
from the cleartext reference, which tests/test_search.py holds equal to the protocols.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from pdi.arrays import Array, Floats, Mask
from pdi.config.choices import Pattern, Split
from pdi.config.options import Options
from pdi.evaluation.patterns import hidden_rows
from pdi.models.targets import Target, bob_targets
from pdi.rules.forest.reference import horizontal
from pdi.rules.nearest.reference import vertical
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
SPLITS = 5
SHARES = {"V": 1.0, "H": 0.5, "5%": 0.05}
Figures = dict[str, float]
Spoil = Callable[[pd.DataFrame], pd.DataFrame]


class Trial:
    """One table with some values hidden, and one way to split it."""

    def __init__(self, frame: pd.DataFrame, target: str, pattern: Pattern, seed: int) -> None:
        self.frame, self.target, self.random = frame, target, np.random.default_rng(seed)
        self.gaps = np.zeros(len(frame), bool)
        self.gaps[hidden_rows(_table(frame), target, pattern, 0.1, self.random)] = True
        self.holed = frame.assign(**{target: frame[target].mask(self.gaps)})
        others = self.random.permutation(frame.columns.drop(target))
        self.his, self.hers = (
            [*others[: len(others) // 2], target],
            list(others[len(others) // 2 :]),
        )
        self.order = self.random.random(len(frame))

        self._models: dict[float, tuple[Table, Target]] = {}

    def fills(
        self, share: float, spoil: Spoil = lambda hers: hers, least: int = 0
    ) -> tuple[Array, Array]:
        """Return pdi's fills and those of Bob's own model, when he has this share of the rows."""
        split, rows = Split.VERTICAL if share == 1 else Split.HORIZONTAL, self.order < share
        his, hers = (
            (self.holed[self.his], self.holed[self.hers])
            if share == 1
            else (self.holed[rows], self.holed[~rows])
        )
        if share not in self._models:
            options = Options(split=split, columns=(self.target,))
            self._models[share] = (
                (bob := _table(his)),
                bob_targets(bob, options, lambda *_: None)[0],
            )
        bob, target = self._models[share]
        assert target.model is not None
        search = vertical if share == 1 else horizontal
        together = search(_table(spoil(hers)), bob, target, least)[1]
        hidden = self.gaps[his.index[target.column.gaps]]
        return np.array(together)[hidden], np.array(target.model.alone(target.column.gaps))[hidden]

    def imputed(self, imputer: Any, columns: list[str], rows: Mask) -> Floats:
        """Run one of scikit-learn's imputers on part of the standardised table."""
        part = self.holed.loc[rows, columns].astype(float)
        centre, spread = part.mean(), part.std().replace(0, 1)
        scaled = ((part - centre) / spread).to_numpy()
        filled = imputer.fit(scaled).transform(scaled[self.gaps[rows]])[
            :, columns.index(self.target)
        ]
        return np.asarray(filled * spread[self.target] + centre[self.target])

    def boosted(self) -> Floats:
        inputs, values = (
            self.frame.drop(columns=self.target).astype(float),
            self.frame[self.target].astype(float),
        )
        model = HistGradientBoostingRegressor(random_state=0).fit(
            inputs[~self.gaps], values[~self.gaps]
        )
        return np.asarray(model.predict(inputs[self.gaps]))

    def error(self, fills: Array, share: float = 1.0) -> float:
        truth = self.frame[self.target][self.gaps & (self.order < share)].astype(float)
        return float(np.sqrt(np.mean(np.square(fills.astype(float) - truth))))


def _table(frame: pd.DataFrame) -> Table:
    with tempfile.TemporaryDirectory() as directory:
        frame.to_csv(path := Path(directory, "table.csv"), index=False)
        return read_table(path, None)


def against_pooled(trial: Trial) -> Figures:
    """Each RMSE over that of pooled 5-NN on the same gaps."""
    everything, everyone = list(trial.frame.columns), np.ones(len(trial.frame), bool)
    pooled = trial.imputed(KNNImputer(), everything, everyone)
    others = {
        "IterativeImputer": trial.imputed(IterativeImputer(max_iter=1), everything, everyone),
        "boosting": trial.boosted(),
    }
    figures = {name: trial.error(fills) / trial.error(pooled) for name, fills in others.items()}
    for label, share in SHARES.items():
        columns = trial.his if share == 1 else everything
        fills = {"5-NN": trial.imputed(KNNImputer(), columns, trial.order < share)}
        fills["pdi"], fills["model"] = trial.fills(share)
        base = trial.error(pooled[trial.order[trial.gaps] < share], share)
        figures |= {f"{label} {name}": trial.error(f, share) / base for name, f in fills.items()}
    return figures


def against_no_minimum(trial: Trial) -> Figures:
    """Each RMSE with --min-neighbours over that without."""
    figures: Figures = {}
    for label, share in SHARES.items():
        errors = {
            least: trial.error(trial.fills(share, least=least)[0], share) for least in (0, 5, 20)
        }
        figures |= {f"{label} K={least}": errors[least] / errors[0] for least in (5, 20)}
    return figures


def against_bob(trial: Trial) -> Figures:
    """Each RMSE over that of Bob's own model, when Alice's data is useless or misleading."""

    def noise(hers: pd.DataFrame) -> pd.DataFrame:
        return hers.apply(lambda column: trial.random.permutation(column.to_numpy()))

    def shifted(hers: pd.DataFrame) -> pd.DataFrame:
        numbers = hers.astype(float)
        steps = trial.random.choice([-1, 1], hers.shape[1]) * numbers.std()
        return pd.DataFrame(1.3 * numbers - 0.3 * numbers.mean() + steps).round(8)

    cases = {
        "V noise": (trial.fills(1, noise), 1.0),
        "H noise": (trial.fills(0.5, noise), 0.5),
        "H shifted": (trial.fills(0.5, shifted), 0.5),
    }
    return {
        name: trial.error(pdi, share) / trial.error(alone, share)
        for name, ((pdi, alone), share) in cases.items()
    }


def share_right(trial: Trial) -> Figures:
    figures: Figures = {}
    for label, share in SHARES.items():
        truth = trial.frame[trial.target][trial.gaps & (trial.order < share)].to_numpy()
        fills = trial.fills(share)
        figures[f"{label} pdi"], figures[f"{label} model"] = (
            float(np.mean(f == truth)) for f in fills
        )
    return figures


def numeric(
    data: Path, pattern: Pattern, measure: Callable[[Trial], Figures]
) -> Iterator[tuple[str, pd.Series]]:
    rows = []
    for name, target in TARGETS.items():
        frame = pd.read_csv(data / "paper" / f"{name}.csv.gz", dtype=str)
        runs = pd.DataFrame(
            [measure(Trial(frame, target, pattern, seed)) for seed in range(SPLITS)]
        )
        rows.append(runs.apply(np.log).mean())
        yield name, rows[-1].apply(np.exp)
    yield "geometric mean", pd.DataFrame(rows).mean().apply(np.exp)


def categorical(data: Path) -> Iterator[tuple[str, pd.Series]]:
    frames = {
        "adult-train": pd.read_csv(
            data / "real/adult-train.csv.gz",
            names=ADULT.split(),
            dtype=str,
            skipinitialspace=True,
            na_values="?",
        ),
        "credit_data": pd.read_csv(data / "real/credit_data.csv", dtype=str).drop(
            columns="rownames"
        ),
    }
    for name, targets in CATEGORIES.items():
        for target in targets:
            runs = [
                share_right(Trial(frames[name], target, Pattern.MCAR, seed))
                for seed in range(SPLITS)
            ]
            yield f"{name} {target}", pd.DataFrame(runs).mean()


PARTS: dict[str, Callable[[Path], Iterator[tuple[str, pd.Series]]]] = {
    "mcar": lambda data: numeric(data, Pattern.MCAR, against_pooled),
    "mar": lambda data: numeric(data, Pattern.MAR, against_pooled),
    "mnar": lambda data: numeric(data, Pattern.MNAR, against_pooled),
    "spoilt": lambda data: numeric(data, Pattern.MCAR, against_bob),
    "minimum": lambda data: numeric(data, Pattern.MCAR, against_no_minimum),
    "categories": categorical,
}


def main(data: str, *parts: str) -> None:
    warnings.simplefilter("ignore")
    for part in parts or PARTS:
        for number, (name, figures) in enumerate(PARTS[part](Path(data))):
            if not number:
                print(f"\n| {part} | {' | '.join(figures.index)} |\n|---|{'--:|' * len(figures)}")
            print(f"| {name} | {' | '.join(f'{figure:.3f}' for figure in figures)} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(PARTS):
        sys.exit(f"{__doc__}\nParts: {', '.join(PARTS)}")
    main(*sys.argv[1:])
