"""Which statistics and terms one column's model has, and its fit to the current table."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.rules.posterior import rare_labels, selection, strata, tails
from pdi.rules.posterior.design import CONSTANT, Design, Term
from pdi.rules.posterior.model import RIDGE, Fit, Model, Sample
from pdi.rules.posterior.variables import standardised

_MAX_FITTED_ROWS = 20_000
_ROWS_PER_SLOPE = 4
_MAX_SLOPES = 160
_MAX_AT_ONCE = 64
"""So many slopes are added without a test, or tested together."""
_MAX_FACTORS = 12
"""Products are considered among so many features."""
_MAX_MODIFIED = 4
_MAX_TESTED_ROWS = 5_000
_PLAIN_THRESHOLD = 2.0
"""The chi-square that admits a plain slope. It is low, since a relation that is left out of the
model is biased towards zero."""
_CLEARLY = 10.0
"""The difference in chi-square by which the data can overrule a skewed number's usual scale."""
_MIN_LIKENESS = 0.8
_ROWS_OF_PARTNER = (40, 12)
"""With so many rows, a plain slope and a curve err by about as much as those of two sites may
differ. A difference within Bob's standard error cannot be seen, so more trust would spoil his
intervals."""

Slope = tuple[int, Term]
"""A statistic's number, and a term."""


