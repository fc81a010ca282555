"""From the noised totals to how far each column's gaps are to be shifted.

Let `difference` be how much higher Alice's features are where Bob has a gap, `covariance` their
covariance with his column, and `scatter` their own covariance, all given the rest of his row. With
her columns at hand, his estimate of a gap would be higher by

    difference @ inverse(scatter) @ covariance

Only features that show through the noise take part. The error is found by adding the noise again,
and a shift that the error could explain is shrunk towards zero.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.evidence.totals.evidence import NOISY, REPLICATES, Correction, Evidence, Term
from pdi.evidence.totals.factors import Factors, Question
from pdi.evidence.totals.sizes import UNIT, Offer

SWAMPED = 0.15
"""Above this noise in a feature's difference, in standard deviations, only clear shifts count."""
_MISFIT = 0.015
"""The scatter is no more precise than this, as her features are not quite linear in his."""
_NUDGE = 0.01
"""Replicates get this share of the errors, so that they respond linearly."""
_INEXACT = 0.08
"""The relative error of a shift that comes from taking everything to be linear."""
_CLEAR_ODDS = 10
"""At these odds a shift counts as real, and at their inverse as absent."""
_NOVEL = 2.5
"""What other features leave of one's variance must be so many times the noise in that."""
_SELECTED = 4.0
"""A feature takes part if it reaches this chi-square against the noise."""
_EVEN_ODDS = 4.0, 8.0
"""At this chi-square, a shift of all gaps, or one that varies by a term, is as likely as not."""


def evidence_from(
    factors: Factors, offer: Offer, totals: Rows, columns: tuple[str, ...]
) -> Evidence:
    found = _Estimation(factors, offer, totals)
    corrections = {name: found.correction(own) for name, own in factors.questions.items()}
    return Evidence(columns, found.shared, found.shared_error, corrections, factors.crowded)


def difference_noises(factors: Factors, offer: Offer) -> dict[str, float]:
    """Return, by column, the noise in a feature's difference if Alice had all of Bob's people."""
    inverse = np.linalg.inv(_gram(factors, factors.weights)) * _product_noise(factors, offer)
    questions = factors.questions.items()
    return {name: float(np.linalg.norm(own.difference[0] @ inverse)) for name, own in questions}


def _product_noise(factors: Factors, offer: Offer) -> Floats:
    """Return the noise in a feature's sum of products with each vector of the basis."""
    return np.asarray(offer.deviations[0] / UNIT / np.linalg.norm(factors.mixing, axis=1))


