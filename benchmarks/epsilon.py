"""Measure accuracy against epsilon, and print the tables of docs/differential-privacy.md.

DATA holds paper/NAME.csv.gz. The noise is the product's own, so it differs from run to run. The
fills come from the rules' cleartext references, to which the tests hold the protocols.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import TARGETS

from pdi.config.backends import Backend
from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.options import Options
from pdi.config.policy import DEFAULT_MIN_NEIGHBOURS, Policy
from pdi.config.reading import Reading
from pdi.frames.parties import table_of
from pdi.hooks import Request
from pdi.models.targets import bob_targets
from pdi.privacy.guard import Guard, Service
from pdi.rules.forest.reference import horizontal
from pdi.rules.joint import reference as joint

ROWS, GAPS, BOBS_VALUES = 10_000, 1000, 150


class Trial:
    """One random split of a table, in which Bob lacks `GAPS` values of one column."""

    def __init__(self, frame: pd.DataFrame, name: str, split: Split, seed: int) -> None:
        random = np.random.default_rng(seed)
        frame = frame.iloc[random.permutation(len(frame))[:ROWS]].reset_index(drop=True)
        self.name, self.split, self.truth = name, split, frame[name][:GAPS].to_numpy()
        frame[name] = frame[name].mask(frame.index < GAPS)
        if split is Split.HORIZONTAL:
            his, hers = frame[: GAPS + BOBS_VALUES], frame[GAPS + BOBS_VALUES :]
        else:
            others = list(random.permutation(frame.columns.drop(name)))
            his, hers = frame.drop(columns=others[::2]), frame[others[::2]]
        self.bob, self.alice = (table_of(own, "table", None, Reading()) for own in (his, hers))
        options = Options(split=split, columns=(name,))
        (self.target,) = bob_targets(self.bob, options, lambda *_: None)
        self.alone = self._error(self.target.completed(np.arange(GAPS), [None] * GAPS))
        self.predictors: dict[str, float] = {}
        """Vertically, the weights that the last search gave to Alice's columns."""

    def relative_error(self, policy: Policy) -> float:
        """Return the RMSE with Alice, over that of Bob's own model."""
        request = Request(
            split=self.split,
            access=Access.BLIND,
            protocol=Protocol.AUTO,
            backend=Backend.EMBEDDED,
            bob_rows=self.bob.rows,
            columns=tuple(self.bob.columns),
            searches=True,
            dry_run=False,
            targets=(self.name,),
            strategies=(Strategy.MEAN,),
        )
        guard, minimum = Guard(Service(policy, self.alice, self.split)), DEFAULT_MIN_NEIGHBOURS
        served, noise = guard.table_for(request, self.alice), guard.noise(request)
        if self.split is Split.VERTICAL:
            rules = joint.searched(served, self.bob, [self.target], minimum)
            self.predictors = dict(rules[self.name].predictors)
            fills = joint.filled(served, self.bob, [self.target], rules, minimum)[self.name]
            return self._error(fills) / self.alone
        return (
            self._error(horizontal(served, self.bob, self.target, minimum, noise)[1]) / self.alone
        )

    def _error(self, fills: object) -> float:
        return float(np.sqrt(np.mean(np.square(np.array(fills, float) - self.truth))))


def figures(trial: Trial, epsilons: list[float]) -> dict[tuple[str, str], float]:
    found = {("", "none"): trial.relative_error(Policy())}
    best = max(trial.predictors or trial.alice.columns, key=lambda n: trial.predictors.get(n, 0))
    policies: dict[str, Callable[[float], Policy]] = {
        "one": lambda epsilon: Policy(epsilon=epsilon, protect=(best,)),
        "all": lambda epsilon: Policy(epsilon=epsilon),
    }
    if trial.split is Split.HORIZONTAL:
        policies = {
            "one": lambda epsilon: Policy(epsilon=epsilon, max_models=1),
            "all": lambda epsilon: Policy(epsilon=epsilon, max_models=len(trial.alice.columns)),
        }
    for columns, policy in policies.items():
        found |= {(columns, f"{own:g}"): trial.relative_error(policy(own)) for own in epsilons}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("split", type=Split, choices=list(Split))
    parser.add_argument("--epsilon", type=float, nargs="+", default=[0.5, 1, 4, 8])
    parser.add_argument("--splits", type=int, default=3, help="random splits of each table")
    arguments = parser.parse_args()
    logs = {}
    for table, name in TARGETS.items():
        frame = pd.read_csv(arguments.data / "paper" / f"{table}.csv.gz")
        for seed in range(arguments.splits):
            trial = Trial(frame, name, arguments.split, seed)
            logs[table, seed] = pd.Series(figures(trial, arguments.epsilon)).apply(np.log)
    runs = pd.DataFrame(logs).T
    ratios = runs.groupby(level=0, sort=False).mean().apply(np.exp)
    worst, mean = ratios.max(), runs.mean().apply(np.exp)
    ratios.loc["geometric mean"], ratios.loc["worst table"] = mean, worst
    ratios.loc["worst run"] = runs.max().apply(np.exp)
    ratios.loc["gain kept"] = (1 - mean) / (1 - mean.iloc[0])
    print(ratios.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
