"""Bob's own fills and draws, shifted by what the totals told him."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pdi.arrays import Array, Floats
from pdi.evidence.imputer import Imputer, Shift
from pdi.evidence.totals.evidence import NOISY, REPLICATES, Evidence
from pdi.evidence.totals.factors import MIN_KNOWN
from pdi.evidence.totals.partners import Combined
from pdi.evidence.totals.tilting import redrawn, tilt
from pdi.models.chances import chances_of
from pdi.models.features import numbers_in
from pdi.models.local_model import LocalModel
from pdi.tables.column import Value, Values
from pdi.tables.notes import listed
from pdi.tables.table import Column, Table

_SMALLEST_CHANCE = 1e-4
_REPORTED_CELLS = 1000
"""The reported shift is measured on about so many cells of each draw."""
_TOO_NOISY = (
    "the noise is large beside Alice's help with {}, so much of any bias may remain, and intervals "
    "can be too narrow"
)


class ShiftedImputer(Imputer):
    def __init__(self, own: Imputer, evidence: Sequence[Evidence]) -> None:
        super().__init__(own.table, own.strategies)
        self._own = own
        self._combined: dict[str, Combined] = {}
        self.warnings += filter(None, (_about_sharing(e, own.table.rows) for e in evidence))
        doubts: dict[str, list[str]] = {}
        for name in own.strategies:
            column = own.table.columns[name]
            found = [(frozenset(e.columns), c) for e in evidence if (c := e.corrections.get(name))]
            if column.labels and (useful := [pair for pair in found if pair[1].terms]):
                self._combined[name] = Combined(useful)
                if min(correction.noise for _, correction in useful) > NOISY:
                    doubts.setdefault(_TOO_NOISY, []).append(name)
            elif len(column.gaps):
                doubts.setdefault(_why_not(column, evidence), []).append(name)
        self.warnings += [why.format(listed([*map(repr, names)])) for why, names in doubts.items()]
        if any(combined.is_ambiguous for combined in self._combined.values()):
            self.warnings.append(
                "no job shows how far the partners' columns say the same, so the draws range from "
                "the largest partner's shift to the sum of all, and intervals are wide"
            )

    def models(self, table: Table | None = None) -> dict[str, LocalModel]:
        models = dict(self._own.models(table))
        for name in self._combined:
            models[name] = self._shifted(models[name], table or self.table)
        return models

    def draws(self, seed: int | None) -> Iterator[Values]:
        # The blocks of a directory share the seed. They must share the partners' errors too, and
        # nothing else.
        random = self.sampler.generator(seed)
        [placing], [_, erring] = random.spawn(1), np.random.default_rng(seed).spawn(2)
        shifts = [own for name, own in self._combined.items() if len(self.table.columns[name].gaps)]
        history = defaultdict[str, list[Array]](list)
        for number, drawn in enumerate(self.sampler.draws(random)):
            normal = erring.normal(size=REPLICATES)
            shifted = redrawn(self.sampler, {s: s.slopes(number, normal) for s in shifts}, placing)
            for name, pair in shifted.items():
                history[name].append(np.array(pair)[:, :: 1 + len(pair[0]) // _REPORTED_CELLS])
                numeric = not self.table.columns[name].categorical
                self._report(name, *np.hstack(history[name]).tolist(), numeric=numeric)
                drawn[name] = pair[1]
            yield self.as_fills(drawn)

    def _shifted(self, model: LocalModel, table: Table) -> LocalModel:
        """A number moves along its regression on its scores, and a label's chance is tilted."""
        name, shifted = model.column.name, copy.copy(model)
        combined, column = self._combined[name], self.table.columns[name]
        fitted, terms = self._own.models()[name], combined.terms(table, np.arange(table.rows))
        scores, truth = combined.scores.at(self.table)[column.known], fitted.truth[column.known]
        rows = column.gaps if len(column.gaps) else np.flatnonzero(column.known)
        own_terms, slopes = combined.terms(self.table, rows), combined.slopes()
        if model.numeric:
            shifted.estimates = model.estimates + terms @ slopes @ _slopes(scores, truth)
        else:
            truth, logits = _with_rest(truth), _logits(fitted.estimates[rows])
            of_classes = truth.T @ scores / np.maximum(truth.sum(axis=0), 1)[:, None]
            found = tilt(logits, of_classes, own_terms, own_terms @ slopes, combined.linearity)
            tilted = _logits(model.estimates) + of_classes @ (terms @ found).T
            shifted.estimates = chances_of(tilted).T[:, :-1]
        if table is self.table and len(column.gaps):
            self._report(name, model.alone(rows), shifted.alone(rows), numeric=model.numeric)
        return shifted

    def _report(
        self, name: str, alone: Sequence[Value], helped: Sequence[Value], *, numeric: bool
    ) -> None:
        column, combined = self.table.columns[name], self._combined[name]
        shift = Shift.between(column, alone, helped, numeric=numeric)
        marked = np.equal(list(column.labels), shift.label or "")[column.codes]
        scores, measured = combined.scores.at(self.table), numbers_in(column) if numeric else marked
        error = combined.error(_slopes(scores[column.known], measured[column.known]))
        self.shifts[name] = replace(shift, standard_error=error)


def _slopes(scores: Floats, outcomes: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(scores - scores.mean(axis=0), outcomes, 1e-6)[0])


def _with_rest(chances: Floats) -> Floats:
    """Add a class for all the rarer ones."""
    return np.column_stack((chances, np.maximum(1 - chances.sum(axis=1), 0)))


def _logits(chances: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(_with_rest(chances).T, _SMALLEST_CHANCE)))


def _about_sharing(evidence: Evidence, rows: int) -> str | None:
    if not evidence.shared < 3 * evidence.shared_error < rows / 2:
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
        why = (
            "the noise swamps whatever help Alice has. To see it takes more shared people, a "
            "larger --spend or fewer columns to fill"
        )
    elif any(column.name in own.crowded for own in evidence):
        why = "the job had no room for more columns. Name fewer with --column, or raise --spend"
    else:
        why = f"Alice is asked only about a column with gaps and {MIN_KNOWN} known values that vary"
    return "{} got your own model's result, with any bias that it has: " + why
