"""Bob's use of one of Alice's models, in the horizontal split.

He first adapts it to his site. Her parameters are the prior, and his known rows the data; but the
column's mean, and its slopes on any predictors that she lacks, come from his rows alone.

If he has next to no values, the adapted model then draws all the gaps. Otherwise it draws a random
share of them, as the nearest values that he has, and his own model draws the rest. Two sites'
slopes are never quite the same, and a difference within his own standard error cannot be seen. So
her share is limited, and it falls as a score test on his rows finds her model wanting.
"""

from dataclasses import dataclass

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.chances import chances_of, draw_levels
from pdi.rules.posterior.chain import Contribution
from pdi.rules.posterior.conditional import Conditional
from pdi.rules.posterior.design import CONSTANT, Design, Term
from pdi.rules.posterior.horizontal.basis import Basis
from pdi.rules.posterior.horizontal.description import Description
from pdi.rules.posterior.horizontal.levels import Intervals, covered
from pdi.rules.posterior.model import Fit, Model, Prior, Sample
from pdi.tables.table import Column

_ODDS = 1.5
"""Of Alice's model against Bob's, if his is linear and finds no fault with hers."""
_ODDS_PER_BURDEN = 100
_MIN_SHARE = 0.05
_MIN_COVERED = 0.85
_SITE_SHIFT = 1.0
"""The prior standard deviation of the shift between two sites, in the column's own."""
_MAX_OWN_SLOPES = 160
_TYPICAL_ROWS = 2000
_ROWS_PER_GROUP = 20
_MAX_GROUPS = 8
_CONFLICT_CHANCE = 1e-4
_CONFLICT_PER_ROW = 0.25


