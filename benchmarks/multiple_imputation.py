"""Whether `--draws` gives honest inference, measured on the cleartext reference.

    python benchmarks/multiple_imputation.py simulate [--replications N] [PART OF A SCENARIO'S NAME]
    python benchmarks/multiple_imputation.py tables DIRECTORY

`simulate` makes tables from a known regression, removes values, draws five filled tables, fits the
regression to each and applies Rubin's rules. It does so with pdi, with pdi's model on Bob's table
alone, and with a Bayesian regression on both tables pooled. `tables` hides a fifth of the cells of
public tables, and compares the drawn cells with the hidden ones. docs/multiple-imputation.md has
the results.
"""

import argparse
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from pdi.arrays import Floats
from pdi.config.backends import Backend
from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.evaluation.rubin import pool
from pdi.hooks import Noise, Request
from pdi.privacy.guard import Service
from pdi.rules.posterior import reference
from pdi.rules.posterior.sampler import Drawn, Sampler
from pdi.tables.sheet import Format, Sheet
from pdi.tables.table import Table, table_from
from pdi.tables.texts import Texts

DRAWS = 5
ALONE_REPLICATIONS = 100
"""Bob alone is needed only for the width of his intervals, which takes fewer."""
VERTICAL_ROWS, BOB_ROWS, ALICE_ROWS = 500, 200, 2000
CORRELATION, EXPLAINED, RELIABILITY, INTERACTION = 0.3, 0.6, 0.7, 0.3
Y, X = 0, 1
"""The places of the outcome and of the covariate whose slope is judged."""


@dataclass(frozen=True)
class Scenario:
    split: str
    covariates: int
    gaps: str
    """In y, in x, or in three columns."""
    cause: str = "MAR"
    """MCAR; MAR, which here means by y or x, whichever is complete; or also by Alice's column."""
    twist: str = ""
    epsilon: float | None = None

    @property
    def name(self) -> str:
        noise = f"epsilon {self.epsilon:g}" if self.epsilon else ""
        parts = (self.split, str(self.covariates), self.gaps, self.cause, self.twist, noise)
        return ", ".join(filter(None, parts))

    @property
    def slope(self) -> float:
        count = self.covariates
        return float(np.sqrt(EXPLAINED / (count + count * (count - 1) * CORRELATION)))

    @property
    def truth(self) -> float:
        special = {"binary": 2 * self.slope, "interaction": INTERACTION, "shifted": 0.0}
        return special.get(self.twist, self.slope)

    @property
    def incomplete(self) -> list[int]:
        return {"y": [Y], "x": [X], "three": [Y, X, X + 1]}[self.gaps]


SCENARIOS = [
    Scenario("vertical", 1, "y"),
    Scenario("vertical", 3, "y", "MCAR"),
    Scenario("vertical", 3, "y"),
    Scenario("vertical", 3, "x"),
    Scenario("vertical", 8, "y"),
    Scenario("vertical", 3, "y", "by Alice"),
    Scenario("vertical", 3, "y", twist="binary"),
    Scenario("vertical", 3, "x", twist="binary"),
    Scenario("vertical", 3, "y", twist="skewed"),
    Scenario("vertical", 3, "x", twist="skewed"),
    Scenario("vertical", 3, "y", twist="interaction"),
    Scenario("vertical", 3, "x", twist="interaction"),
    Scenario("vertical", 3, "three"),
    Scenario("horizontal", 3, "x"),
    Scenario("horizontal", 8, "y"),
    Scenario("horizontal", 3, "y", twist="shifted"),
    Scenario("horizontal", 3, "y", twist="other slopes"),
    Scenario("horizontal", 3, "y", twist="binary"),
    Scenario("horizontal", 3, "x", twist="skewed"),
    Scenario("horizontal", 3, "y", twist="interaction"),
    Scenario("horizontal", 3, "x", twist="interaction"),
    Scenario("horizontal", 3, "three"),
    Scenario("vertical", 3, "y", epsilon=4),
    Scenario("horizontal", 3, "x", epsilon=4),
]


