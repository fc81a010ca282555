"""Bob's own fills and draws, shifted by what the totals told him.

A draw is shifted by *tilting* each gap's chances: they are multiplied by the exponential of a
multiple of the column's scores, which is chosen so that the scores' mean moves as far as it should.
That is how a column's distribution changes among the gaps if their odds are log-linear in Alice's
features, and it keeps every value possible that was, and no other. A cell keeps its rank within its
own distribution, so that the cells of a row still fit together.
"""

import copy
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.errors import InputError
from pdi.evidence.imputer import Imputer, Shift
from pdi.evidence.totals.estimation import Correction, Evidence
from pdi.evidence.totals.factors import MIN_KNOWN
from pdi.models.chances import chances_of
from pdi.models.local_model import LocalModel
from pdi.rules.posterior.sampler import Sampler, label_codes
from pdi.tables.table import Column, Table
from pdi.tables.write import Fills

_MAX_FITTED_GAPS = 4000
_SMALLEST_CHANCE = 1e-4
_RIDGE = 0.005
"""Keeps a tilt finite where no tilt could move the scores far enough."""


class Combined:
    """The corrections of one column by all partners.

    Partners with the same columns measure the same shift, so theirs are averaged. Nobody knows how
    other partners' columns are related. If they say the same, the largest shift is right, and if
    they are unrelated, the sum. So the draws take these two in turn, and a single fill their mean.
    """

    def __init__(self, found: Sequence[tuple[frozenset[str], Correction]]) -> None:
        self.scores = found[0][1].scores
        if any(own.scores.labels != self.scores.labels for _, own in found):
            raise InputError(
                f"the partners were asked about other labels of column {self.scores.column!r}"
            )
        groups: dict[frozenset[str], list[Correction]] = {}
        for columns, correction in found:
            groups.setdefault(columns, []).append(correction)
        self._groups = [_weighted(group) for group in groups.values()]
        self._groups.sort(key=lambda group: -np.linalg.norm(_constant(group)))
        self._terms = [term for group in self._groups for _, own in group for term in own.terms]

    @property
    def is_ambiguous(self) -> bool:
        return len(self._groups) > 1

    def terms(self, table: Table, rows: Rows) -> Floats:
        """Return (rows, terms)."""
        values = np.ones((len(rows), len(self._terms)))
        for place, term in enumerate(self._terms):
            if term.scores:
                values[:, place] = term.scores.at(table.column(term.scores.column))[rows, 0]
                values[:, place] -= term.centre
        return values

    def slopes(self, lesser: float, random: np.random.Generator | None = None) -> Floats:
        """Return (terms, scores), with all but the largest shift multiplied by `lesser`."""
        slopes = []
        for place, group in enumerate(self._groups):
            # The same partner may have been asked twice, so a group's errors go together.
            common = random.normal(size=len(self.scores)) if random else np.zeros(len(self.scores))
            for weight, correction in group:
                for term in correction.terms:
                    normal = random.normal(size=len(common)) if random and term.scores else common
                    error = np.array(term.spread) @ normal
                    slopes.append(weight * (np.array(term.mean) * (lesser if place else 1) + error))
        return np.array(slopes)

    def errors(self) -> Floats:
        """Return the standard error of each score's shift."""
        own = [sum(weight * np.array(c.errors) for weight, c in group) for group in self._groups]
        lesser = sum(map(_constant, self._groups[1:]), np.zeros(len(self.scores)))
        return np.asarray(np.linalg.norm(np.array([*own, lesser / 2]), axis=0))


