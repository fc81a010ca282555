"""The analyst's regression in multiple_imputation.py, and the pooled imputation that pdi is
compared with."""

from collections.abc import Iterator

import numpy as np
from imputation_scenarios import Scenario, X, Y
from scipy.special import expit

from pdi.arrays import Floats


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
