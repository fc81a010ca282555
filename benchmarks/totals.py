"""Measure the private vertical job under Alice's defaults, and print the tables of its docs.

    python benchmarks/totals.py simulate [--replications N] [PART OF A SCENARIO'S NAME ...]
    python benchmarks/totals.py tables DATA [--replications N]
    python benchmarks/totals.py traffic

`simulate` makes tables from a known regression and removes values. It draws filled tables, with the
totals and with Bob's model alone, and applies Rubin's rules to a mean and a slope. `tables` removes
values of public tables, by a column of Alice's. Both use the cleartext reference, with the real
summaries and noise. `traffic` runs a whole job on the table of `pdi bench`.
"""

import argparse
import contextlib
import itertools
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from speed import default_table

from pdi.arrays import Floats
from pdi.config.backends import Backend
from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.evaluation.rubin import pool
from pdi.evidence.imputer import Imputer
from pdi.evidence.totals import reference
from pdi.evidence.totals.method import Totals
from pdi.evidence.totals.release import TotalsRelease
from pdi.job.alice import attend, in_thread
from pdi.job.driver import Job, Partner
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.privacy.store import NoiseStore
from pdi.tables.sheet import Format, Sheet
from pdi.tables.table import Table, read_table, table_from
from pdi.tables.texts import Texts

EPSILON, DRAWS, SHARED = 4.0, 10, 0.7
TABLES = [
    "paper/wine_quality.csv.gz",
    "paper/cpu_act.csv.gz",
    "paper/house_8L.csv.gz",
    "paper/sulfur.csv.gz",
    "real/credit_data.csv",
    "real/support2.csv.gz",
]
MAX_TABLE_ROWS, HER_COLUMNS, HIS_COLUMNS, DEALS = 5000, 10, 8, 4


@dataclass(frozen=True)
class Scenario:
    people: int
    gaps: str = "outcome"
    """Where they are: outcome, covariate, binary outcome, category or three columns."""
    cause: str = "by Alice"
    """by Alice, at random, or by Alice in one arm, which is where the covariate is positive."""
    columns: tuple[int, int] = (4, 5)
    """How many Bob has besides the outcome, and how many Alice has."""
    twist: str = ""

    @property
    def name(self) -> str:
        parts = (f"{self.people:,}", "{} + {}".format(*self.columns), self.gaps, self.cause)
        return ", ".join(filter(None, (*parts, self.twist)))

    @property
    def incomplete(self) -> list[str]:
        places = {"covariate": ["x0"], "category": ["x0"], "three columns": ["y", "x0", "x1"]}
        return places.get(self.gaps, ["y"])


SCENARIOS = [
    Scenario(5000),
    Scenario(2000),
    Scenario(2000, "covariate"),
    Scenario(2000, "binary outcome"),
    Scenario(2000, "category"),
    Scenario(2000, "three columns"),
    Scenario(2000, columns=(8, 10)),
    Scenario(2000, twist="skewed"),
    Scenario(2000, twist="she has more of the known"),
    Scenario(2000, twist="two partners alike"),
    Scenario(2000, twist="two partners unrelated"),
    Scenario(5000, cause="by Alice in one arm"),
    Scenario(500),
    Scenario(500, cause="at random"),
    Scenario(500, cause="at random", columns=(8, 10)),
    Scenario(1000, cause="at random"),
    Scenario(2000, cause="at random", columns=(8, 10)),
]


def table_of(frame: pd.DataFrame) -> Table:
    """The index is the ID."""
    texts = frame.round(4).astype(str).where(frame.notna(), "").reset_index(names="id").astype(str)
    sheet = Sheet(
        source="a table",
        format=Format.TEXT,
        names=list(texts.columns),
        cells=[Texts.of(texts[name].tolist()) for name in texts],
        places=np.arange(len(texts)),
        reading=Reading(),
        form={},
    )
    return table_from(sheet, "id")


def imputers(bob: pd.DataFrame, partners: Sequence[pd.DataFrame]) -> tuple[Imputer, Imputer]:
    """Return Bob's imputer with the totals, and without."""
    table, policy = table_of(bob), Policy(epsilon=EPSILON)
    targets = [column.name for column in table.with_gaps(())]
    releases = [TotalsRelease(policy, NoiseStore(None, 1, ""), table_of(own)) for own in partners]
    evidence = [reference.evidence(release, table, targets) for release in releases]
    own = Imputer(table, dict.fromkeys(targets, Strategy.SAMPLE))
    helped = Totals().imputer(own, evidence)
    helped.sampler = own.sampler  # one chain serves both, which saves time
    return helped, own


