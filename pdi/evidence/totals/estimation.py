"""From the noised totals to how far each column's gaps are to be shifted.

Let `difference` be how much higher Alice's features are where Bob has a gap, `covariance` their
covariance with his column, and `scatter` their own covariance, all given the rest of his row. With
her columns at hand, his estimate of a gap would be higher by

    difference @ inverse(scatter) @ covariance

Only features that show through the noise take part. The error is found by adding the noise again,
and a shift that the error could explain is shrunk towards zero.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec
import numpy as np

from pdi.arrays import Floats, Rows
from pdi.evidence.totals.factors import Factors, Question
from pdi.evidence.totals.scores import Scores
from pdi.evidence.totals.sizes import UNIT, Offer

SWAMPED = 0.3
"""Noise swamps a difference above so many of her features' standard deviations."""
_REPLICATES = 200
_LINEARITY = 0.15, 0.9
_MISFIT = 0.015
"""The scatter is no more precise than this, as her features are not quite linear in his."""
_NOVEL, _FLOOR = 2.5, 1.5
_SELECTED = 4.0
"""A feature takes part if it reaches this chi-square against the noise."""
_EVEN_ODDS = 4.0, 8.0
"""At this chi-square, a shift of all gaps, or one that varies by a term, is as likely as not."""


class Term(msgspec.Struct, frozen=True):
    """A part of a shift, which is a row's value of the term times `mean`."""

    scores: Scores | None
    """None for the constant."""
    centre: float
    mean: list[float]
    """For each of the column's scores."""
    spread: list[list[float]]
    """A draw adds this matrix times standard normal numbers."""


class Correction(msgspec.Struct, frozen=True):
    scores: Scores
    terms: list[Term]
    """The constant comes first. There are none if the noise swamps Alice's help."""
    errors: list[float]
    """The standard errors of the constant's mean."""
    noise: float
    """In the difference of a feature, in its standard deviations."""
    linearity: Annotated[float, msgspec.Meta(gt=0, lt=1)]
    """See `tilting.tilt`."""


class Evidence(msgspec.Struct, frozen=True):
    """What Bob keeps of a job with one partner."""

    columns: tuple[str, ...]
    """Hers."""
    shared: float
    """About how many of his people she has."""
    shared_error: float
    corrections: dict[str, Correction]
    crowded: list[str]
    """His columns for which the job had too few factors."""
    version: Literal[1] = 1


def evidence_from(
    factors: Factors, offer: Offer, totals: Rows, columns: tuple[str, ...]
) -> Evidence:
    found = _Estimation(factors, offer, totals)
    corrections = {name: found.correction(own) for name, own in factors.questions.items()}
    return Evidence(columns, found.shared, found.shared_error, corrections, factors.crowded)


def difference_noise(factors: Factors, question: Question, deviation: float, share: float) -> float:
    """Return the noise in a feature's difference, if Alice has this share of Bob's people."""
    inverse = np.linalg.inv(_gram(factors, share * factors.weights))
    amplitudes = np.linalg.norm(factors.mixing, axis=1)
    return float(np.linalg.norm(question.difference[0] @ inverse / amplitudes) * deviation / UNIT)


