"""The corrections of `method/nearest.py`, on shares.

In:   Alice's side of the rule or Bob's, for one target column.
Out:  in a search, the corrections' sums of products over the trial records; in a job, their
      weighted sum for each gap, or for a category only the winner. Both go to Bob.

The regressions cost rows + gaps, and the neighbour means gaps x a capped number of donors.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words, chunks
from pdi.crypto.primitives import bits
from pdi.crypto.session import ALICE, BOB
from pdi.crypto.sharing import products
from pdi.protocols import aggregate, linear
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS
from pdi.protocols.workers import parallel_map
from pdi.rules.nearest import model as nearest
from pdi.rules.nearest import sums
from pdi.rules.nearest.entry import CORRECTIONS
from pdi.rules.nearest.model import BASIS, FRACTION_BITS, LIMIT, VIEWS, AliceSide, BobSide, Panel
from pdi.rules.radius.vertical import queries, weighted_means

LANES_PER_STAGE = 2048
_COEFFICIENT_BITS = 16
_RECORDS_AT_ONCE = 64
Fits = dict[tuple[object, ...], Words | None]
"""The slopes that this job's search found. Alice can tell its columns apart only by their outputs
and predictors, so where two have the same, neither's slopes are kept."""


class Corrector:
    """Both parties make one for a column and its predictors, and then call the same methods."""

    def __init__(
        self,
        panel: Panel,
        shared: int,
        predictors: Mapping[str, float],
        side: AliceSide | BobSide,
        fits: Fits,
    ) -> None:
        self._panel, self._shared, self._side = panel, shared, side
        self._basis, self._training = BASIS * len(predictors), panel.training(len(predictors))
        self._fits, self._key = fits, (panel.outputs, *predictors.items())
        self._slopes: Words = np.empty((0, 0), np.uint64)
        """Shares of the regressions' slopes, (basis, 2 x outputs)."""

    def scores(self, party: Party) -> Rows:
        trial, side = self._panel.trial, self._side
        party.hook.charge(len(trial))
        hers = functools.partial(self._bits, CORRECTIONS)
        lanes = queries.known_to_both(trial, None if party.is_bob else hers)
        self._slopes = self._fitted_slopes(party)
        self._fits[self._key] = None if self._key in self._fits else self._slopes

        def correct(worker: Party, stage: slice) -> Words:
            return self._corrections(worker, CORRECTIONS, lanes.part(stage), trial[stage])

        found = np.concatenate(
            [part for _, part in parallel_map(party, correct, len(trial), len(trial))]
        )
        residuals, known = np.zeros(found.shape[:2], np.uint64), np.zeros(len(trial), bool)
        if isinstance(side, BobSide):
            residuals, known = linear.words(side.residuals[trial]), side.known[trial]
        return weighted_means.trial_gram(
            party, np.concatenate((found, residuals[..., None]), axis=2), known
        )

    def serve(self, party: Party, weights: Mapping[str, float]) -> None:
        names = list(weights)
        lanes = queries.alice(
            party, self._shared, self._width(names), functools.partial(self._bits, names)
        )
        self._fit(party, names)

        def answer(worker: Party, stage: slice) -> None:
            self._release(
                worker, self._total(worker, weights, lanes.part(stage), lanes.gaps[stage])
            )

        list(parallel_map(party, answer, len(lanes.gaps), LANES_PER_STAGE))

    def fill(
        self, party: Party, weights: Mapping[str, float], records: Rows
    ) -> Iterator[tuple[Rows, list[str]]]:
        """Yield, stage by stage, some of the records and their texts."""
        side = self._side
        assert isinstance(side, BobSide)
        party.meter.switch("neighbours")
        lanes = queries.bob(party, self._shared, self._width(list(weights)), records)
        self._fit(party, list(weights))
        asked = np.append(records, 0)[lanes.gaps]

        def answer(worker: Party, stage: slice) -> tuple[Rows, list[str]]:
            real, own = np.flatnonzero(lanes.gaps[stage] != queries.PADDING), asked[stage]
            total = self._total(worker, weights, lanes.part(stage), own)
            if self._panel.outputs == 1:
                return own[real], side.numbers(own[real], self._release(worker, total)[real])
            ballots, votes = side.ballots(own)
            places = self._release(worker, total + linear.words(nearest.score(votes)))
            return own[real], [ballots[lane][places[lane]] for lane in real]

        return (answers for _, answers in parallel_map(party, answer, len(asked), LANES_PER_STAGE))

    def _release(self, party: Party, total: Words) -> Rows:
        if self._panel.outputs == 1:
            rounded = linear.clamped(party, total[:, 0], SHARE_BITS, FRACTION_BITS, sums.WIDEST)
            return linear.opened(party, rounded)
        return np.array([place or 0 for place in aggregate.places(party, total, SHARE_BITS)])

    def _total(
        self, party: Party, weights: Mapping[str, float], lanes: queries.Lanes, records: Rows
    ) -> Words:
        found = self._corrections(party, list(weights), lanes, records)
        total = found @ np.array([nearest.factor(weight) for weight in weights.values()], np.uint64)
        if lanes.hidden:
            wanted = lanes.gaps != queries.PADDING
            total = aggregate.if_wanted(party, wanted, total, [SHARE_BITS] * total.shape[1])
        return np.asarray(total)

    def _corrections(
        self, party: Party, names: Sequence[str], lanes: queries.Lanes, records: Rows
    ) -> Words:
        """Return shares, (lanes, outputs, names). Only Bob's `records` are used."""
        party.meter.switch("neighbours")
        outputs, views = self._panel.outputs, [name for name in names if name in VIEWS]
        own, donors = lanes.all_bits(self._width(names)), len(self._panel.donors)
        *marks, coefficients = np.split(own, donors * np.arange(1, len(views) + 1), axis=1)
        tallies = self._tallies(party, marks, records, lanes.hidden) if views else None
        totals = (
            self._fitted(party, coefficients, records, lanes.hidden) if coefficients.size else None
        )
        party.meter.switch("answers")
        found: dict[str, Words] = {}
        if tallies is not None:
            means = weighted_means.means(party, tallies, outputs, nearest.PRIOR)
            found |= dict(zip(views, means.reshape(len(views), -1, outputs), strict=True))
        if totals is not None:
            both = linear.clamped(party, totals, SHARE_BITS, FRACTION_BITS, (-LIMIT, LIMIT))
            found |= {"linear": both[:, :outputs], "replace": both[:, outputs:]}
        return np.stack([found[name] for name in names], axis=2)

    def _tallies(self, party: Party, marks: Sequence[Mask], records: Rows, hidden: bool) -> Words:
        """Return shares, (views x lanes, fields)."""
        weights, values = None, np.zeros((len(self._panel.donors), self._panel.outputs), np.int64)
        if isinstance(side := self._side, BobSide):
            weights = np.tile(_in_parts(side.weights, records), (len(marks), 1))
            values = side.residuals[self._panel.donors]
        own = np.concatenate(marks) if hidden or not party.is_bob else None
        return weighted_means.tallies(
            party, queries.of_marks(own, len(marks) * len(records)), weights, values
        )

    def _fitted(self, party: Party, coefficients: Mask, records: Rows, hidden: bool) -> Words:
        """Return shares of both regressions' values, (lanes, 2 x outputs), before rounding."""
        session, lanes, outputs = party.session, len(coefficients), self._panel.outputs
        applies, factors = coefficients[:, 0], coefficients[:, 1:].reshape(-1, _COEFFICIENT_BITS)
        slopes = np.tile(self._slopes, (lanes, 1))
        terms = products.of_numbers(session, factors, slopes, [ALICE, BOB] if hidden else [BOB])
        if not hidden and not party.is_bob:  # she has the coefficients whole
            numbers = np.packbits(factors, axis=1, bitorder="little").view(np.int16)
            terms += linear.words(numbers) * slopes
        totals = terms.reshape(lanes, self._basis, -1).sum(axis=1)
        own = np.zeros((lanes, outputs), np.uint64)
        if isinstance(self._side, BobSide):
            own = linear.words(self._side.estimates[records] << FRACTION_BITS)
        totals[:, outputs:] -= products.of_shares(
            session, applies, own, [SHARE_BITS] * outputs, [BOB]
        )
        return np.asarray(totals)

    def _fit(self, party: Party, names: Sequence[str]) -> None:
        if set(names) - VIEWS.keys():
            searched = self._fits.get(self._key)
            self._slopes = self._fitted_slopes(party) if searched is None else searched

    def _fitted_slopes(self, party: Party) -> Words:
        if isinstance(side := self._side, BobSide):
            numbers = np.hstack((side.residuals, side.estimates))[self._training]
            return sums.slopes(party, numbers, self._basis).T
        return sums.slopes(party, side.to_slopes, 2 * self._panel.outputs).T

    def _width(self, names: Sequence[str]) -> int:
        views = sum(name in VIEWS for name in names)
        regression = 1 + self._basis * _COEFFICIENT_BITS if len(names) > views else 0
        return views * len(self._panel.donors) + regression

    def _bits(self, names: Sequence[str], records: Rows, columns: slice) -> Mask:
        """Return Alice's marks for each view, then, if a regression is used, whether it
        applies to the record, and her coefficients."""
        side, views = self._side, [name for name in names if name in VIEWS]
        assert isinstance(side, AliceSide)
        parts = (
            [_in_parts(lambda some: np.hstack(side.marks(views, some)), records)] if views else []
        )
        if len(names) > len(views):
            coefficients = bits.of_numbers(side.from_slopes[records], _COEFFICIENT_BITS)
            parts += [side.supported[records, None], coefficients.reshape(len(records), -1)]
        return np.hstack(parts)[:, columns]


def _in_parts(by_distance: Callable[[Rows], Array], records: Rows) -> Array:
    """Distances take far more memory than what is made of them."""
    return np.concatenate([by_distance(records[p]) for p in chunks(len(records), _RECORDS_AT_ONCE)])