class ShiftedImputer(Imputer):
    def __init__(self, own: Imputer, evidence: Sequence[Evidence]) -> None:
        super().__init__(own.table, own.strategies)
        self._own, self.warnings = own, own.warnings
        self._combined: dict[str, Combined] = {}
        self._tilts: dict[str, Floats] = {}
        self.warnings += filter(None, map(_about_sharing, evidence))
        unhelped: dict[str, list[str]] = {}
        for name in own.strategies:
            column = own.table.columns[name]
            found = [(frozenset(e.columns), c) for e in evidence if (c := e.corrections.get(name))]
            if column.labels and (useful := [pair for pair in found if pair[1].terms]):
                self._combined[name] = Combined(useful)
            elif len(column.gaps):
                unhelped.setdefault(_why_not(column, evidence), []).append(name)
        self.warnings += [
            why.format(", ".join(map(repr, names))) for why, names in unhelped.items()
        ]
        if any(combined.is_ambiguous for combined in self._combined.values()):
            self.warnings.append(
                "no job shows how far the partners' columns say the same, so the draws range from "
                "the largest partner's shift to the sum of all, and intervals are wide"
            )

    @functools.cached_property
    def sampler(self) -> Sampler:
        return self._own.sampler

    def models(self, table: Table | None = None) -> dict[str, LocalModel]:
        return {
            name: self._shifted(model, table or self.table) if name in self._combined else model
            for name, model in self._own.models(table).items()
        }

    def draws(self, seed: int | None) -> Iterator[Fills]:
        random = np.random.default_rng(seed)
        sampler, [shifting] = self.sampler, random.spawn(1)
        columns = [_Drawing(self, own) for own in self._combined.values() if self._gaps(own).size]
        for number, drawn in zip(itertools.count(), sampler.draws(random)):
            for column in columns:
                column.redraw(drawn[column.name], 1 - number % 2, shifting)
                self._report(column.combined, np.mean(column.moves, axis=0))
            yield self.as_fills(drawn)

    def _gaps(self, combined: Combined) -> Rows:
        return self.table.columns[combined.scores.column].gaps

    def _shifted(self, model: LocalModel, table: Table) -> LocalModel:
        name = model.column.name
        combined, fitted = self._combined[name], self._own.models()[name]
        rows, column = np.arange(table.rows), self.table.columns[name]
        terms, shifted = combined.terms(table, rows), copy.copy(model)
        scores = combined.scores.at(column)[column.known]
        if model.numeric:
            shifts = terms @ combined.slopes(0.5) @ _slopes(scores, fitted.truth[column.known])
            shifted.estimates = model.estimates + shifts
        else:
            # The last class stands for all the rarer ones.
            truth = _with_rest(fitted.truth[column.known])
            of_classes = truth.T @ scores / np.maximum(truth.sum(axis=0), 1)[:, None]
            if name not in self._tilts:
                own = column.gaps if len(column.gaps) else np.flatnonzero(column.known)
                chances, at = _with_rest(fitted.estimates[own]), combined.terms(self.table, own)
                self._tilts[name] = _tilt(_logits(chances), of_classes, at, combined.slopes(0.5))
            logits = _logits(_with_rest(model.estimates))
            tilted = chances_of(logits + of_classes @ (terms @ self._tilts[name]).T)
            shifted.estimates = tilted.T[:, :-1]
        if table is self.table and len(gaps := column.gaps):
            before, after = model.estimates[gaps], shifted.estimates[gaps]
            if model.numeric and not combined.scores.labels:
                moves = model.values(after[:, 0]) - model.values(before[:, 0])
                self._report(combined, moves.mean(keepdims=True))
            elif model.numeric or combined.scores.labels:
                self._report(combined, terms[gaps].mean(axis=0) @ combined.slopes(0.5))
        return shifted

    def _report(self, combined: Combined, moves: Floats) -> None:
        """`moves` are of a number's mean, or of the share of each label that has a score."""
        scores, errors = combined.scores, combined.errors()
        column = self.table.columns[scores.column]
        if scores.labels:
            most = int(np.abs(moves).argmax())
            rows = np.flatnonzero(scores.at(column)[:, most] > 0)
            label = column.labels[column.codes[rows[0]]] if len(rows) else scores.labels[most]
            self.shifts[column.name] = Shift(float(moves[most]), float(errors[most]), label)
        else:
            assert column.numbers is not None
            unit = _slopes(scores.at(column)[column.known], column.numbers[column.known, None])
            self.shifts[column.name] = Shift(float(moves[0]), float(errors[0] * unit[0, 0]))