class _Estimation:
    def __init__(self, factors: Factors, offer: Offer, totals: Rows) -> None:
        self._factors, self._people = factors, float(factors.shares.sum())
        self._deviation, square_deviation = offer.deviations
        squares = totals[offer.width :] / UNIT**2
        amplitudes = np.linalg.norm(factors.mixing, axis=1)
        products = factors.mixing @ totals[: offer.width] / UNIT / np.square(amplitudes)[:, None]
        self._noise = self._deviation / UNIT / amplitudes
        """In each row of the products with the basis."""
        self.shared, self.shared_error, chances = self._sharing(
            products[:, 0], squares[0, 0], square_deviation / UNIT**2
        )
        """How many of Bob's people Alice has."""
        self._share = max(self.shared, self.shared_error) / self._people
        chances *= self._share / np.average(chances, weights=factors.shares)
        shared = self._share * self._people

        # The regression of her features on the basis. The ridge matters only where noise prevails.
        gram = _gram(factors, chances * factors.weights)
        self._inverse = np.linalg.inv(gram + np.diag(np.square(self._noise) / shared))
        self._slope_noise = self._inverse * np.square(self._noise) @ self._inverse
        self._among_shared = _gram(factors, chances * factors.shares) / shared
        self._square_noise = square_deviation / UNIT**2 / shared
        moments = (squares + squares.T)[1:, 1:] / 2 / shared
        self._replicate(products[:, 1:], moments, chances)

    def correction(self, question: Question) -> Correction:
        noise = difference_noise(self._factors, question, self._deviation, self._share)
        statistics = self._statistics(question)
        chosen = statistics.selected()
        shifts = statistics.shifts(chosen)
        # Her features also explain some of the chance error of Bob's own model. His draws hold
        # that error already, so it is not added to them again.
        explained = statistics.explained(chosen) / self._people
        terms, errors = [], []
        for place, scores in enumerate([None, *question.terms]):
            chance = explained * np.square(question.difference[place]).sum()
            variance = np.atleast_2d(np.cov(shifts[1:, place].T))
            centre = float(question.centres[place - 1]) if place else 0.0
            mean, spread, odds = _shrunk(shifts[0, place], variance, chance, varying=bool(place))
            if not place:
                errors = np.sqrt(np.diag(variance)).tolist()
                if self.shared < 3 * self.shared_error or (noise > SWAMPED and odds < 10):
                    break
            if not place or odds > 0.1:
                terms.append(Term(scores, centre, mean.tolist(), spread.tolist()))
        # The scatter is that of all shared people. The more of the column it explains, and the
        # fewer of them have a gap, the more it is a regression among those whose value is known.
        predicted = np.max(np.diag(explained) * self._people / (question.variances + 1e-9))
        linearity = float(np.clip(predicted * (1 - 2 * question.gap_share), *_LINEARITY))
        return Correction(question.scores, terms, errors, noise, linearity)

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
            return np.vstack((np.zeros((1, *shape)), random.normal(size=(_REPLICATES, *shape))))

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
        # Noise in the slopes adds to their squares, and does so twice in the replicates.
        times = np.append(1, np.full(_REPLICATES, 2))[:, None, None]
        scatter += times * np.sum(removed * noise) * np.eye(scatter.shape[1])
        maps = np.vstack((question.difference[:1], question.covariance))
        pairs = ~np.eye(scatter.shape[1], dtype=bool) | (scatter.shape[1] == 1)
        return _Statistics(
            question.difference @ self._slopes,
            question.covariance @ self._slopes,
            scatter,
            np.einsum("ab,bc,ac->a", maps, noise, maps),
            float(np.sqrt(scatter.var(axis=0)[pairs].mean() + _MISFIT**2)),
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
            merits = (squares / self.variances[:, None]).max(axis=0) / np.where(
                usable, novel, np.inf
            )
            chosen = np.append(chosen, merits.argmax())
        return chosen

    def shifts(self, chosen: Rows) -> Floats:
        """Return (1 + replicates, terms, scores)."""
        return np.asarray(self.difference[..., chosen] @ self._slopes(chosen))

    def explained(self, chosen: Rows) -> Floats:
        """Return the covariance of what her features explain of the scores."""
        return np.asarray(self.covariance[0][:, chosen] @ self._slopes(chosen)[0])

    def _slopes(self, chosen: Rows) -> Floats:
        sizes, axes = np.linalg.eigh(self.scatter[:, chosen[:, None], chosen])
        inverse = axes / np.maximum(sizes, _FLOOR * self.scatter_noise)[:, None] @ axes.mT
        return np.asarray(inverse @ self.covariance[..., chosen].mT)


def _shrunk(
    shift: Floats, variance: Floats, chance: Floats, *, varying: bool
) -> tuple[Floats, Floats, float]:
    """Return the mean shift, the spread that draws add to it, and the odds that it is real.

    If the gaps do not depend on Alice, the true shift has only the variance `chance`, and that part
    of the estimate is worth keeping. If they do, all of it is.
    """
    if not np.trace(variance):
        return np.zeros_like(shift), variance, 0.0
    square = float(shift @ np.linalg.pinv(variance, 1e-9) @ shift)
    odds = float(np.exp(min((square - _EVEN_ODDS[varying] - 1.5 * (len(shift) - 1)) / 2, 30)))
    real, kept = odds / (1 + odds), min(np.trace(chance) / np.trace(variance), 1) * (not varying)
    doubt = real * (1 - real) * (1 - kept) ** 2 * np.outer(shift, shift)
    added = (real if varying else 1) * (variance - 2 * chance) + doubt
    return (kept + (1 - kept) * real) * shift, _root(added), odds


def _gram(factors: Factors, weights: Floats) -> Floats:
    return np.asarray(factors.basis.T * weights @ factors.basis)


def _root(covariance: Floats) -> Floats:
    """Return a matrix that gives normal numbers this covariance, less any negative part."""
    sizes, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(sizes, 0)))