class Adapted:
    """Alice's model, with a slope on each of Bob's `extra` terms too. Only those on the `free`
    ones may differ from zero; the others are there to be tested."""

    def __init__(
        self,
        hers: Description,
        her_rows: int,
        basis: Basis,
        design: Design,
        known: Rows,
        levels: Rows,
        extra: list[Term],
        free: list[bool],
    ) -> None:
        """`known` are the rows to adapt it to, and `levels` theirs."""
        self._hers, self._basis, self._design, self._extra = hers, basis, design, extra
        self._known, self._levels = known, levels
        statistics, shifting = hers.model.statistics, list(hers.shifting)
        added = [(s, len(hers.terms) + term) for s in shifting for term in range(len(extra))]
        slopes = np.hstack((hers.model.slopes, np.array(added, np.int64).reshape(-1, 2).T))
        self.model, size = Model(statistics, slopes), len(hers.parameters)

        # Her parameters are taken to be as certain as if her rows were like his.
        typical = basis.terms(
            hers.terms, np.arange(0, design.rows, 1 + design.rows // _TYPICAL_ROWS)
        )
        chances = chances_of(hers.model.logits(hers.parameters, typical))
        variances = (np.square(statistics) @ chances - np.square(statistics @ chances)).mean(axis=1)
        scales = _SITE_SHIFT / np.maximum(variances[shifting], 0.02)
        information = hers.model.information(chances, typical) * her_rows / typical.shape[1]
        covariance = np.zeros((size + len(added),) * 2)
        covariance[:size, :size] = np.linalg.inv(information + np.eye(size))
        self._her_root = np.linalg.cholesky(covariance[:size, :size])
        if len(known):
            shifts = statistics[shifting] * scales[:, None]
            covariance[: len(hers.levels), : len(hers.levels)] += shifts.T @ shifts
        covariance[size:, size:] = np.diag(np.outer(np.square(scales), free).reshape(-1) + 1e-8)
        precision: Array = np.linalg.inv(covariance)
        prior = Prior(np.pad(hers.parameters, (0, len(added))), precision)
        self._fit = Fit.of(self.model, self._sample(), prior.mean, prior)

    def _terms(self, rows: Rows) -> Array:
        parts = self._basis.terms(self._hers.terms, rows), self._design.terms(self._extra, rows)
        return np.vstack(parts)

    def _sample(self) -> Sample:
        return Sample(self._levels, self._terms(self._known))

    def logits(self, parameters: Floats, rows: Rows) -> Array:
        return self.model.logits(parameters, self._terms(rows))

    def drawn(self, random: np.random.Generator) -> Floats:
        """Return parameters from the posterior's normal approximation."""
        variances, axes = np.linalg.eigh(self._fit.covariance)
        errors = np.sqrt(np.maximum(variances, 0)) * random.standard_normal(len(variances))
        return np.asarray(self._fit.parameters + axes @ errors)

    def reweighted(self, weights: Floats, random: np.random.Generator) -> Floats:
        """Return the parameters under these weights, and under a draw of hers. Bob's own model
        has the same weights, so that both err alike about the column's mean."""
        shift = self._her_root @ random.standard_normal(len(self._her_root))
        return self._fit.refitted(self._sample(), weights, shift)

    def misfit(self) -> tuple[float, bool]:
        """Return how many times the misfit exceeds what chance gives, and whether it is gross."""
        from scipy.special import chdtrc

        sample, levels = self._sample(), self.model.levels
        ones = np.ones(len(self._known), np.float32)
        _, score, chances = self.model.evaluate(self._fit.parameters, sample, ones)
        information = self.model.information(chances, sample.terms)
        variance = information - information @ self._fit.covariance @ information
        # Single levels have too few rows to be tested, so neighbours are taken together.
        count = min(len(ones) // _ROWS_PER_GROUP, _MAX_GROUPS)
        groups = (count * (np.cumsum(shares := chances.mean(axis=1)) - shares / 2)).astype(int)
        contrasts = np.eye(len(score))[levels:]
        contrasts = np.vstack(
            (np.pad(groups == np.arange(count)[:, None], ((0, 0), (0, len(contrasts)))), contrasts)
        )
        contrasts /= np.sqrt(np.diag(contrasts @ information @ contrasts.T) + 1)[:, None]
        variances, axes = np.linalg.eigh(contrasts @ variance @ contrasts.T)
        axes = axes[:, variances > 0.02]
        whitened = axes.T @ contrasts @ score / np.sqrt(variances[variances > 0.02])
        if not len(whitened):
            return 1.0, False
        distance = float(whitened @ whitened)
        # One slope that differs would drown among many that agree.
        worst = np.square(axes @ whitened).max() / (1 + np.log(len(whitened)))
        gross = chdtrc(len(whitened), distance) < _CONFLICT_CHANCE
        return max(distance / len(whitened), worst), bool(
            gross and distance > _CONFLICT_PER_ROW * len(ones)
        )


class Borrowing:
    """Lets Alice's model draw a share of a column's gaps in Bob's chain."""

    def __init__(
        self,
        hers: Description,
        her_rows: int,
        basis: Basis,
        predictors: set[int],
        design: Design,
        own: Conditional,
        column: Column,
    ) -> None:
        """`predictors` are the places in the design of the columns that her model could use."""
        self.levels, self.variable = hers.levels, own.variable
        self.level_of = hers.levels.of_values(column, own.variable)
        """Her level for each of his values, or -1 for a label that she lacks."""
        levels = self.level_of[own.variable.codes[own.rows]]
        self._fitted = levels >= 0
        self.misfit, self.conflicts, self._own = np.inf, False, own
        # Her model cannot follow his values beyond her intervals.
        if (
            isinstance(hers.levels, Intervals)
            and (share := covered(hers.levels, column)) < _MIN_COVERED
        ):
            self.conflicts = share < 0.5
            return
        free = {
            term: any(f != CONSTANT and design.owners[f] not in predictors for f in term)
            for term in own.terms
        }
        room = _MAX_OWN_SLOPES // max(len(hers.shifting), 1)
        if sum(free.values()) > room or self._fitted.sum() < _ROWS_PER_GROUP:
            return
        extra = sorted(free, key=lambda term: not free[term])[:room]
        self.adapted = Adapted(
            hers,
            her_rows,
            basis,
            design,
            own.rows[self._fitted],
            levels[self._fitted],
            extra,
            [free[term] for term in extra],
        )
        self.misfit, self.conflicts = self.adapted.misfit()
        self._order = np.argsort(own.variable.support)

    @property
    def share(self) -> float:
        """The chance that her model draws a gap. It is higher where Bob's has many curves and
        interactions for its rows, since it then tends to flatten slopes."""
        curved = sum(
            statistic >= self.variable.leading or term[1] != CONSTANT
            for statistic, term in self._own.slopes
        )
        odds = _ODDS * (1 + _ODDS_PER_BURDEN * curved / len(self._own.rows))
        share = float(odds / (odds + max(self.misfit, 1) ** 2))
        return 0.0 if self.conflicts or share < _MIN_SHARE else share

    def contribution(self, weights: Floats, random: np.random.Generator) -> Contribution:
        return _Substitution(self, self.adapted.reweighted(weights[self._fitted], random))

    def codes(self, logits: Array, own: Rows, random: np.random.Generator) -> Rows:
        """Draw from her levels, and return the codes of Bob's values that match them.

        Her outermost intervals also stand for all values beyond them. There his `own` draw stays.
        """
        if isinstance(self.levels, Intervals):
            levels, step = draw_levels(logits, random), float(self.levels.step)
            his = self.variable.support[own]
            beyond = (levels == 0) & (his < step * self.levels.ends[0, 0])
            beyond |= (levels == len(self.levels) - 1) & (his > step * self.levels.ends[1, -1])
            values = np.where(beyond, his, step * self.levels.steps(levels, random))
            support = self.variable.support[self._order]
            return self._order[np.searchsorted((support[:-1] + support[1:]) / 2, values)]
        shared, codes = np.unique(self.level_of, return_index=True)
        return np.asarray(codes[shared >= 0][draw_levels(logits[shared[shared >= 0]], random)])


@dataclass(frozen=True)
class _Substitution(Contribution):
    borrowing: Borrowing
    parameters: Floats

    def revised(self, places: Rows, codes: Rows, random: np.random.Generator) -> Rows:
        """A label that Alice lacks is never replaced, so that it keeps its share."""
        own = self.borrowing
        hers = (random.random(len(codes)) < own.share) & (own.level_of[codes] >= 0)
        logits = own.adapted.logits(self.parameters, own.variable.gaps[places[hers]])
        codes[hers] = own.codes(logits, codes[hers], random)
        return codes
