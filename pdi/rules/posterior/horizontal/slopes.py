"""Borrowing Alice's slopes, in the horizontal split.

Alice gives the slopes of a linear regression of each column on the others. She gives no intercept,
so a shift between the sites has no effect. Bob tilts the weights of his own rows until the same
regression on them has slopes between his and hers, and fits his model under those weights. So his
draws keep his column's shape, and he may have predictors that she lacks.

Two sites' slopes are never quite the same, and a difference within Bob's own standard error cannot
be seen. So that much is always assumed, and more if it shows. Her slopes therefore never count for
more than his own, which keeps his intervals honest whatever hers are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.rules.posterior import selection
from pdi.rules.posterior.chain import Helper
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.design import CONSTANT, Design, Term
from pdi.rules.posterior.horizontal.basis import Basis, Scale
from pdi.rules.posterior.support import well_supported

MAX_TERMS = 96
_ROWS_PER_TERM = 5
_MAX_EQUATIONS = 64
_CONFLICT_CHANCE = 1e-4
_TILTING_STEPS = 3
_MAX_LOG_TILT = 3.0


@dataclass(frozen=True)
class Regression:
    rows: int
    """How many it rests on, to one digit."""
    terms: Sequence[Term]
    slopes: Floats
    """(the column's features, terms)"""


def max_terms(rows: int, min_neighbours: int) -> int:
    return min(rows // max(_ROWS_PER_TERM, 2 * min_neighbours), MAX_TERMS)


def round_count(rows: int) -> int:
    return int(float(f"{rows:.0e}"))


def supported_rows(terms: Floats, min_neighbours: int) -> Rows:
    """Return the rows that may enter a regression with an intercept."""
    with_intercept = np.vstack((np.ones(terms.shape[1]), terms))
    return np.flatnonzero(well_supported(with_intercept, min_neighbours))


def regression(
    basis: Basis, design: Design, name: str, predictors: Sequence[str], min_neighbours: int
) -> Regression | None:
    """Be Alice, and regress a column on some others over the rows that have it."""
    own = basis.blocks[name]
    rows = np.flatnonzero(design.variables[basis.owners[own[0]]].known)
    features = [feature for other in predictors for feature in basis.blocks[other]]
    terms = [(feature, CONSTANT) for feature in features]
    if len(own) == 1:
        terms += _products(basis, design, features, own[0], rows)
    terms = terms[: max_terms(len(rows), min_neighbours)]
    rows = rows[supported_rows(basis.terms(terms, rows), min_neighbours)]
    if not terms or len(rows) < 3 * len(terms):
        return None
    values = _centred(basis.terms(terms, rows))
    slopes = _least_squares(values, basis.features(own, rows))
    return Regression(round_count(len(rows)), terms, slopes.round(3))


def _products(
    basis: Basis, design: Design, features: list[int], own: int, rows: Rows
) -> list[Term]:
    """Return the pairs of features that interact with the column's."""
    values = _centred(basis.features([*features, own], rows))
    relevance = np.abs(values[:-1] @ values[-1]) / (values[:-1].std(axis=1) + 1e-9)
    places = [*np.sort(np.argsort(-relevance, kind="stable")[: selection.MAX_FACTORS]), -1]
    chosen = np.array([*features, own])[places].tolist()
    owners = [basis.owners[feature] for feature in chosen]
    normal = [
        isinstance(basis.codings[variable.name], Scale) and variable.curves and not variable.bend
        for variable in (design.variables[owner] for owner in owners)
    ]
    pairs = selection.interactions(values[places], np.array(owners), np.array(normal))
    return [(chosen[left], chosen[right]) for left, right in pairs]


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean(axis=1, keepdims=True))


def _least_squares(terms: Floats, outcomes: Floats) -> Floats:
    return np.linalg.solve(terms @ terms.T + 0.01 * np.eye(len(terms)), terms @ outcomes.T).T


class Borrowing(Helper):
    """Bob's use of one of Alice's regressions."""

    def __init__(self, basis: Basis, model: Conditional, hers: Regression, her_rows: int) -> None:
        self._basis, self._rows, self._hers = basis, model.rows, hers
        self._own = basis.blocks[model.variable.name]
        self.share, self.conflicts = 0.0, False
        """The share of her slopes in his, and whether they differ by far more than chance."""
        terms = _centred(basis.terms(hers.terms, self._rows))
        outcomes = _centred(basis.features(self._own, self._rows))
        # One equation per slope says that it is hers. If Bob has few rows, he uses the strongest.
        usable = _is_broad(outcomes)[:, None] & _is_broad(terms)
        strengths = np.where(usable, np.abs(hers.slopes) * terms.std(axis=1), -1)
        most = min(len(self._rows) // _ROWS_PER_TERM, _MAX_EQUATIONS, usable.sum())
        strongest = np.argsort(-strengths, axis=None, kind="stable")[:most]
        self._used = np.unravel_index(strongest, strengths.shape)
        if most and len(self._rows) >= 2 * len(terms) + 10:
            self._weigh(terms, outcomes, len(self._rows) / her_rows)

    def _weigh(self, terms: Floats, outcomes: Floats, relative_variance: float) -> None:
        from scipy.special import chdtrc

        rows, (of_outcome, of_term) = terms.shape[1], self._used
        residuals = outcomes - _least_squares(terms, outcomes) @ terms
        # Variances that allow for unequal errors are too small in few rows, so take the mean of
        # those and the classical ones.
        own = residuals[of_outcome] * terms[of_term]
        classical = (residuals @ residuals.T)[np.ix_(of_outcome, of_outcome)] / rows
        classical *= (terms @ terms.T)[np.ix_(of_term, of_term)]
        variance = (own @ own.T + classical) / 2 * rows / (rows - len(terms) - 1)
        precision = np.linalg.inv(variance + 1e-4 * rows * np.eye(len(own)))
        sums = self._equations().sum(axis=1)
        distance = float(sums @ precision @ sums)
        # One slope that differs would drown among many that agree.
        worst = (np.square(precision @ sums) / np.diag(precision)).max() / (2 + np.log(len(own)))
        self.conflicts = bool(
            chdtrc(len(own), distance / (2 + relative_variance)) < _CONFLICT_CHANCE
        )
        if not self.conflicts:
            self.share = 1 / max(2 + relative_variance, distance / len(own), worst)

    def _equations(self) -> Floats:
        """Return (equations, rows). Weighted sums of these are zero if the slopes are Alice's."""
        terms = _centred(self._basis.terms(self._hers.terms, self._rows))
        outcomes = _centred(self._basis.features(self._own, self._rows))
        return np.asarray(
            (outcomes - self._hers.slopes @ terms)[self._used[0]] * terms[self._used[1]]
        )

    def reweighted(self, bootstrap: Floats) -> Floats:
        equations, weights = self._equations(), bootstrap
        plain, drawn = equations.sum(axis=1), equations @ bootstrap
        wanted = (1 - self.share) * plain + np.sqrt(1 - self.share) * (drawn - plain)
        tilts = np.zeros(len(bootstrap))
        for _ in range(_TILTING_STEPS):
            slope = equations * weights @ equations.T
            slope += np.diag(0.01 * np.diag(slope) + 1e-9)
            step = np.linalg.solve(slope, wanted - equations @ weights) @ equations
            tilts = (tilts + step.clip(-1.5, 1.5)).clip(-_MAX_LOG_TILT, _MAX_LOG_TILT)
            weights = bootstrap * np.exp(tilts)
        return weights


def _is_broad(centred: Floats) -> Floats:
    """Return which features vary in more than a few rows."""
    squares = np.square(centred)
    return np.asarray(squares.sum(axis=1) > 4 * squares.max(axis=1) + 1e-9)
