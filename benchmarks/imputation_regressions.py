"""The analyst's regression in multiple_imputation.py, and the pooled imputation that pdi is
compared with."""

from collections.abc import Iterator

import numpy as np
from imputation_scenarios import VISITS, Scenario, X, Y
from scipy.special import expit

from pdi.arrays import Floats, Mask

_GIBBS_STEPS = 10


def analysis(scenario: Scenario, table: Floats) -> tuple[float, float]:
    """Return the estimate that the scenario judges, and its standard error."""
    outcome, terms, judged = table[:, Y], table.copy(), X
    terms[:, Y] = 1
    if scenario.of_mean:
        terms, judged = terms[:, :1], 0
    elif scenario.twist == "interaction":
        terms, judged = np.column_stack((terms, table[:, X] * table[:, X + 1])), -1
    if scenario.twist == "Cox":
        estimates, covariance = cox(terms[:, X:-1], outcome, table[:, -1])
        judged = 0
    elif scenario.twist == "clustered":
        estimates, covariance = clustered(terms, outcome)
    elif scenario.twist == "binary" and not scenario.of_mean:
        estimates, covariance = logistic(terms, outcome)
    else:
        estimates, covariance = linear(terms, outcome)
    return float(estimates[judged]), float(np.sqrt(covariance[judged, judged]))


def clustered(terms: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Least squares, with the jackknife's covariance over subjects."""
    points, outcomes = terms.reshape(-1, VISITS, terms.shape[1]), outcome.reshape(-1, VISITS, 1)
    grams, products = points.mT @ points, points.mT @ outcomes
    without = np.linalg.solve(grams.sum(axis=0) - grams, products.sum(axis=0) - products)[..., 0]
    covariance = np.atleast_2d(np.cov(without.T, ddof=0)) * (len(without) - 1)
    return linear(terms, outcome)[0], covariance


def cox(terms: Floats, times: Floats, events: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(-times)
    terms, events, estimates = terms[order], events[order], np.zeros(terms.shape[1])
    for _ in range(7):
        risks = np.exp(terms @ estimates)[:, None]
        shares = events[:, None] / risks.cumsum(axis=0)
        means = (risks * terms).cumsum(axis=0) / risks.cumsum(axis=0)
        weights = risks * shares[::-1].cumsum(axis=0)[::-1]
        inverse = np.linalg.inv(terms.T @ (weights * terms) - means.T * events @ means)
        estimates = estimates + inverse @ (events @ (terms - means))
    return estimates, inverse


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
    It is told of an interaction, which pdi has to find."""
    if scenario.split == "vertical":
        table = np.hstack((bob, alice))
    else:
        sites = np.repeat([0.0, 1.0], [len(bob), len(alice)])
        table = np.column_stack((np.vstack((bob, alice)), sites))
    missing = np.isnan(table)
    table = np.where(missing, np.nanmean(table, axis=0), table)
    while (scenario.twist, scenario.gaps) == ("interaction", "x"):
        for _ in range(_GIBBS_STEPS):
            _draw_interacting(table, missing[:, X], bob.shape[1], scenario.split, random)
        yield table[: len(bob), : bob.shape[1]]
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


def _draw_interacting(
    table: Floats, gaps: Mask, width: int, split: str, random: np.random.Generator
) -> None:
    """Make a Gibbs step for an x that interacts, which no linear regression on y describes. x is
    normal given all but y, and y is linear in x, so x given both is normal too."""
    others = np.column_stack((np.ones(len(table)), table[:, X + 1 :]))
    slopes, spread = _linear_parameters(others, table[:, X], random)
    others, expected = others[:, : width - 1 + (split == "horizontal")], others @ slopes
    factors = np.column_stack((np.ones(len(table)), table[:, X + 1]))
    slopes, noise = _linear_parameters(
        np.hstack((factors * table[:, [X]], others)), table[:, Y], random
    )
    effect, rest = factors @ slopes[:2], table[:, Y] - others @ slopes[2:]
    precision = spread**-2 + (effect / noise) ** 2
    means = (expected / spread**2 + effect * rest / noise**2) / precision
    table[gaps, X] = random.normal(means, precision**-0.5)[gaps]


def _posterior_draw(
    terms: Floats, outcome: Floats, wanted: Floats, random: np.random.Generator, *, binary: bool
) -> Floats:
    if binary:
        chances = expit(wanted @ _normal(*logistic(terms, outcome), random))
        return np.where(random.random(len(wanted)) < chances, 1.0, 0.0)
    slopes, deviation = _linear_parameters(terms, outcome, random)
    return np.asarray(random.normal(wanted @ slopes, deviation))


def _linear_parameters(
    terms: Floats, outcome: Floats, random: np.random.Generator
) -> tuple[Floats, float]:
    """Draw the slopes and the residual standard deviation from their posterior."""
    estimates, covariance = linear(terms, outcome)
    squares, freedom = np.square(outcome - terms @ estimates).sum(), len(outcome) - len(estimates)
    chi_square = random.chisquare(freedom)
    slopes = _normal(estimates, covariance * freedom / chi_square, random)
    return slopes, float(np.sqrt(squares / chi_square))


def _normal(mean: Floats, covariance: Floats, random: np.random.Generator) -> Floats:
    return random.multivariate_normal(mean, covariance, method="cholesky")