def population(
    scenario: Scenario, rows: int, random: np.random.Generator, *, hers: bool = False
) -> Floats:
    """Return (rows, y and the covariates)."""
    covariates = np.sqrt(1 - CORRELATION) * random.standard_normal((rows, scenario.covariates))
    covariates += np.sqrt(CORRELATION) * random.standard_normal((rows, 1))
    if scenario.twist == "skewed":  # log-normal with a skewness of 3.7, and then standardised
        covariates[:, 0] = (np.exp(0.8 * covariates[:, 0] - 0.32) - 1) / np.sqrt(np.expm1(0.64))
    means = scenario.slope * covariates.sum(axis=1)
    if scenario.twist == "interaction":
        means += INTERACTION * covariates[:, 0] * covariates[:, 1]
    if hers:
        means += {"shifted": 0.5, "other slopes": 0.2 * covariates[:, 0]}.get(scenario.twist, 0)
    outcome = means + np.sqrt(1 - EXPLAINED) * random.standard_normal(rows)
    if scenario.twist == "binary":
        outcome = (random.random(rows) < expit(2 * means)).astype(float)
    return np.column_stack((outcome, covariates))


def sample(scenario: Scenario, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Return Alice's table, Bob's, and his before values were removed."""
    vertical = scenario.split == "vertical"
    whole = population(scenario, VERTICAL_ROWS if vertical else BOB_ROWS, random).round(4)
    scores, bob = (whole - whole.mean(axis=0)) / whole.std(axis=0), whole.copy()
    if vertical:  # two noisy measures of each incomplete column, and two columns of noise
        signals = np.pad(RELIABILITY * scores[:, scenario.incomplete * 2], ((0, 0), (0, 2)))
        alice = signals + np.sqrt(1 - RELIABILITY**2) * random.standard_normal(signals.shape)
    else:
        alice = population(scenario, ALICE_ROWS, random, hers=True)
    for column in scenario.incomplete:
        logits = scores[:, -1] - 0.8 if scenario.gaps == "three" else scores[:, 1 - column]
        logits = logits * (scenario.cause != "MCAR")
        if scenario.cause == "by Alice":
            logits = logits + alice[:, 0]
        bob[random.random(len(bob)) < expit(logits), column] = np.nan
    return alice.round(4), bob, whole


def analysis(scenario: Scenario, table: Floats) -> tuple[float, float]:
    """Return the estimate that the scenario judges, and its standard error."""
    outcome, terms, judged = table[:, Y], table.copy(), X
    terms[:, Y] = 1
    if scenario.twist == "shifted":
        terms, judged = terms[:, :1], 0
    elif scenario.twist == "interaction":
        terms, judged = np.column_stack((terms, table[:, X] * table[:, X + 1])), -1
    fit = logistic if scenario.twist == "binary" else linear
    estimates, covariance = fit(terms, outcome)
    return float(estimates[judged]), float(np.sqrt(covariance[judged, judged]))


def linear(terms: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    inverse = np.linalg.inv(terms.T @ terms)
    estimates = inverse @ (terms.T @ outcome)
    return estimates, inverse * np.square(outcome - terms @ estimates).sum() / -np.diff(terms.shape)


def logistic(terms: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    estimates = np.zeros(terms.shape[1])
    for _ in range(7):
        chances = expit(terms @ estimates)
        inverse = np.linalg.inv(terms.T * (chances * (1 - chances)) @ terms)
        estimates = estimates + inverse @ (terms.T @ (outcome - chances))
    return estimates, inverse


def pooled(
    scenario: Scenario, alice: Floats, bob: Floats, random: np.random.Generator
) -> Iterator[Floats]:
    """Chain Bayesian linear or logistic regressions on both tables, with an intercept per site.
    The model of y is told of an interaction, which pdi has to find."""
    if scenario.split == "vertical":
        table = np.hstack((bob, alice))
    else:
        sites = np.repeat([0.0, 1.0], [len(bob), len(alice)])
        table = np.column_stack((np.vstack((bob, alice)), sites))
    missing = np.isnan(table)
    table = np.where(missing, np.nanmean(table, axis=0), table)
    while True:
        for column in scenario.incomplete * (5 if scenario.gaps == "three" else 1):
            terms, gaps = table.copy(), missing[:, column]
            terms[:, column] = 1
            if (scenario.twist, column) == ("interaction", Y):
                terms = np.column_stack((terms, table[:, X] * table[:, X + 1]))
            table[gaps, column] = _posterior_draw(
                terms[~gaps],
                table[~gaps, column],
                terms[gaps],
                random,
                binary=(scenario.twist, column) == ("binary", Y),
            )
        yield table[: len(bob), : bob.shape[1]]


def _posterior_draw(
    terms: Floats, outcome: Floats, wanted: Floats, random: np.random.Generator, *, binary: bool
) -> Floats:
    estimates, covariance = (logistic if binary else linear)(terms, outcome)
    errors = np.linalg.cholesky(covariance) @ random.standard_normal(len(estimates))
    if binary:
        return np.where(random.random(len(wanted)) < expit(wanted @ (estimates + errors)), 1.0, 0.0)
    freedom = len(outcome) - len(estimates)
    scale = np.sqrt(freedom / random.chisquare(freedom))
    deviation = scale * np.sqrt(np.square(outcome - terms @ estimates).sum() / freedom)
    return np.asarray(
        wanted @ (estimates + scale * errors) + deviation * random.standard_normal(len(wanted))
    )


def table_of(columns: Mapping[str, list[str]]) -> Table:
    cells = [Texts.of(texts) for texts in columns.values()]
    sheet = Sheet(
        source="a table",
        format=Format.TEXT,
        names=list(columns),
        cells=cells,
        places=np.arange(len(cells[0])),
        reading=Reading(),
        form={},
    )
    return table_from(sheet, None)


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


HIDDEN_SHARE = 0.2
MAX_TABLE_ROWS = 4000
TABLES = [
    "paper/wine_quality.csv.gz",
    "paper/cpu_act.csv.gz",
    "paper/house_8L.csv.gz",
    "real/penguins.csv",
    "real/credit_data.csv",
    "real/adult-train.csv.gz",
]


def split_table(path: Path, split: str, random: np.random.Generator) -> tuple[Table, Table, Table]:
    """Return Alice's table, Bob's with a fifth of all cells hidden, and his whole. Vertically they
    have alternate columns, and horizontally half the rows each."""
    frame = pd.read_csv(path, dtype=str).fillna("")
    frame = frame.sample(min(len(frame), MAX_TABLE_ROWS), random_state=random)
    if split == "vertical":
        alice, bob = frame.iloc[:, 1::2], frame.iloc[:, ::2]
    else:
        alice, bob = frame.iloc[1::2], frame.iloc[::2]
    holed = bob.mask(random.random(bob.shape) < HIDDEN_SHARE, "")
    first, second, third = (
        table_of({name: own[name].tolist() for name in own.columns}) for own in (alice, holed, bob)
    )
    return first, second, third


def compare_table(path: Path, split: str) -> str:
    """A column's drawn cells are compared with its hidden ones: their standard deviations, and the
    shares of zeros and of classes under 5%. Both differ by chance too, so each difference is also
    counted in the standard errors of two independent samples from the column.
    Resampling the known values shows how often a perfect method would come within 5%."""
    random = np.random.default_rng(0)
    alice, bob, whole = split_table(path, split, random)
    draws = list(itertools.islice(getattr(reference, split)(alice, bob, 0), DRAWS))
    ratios, resampled, spread_scores, share_scores = [], [], [], []
    for name, column in whole.columns.items():
        gaps = bob.columns[name].gaps
        hidden = column.known[gaps]
        texts = np.array([drawn[name][hidden] for drawn in draws])
        labels, rows = np.array(list(column.labels), object), gaps[hidden]
        error = np.sqrt(1 / len(rows) + 1 / (column.known.sum() - len(rows)) + 1 / texts.size)
        if column.numbers is None:
            everyone, truth = labels[column.codes[column.known]], labels[column.codes[rows]]
            rare = [
                label for label in labels if 10 <= (everyone == label).sum() < len(everyone) / 20
            ]
        else:
            everyone, truth = column.numbers[column.known], column.numbers[rows]
            texts, rare = texts.astype(float), [0.0] * int((everyone == 0).sum() >= 10)
            squares = np.square(everyone - everyone.mean())
            ratios.append(texts.std() / truth.std())
            known = column.numbers[bob.columns[name].known]
            resampled.append(random.choice(known, texts.size).std() / truth.std())
            spread_scores.append((texts.var() - truth.var()) / (squares.std() * error))
        for value in rare:
            difference = (texts == value).mean() - (truth == value).mean()
            share_scores.append(difference / ((everyone == value).std() * error))
    deviations = np.abs(np.array(ratios) - 1)
    cells = (
        f"{np.median(ratios):.3f}",
        f"{(deviations <= 0.05).sum()} of {len(ratios)}",
        f"{(np.abs(np.array(resampled) - 1) <= 0.05).sum()}",
        f"{((deviations > 0.05) & (np.abs(spread_scores) > 2)).sum()}",
        f"{(np.abs(share_scores) <= 2).sum()} of {len(share_scores)}",
    )
    return f"| {path.name.partition('.')[0]}, {split} | {' | '.join(cells)} |"


def compare_tables(directory: Path) -> None:
    print("| Table | Median ratio | Within 5% | Resampled | Clearly off | Shares |")
    print("|---" + "|--:" * 5 + "|")
    for name, split in itertools.product(TABLES, ("vertical", "horizontal")):
        print(compare_table(directory / name, split), flush=True)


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
