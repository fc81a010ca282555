"""The simulated populations of multiple_imputation.py, and how values go missing in them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pdi.arrays import Floats

VERTICAL_ROWS, BOB_ROWS, ALICE_ROWS = 500, 200, 2000
CORRELATION, EXPLAINED, RELIABILITY, INTERACTION = 0.3, 0.6, 0.7, 0.3
VISITS, SUBJECT_SHARE, SHARED = 5, 0.6, 0.7
"""The rows of a subject, its share of each variance, and the share of people whom Alice has."""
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
    partners: str = ""
    """Whom Bob asks, if not one partner who has all his people."""
    of_mean: bool = False
    """Whether the mean of y is judged, and not a slope."""

    @property
    def name(self) -> str:
        parts = [self.split, str(self.covariates), self.gaps, self.cause, self.twist]
        parts += [self.partners, "mean" * self.of_mean]
        return ", ".join(filter(None, parts))

    @property
    def slope(self) -> float:
        count = self.covariates
        return float(np.sqrt(EXPLAINED / (count + count * (count - 1) * CORRELATION)))

    @property
    def truth(self) -> float:
        if self.of_mean:
            return 0.5 if self.twist == "binary" else 0.0
        special = {"binary": 2 * self.slope, "Cox": 2 * self.slope, "interaction": INTERACTION}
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
    Scenario("vertical", 3, "x", "MCAR", "skewed"),
    Scenario("vertical", 3, "y", twist="interaction"),
    Scenario("vertical", 3, "x", twist="interaction"),
    Scenario("vertical", 3, "three"),
    Scenario("vertical", 3, "y", "by Alice", "log-normal"),
    Scenario("vertical", 3, "x", twist="log-normal"),
    Scenario("vertical", 3, "x", twist="Cox"),
    Scenario("vertical", 3, "y", twist="clustered"),
    Scenario("vertical", 3, "x", twist="clustered"),
    Scenario("vertical", 3, "y", "by Alice", "clustered", of_mean=True),
    Scenario("vertical", 3, "y", "by Alice", partners="70% shared"),
    Scenario("vertical", 3, "y", "by Alice", partners="70% shared", of_mean=True),
    Scenario("vertical", 3, "y", "by Alice", "binary", "70% shared", of_mean=True),
    Scenario("vertical", 3, "y", "by Alice", partners="two alike", of_mean=True),
    Scenario("vertical", 3, "y", "by Alice", partners="two unrelated", of_mean=True),
    Scenario("vertical", 3, "y", "by Alice", partners="two overlapping", of_mean=True),
    Scenario("vertical", 3, "x", partners="two alike"),
    Scenario("vertical", 3, "three", partners="two unrelated"),
    Scenario("horizontal", 3, "x"),
    Scenario("horizontal", 8, "y"),
    Scenario("horizontal", 3, "y", twist="shifted", of_mean=True),
    Scenario("horizontal", 3, "y", twist="other slopes"),
    Scenario("horizontal", 3, "y", twist="binary"),
    Scenario("horizontal", 3, "x", twist="skewed"),
    Scenario("horizontal", 3, "y", twist="interaction"),
    Scenario("horizontal", 3, "x", twist="interaction"),
    Scenario("horizontal", 3, "three"),
    Scenario("horizontal", 3, "x", twist="log-normal"),
    Scenario("horizontal", 3, "x", twist="Cox"),
    Scenario("horizontal", 3, "y", twist="clustered"),
    Scenario("horizontal", 3, "x", twist="clustered"),
    Scenario("horizontal", 3, "x", partners="two alike"),
    Scenario("horizontal", 3, "y", twist="other slopes", partners="two unrelated"),
]


def population(
    scenario: Scenario, rows: int, random: np.random.Generator, *, hers: bool = False
) -> Floats:
    """Return (rows, y and the covariates). For a Cox model y is a time, and a last column says
    whether the event happened then."""

    def normal(columns: int) -> Floats:
        values = random.standard_normal((rows, columns))
        if scenario.twist != "clustered":
            return values
        subjects = np.repeat(random.standard_normal((rows // VISITS, columns)), VISITS, axis=0)
        return np.asarray(np.sqrt(SUBJECT_SHARE) * subjects + np.sqrt(1 - SUBJECT_SHARE) * values)

    covariates = np.sqrt(1 - CORRELATION) * normal(scenario.covariates)
    covariates += np.sqrt(CORRELATION) * normal(1)
    if scenario.twist == "skewed":  # log-normal with a skewness of 3.7, and then standardised
        covariates[:, 0] = (np.exp(0.8 * covariates[:, 0] - 0.32) - 1) / np.sqrt(np.expm1(0.64))
    means = scenario.slope * covariates.sum(axis=1)
    if scenario.twist == "interaction":
        means += INTERACTION * covariates[:, 0] * covariates[:, 1]
    if hers:
        means += {"shifted": 0.5, "other slopes": 0.2 * covariates[:, 0]}.get(scenario.twist, 0)
    outcome = means + np.sqrt(1 - EXPLAINED) * normal(1)[:, 0]
    if scenario.twist == "Cox":
        times, ends = random.exponential(np.exp(-2 * means)), random.uniform(0, 3, rows)
        return np.column_stack((np.minimum(times, ends), covariates, times < ends))
    if scenario.twist == "binary":
        outcome = (random.random(rows) < expit(2 * means)).astype(float)
    return np.column_stack((outcome, covariates))


def sample(scenario: Scenario, random: np.random.Generator) -> tuple[list[Floats], Floats, Floats]:
    """Return the partners' tables, Bob's, and his before values were removed. Vertically, a partner
    has NaN in the rows that she lacks."""
    vertical = scenario.split == "vertical"
    whole = population(scenario, VERTICAL_ROWS if vertical else BOB_ROWS, random).round(4)
    scores, bob = (whole - whole.mean(axis=0)) / whole.std(axis=0), whole.copy()
    if vertical:  # two noisy measures of each incomplete column, and two columns of noise
        signals = np.pad(RELIABILITY * scores[:, scenario.incomplete * 2], ((0, 0), (0, 2)))
        alice = signals + np.sqrt(1 - RELIABILITY**2) * random.standard_normal(signals.shape)
        if scenario.twist == "clustered":  # she has one row for a subject
            alice = np.repeat(
                alice.reshape(-1, VISITS, alice.shape[1]).mean(axis=1), VISITS, axis=0
            )
    else:
        alice = population(scenario, ALICE_ROWS, random, hers=True)
    for column in scenario.incomplete:
        logits = scores[:, -1] - 0.8 if scenario.gaps == "three" else scores[:, 1 - column]
        logits = logits * (scenario.cause != "MCAR")
        if scenario.cause == "by Alice":
            logits = logits + alice[:, 0] + alice[:, 1] * (scenario.partners == "two unrelated")
        bob[random.random(len(bob)) < expit(logits), column] = np.nan
    return [own.round(4) for own in _partners(scenario, alice, random)], bob, whole


def _partners(scenario: Scenario, alice: Floats, random: np.random.Generator) -> list[Floats]:
    first = np.arange(len(alice))[:, None] < SHARED * len(alice)
    match scenario.partners:
        case "70% shared":
            return [np.where(first, alice, np.nan)]
        case "two alike":
            return [alice, alice]
        case "two overlapping":
            return [np.where(own, alice, np.nan) for own in (first, first[::-1])]
        case "two unrelated" if scenario.split == "vertical":
            return [alice[:, ::2], alice[:, 1::2]]
        case "two unrelated":
            return [alice, population(scenario, ALICE_ROWS, random)]
    return [alice]
