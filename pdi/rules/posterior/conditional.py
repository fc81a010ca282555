"""Which statistics and terms one column's model has, and its fit to the current table."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.rules.posterior import rare_labels, selection, strata, tails
from pdi.rules.posterior.design import CONSTANT, Design, Term
from pdi.rules.posterior.model import Fit, Model, Sample
from pdi.rules.posterior.selection import Interaction
from pdi.rules.posterior.variables import standardised

MAX_FITTED_ROWS = 20_000
SELECTION_ROUNDS = 3
_ROWS_PER_SLOPE = 4
_MAX_PLAIN_SLOPES = 64
MAX_SLOPES = 160
_MAX_TESTED = 64
_MAX_MODIFIED = 4
_MAX_TESTED_ROWS = 5_000
_PLAIN_THRESHOLD = 2.0
"""The chi-square that admits a plain slope. It is low, since a relation that is left out of the
model is biased towards zero."""
_CLEARLY = 5.0
"""The difference in chi-square by which the data can overrule a skewed predictor's scale."""

Slope = tuple[int, Term]
"""A statistic's number, and a term."""


class Conditional:
    """The model of one incomplete column.

    Its value has a slope on the value of every other column, as far as the known rows can bear
    that. Further slopes are added where a score test asks for them: on products and squares, and
    for the statistics that describe a number's shape, of which the last is its square.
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
        fitted = np.union1d(np.arange(min(len(known), MAX_FITTED_ROWS)), firsts)
        self.rows, self.levels = known[fitted], levels[fitted]
        by_level = np.argsort(variable.level_of, kind="stable")
        self._pool = np.repeat(by_level, np.maximum(variable.counts, 1)[by_level])
        """The values of each level in turn, each as often as rows have it."""
        self._sizes = np.bincount(variable.level_of[self._pool])
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._square = variable.width if variable.curves else None
        modelled = tails.modelled_features(variable)
        statistics = np.vstack((modelled, np.square(modelled[: int(variable.curves)])))
        self._statistics = self.by_level(standardised(statistics, variable.counts))
        self.level_features = self.by_level(variable.features_of)
        """(features, levels)"""
        self._shape = tails.shape_prior(variable, self._statistics[: variable.width])
        self._most = min(len(self.rows) // _ROWS_PER_SLOPE, MAX_SLOPES)
        self._others = design.predictors(column, self.rows)
        self._strata = strata.found(design, column)
        self.slopes: list[Slope] = []
        self.terms: list[Term] = []
        self._plain = [
            (statistic, (feature, CONSTANT))
            for feature in self._fitting_features()
            for statistic in dict.fromkeys((*range(variable.leading), *variable.main))
        ]
        """The slopes that need little or no evidence, if there is room for them."""
        if len(self._plain) <= min(self._most, _MAX_PLAIN_SLOPES):
            # A skewed number's plain value gets its slopes only where they add something.
            self._add(slope for slope in self._plain if slope[0] in variable.main)
        self.fit = Fit.of(self._model(self.slopes, self.terms), self.sample())

    def sample(self, terms: Sequence[Term] | None = None, most: int | None = None) -> Sample:
        """Return the fitted rows, or the first of them, with the model's terms or with others."""
        rows = self.rows[:most]
        values = self._design.terms(self.terms if terms is None else terms, rows)
        return Sample(
            self.levels[:most], values, self._strata.offsets(rows) if self._strata else None
        )

    def refresh(self) -> None:
        """Fit the model to the table as it is now filled."""
        self.fit = Fit.of(self._model(self.slopes, self.terms), self.sample(), self.fit.parameters)

    def bootstrap(self, random: np.random.Generator) -> Floats:
        """Return random weights of the fitted rows. The plain Bayesian bootstrap has variance one.
        That is too little with few rows to a parameter, since residuals are then too small."""
        variance = 1 + (3 * (len(self.slopes) + 1) + len(self._sizes)) / len(self.rows)
        return random.gamma(1 / variance, variance, len(self.rows))

    def logits(self, parameters: Floats, places: Rows) -> Array:
        """Return (levels, places), for these positions among the gaps."""
        terms = self._design.terms(self.terms, self.variable.gaps[places])
        return self.within_reach(self.fit.model.logits(parameters, terms), places)

    def within_reach(self, logits: Array, places: Rows) -> Array:
        """Rule out the levels that these gaps may not take."""
        if self._strata:
            logits += self._strata.offsets(self.variable.gaps[places])
        if self.variable.reach is not None:
            logits[tails.out_of_reach(self.variable, self.level_features[0], places)] = -np.inf
        return logits

    def values(self, levels: Rows, random: np.random.Generator, places: Rows | None = None) -> Rows:
        """Return the code of a random value from each of these levels, which are those of all
        gaps, or of the gaps at some `places`."""
        codes = np.asarray(self._pool[self._starts[levels] + random.integers(self._sizes[levels])])
        gaps = self.variable.gaps if places is None else self.variable.gaps[places]
        if self._strata:
            return self._strata.own_values(codes, gaps, random)
        if self.variable.has_rare_labels:
            last = len(self._sizes) - 1
            rows, rare = self.rows[self.levels == last], levels == last
            points = self._design.features[self._others[:_MAX_TESTED]].T
            labels = self.variable.codes[rows]
            codes[rare] = rare_labels.drawn(labels, points[rows], points[gaps[rare]], random)
        return codes

    def extend(self) -> list[Interaction]:
        """Add the slopes that the data ask for, and return the interactions among them."""
        if len(self.slopes) >= self._most or not len(self._statistics) or not self._others:
            return []
        added = self._selected()
        self._add(added)
        if added:
            self.refresh()
        first = self._design.blocks[self.column].start
        return [
            Interaction((first + statistic, *term))
            for statistic, term in added
            if statistic < self.variable.leading and self._design.is_interaction(term)
        ]

    def interactions(self) -> list[Interaction]:
        """Return the interactions that linear regressions show."""
        if self.variable.leading != 1:
            return []
        rows = self.rows[:_MAX_TESTED_ROWS]
        features = [*self._factors(rows), self._design.blocks[self.column].start]
        values = self._design.terms([(feature, CONSTANT) for feature in features], rows)
        owners = [self._design.owners[feature] for feature in features]
        normal = [
            self._design.curves(f) and not self._design.variables[owner].bend
            for f, owner in zip(features, owners, strict=True)
        ]
        found = selection.interactions(values, np.array(owners), np.array(normal))
        return [
            Interaction(
                (features[first], features[second], features[third]),
                None if outcome is None else features[outcome],
            )
            for (first, second, third), outcome in found
        ]

    def admit(self, interactions: Iterable[Interaction]) -> None:
        """Add what an interaction of three features, one of them this column's, implies.

        If y depends on x z, then x has a mean that depends on z^2 and on z times y and y's other
        causes, and a variance that depends on z and z^2. Needless terms widen the intervals, but
        unless it is known which column is y, each must be taken for z.
        """
        block, slopes = self._design.blocks[self.column], list[Slope]()
        for features, outcome in interactions:
            own = [f - block.start for f in features if block.start <= f < block.stop]
            others = sorted(f for f in features if f in self._others)
            if len(own) == 1 and len(others) == 2:
                slopes.append((own[0], (others[0], others[1])))
                if outcome == block.start + own[0]:
                    continue
                modifiers = [f for f in others if f != outcome]
                squares = [(f, f) for f in modifiers if self._design.curves(f)]
                slopes += [(own[0], term) for term in squares]
                if len(modifiers) == 1:
                    slopes += [(own[0], term) for term in self._modified(modifiers[0])]
                if self._square is not None:
                    plain = [(f, CONSTANT) for f in modifiers]
                    slopes += [(self._square, term) for term in [*plain, *squares]]
        self._include(slopes)

    def _include(self, slopes: Iterable[Slope]) -> None:
        before = len(self.slopes)
        self._add(slopes)
        if len(self.slopes) > before:
            self.refresh()

    def _modified(self, modifier: int) -> list[Term]:
        """Return a feature's products with those that are most related to the column."""
        factors = self._factors(self.rows[:_MAX_TESTED_ROWS], _MAX_MODIFIED)
        terms = [(min(modifier, f), max(modifier, f)) for f in factors]
        return list(filter(self._design.is_interaction, terms))

    def by_level(self, features: Floats) -> Floats:
        return np.asarray(np.add.reduceat(features[:, self._pool], self._starts, 1) / self._sizes)

    def _fitting_features(self) -> list[int]:
        """Return the features that carry the other columns' values. A very skewed number is
        straightened and any other is not, unless a regression on both clearly prefers otherwise."""
        design, rows = self._design, self.rows[:_MAX_TESTED_ROWS]
        leading = [feature for feature in self._others if design.leading[feature]]
        straight = {
            f: design.main_features(design.owners[f])[0]
            for f in leading
            if design.curves(f) and design.variables[design.owners[f]].bend
        }
        if not straight:
            return leading
        both = [*leading, *straight.values()]
        values = standardised(design.features[[*both, *design.main_features(self.column)]][:, rows])
        merit = dict(zip(both, selection.chi_squares(*np.vsplit(values, [len(both)])), strict=True))
        for plain, other in straight.items():
            very = design.variables[design.owners[plain]].very_skewed
            if merit[other] - merit[plain] > (-_CLEARLY if very else _CLEARLY):
                leading[leading.index(plain)] = other
        return leading

    def _add(self, slopes: Iterable[Slope]) -> None:
        self.slopes = list(dict.fromkeys([*self.slopes, *slopes]))[: self._most]
        self.terms = list(dict.fromkeys(term for _, term in self.slopes))

    def _model(self, slopes: list[Slope], terms: list[Term]) -> Model:
        place = {term: number for number, term in enumerate(terms)}
        pairs = np.array([(statistic, place[term]) for statistic, term in slopes], np.int64)
        return Model(self._statistics, pairs.reshape(-1, 2).T, self._shape)

    def _selected(self) -> list[Slope]:
        rows, sample = self.rows[:_MAX_TESTED_ROWS], self.sample(most=_MAX_TESTED_ROWS)
        ones = np.ones(len(rows), np.float32)
        chances = self.fit.model.evaluate(self.fit.parameters, sample, ones)[2]
        plain = set(self._plain)
        tested, count = self._shortlist(rows, self.fit.model.residuals(sample, chances), plain)
        terms = list(dict.fromkeys([*self.terms, *(term for _, term in tested)]))
        model, kept = self._model([*self.slopes, *tested], terms), len(self.fit.parameters)
        sample = self.sample(terms, _MAX_TESTED_ROWS)
        scores = model.evaluate(np.pad(self.fit.parameters, (0, len(tested))), sample, ones)[1]
        scores[:kept] += self.fit.prior.gradient(self.fit.parameters)
        information = model.information(chances, sample.terms)
        present = information[:kept, :kept] + self.fit.prior.precision
        explained = np.linalg.solve(present, information[:kept, kept:]).T
        strict = selection.threshold(count)
        lenient = _PLAIN_THRESHOLD if len(plain) <= 2 * self._most else strict
        chosen = selection.forward(
            scores[kept:] - explained @ scores[:kept],
            information[kept:, kept:] - explained @ information[:kept, kept:],
            np.array([lenient if slope in plain else strict for slope in tested]),
            self._most - len(self.slopes),
        )
        return [tested[number] for number in chosen]

    def _factors(self, rows: Rows, most: int = selection.MAX_FACTORS) -> list[int]:
        """Return the features whose products are considered: those most related to the column."""
        related = self._design.most_related(self.column, len(self._others), rows)
        return sorted([f for f in related if self._design.leading[f] and f in self._others][:most])

    def _shortlist(
        self, rows: Rows, residuals: Array, plain: set[Slope]
    ) -> tuple[list[Slope], int]:
        """Return the candidates whose terms go best with the residuals, and how many there were."""
        terms = [(feature, CONSTANT) for feature in self._others]
        terms += self._design.products(self._factors(rows))
        values = self._design.terms(terms, rows)
        values -= values.mean(axis=1, keepdims=True)
        merits = np.square(residuals @ values.T) / (
            np.square(residuals) @ np.square(values).T + 1e-6
        )
        present = set(self.slopes)
        candidates = [
            (statistic, terms[place])
            for statistic, place in zip(
                *np.unravel_index(np.argsort(-merits, axis=None), merits.shape), strict=True
            )
            if statistic < self.variable.leading or terms[place][1] == CONSTANT
        ]
        candidates = [(int(s), term) for s, term in candidates if (s, term) not in present]
        return candidates[:_MAX_TESTED], len(candidates)


def extend(models: Collection[Conditional], *, first: bool) -> bool:
    """Make one round of selection, and return whether it added anything. An interaction that shows
    in one column's model belongs in those of the other two as well."""
    before = [len(model.slopes) for model in models]
    for search in (Conditional.interactions, Conditional.extend)[not first :]:
        found = [interaction for model in models for interaction in search(model)]
        for model in models:
            model.admit(found)
    return before != [len(model.slopes) for model in models]
