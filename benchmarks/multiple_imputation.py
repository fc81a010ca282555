"""Whether `--draws` gives honest inference, measured on the cleartext reference.

    python benchmarks/multiple_imputation.py simulate [--replications N] [PATTERN OF SCENARIOS]
    python benchmarks/multiple_imputation.py tables DIRECTORY

`simulate` makes tables from a known regression, removes values, draws five filled tables, fits the
regression to each and applies Rubin's rules. It does so with pdi, with pdi's model on Bob's table
alone, and with a Bayesian regression on both tables pooled. `tables` hides each fifth of the cells
of public tables in turn, and compares the drawn cells with the true ones.
docs/multiple-imputation.md has the results.
"""

import argparse
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from imputation_regressions import analysis, pooled
from imputation_scenarios import BOB_ROWS, SCENARIOS, VERTICAL_ROWS, VISITS, Scenario, sample
from imputation_tables import DRAWS, compare_tables, table_of

from pdi.arrays import Floats
from pdi.evaluation.rubin import pool
from pdi.models.relay import Relay
from pdi.rules.posterior import reference
from pdi.rules.posterior.sampler import Drawn, Sampler
from pdi.tables.table import Table

LOG_SPREAD = 1.2
ALONE_REPLICATIONS = 50
"""Bob alone is needed only for the width of his intervals, which takes fewer."""


def numeric_table(scenario: Scenario, values: Floats, prefix: str) -> Table:
    """Log-normal columns are analysed as logarithms, but pdi is not told so."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    ids = rows // VISITS if scenario.twist == "clustered" else rows
    if scenario.twist == "log-normal":
        values = 1000 * np.exp(LOG_SPREAD * values)
    table = table_of(
        {
            f"{prefix}{place}": [f"{value:.4f}".replace("nan", "") for value in column]
            for place, column in enumerate(values[rows].T.tolist())
        }
    )
    return replace(table, ids=list(map(str, ids)), key=("id",))


def filled(scenario: Scenario, bob: Floats, draws: Iterator[Drawn]) -> Iterator[Floats]:
    for drawn in draws:
        table = bob.copy()
        for name, texts in drawn.items():
            column, values = table[:, int(name[1:])], texts.astype(float)
            if scenario.twist == "log-normal":
                values = np.log(np.maximum(values, 1e-4) / 1000) / LOG_SPREAD
            column[np.isnan(column)] = values
        yield table


def with_partners(
    scenario: Scenario, partners: list[Floats], bob: Table, seed: int
) -> Iterator[Drawn]:
    if scenario.split == "horizontal":
        tables = [numeric_table(scenario, own, "c") for own in partners]
        return reference.horizontal(tables, bob, seed)
    relay = Relay() if len(partners) > 1 else None
    for own in partners:
        draws = reference.vertical(numeric_table(scenario, own, "a"), bob, seed, relay=relay)
    return draws


def replicate(scenario: Scenario, number: int) -> tuple[float, Floats]:
    """Return the estimate from the whole table, and (methods, draws, estimate and error)."""
    random = np.random.default_rng([number, *scenario.name.encode()])
    partners, bob, whole = sample(scenario, random)
    table = numeric_table(scenario, bob, "c")
    methods = {0: filled(scenario, bob, with_partners(scenario, partners, table, number))}
    if not scenario.partners and scenario.twist not in ("clustered", "Cox"):
        methods[1] = pooled(scenario, partners[0], bob, random)
    if number < ALONE_REPLICATIONS:
        names = [column.name for column in table.with_gaps(())]
        methods[2] = filled(scenario, bob, Sampler(table, names).draws(random))
    fits = np.full((3, DRAWS, 2), np.nan)
    for place, method in methods.items():
        fits[place] = [analysis(scenario, own) for own in itertools.islice(method, DRAWS)]
    return analysis(scenario, whole)[0], fits


def simulate(scenario: Scenario, replications: int) -> str:
    """Bias is measured against each replication's whole table, which removes much of the noise."""
    found = [replicate(scenario, number) for number in range(replications)]
    wholes, fits = (np.array(part) for part in zip(*found, strict=True))
    rows = VERTICAL_ROWS if scenario.split == "vertical" else BOB_ROWS
    rows //= VISITS if scenario.twist == "clustered" else 1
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
            f"{100 * covered.where(errors.notna()).mean():.1f}",
        ]
    ours, both, alone = (result["high"] - result["low"] for result in results)
    cells += [
        f"{ours[alone.notna()].mean() / alone.mean():.2f}",
        f"{ours.mean() / both.mean():.2f}",
    ]
    return f"| {scenario.name} | {' | '.join('' if 'nan' in cell else cell for cell in cells)} |"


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
        if any(re.search(name, scenario.name) for name in arguments.names):
            print(simulate(scenario, arguments.replications), flush=True)


if __name__ == "__main__":
    main()