class _Estimation:
    """The regression of Alice's features on Bob's basis, from which each column's shift follows."""

    def __init__(self, factors: Factors, offer: Offer, totals: Rows) -> None:
        self._factors, self._people = factors, float(factors.shares.sum())
        square_deviation = offer.deviations[1]
        squares = totals[offer.width :] / UNIT**2
        amplitudes = np.linalg.norm(factors.mixing, axis=1)
        products = factors.mixing @ totals[: offer.width] / UNIT / np.square(amplitudes)[:, None]
        self._noise = _product_noise(factors, offer)
        self._difference_noises = difference_noises(factors, offer)
        self.shared, self.shared_error, chances = self._sharing(
            products[:, 0], squares[0, 0], square_deviation / UNIT**2
        )
        """How many of Bob's people Alice has."""
        self._share = max(self.shared, self.shared_error) / self._people
        chances *= self._share / np.average(chances, weights=factors.shares)
        shared = self._share * self._people

        # The ridge matters only where noise prevails.
        gram = _gram(factors, chances * factors.weights)
        self._inverse = np.linalg.inv(gram + np.diag(np.square(self._noise) / shared))
        self._slope_noise = self._inverse * np.square(self._noise) @ self._inverse
        self._among_shared = _gram(factors, chances * factors.shares) / shared
        self._square_noise = square_deviation / UNIT**2 / shared
        moments = (squares + squares.T)[1:, 1:] / 2 / shared
        self._replicate(products[:, 1:], moments, chances)

    def correction(self, question: Question) -> Correction:
        noise = self._difference_noises[question.scores.column] / self._share + 1e-9
        differences, slopes, explained = self._statistics(question).regression()
        estimates = [_Estimate(differences, slopes, at) for at in range(differences.shape[1])]
        errors = np.sqrt(np.diag(estimates[0].variance)).tolist()
        swamped = noise > SWAMPED and estimates[0].odds < _CLEAR_ODDS
        if swamped or not slopes.size or self.shared < 3 * self.shared_error:
            return Correction(question.scores, [], errors, noise)
        terms, centres = [], [0.0, *question.centres.tolist()]
        for at, scores in enumerate([None, *question.terms]):
            estimate, linearity = estimates[at], _linearity(question, explained, varying=bool(at))
            # A noisy term would spoil slopes, and a tilt of labels varies by row without any.
            harmless = linearity == 1 and np.trace(estimate.variance) < NOISY**2
            if not at or estimate.odds > (1 / _CLEAR_ODDS if harmless else _CLEAR_ODDS):
                chance = explained * np.square(question.difference[at]).sum() / self._people
                terms.append(Term(scores, centres[at], *estimate.shrunk(chance), linearity))
        return Correction(question.scores, terms, errors, noise)

    def _sharing(self, products: Floats, count: float, noise: float) -> tuple[float, float, Floats]:
        """Return the number of shared people, its error, and each row's chance of being shared."""
        factors, people = self._factors, self._people
        gram, constant = _gram(factors, factors.weights), factors.shares @ factors.basis / people
        expected = gram @ constant / people
        precision = np.square(expected / self._noise).sum() + noise**-2
        shared = (expected / np.square(self._noise) @ products + count / noise**2) / precision
        shared = float(np.clip(shared, 0, people))
        # The chance may vary with his columns and gaps, as far as the noise cannot explain that.
        share = max(shared / people, 0.01)
        excess = (products - shared * expected) / np.diag(gram)
        variances = np.square(self._noise / np.diag(gram)) + share * (1 - share) / people
        clear = np.square(excess) / variances > 2 * np.log(len(excess)) + 4
        chances = np.clip(share + factors.basis @ (excess * clear), share / 10, 1)
        return shared, float(precision**-0.5), chances

    def _replicate(self, products: Floats, moments: Floats, chances: Floats) -> None:
        """Set the estimates, each followed by replicates that have its errors added again. The
        randomness only measures errors, so it is seeded."""
        random, factors = np.random.default_rng(0), self._factors

        def normal(*shape: int) -> Floats:
            errors = random.normal(0, _NUDGE, (REPLICATES, *shape))
            return np.vstack((np.zeros((1, *shape)), errors))

        scale = np.exp(normal(1, 1) * self.shared_error / (self._share * self._people))
        noised = products + self._noise[:, None] * normal(*products.shape)
        self._noised_slopes = scale * (self._inverse @ noised)
        squares = self._square_noise * normal(*moments.shape)
        self._moments = scale * (moments + (squares + squares.mT) / 2)
        # Who is shared is a matter of chance too. That moves the moments and what the slopes
        # explain of them alike, so the scatter's replicates do without it.
        slopes = self._noised_slopes[0]
        unexplained = moments - self._share * slopes.T @ self._among_shared @ slopes
        sampling = _root(_gram(factors, chances * np.square(factors.weights) / factors.shares))
        sampled = self._inverse @ sampling @ normal(*products.shape) @ _root(unexplained).T
        self._slopes = self._noised_slopes + sampled

    def _statistics(self, question: Question) -> "_Statistics":
        slopes, noise = self._noised_slopes, self._slope_noise
        removed = question.explained.T @ question.explained
        removed += self._among_shared - np.eye(len(noise))
        scatter = self._moments - slopes.mT @ removed @ slopes
        scatter += np.sum(removed * noise) * np.eye(scatter.shape[1])  # noise adds to squares
        maps = np.vstack((question.difference[:1], question.covariance))
        pairs = ~np.eye(scatter.shape[1], dtype=bool) | (scatter.shape[1] == 1)
        return _Statistics(
            question.difference @ self._slopes,
            question.covariance @ self._slopes,
            scatter,
            np.einsum("ab,bc,ac->a", maps, noise, maps),
            float(np.sqrt(scatter.var(axis=0)[pairs].mean() / _NUDGE**2 + _MISFIT**2)),
        )


