"""Measure how much of an exact horizontal job's gain a private one keeps, for several epsilons.

DATA holds paper/NAME.csv.gz. The noise is the product's own, so it differs from run to run.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import TARGETS

import pdi
from pdi.config.choices import Strategy
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.evidence.imputer import Imputer
from pdi.evidence.interface import Allowance
from pdi.evidence.private_model.method import PrivateModel
from pdi.evidence.private_model.release import ModelRelease
from pdi.frames.parties import table_of
from pdi.horizontal.model import Model
from pdi.privacy.store import NoiseStore

ROWS, GAPS, BOBS_VALUES = 10_000, 1000, 150


def model_of(alice: pd.DataFrame, epsilon: float = 4, only: str | None = None) -> Model:
    """With `only`, no other column gets a network."""
    table, policy = table_of(alice, "alice", None, Reading()), Policy(epsilon=epsilon)
    if only:
        policy = Policy(epsilon=epsilon, max_models=1, columns=(only, *alice.columns.drop(only)))
    release = ModelRelease(policy, NoiseStore(None, 1, ""), table)
    return release.model(Allowance("bob", tuple(table.columns)))


def imputer_of(bob: pd.DataFrame, models: Sequence[Model]) -> Imputer:
    table = table_of(bob, "bob", None, Reading())
    own = Imputer(table, {column.name: Strategy.MEAN for column in table.with_gaps(())})
    return PrivateModel().imputer(own, models) if models else own


def figures(frame: pd.DataFrame, name: str, seed: int, epsilons: list[float]) -> "pd.Series[float]":
    """Return the logarithm of each job's RMSE over Bob's alone, for one random split."""
    order = np.random.default_rng(seed).permutation(len(frame))
    frame = frame.iloc[order[:ROWS]].reset_index(drop=True)
    truth, frame[name] = frame[name][:GAPS].to_numpy(), frame[name].mask(frame.index < GAPS)
    bob, alice = frame[: GAPS + BOBS_VALUES], frame[GAPS + BOBS_VALUES :]

    def error(fills: object) -> float:
        return float(np.log(np.mean(np.square(np.array(fills, float) - truth))) / 2)

    def with_models(*models: Model) -> float:
        return error([text for _, text in sorted(imputer_of(bob, models).fills().items())])

    exact = pdi.simulate(alice=alice, bob=bob, split="horizontal", strategy="mean")
    found = {("exact", ""): error(exact.data[name][:GAPS])}
    for columns, only in (("one", name), ("all", None)):
        found |= {(columns, f"{e:g}"): with_models(model_of(alice, e, only)) for e in epsilons}
    return pd.Series(found) - with_models()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--epsilon", type=float, nargs="+", default=[0.5, 1, 4, 8])
    parser.add_argument("--splits", type=int, default=2, help="random splits of each table")
    arguments, logs = parser.parse_args(), {}
    warnings.simplefilter("ignore", pdi.PdiWarning)
    for table, name in TARGETS.items():
        frame = pd.read_csv(arguments.data / "paper" / f"{table}.csv.gz")
        for seed in range(arguments.splits):
            logs[table, seed] = figures(frame, name, seed, arguments.epsilon)
    runs = pd.DataFrame(logs).T
    ratios = runs.groupby(level=0, sort=False).mean().apply(np.exp)
    worst, mean = ratios.max(), runs.mean().apply(np.exp)
    ratios.loc["geometric mean"], ratios.loc["worst table"] = mean, worst
    ratios.loc["worst run"] = runs.max().apply(np.exp)
    ratios.loc["gain kept"] = (1 - mean) / (1 - mean.iloc[0])
    print(ratios.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
