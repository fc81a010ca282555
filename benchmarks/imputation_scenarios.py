"""The simulated populations of multiple_imputation.py, and how values go missing in them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pdi.arrays import Floats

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
    Scenario("vertical", 3, "x", "MCAR", "skewed"),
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