@dataclass(frozen=True)
class _Statistics:
    """Along the first axis are the estimate and its replicates, and along the last her features."""

    difference: Floats
    covariance: Floats
    scatter: Floats
    variances: Floats
    """Of the noise in the constant's difference, and in each score's covariance."""
    scatter_noise: float

    def selected(self) -> Rows:
        """Choose features one by one, while one tells of the gaps or of the column beyond those
        already chosen. What a feature that does neither would add to the shift is negligible."""
        relations = np.vstack((self.difference[0, :1], self.covariance[0]))
        scatter, chosen = self.scatter[0], np.empty(0, np.int64)
        while len(chosen) < len(scatter):
            inverse = np.linalg.inv(scatter[np.ix_(chosen, chosen)])
            overlap, slopes = inverse @ scatter[chosen], relations[:, chosen] @ inverse
            novel = np.diag(scatter) - (overlap * scatter[chosen]).sum(axis=0)
            inflation = 1 + np.square(overlap).sum(axis=0)
            noise = self.variances + self.scatter_noise**2 * np.square(slopes).sum(axis=1)
            squares = np.square(relations - slopes @ scatter[chosen])
            usable = novel > _NOVEL * self.scatter_noise * inflation
            usable &= (squares / noise[:, None]).max(axis=0) > _SELECTED * inflation
            if not usable.any():
                break
            merits = (squares / self.variances[:, None]).max(axis=0)[usable] / novel[usable]
            chosen = np.append(chosen, np.flatnonzero(usable)[merits.argmax()])
        return chosen

    def regression(self) -> tuple[Floats, Floats, Floats]:
        """Return the chosen features' differences, the scores' slopes on them, and the covariance
        of what they explain of the scores."""
        chosen = self.selected()
        covariance = self.covariance[..., chosen]
        scatter = self.scatter[:, chosen[:, None], chosen]
        slopes = np.asarray(np.linalg.solve(scatter, covariance.mT), np.float64)
        return self.difference[..., chosen], slopes, covariance[0] @ slopes[0]


class _Estimate:
    """One term's shift, which is the product of a difference and slopes, each with replicates."""

    def __init__(self, differences: Floats, slopes: Floats, term: int) -> None:
        self.shift, self._varying = differences[0, term] @ slopes[0], term > 0
        parts = [differences[1:, term] @ slopes[0], differences[0, term] @ slopes[1:]]
        variances = [np.atleast_2d(np.cov(part.T)) / _NUDGE**2 for part in parts]
        self.variance = sum(variances, _INEXACT**2 * np.outer(self.shift, self.shift))
        self._errors = (parts[0] + parts[1] - 2 * self.shift).T
        # There is a shift only if neither factor is zero.
        square = min(float(self.shift @ np.linalg.pinv(v, 1e-9) @ self.shift) for v in variances)
        excess = square - _EVEN_ODDS[self._varying] - 1.5 * (len(self.shift) - 1)
        self.odds = math.exp(min(excess / 2, 30))
        """That the gaps depend on Alice in a way that matters."""

    def shrunk(self, chance: Floats) -> tuple[list[float], list[list[float]]]:
        """Return the mean shift, and the spread that draws add to it.

        If the gaps do not depend on Alice, her features still explain some of the chance error of
        Bob's own model. That has the variance `chance`, and so much of the estimate is worth
        keeping. His draws hold that variance already, so it is not added to them again.
        """
        real = self.odds / (1 + self.odds)
        kept = 0 if self._varying else min(np.trace(chance) / (np.trace(self.variance) or 1), 1)
        doubt = real * (1 - real) * (1 - kept) ** 2 * np.outer(self.shift, self.shift)
        added = (real if self._varying else 1) * (self.variance - chance) + doubt
        # Through the replicates, the errors of different columns go together as they should.
        left, _, right = np.linalg.svd(self._errors, full_matrices=False)
        spread = (_root(added) @ left @ right).round(7)
        return ((kept + (1 - kept) * real) * self.shift).tolist(), spread.tolist()


def _linearity(question: Question, explained: Floats, *, varying: bool) -> float:
    """A number's scores are made to suit a linear model. For labels, the estimate follows a change
    in their variance only as far as her features predict them. For the constant term, the gaps'
    own part in the scatter takes some of that back."""
    if len(question.scores.scores) > 2:
        return 1.0
    predicted = np.max(np.diag(explained) / np.maximum(question.variances, 1e-9))
    return float(np.clip(predicted * (1 if varying else 1 - 2 * question.gap_share), 0.15, 0.95))


def _gram(factors: Factors, weights: Floats) -> Floats:
    return np.asarray(factors.basis.T * weights @ factors.basis)


def _root(covariance: Floats) -> Floats:
    """Return a covariance's symmetric square root, without any negative part."""
    sizes, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T)