class _Drawing:
    """One column's draws. The chain never sees their shift, which would pass it on to other
    columns, on top of their own."""

    def __init__(self, imputer: Imputer, combined: Combined) -> None:
        self.combined, self.name = combined, combined.scores.column
        self._sampler, self._place = imputer.sampler, imputer.sampler.places[self.name]
        self._model, column = (
            self._sampler.chain.models[self._place],
            imputer.table.columns[self.name],
        )
        variable, self._gaps = self._model.variable, column.gaps
        self._terms = combined.terms(imputer.table, column.gaps)
        if combined.scores.labels:
            values = replace(column, codes=label_codes(column, variable))
            scores = reported = combined.scores.at(values)
        else:
            scores, reported = (
                combined.scores.of_values(variable.support),
                variable.support[:, None],
            )
        members = np.zeros((variable.level_of.max() + 1, len(scores)))
        members[variable.level_of, np.arange(len(scores))] = np.maximum(variable.counts, 1)
        members /= members.sum(axis=1, keepdims=True)
        self._order = np.argsort(members @ variable.support, kind="stable")
        self._scores, self._reported = (
            members[self._order] @ scores,
            members[self._order] @ reported,
        )
        self.moves: list[Floats] = []
        """How far each draw was shifted."""

    def redraw(self, texts: Array, lesser: float, random: np.random.Generator) -> None:
        """Change the texts of the gaps, which the chain has just drawn."""
        chain, model, places = self._sampler.chain, self._model, np.arange(len(self._gaps))
        logits = model.logits(chain.parameters[self._place], places)[self._order].astype(float)
        tilt = _tilt(logits, self._scores, self._terms, self.combined.slopes(lesser, random))
        before = chances_of(logits)
        after = chances_of(logits + self._scores @ (self._terms @ tilt).T)
        self.moves.append((after - before).mean(axis=1) @ self._reported)

        levels = model.variable.level_of[chain.design.codes[self._place][model.variable.gaps]]
        drawn = np.argsort(self._order)[levels[places]]
        ranks = before.cumsum(axis=0)[drawn, places]
        ranks -= random.random(len(places)) * before[drawn, places]
        new = (after.cumsum(axis=0)[:-1] < ranks).sum(axis=0)
        levels[places], moved = self._order[new], np.flatnonzero(new != drawn)
        texts[moved] = self._sampler.spellings[self.name][model.values(levels, random)[moved]]


def _tilt(logits: Floats, scores: Floats, terms: Floats, slopes: Floats) -> Floats:
    """Return the tilt, (terms, scores), that moves each row's expected scores by `terms @ slopes`,
    as far as the terms can tell. `logits` are (levels, rows), and `scores` (levels, scores)."""
    from scipy import optimize, special  # slow to import

    rows = np.random.default_rng(0).permutation(len(terms))[:_MAX_FITTED_GAPS]
    logits, terms = logits[:, rows], terms[rows]
    chances = chances_of(logits)
    means = chances.T @ scores
    wanted = means + terms @ slopes
    # In these units, the problem's curvature is about one in every direction.
    units = np.sqrt(np.mean(chances.T @ np.square(scores) - np.square(means), axis=0) + 1e-4)
    units = np.outer(np.sqrt(np.square(terms).mean(axis=0) + 1e-4), units)

    def loss(flat: Floats) -> tuple[float, Floats]:
        tilts = terms @ (flat.reshape(units.shape) / units)
        tilted = logits + scores @ tilts.T
        totals = special.logsumexp(tilted, axis=0)
        gradient = terms.T @ (np.exp(tilted - totals).T @ scores - wanted) / units / len(rows)
        value = totals.mean() - (tilts * wanted).sum() / len(rows) + _RIDGE * flat @ flat / 2
        return value, gradient.ravel() + _RIDGE * flat

    start = np.zeros(units.size)
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"gtol": 1e-3})
    return np.asarray(found.x.reshape(units.shape) / units)


def _weighted(group: list[Correction]) -> list[tuple[float, Correction]]:
    weights = np.array([own.noise**-2 for own in group])
    return list(zip((weights / weights.sum()).tolist(), group, strict=True))


def _constant(group: list[tuple[float, Correction]]) -> Floats:
    return np.asarray(sum(weight * np.array(own.terms[0].mean) for weight, own in group))


def _slopes(scores: Floats, outcomes: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(scores - scores.mean(axis=0), outcomes)[0])


def _with_rest(chances: Floats) -> Floats:
    return np.column_stack((chances, np.maximum(1 - chances.sum(axis=1), 0)))


def _logits(chances: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(chances.T, _SMALLEST_CHANCE)))


def _about_sharing(evidence: Evidence) -> str | None:
    if evidence.shared > 3 * evidence.shared_error:
        return None
    return (
        f"the totals show nobody whom both parties have ({evidence.shared:,.0f} people, give or "
        f"take {2 * evidence.shared_error:,.0f}); check that both write the IDs alike, or give "
        "--loose-ids"
    )


def _why_not(column: Column, evidence: Sequence[Evidence]) -> str:
    """Return a warning with a place for the columns' names."""
    if not column.labels:
        return "{} stayed empty: totals only correct what your own values teach, and there are none"
    if any(column.name in own.corrections for own in evidence):
        why = "the noise would swamp Alice's help; it takes more shared people or --spend"
    elif any(column.name in own.crowded for own in evidence):
        why = "the job had no room for more columns; name fewer with --column, or raise --spend"
    else:
        why = f"the table that was asked with lacked gaps, or {MIN_KNOWN} known values that vary"
    return "{} got your own model's result, and any bias that it has, as " + why
