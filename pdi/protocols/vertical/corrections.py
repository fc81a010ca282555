"""The corrections of `method/nearest.py`, on shares.

In:   Alice's side of the rule or Bob's, for one target column.
Out:  in a search, the corrections' sums of products over the trial records; in a job, their
      weighted sum for each gap, or for a category only the winner. Both go to Bob.

The regressions cost rows + gaps, and the neighbour means gaps x a capped number of donors.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdi.arrays import Mask, Rows, Words, chunks
from pdi.crypto import bits, products
from pdi.crypto.session import ALICE, BOB
from pdi.method import nearest
from pdi.method.nearest import BASIS, FRACTION_BITS, LIMIT, VIEWS, AliceSide, BobSide, Panel
from pdi.method.plan import CORRECTIONS
from pdi.protocols import aggregate, linear
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS
from pdi.protocols.vertical import neighbours, queries, sums

LANES_PER_STAGE = 2048
_COEFFICIENT_BITS = 16


class Corrector:
    """Both parties make one for a column and its predictors, and then call the same methods."""

    def __init__(
        self, panel: Panel, shared: int, predictors: int, side: AliceSide | BobSide
    ) -> None:
        self._panel, self._shared, self._side = panel, shared, side
        self._basis, self._training = BASIS * predictors, panel.training(predictors)
        self._slopes: Words | None = None

    def scores(self, party: Party) -> Rows:
        trial, side = self._panel.trial, self._side
        party.gate.charge(len(trial))
        hers = functools.partial(self._bits, CORRECTIONS)
        lanes = queries.known_to_both(
            trial, self._width(CORRECTIONS), None if party.is_bob else hers
        )
        found = self._corrections(party, CORRECTIONS, lanes, slice(0, len(trial)), trial)
        residuals, known = np.zeros(found.shape[:2], np.uint64), np.zeros(len(trial), bool)
        if isinstance(side, BobSide):
            residuals, known = linear.words(side.residuals[trial]), side.known[trial]
        return sums.trial_gram(party, np.concatenate((found, residuals[..., None]), axis=2), known)

    def serve(self, party: Party, weights: Mapping[str, float]) -> None:
        names = list(weights)
        lanes = queries.alice(
            party, self._shared, self._width(names), functools.partial(self._bits, names)
        )
        for stage in chunks(len(lanes.gaps), LANES_PER_STAGE):
            self._release(party, self._total(party, weights, lanes, stage, lanes.gaps[stage]))

    def fill(
        self, party: Party, weights: Mapping[str, float], records: Rows
    ) -> Iterator[tuple[Rows, list[str]]]:
        """Yield, stage by stage, some of the records and their texts."""
        side = self._side
        assert isinstance(side, BobSide)
        party.meter.switch("neighbours")
        lanes = queries.bob(party, self._shared, self._width(list(weights)), records)
        for stage in chunks(len(lanes.gaps), LANES_PER_STAGE):
            real = np.flatnonzero(lanes.gaps[stage] != queries.PADDING)
            asked = np.append(records, 0)[lanes.gaps[stage]]
            total = self._total(party, weights, lanes, stage, asked)
            if self._panel.outputs == 1:
                yield asked[real], side.numbers(asked[real], self._release(party, total)[real])
            else:
                ballots, votes = side.ballots(asked)
                places = self._release(party, total + linear.words(nearest.score(votes)))
                yield asked[real], [ballots[lane][places[lane]] for lane in real]

    def _release(self, party: Party, total: Words) -> Rows:
        if self._panel.outputs == 1:
            rounded = linear.clamped(party, total[:, 0], SHARE_BITS, FRACTION_BITS, sums.WIDEST)
            return linear.opened(party, rounded)
        return np.array([place or 0 for place in aggregate.places(party, total, SHARE_BITS)])

    def _total(
        self,
        party: Party,
        weights: Mapping[str, float],
        lanes: queries.Lanes,
        stage: slice,
        records: Rows,
    ) -> Words:
        found = self._corrections(party, list(weights), lanes, stage, records)
        total = found @ np.array([nearest.factor(weight) for weight in weights.values()], np.uint64)
        if lanes.hidden:
            wanted = lanes.gaps[stage] != queries.PADDING
            total = aggregate.if_wanted(party, wanted, total, [SHARE_BITS] * total.shape[1])
        return np.asarray(total)

    def _corrections(
        self, party: Party, names: Sequence[str], lanes: queries.Lanes, stage: slice, records: Rows
    ) -> Words:
        """Return shares, (lanes, outputs, names). Only Bob's `records` are used."""
        party.meter.switch("neighbours")
        outputs, views = self._panel.outputs, [name for name in names if name in VIEWS]
        donors, tallies, fitted = len(self._panel.donors), [], []
        for part in neighbours.batches(party, len(records), donors * (2 + outputs)):
            own = lanes.bits(slice(stage.start + part.start, stage.start + part.stop))
            *marks, coefficients = np.split(own, donors * np.arange(1, len(views) + 1), axis=1)
            if views:
                tallies.append(self._tallies(party, marks, records[part], lanes.hidden))
            if coefficients.size:
                fitted.append(self._fitted(party, coefficients, records[part], lanes.hidden))
        party.meter.switch("answers")
        found: dict[str, Words] = {}
        if tallies:
            flat = np.concatenate(tallies, axis=1).reshape(len(views) * len(records), -1)
            means = sums.means(party, flat, outputs, nearest.PRIOR)
            found |= dict(zip(views, means.reshape(len(views), -1, outputs), strict=True))
        if fitted:
            totals = np.concatenate(fitted)
            both = linear.clamped(party, totals, SHARE_BITS, FRACTION_BITS, (-LIMIT, LIMIT))
            found |= {"linear": both[:, :outputs], "replace": both[:, outputs:]}
        return np.stack([found[name] for name in names], axis=2)

    def _tallies(self, party: Party, marks: Sequence[Mask], records: Rows, hidden: bool) -> Words:
        """Return shares, (views, lanes, fields)."""
        weights, values = None, np.zeros((0, self._panel.outputs), np.int64)
        if isinstance(side := self._side, BobSide):
            weights, values = side.weights(records), side.residuals[self._panel.donors]
        return np.stack(
            [sums.tallies(party, view, weights, values, hidden=hidden) for view in marks]
        )

    def _fitted(self, party: Party, coefficients: Mask, records: Rows, hidden: bool) -> Words:
        """Return shares of both regressions' values, (lanes, 2 x outputs), before rounding."""
        session, lanes, outputs = party.session, len(coefficients), self._panel.outputs
        applies, factors = coefficients[:, 0], coefficients[:, 1:].reshape(-1, _COEFFICIENT_BITS)
        slopes = np.tile(self._shared_slopes(party), (lanes, 1))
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

    def _shared_slopes(self, party: Party) -> Words:
        """Return (basis, 2 x outputs), computed when first needed."""
        if self._slopes is None:
            if isinstance(side := self._side, BobSide):
                numbers = np.hstack((side.residuals, side.estimates))[self._training]
                self._slopes = sums.slopes(party, numbers, self._basis).T
            else:
                self._slopes = sums.slopes(party, side.to_slopes, 2 * self._panel.outputs).T
        return self._slopes

    def _width(self, names: Sequence[str]) -> int:
        views = sum(name in VIEWS for name in names)
        regression = 1 + self._basis * _COEFFICIENT_BITS if len(names) > views else 0
        return views * len(self._panel.donors) + regression

    def _bits(self, names: Sequence[str], records: Rows) -> Mask:
        """Return Alice's marks for each view, then, if a regression is used, whether it
        applies to the record, and her coefficients."""
        assert isinstance(self._side, AliceSide)
        views = [name for name in names if name in VIEWS]
        parts = self._side.marks(views, records) if views else []
        if len(names) > len(views):
            coefficients = bits.of_numbers(self._side.from_slopes[records], _COEFFICIENT_BITS)
            parts += [self._side.supported[records, None], coefficients.reshape(len(records), -1)]
        return np.hstack(parts)