def filled(bob: pd.DataFrame, imputer: Imputer, seed: int, count: int) -> Iterator[pd.DataFrame]:
    for fills in itertools.islice(imputer.draws(seed), count):
        frame = bob.copy()
        for name in imputer.strategies:
            column, values = imputer.table.columns[name], frame[name].to_numpy(copy=True)
            values[column.gaps] = [fills[row, column.index] for row in column.gaps.tolist()]
            frame[name] = values
        yield frame


def population(scenario: Scenario, people: int, random: np.random.Generator) -> pd.DataFrame:
    """Return Bob's columns without gaps, and each one's standardised signal, as `y*` for `y`."""
    x = 0.7**0.5 * random.normal(size=(people, scenario.columns[0]))
    x += 0.3**0.5 * random.normal(size=(people, 1))
    frame = pd.DataFrame(x).add_prefix("x").assign(**{"x0*": x[:, 0], "x1*": x[:, 1]})
    if scenario.gaps == "category":
        level = np.digitize(x[:, 0], [-0.5, 0.5])
        frame["x0"], frame["x0*"] = np.array(["low", "middle", "high"])[level], (level - 1) / 0.79
    mean = 0.5 * frame["x0*"] + 0.2 * x[:, 1]
    frame["y"] = frame["y*"] = mean + 0.8 * random.normal(size=people)
    if scenario.gaps == "binary outcome":
        frame["y"] = (random.random(people) < expit(2 * mean)).astype(float)
        frame["y*"] = 2 * frame["y"] - 1
    if scenario.twist == "skewed":
        frame["y"] = np.exp(0.6 * frame["y"])
    return frame


