"""From the noised totals to how far each column's gaps are to be shifted.

Let `difference` be how much higher Alice's features are where Bob has a gap, `covariance` their
covariance with his column, and `scatter` their own covariance, all given the rest of his row. With
her columns at hand, his estimate of a gap would be higher by

    difference @ inverse(scatter) @ covariance

Only features that show through the noise take part. The error is found by adding the noise again,
and a shift that the error could explain is shrunk towards zero.
"""

import math
from typing import NamedTuple

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.evidence.totals.evidence import NOISY, REPLICATES, Correction, Evidence, Term
from pdi.evidence.totals.factors import Factors
from pdi.evidence.totals.residuals import Residuals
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
    maps = {name: factors.difference(own)[0] for name, own in factors.questions.items()}
    return {name: float(np.linalg.norm(own @ inverse)) for name, own in maps.items()}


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
        chances = (chances * self._share / np.average(chances, weights=factors.shares)).clip(max=1)
        shared = self._share * self._people

        # The ridge matters only where noise prevails.
        gram = _gram(factors, chances * factors.weights)
        self._inverse = np.linalg.inv(gram + np.diag(np.square(self._noise) / shared))
        self._slope_noise = self._inverse * np.square(self._noise) @ self._inverse
        self._among_shared = _gram(factors, chances * factors.shares) / shared
        self._square_noise = square_deviation / UNIT**2 / shared
        moments = (squares + squares.T)[1:, 1:] / 2 / shared
        self._replicate(products[:, 1:], moments, chances)

    def correction(self, question: Residuals) -> Correction:
        noise = self._difference_noises[question.scores.column] / self._share + 1e-9
        differences, slopes, predicted = self._regression(question)
        constant, *others = (_estimate(differences, slopes, t) for t in range(differences.shape[1]))
        # A number's scores are made to suit a linear model. For labels, the estimate follows a
        # change in their variance only as far as her features predict them.
        numeric = not question.scores.described.labels
        linearity = 0.97 if numeric else float(np.clip(predicted, 0.15, 0.95))
        swamped = noise > SWAMPED and constant.odds < _CLEAR_ODDS
        if swamped or not slopes.size or self.shared < 3 * self.shared_error:
            return Correction(question.scores, [], linearity, noise)
        terms = [Term(None, 0, 0.0, constant.mean, constant.spread)]
        for modifier, own in zip(question.terms, others, strict=True):
            # A noisy term would spoil slopes, and a tilt of labels varies by row without any.
            if own.odds > (1 / _CLEAR_ODDS if numeric and own.error < NOISY else _CLEAR_ODDS):
                terms.append(Term(*modifier, own.mean, own.spread))
        return Correction(question.scores, terms, linearity, noise)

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
            errors = random.normal(0, _NUDGE, (REPLICATES - 1, *shape))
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
        variances = chances * (1 - chances) * np.square(factors.weights) / factors.shares
        sampling = _root(_gram(factors, variances))
        sampled = self._inverse @ sampling @ normal(*products.shape) @ _root(unexplained).T
        self._slopes = self._noised_slopes + sampled

    def _regression(self, question: Residuals) -> tuple[Floats, Floats, float]:
        """Return the chosen features' differences, and the scores' slopes on them. Along the first
        axis are the estimate and its replicates. Also return the share of the scores' variance that
        the features predict, less what the gaps' own part in the scatter takes back."""
        factors, slopes, noise = self._factors, self._noised_slopes, self._slope_noise
        explained, difference = factors.explained(question), factors.difference(question)
        removed = explained.T @ explained + self._among_shared - np.eye(len(noise))
        scatter = self._moments - slopes.mT @ removed @ slopes
        scatter += np.sum(removed * noise) * np.eye(scatter.shape[1])  # noise adds to squares
        pairs = ~np.eye(scatter.shape[1], dtype=bool) | (scatter.shape[1] == 1)
        blur = np.sqrt(scatter.var(axis=0)[pairs].mean() / _NUDGE**2 + _MISFIT**2)
        maps = np.vstack((difference[:1], factors.covariance(question)))
        variances = np.einsum("ab,bc,ac->a", maps, noise, maps)
        chosen = _selected(maps @ slopes[0], variances, scatter[0], blur)
        slopes, scatter = self._slopes[..., chosen], scatter[:, chosen[:, None], chosen]
        covariance = maps[1:] @ slopes
        found = np.asarray(np.linalg.solve(scatter, covariance.mT), np.float64)
        predicted = np.max(np.diag(covariance[0] @ found[0]) / question.variances)
        return difference @ slopes, found, predicted * (1 - 2 * question.gap_share)


def _selected(relations: Floats, variances: Floats, scatter: Floats, blur: float) -> Rows:
    """Choose features one by one, while one tells of the gaps or of the column beyond those already
    chosen. `relations` are (the difference and each covariance, features), `variances` those of
    their noise, and `blur` is the noise in the scatter."""
    chosen = np.empty(0, np.int64)
    while len(chosen) < len(scatter):
        inverse = np.linalg.inv(scatter[np.ix_(chosen, chosen)])
        overlap, slopes = inverse @ scatter[chosen], relations[:, chosen] @ inverse
        novel = np.diag(scatter) - (overlap * scatter[chosen]).sum(axis=0)
        inflation = 1 + np.square(overlap).sum(axis=0)
        noise = variances + blur**2 * np.square(slopes).sum(axis=1)
        squares = np.square(relations - slopes @ scatter[chosen])
        usable = novel > _NOVEL * blur * inflation
        usable &= (squares / noise[:, None]).max(axis=0) > _SELECTED * inflation
        if not usable.any():
            break
        merits = (squares / variances[:, None]).max(axis=0)[usable] / novel[usable]
        chosen = np.append(chosen, np.flatnonzero(usable)[merits.argmax()])
    return chosen


class _Estimate(NamedTuple):
    odds: float
    """That the gaps depend on Alice in a way that matters."""
    error: float
    mean: list[float]
    spread: list[list[float]]


def _estimate(differences: Floats, slopes: Floats, term: int) -> _Estimate:
    """Return one term's shift, which is a difference times slopes, shrunk by its odds."""
    shift = differences[0, term] @ slopes[0]
    parts = differences[1:, term] @ slopes[0], differences[0, term] @ slopes[1:]
    errors = [(part - shift).T / _NUDGE / math.sqrt(len(part)) for part in parts]
    # There is a shift only if neither factor is zero.
    square = min(float(shift @ np.linalg.pinv(own @ own.T, 1e-9) @ shift) for own in errors)
    odds = math.exp(min((square - _EVEN_ODDS[term > 0] - 1.5 * (len(shift) - 1)) / 2, 30))
    real, error = odds / (1 + odds), errors[0] + errors[1]
    doubt = math.sqrt(_INEXACT**2 + real * (1 - real)) * shift
    # Through the replicates, the errors of different columns go together as they should.
    spread = np.column_stack((math.sqrt(real if term else 1) * error, doubt)).round(7)
    return _Estimate(odds, float(np.linalg.norm(error)), (real * shift).tolist(), spread.tolist())


def _gram(factors: Factors, weights: Floats) -> Floats:
    return np.asarray(factors.basis.T * weights @ factors.basis)


def _root(covariance: Floats) -> Floats:
    """Return a covariance's symmetric square root, without any negative part."""
    sizes, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T)
