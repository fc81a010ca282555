"""Measure how often 95% intervals cover after a private horizontal job, with Alice's defaults.

Each replication draws Bob's table afresh. Alice's table and noise, which take longer, serve a few
replications each. The outcome y depends on x, z and w.
"""

import argparse
import functools
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from epsilon import imputer_of, model_of
from scipy import stats

from pdi.arrays import Floats
from pdi.horizontal.model import Model

DRAWS, BOBS_PER_ALICE = 20, 5


@dataclass(frozen=True)
class Scenario:
    outcome: str = "linear"
    gaps: str = "y"
    known: int = 0
    """How many of Bob's cells in that column are known."""
    her_slope: float = 0.5
    """On x. Bob's is always 0.5."""
    her_gaps: float = 0.0
    """The share of her cells that are missing."""


SCENARIOS = {
    "empty outcome": Scenario(),
    "empty covariate": Scenario(gaps="x"),
    "empty skewed outcome": Scenario("skewed"),
    "empty curved outcome": Scenario("curved"),
    "empty yes/no outcome": Scenario("binary"),
    "empty outcome, gaps at Alice": Scenario(her_gaps=0.3),
    "8 known values": Scenario(known=8),
    "her slope is the same": Scenario(known=250),
    "her slope is 0.4": Scenario(known=250, her_slope=0.4),
    "curved outcome": Scenario("curved", known=250),
}


def population(rows: int, outcome: str, slope: float, random: np.random.Generator) -> pd.DataFrame:
    z, w, errors = random.normal(size=(3, rows))
    x = 0.5 * z + random.normal(0, 0.87, rows)
    index = slope * x + 0.4 * z - 0.3 * w
    y = {
        "linear": 10 + index + 0.7 * errors,
        "skewed": np.exp(3 + (index + 0.7 * errors) / 2),
        "curved": 10 + index + 0.5 * z * w + 0.4 * np.abs(x) + 0.4 * errors,
        "binary": 1.0 * (2 * index - 1 > random.logistic(size=rows)),
    }[outcome]
    return pd.DataFrame({"x": x, "z": z, "w": w, "y": y}).round(3)


def analysis(frame: pd.DataFrame, column: str) -> Floats:
    """Return the estimates, and then the variances, of the column's mean and y's slope on x."""
    terms, y = np.column_stack((frame[["x", "z", "w"]], np.ones(len(frame)))), frame["y"].to_numpy()
    slopes, inverse = np.zeros(4), np.linalg.inv(terms.T @ terms)
    for _ in range(8 if (binary := set(y) == {0, 1}) else 1):
        fit = 1 / (1 + np.exp(-terms @ slopes)) if binary else terms @ slopes
        inverse = np.linalg.inv(terms.T * (fit * (1 - fit)) @ terms) if binary else inverse
        slopes += inverse @ terms.T @ (y - fit)
    pulls = terms @ inverse[0] * (y - (fit if binary else terms @ slopes))
    own = frame[column]
    return np.array([[own.mean(), slopes[0]], [own.var() / len(own), pulls @ pulls]])


@functools.cache
def her_model(rows: int, outcome: str, slope: float, gaps: float, number: int) -> Model:
    random = np.random.default_rng(number)
    alice = population(rows, outcome, slope, random)
    return model_of(alice.mask(random.random(alice.shape) < gaps))


def replication(scenario: Scenario, model: Model, his: int, random: np.random.Generator) -> Floats:
    """Return the estimates and the half-widths of their intervals, by Rubin's rules."""
    bob = population(his, scenario.outcome, 0.5, random)
    bob.loc[scenario.known :, scenario.gaps] = np.nan
    found = []
    for fills in islice(imputer_of(bob, [model]).draws(None), DRAWS):
        bob.loc[scenario.known :, scenario.gaps] = [float(fills[cell]) for cell in sorted(fills)]
        found.append(analysis(bob, scenario.gaps))
    estimates, variances = np.stack(found, axis=1)
    within, between = variances.mean(axis=0), (1 + 1 / DRAWS) * estimates.var(axis=0, ddof=1)
    quantiles = stats.t.ppf(0.975, (DRAWS - 1) * (1 + within / between) ** 2)
    return np.array([estimates.mean(axis=0), quantiles * np.sqrt(within + between)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SCENARIOS), metavar="SCENARIO")
    parser.add_argument("--alice", type=int, default=5000, help="her rows")
    parser.add_argument("--bob", type=int, default=1000, help="his rows")
    parser.add_argument("--replications", type=int, default=200)
    arguments, random = parser.parse_args(), np.random.default_rng()
    print(f"{'mean, then slope':30}", *(f"{h:>8}" for h in ("covered", "bias", "width") * 2))
    for name in arguments.names:
        scenario = SCENARIOS[name]
        truth = analysis(population(1_000_000, scenario.outcome, 0.5, random), scenario.gaps)[0]
        hers = arguments.alice, scenario.outcome, scenario.her_slope, scenario.her_gaps
        models = (her_model(*hers, n // BOBS_PER_ALICE) for n in range(arguments.replications))
        runs = np.array([replication(scenario, model, arguments.bob, random) for model in models])
        errors, halves = runs[:, 0] - truth, runs[:, 1]
        figures = np.mean([np.abs(errors) <= halves, errors, 2 * halves], axis=1).T
        print(f"{name:30}", *(f"{figure:8.3f}" for figure in figures.ravel()), flush=True)


if __name__ == "__main__":
    main()
