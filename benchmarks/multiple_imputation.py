"""Whether `--draws` gives honest inference, measured on the cleartext reference.

    python benchmarks/multiple_imputation.py simulate [--replications N] [PART OF A SCENARIO'S NAME]
    python benchmarks/multiple_imputation.py tables DIRECTORY

`simulate` makes tables from a known regression, removes values, draws five filled tables, fits the
regression to each and applies Rubin's rules. It does so with pdi, with pdi's model on Bob's table
alone, and with a Bayesian regression on both tables pooled. `tables` hides each fifth of the cells
of public tables in turn, and compares the drawn cells with the true ones.
docs/multiple-imputation.md has the results.
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from imputation_regressions import analysis, pooled
from imputation_scenarios import BOB_ROWS, SCENARIOS, VERTICAL_ROWS, Scenario, sample
from imputation_tables import DRAWS, compare_tables, table_of

from pdi.arrays import Floats
from pdi.config.backends import Backend
from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.policy import Policy
from pdi.evaluation.rubin import pool
from pdi.hooks import Noise, Request
from pdi.privacy.guard import Service
from pdi.rules.posterior import reference
from pdi.rules.posterior.sampler import Drawn, Sampler
from pdi.tables.table import Table

ALONE_REPLICATIONS = 100
"""Bob alone is needed only for the width of his intervals, which takes fewer."""


def numeric_table(values: Floats, prefix: str) -> Table:
    return table_of(
        {
            f"{prefix}{place}": [f"{value:.4f}".replace("nan", "") for value in column]
            for place, column in enumerate(values.T.tolist())
        }
    )


def filled(bob: Floats, draws: Iterator[Drawn]) -> Iterator[Floats]:
    for drawn in draws:
        table = bob.copy()
        for name, texts in drawn.items():
            column = table[:, int(name[1:])]
            column[np.isnan(column)] = texts.astype(float)
        yield table


def with_alice(scenario: Scenario, alice: Floats, bob: Table, seed: int) -> Iterator[Drawn]:
    hers, noise = numeric_table(alice, "a" if scenario.split == "vertical" else "c"), None
    if scenario.epsilon:
        hers, noise = noised(hers, Split(scenario.split), scenario.epsilon, bob)
    if scenario.split == "vertical":
        return reference.vertical(hers, bob, seed)
    return reference.horizontal(
        hers, bob, seed, effective_rows=noise.effective_rows if noise else None
    )


def noised(alice: Table, split: Split, epsilon: float, bob: Table) -> tuple[Table, Noise]:
    """Return the table that Alice serves under differential privacy, with fresh noise."""
    request = Request(
        split=split,
        access=Access.BLIND,
        protocol=Protocol.BATCH,
        backend=Backend.EMBEDDED,
        bob_rows=bob.rows,
        columns=tuple(bob.columns) if split is Split.HORIZONTAL else (),
        searches=True,
        dry_run=False,
        strategies=(Strategy.SAMPLE,),
    )
    release = Service(Policy(epsilon=epsilon), alice, split).release
    assert release is not None
    return release.table_for(request), release.noise(request)


def replicate(scenario: Scenario, number: int) -> tuple[float, Floats]:
    """Return the estimate from the whole table, and (methods, draws, estimate and error)."""
    random = np.random.default_rng([number, *scenario.name.encode()])
    alice, bob, whole = sample(scenario, random)
    table = numeric_table(bob, "c")
    methods = [
        filled(bob, with_alice(scenario, alice, table, number)),
        pooled(scenario, alice, bob, random),
    ]
    if number < ALONE_REPLICATIONS:
        names = [column.name for column in table.with_gaps(())]
        methods.append(filled(bob, Sampler(table, names).draws(random)))
    fits = np.full((3, DRAWS, 2), np.nan)
    fits[: len(methods)] = [
        [analysis(scenario, own) for own in itertools.islice(method, DRAWS)] for method in methods
    ]
    return analysis(scenario, whole)[0], fits


def simulate(scenario: Scenario, replications: int) -> str:
    """Bias is measured against each replication's whole table, which removes much of the noise."""
    found = [replicate(scenario, number) for number in range(replications)]
    wholes, fits = (np.array(part) for part in zip(*found, strict=True))
    rows = VERTICAL_ROWS if scenario.split == "vertical" else BOB_ROWS
    results = [
        pool([tuple(fit) for fit in own], df_complete=rows - scenario.covariates - 1)
        for own in fits.transpose(1, 2, 3, 0)
    ]
    cells = list[str]()
    for result in results[:2]:
        errors: pd.Series[float] = 100 * (result["estimate"] - wholes) / (scenario.truth or 1)
        covered = (result["low"] <= scenario.truth) & (scenario.truth <= result["high"])
        cells += [
            f"{errors.mean():+.1f} ± {errors.std() / np.sqrt(replications):.1f}",
            f"{100 * covered.mean():.1f}",
        ]
    ours, both, alone = (result["high"] - result["low"] for result in results)
    cells += [
        f"{ours[alone.notna()].mean() / alone.mean():.2f}",
        f"{ours.mean() / both.mean():.2f}",
    ]
    return f"| {scenario.name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    simulation = commands.add_parser("simulate")
    simulation.add_argument("--replications", type=int, default=500)
    simulation.add_argument("names", nargs="*", default=[""])
    commands.add_parser("tables").add_argument("directory", type=Path)
    arguments = parser.parse_args()
    if arguments.command == "tables":
        compare_tables(arguments.directory)
        return
    print("| Scenario | Bias | Coverage | Pooled: bias | coverage | Width / alone | / pooled |")
    print("|---" + "|--:" * 6 + "|")
    for scenario in SCENARIOS:
        if any(name in scenario.name for name in arguments.names):
            print(simulate(scenario, arguments.replications), flush=True)


if __name__ == "__main__":
    main()