def sample(
    scenario: Scenario, random: np.random.Generator
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Alice has two noisy measures of each incomplete column, and columns of noise."""
    people, whole = scenario.people, population(scenario, scenario.people, random)
    bob = whole.loc[:, ~whole.columns.str.endswith("*")].copy()
    hers = random.normal(size=(people, scenario.columns[1]))
    signals = whole[[f"{name}*" for name in scenario.incomplete * 2]].to_numpy()[:, : hers.shape[1]]
    hers[:, : signals.shape[1]] = 0.8 * signals + 0.6 * hers[:, : signals.shape[1]]
    if scenario.twist == "two partners unrelated":  # each knows its own part of the outcome
        hers[:, :2] = random.normal(size=(people, 2))
        residual = hers[:, :2].sum(axis=1) / 2 + 0.14**0.5 * random.normal(size=people)
        bob["y"] = 0.5 * bob["x0"] + 0.2 * bob["x1"] + residual
    for place, name in enumerate(scenario.incomplete):
        cause = hers[:, :2].sum(axis=1) * 0.7 if "unrelated" in scenario.twist else hers[:, place]
        cause = cause * (whole["x0*"] > 0 if "arm" in scenario.cause else "Alice" in scenario.cause)
        logits = 1.2 * cause - (0.5 if len(scenario.incomplete) == 1 else 1.3)
        bob[name] = bob[name].mask(random.random(people) < expit(logits))
    share = np.where(bob["y"].isna(), 0.45, 0.9) if "known" in scenario.twist else SHARED
    alice = pd.DataFrame(hers).add_prefix("z")
    parts = [alice] * (1 + ("alike" in scenario.twist))
    if "unrelated" in scenario.twist:
        parts = [alice.iloc[:, ::2], alice.iloc[:, 1::2]]
    return bob, [part[random.random(people) < share] for part in parts]


def analysis(scenario: Scenario, frame: pd.DataFrame) -> Floats:
    """Return estimates and standard errors: of the first incomplete column's mean, or its share of
    "high", and of the slope of y on x0, which is logistic if y is binary."""
    if scenario.gaps == "category":
        frame = frame.assign(x0=frame["x0"] == "high", middle=frame["x0"] == "middle")
    y, first = frame["y"].to_numpy(float), frame[scenario.incomplete[0]].to_numpy(float)
    x = frame.filter(regex=r"^(x\d|middle)$").assign(constant=1).to_numpy(float)
    slopes = np.linalg.lstsq(x, y)[0]
    residuals, weights = y - x @ slopes, np.ones(len(y))
    for _ in range(6 * (scenario.gaps == "binary outcome")):
        residuals, weights = y - expit(x @ slopes), expit(x @ slopes) * expit(-x @ slopes)
        slopes += np.linalg.solve(x.T * weights @ x, x.T @ residuals)
    influence = np.linalg.inv(x.T * weights @ x)[0] @ x.T * residuals
    errors = [first.std() / len(y) ** 0.5, np.linalg.norm(influence)]
    return np.array([[first.mean(), slopes[0]], errors])


def simulate(scenario: Scenario, replications: int) -> str:
    truth = analysis(scenario, population(scenario, 2_000_000, np.random.default_rng(0)))[0]
    results = []
    for number in range(replications):
        bob, partners = sample(scenario, np.random.default_rng([number, *scenario.name.encode()]))
        for imputer in imputers(bob, partners):
            fits = [tuple(analysis(scenario, own)) for own in filled(bob, imputer, number, DRAWS)]
            results.append(pool(fits)[["estimate", "low", "high"]].to_numpy().T - truth)
    errors, low, high = np.reshape(results, (replications, 2, 3, 2)).transpose(2, 3, 1, 0)
    rmse, covered = np.sqrt(np.square(errors).mean(axis=2)), ((low <= 0) & (high >= 0)).mean(axis=2)
    cells = [f"{rmse[at]:.3f}, {covered[at]:.0%}" for at in ((0, 1), (0, 0), (1, 1), (1, 0))]
    return f"| {scenario.name} | {' | '.join(cells)} |"


def dealt(whole: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, str, str]:
    """Deal the columns out to Alice and Bob. Also return the number of hers and the number of his
    that have the largest correlation of ranks, given his other numbers."""
    random = np.random.default_rng(seed)
    frame = whole.sample(min(len(whole), MAX_TABLE_ROWS), random_state=random)
    frame = frame[random.permutation(frame.columns)].reset_index(drop=True)
    alice, bob = frame.iloc[:, ::2].iloc[:, :HER_COLUMNS], frame.iloc[:, 1::2].iloc[:, :HIS_COLUMNS]
    ranks = frame.select_dtypes("number").loc[:, lambda own: own.nunique() > 20].rank()
    his, pairs = [name for name in bob.columns if name in ranks], dict[tuple[str, str], float]()
    for cause in (name for name in alice.columns if name in ranks):
        precision = np.linalg.pinv(ranks[[cause, *his]].corr())
        partial = np.abs(precision[0]) / np.sqrt(np.diag(precision) * precision[0, 0])
        pairs |= {(cause, name): own for name, own in zip(his, partial[1:], strict=True)}
    return alice, bob, *max(pairs, key=pairs.__getitem__)


def biases(path: Path, replications: int) -> Floats:
    """Return the size of the bias in a mean, in standard deviations of its column, with the totals
    and without. It is averaged over a few deals, in each of which one pair of columns is used."""
    whole = pd.read_csv(path)
    whole, errors = whole.loc[:, whole.notna().mean() > 0.9].dropna(), np.zeros((DEALS, 2))
    for deal in range(DEALS):
        alice, bob, cause, target = dealt(whole, deal)
        chances = expit(1.2 * ndtri(alice[cause].rank() / (len(bob) + 1)) - 0.5)
        for number in range(replications):
            gaps, shared = np.random.default_rng([deal, number, 1]).random((2, len(bob)))
            holed = bob.assign(**{target: bob[target].mask(gaps < chances)})
            for at, imputer in enumerate(imputers(holed, [alice[shared < SHARED]])):
                mean = np.mean(
                    [own[target].mean() for own in filled(holed, imputer, number, DRAWS)]
                )
                errors[deal, at] += (mean - bob[target].mean()) / bob[target].std() / replications
    return np.asarray(np.abs(errors).mean(axis=0))


def compare_tables(directory: Path, replications: int) -> None:
    print("| Table | Bias alone | With the totals | Removed |\n|---|--:|--:|--:|")
    found: dict[str, Floats] = {}
    for name in [*TABLES, "all"]:
        every = list(found.values())
        found[name] = (
            np.mean(every, axis=0) if name == "all" else biases(directory / name, replications)
        )
        (helped, alone), title = found[name], Path(name).name.partition(".")[0]
        print(f"| {title} | {alone:.3f} | {helped:.3f} | {1 - helped / alone:.0%} |", flush=True)


def traffic(rows: int = 100_000) -> None:
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
        default_table.write(rows, "vertical")
        alice, bob = (read_table(Path(f"{name}.csv"), "id") for name in ("alice", "bob"))
    service = Service(Policy(), alice, Split.VERTICAL)
    partner = Partner("alice", lambda: in_thread(lambda channel: attend(channel, Guard(service))))
    job = Job(bob, Options(split=Split.VERTICAL, backend=Backend.EMBEDDED), [partner])
    expected, used = job.preview()["alice"]["expected_bytes"], job.run().report["bytes"]
    print(f"{rows:,} rows: {used / 1e6:.0f} MB; the dry run expected {expected / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=("simulate", "tables", "traffic"))
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--replications", type=int, default=200)
    given = parser.parse_intermixed_args()
    if given.what == "simulate":
        print("| Scenario | Mean: alone | totals | Slope: alone | totals |\n|---|--:|--:|--:|--:|")
        for scenario in SCENARIOS:
            if any(name in scenario.name + "." for name in given.names):
                print(simulate(scenario, given.replications), flush=True)
    elif given.what == "tables":
        compare_tables(Path(given.names[0]), given.replications)
    else:
        traffic()


if __name__ == "__main__":
    main()