class Conditional:
    """The model of one incomplete column.

    Its value has a *plain* slope on the value of every other column, as far as the known rows can
    bear that. Further slopes are added where a score test asks for them: on products and squares,
    and for the statistics that describe a number's shape, of which the last is its square.
    """

    def __init__(self, design: Design, column: int, order: Rows) -> None:
        """`order` is a fixed shuffle of the rows. A large column is fitted to its first ones."""
        self._design, self.column = design, column
        self.variable = variable = design.variables[column]
        known = order[variable.known[order]]
        levels = variable.level_of[variable.codes[known]]
        # A rare level or label must be among the fitted rows, or it could never be drawn.
        kinds = variable.codes[known] if variable.has_rare_labels else levels
        firsts = np.unique(kinds, return_index=True)[1]
        fitted = np.union1d(np.arange(min(len(known), _MAX_FITTED_ROWS)), firsts)
        self.rows, self.levels = known[fitted], levels[fitted]
        by_level = np.argsort(variable.level_of, kind="stable")
        self._pool = np.repeat(by_level, np.maximum(variable.counts, 1)[by_level])
        """The values of each level in turn, each as often as rows have it."""
        self._sizes = np.bincount(variable.level_of[self._pool])
        features = variable.features_of
        statistics = np.vstack((features, np.square(features[: int(variable.curves)])))
        self._statistics = variable.by_level(standardised(statistics, variable.counts))
        self._shape, self._strata = tails.shape_prior(variable), strata.found(design, column)
        self._hers: Callable[[Rows], Array | int] = lambda _: 0
        """Returns what a partner adds to the logits of some rows."""
        none = np.zeros((1, len(self.rows)), np.float32)
        self._fitted_offsets = self._strata.offsets(self.rows) if self._strata else none
        self._most = min(len(self.rows) // _ROWS_PER_SLOPE, _MAX_SLOPES)
        self._others = design.predictors(column)
        self.slopes: list[Slope] = []
        self._scales, values = self._linear_scales()
        self._plain = [(s, (f, CONSTANT)) for f in values for s in self._scales]
        self.include(self._plain if len(self._plain) <= min(self._most, _MAX_AT_ONCE) else [])

    @property
    def terms(self) -> list[Term]:
        return _terms(self.slopes)

    def sample(self, terms: Sequence[Term] | None = None, most: int | None = None) -> Sample:
        """Return the fitted rows, or the first of them, with the model's terms or with others."""
        rows = self.rows[:most]
        values = self._design.terms(self.terms if terms is None else terms, rows)
        # A partner's logits must come from the same fills as the terms. Otherwise the fit would
        # take them for two separate predictors, and the draws would vary too much.
        return Sample(self.levels[:most], values, self._fitted_offsets[:, :most] + self._hers(rows))

    def include(self, slopes: Iterable[Slope]) -> None:
        """Add slopes while there is room, and fit the model to the table as it is now filled."""
        start = self.fit.parameters if self.slopes else None
        self.slopes = list(dict.fromkeys([*self.slopes, *slopes]))[: self._most]
        self.fit: Fit = Fit.of(self._model(self.slopes), self.sample(), start)

    def predict_with(self, features: list[int]) -> None:
        """Make room for further predictors, and include them."""
        slopes = [(s, (f, CONSTANT)) for f in features for s in self._scales]
        self._others, self._most = features + self._others, self._most + len(slopes)
        self.include(slopes)

    def select(self, *, interactions: bool) -> None:
        """Add the slopes that the data ask for."""
        if len(self.slopes) < self._most and self.variable.width and self._others:
            for search in (self._interacting, self._scoring)[not interactions :]:
                if slopes := list(search()):
                    self.include(slopes)

    def bootstrap(self, random: np.random.Generator) -> Floats:
        """Return random weights of the fitted rows. The plain Bayesian bootstrap has variance one.
        That is too little with few rows to a parameter, since residuals are then too small. It is
        also too little where a long tail may take the gaps far beyond the known values."""
        variance = 1 + (3 * (len(self.slopes) + 1) + len(self._sizes)) / len(self.rows)
        if self._shape and any(own.skewed for own in self._design.variables):
            variance += 0.5
        return random.gamma(1 / variance, variance, len(self.rows))

    def logits(self, parameters: Floats, places: Rows | slice = slice(None)) -> Array:
        """Return (levels, places), for these positions among the gaps."""
        rows = self.variable.gaps[places]
        logits = self.fit.model.logits(parameters, self._design.terms(self.terms, rows))
        return logits + (self._strata.offsets(rows) if self._strata else 0) + self._hers(rows)

    def leaning_on(self, hers: Callable[[Rows], Array], features: Collection[int]) -> Self:
        """Return the model with a partner's logits of some rows added to its own. The slopes on the
        `features` that she has then only say how the sites differ, and are expected to be small."""
        other, model = copy.copy(self), self.fit.model
        other._hers = hers
        shared = [{*term} <= {*features, CONSTANT} for _, term in self.slopes]
        worth = np.where([own in self._plain for own in self.slopes], *_ROWS_OF_PARTNER)
        other.fit = Fit.of(model, other.sample(), worth=np.where(shared, worth, RIDGE))
        return other

    def values(
        self, levels: Rows, random: np.random.Generator, places: Rows | slice = slice(None)
    ) -> Rows:
        """Return the code of a random value of each level, for the gaps at these places."""
        gaps = self.variable.gaps[places]
        ends = np.cumsum(self._sizes)[levels]
        codes = self._pool[ends - 1 - random.integers(self._sizes[levels])]
        if self._strata:
            codes = self._strata.own_values(codes, gaps, random)
        elif self.variable.has_rare_labels:
            last = len(self._sizes) - 1
            rows, rare = self.rows[self.levels == last], levels == last
            points = self._design.features[self._others[:_MAX_AT_ONCE]].T
            labels = self.variable.codes[rows]
            codes[rare] = rare_labels.drawn(labels, points[rows], points[gaps[rare]], random)
        return np.asarray(codes)

    def _linear_scales(self) -> tuple[list[int], list[int]]:
        """Return the statistics and the other columns' features that have plain slopes.

        A skewed number is taken as it is written, unless it is quite unlike its straightened value.
        But the scale on which its relations are clearly more linear overrules that.
        """
        design, own = self._design, range(self.variable.leading + self.variable.skewed)
        others = [f for f in self._others if design.leading[f] or design.is_plain(f)]
        features = [*design.blocks[self.column][: len(own)], *others]
        values = standardised(design.features[features].take(self.rows[:_MAX_TESTED_ROWS], axis=1))
        inverse = np.linalg.inv(values @ values.T + np.eye(len(values)))
        merits = values.shape[1] * np.square(inverse) / np.outer(*[np.diag(inverse)] * 2)
        merits = merits[: len(own), len(own) :]
        merit = dict(zip(features, [*merits.sum(axis=1), *merits.sum(axis=0)], strict=True))
        scores = dict(zip(features, values, strict=True))
        for plain in (f for f in features if design.is_plain(f) and f - 1 in scores):
            alike = np.mean(scores[plain] * scores[plain - 1]) > _MIN_LIKENESS
            straight = merit[plain - 1] - merit[plain] > (_CLEARLY if alike else -_CLEARLY)
            del merit[plain if straight else plain - 1]
        return [s for s in own if features[s] in merit], [f for f in others if f in merit]

    def _factors(self) -> list[int]:
        design = self._design
        return [f for f in self._others if design.leading[f] and f < design.common][:_MAX_FACTORS]

    def _model(self, slopes: list[Slope]) -> Model:
        places = {term: place for place, term in enumerate(_terms(slopes))}
        pairs = np.array([(statistic, places[term]) for statistic, term in slopes], np.int64)
        plain = 1 if self.variable.skewed and self._scales == [1] else None
        return Model(self._statistics, pairs.reshape(-1, 2).T, self._shape, plain)

    def _products(self, pairs: Iterable[tuple[int, int]]) -> list[Term]:
        owners, curves = self._design.owners, self._design.curves
        return [(min(a, b), max(a, b)) for a, b in pairs if owners[a] != owners[b] or curves(a)]

    def _interacting(self) -> Iterator[Slope]:
        """Yield the slopes that follow from interactions in linear regressions.

        If y depends on x z, then x has a mean that depends on z^2 and on z times y and y's other
        causes, and a variance that depends on z and z^2. Each alone is too weak for a test.
        """
        design, factors = self._design, self._factors()
        if self.variable.leading > 1:
            return
        features = [*factors, design.blocks[self.column].start]
        values = design.features[features].take(self.rows[:_MAX_TESTED_ROWS], axis=1)
        owners, numeric = (
            np.take(design.owners, features),
            np.array([*map(design.curves, features)]),
        )
        for found in selection.interactions(values, owners, numeric):
            outcome, factor, other = (features[place] for place in found)
            if outcome == features[-1]:
                yield 0, self._products([(factor, other)])[0]
                continue
            causes = (outcome, factor, *factors[:_MAX_MODIFIED])
            yield from ((0, term) for term in self._products((factor, f) for f in causes))
            spread = [(factor, CONSTANT), *self._products([(factor, factor)])]
            yield from ((self.variable.width, term) for term in spread * self.variable.curves)

    def _scoring(self) -> list[Slope]:
        """Return the slopes that pass a score test, of those that go best with the residuals."""
        fit, sample = self.fit, self.sample(most=_MAX_TESTED_ROWS)
        ones = np.ones(len(sample.levels), np.float32)
        chances = fit.model.evaluate(fit.parameters, sample, ones)[2]
        tested, count = self._shortlist(fit.model.residuals(sample, chances))
        model, kept = self._model(self.slopes + tested), len(fit.parameters)
        sample = self.sample(_terms(self.slopes + tested), _MAX_TESTED_ROWS)
        scores = model.evaluate(np.pad(fit.parameters, (0, len(tested))), sample, ones)[1]
        scores[:kept] += fit.prior.gradient(fit.parameters)
        information = model.information(chances, sample.terms)
        present = information[:kept, :kept] + fit.prior.precision
        explained = np.linalg.solve(present, information[:kept, kept:]).T
        lenient = [len(self._plain) <= 2 * self._most and own in self._plain for own in tested]
        chosen = selection.forward(
            scores[kept:] - explained @ scores[:kept],
            information[kept:, kept:] - explained @ information[:kept, kept:],
            np.where(lenient, _PLAIN_THRESHOLD, selection.threshold(count)),
        )
        return [tested[number] for number in chosen]

    def _shortlist(self, residuals: Array) -> tuple[list[Slope], int]:
        """Return the candidates whose terms go best with the residuals, and how many there were."""
        terms = [(feature, CONSTANT) for feature in self._others]
        terms += self._products(combinations_with_replacement(self._factors(), 2))
        values = self._design.terms(terms, self.rows[:_MAX_TESTED_ROWS])
        merits = selection.chi_squares(residuals, values - values.mean(axis=1, keepdims=True))
        candidates = {
            (statistic, terms[place]): merit
            for (statistic, place), merit in np.ndenumerate(merits)
            if statistic < self.variable.leading or terms[place][1] == CONSTANT
        }
        new = candidates.keys() - self.slopes
        return sorted(new, key=lambda own: (-candidates[own], own))[:_MAX_AT_ONCE], len(new)


def _terms(slopes: list[Slope]) -> list[Term]:
    return list(dict.fromkeys(term for _, term in slopes))
