"""The corrections of `method/nearest.py`, on shares.

In:   Alice's side of the rule or Bob's, for one target column.
Out:  in a search, the corrections' sums of products over the trial records; in a job, their
      weighted sum for each gap, or for a category only the winner. Both go to Bob.

The regressions cost rows + gaps, and the neighbour means gaps x a capped number of donors.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words, chunks
from pdi.crypto import bits, products
from pdi.crypto.session import ALICE, BOB
from pdi.method import nearest
from pdi.method.nearest import (
    BASIS,
    FRACTION_BITS,
    LIMIT,
    VALUE_BITS,
    VIEWS,
    WEIGHT_BITS,
    AliceSide,
    BobSide,
    Panel,
)
from pdi.method.plan import CORRECTIONS
from pdi.protocols import aggregate, linear, programs
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS
from pdi.protocols.vertical import neighbours, queries

LANES_PER_STAGE = 2048
_COEFFICIENT_BITS = 16
_WIDEST = (-(1 << 15), (1 << 15) - 1)


def slopes(party: Party, own: Array, other_columns: int) -> Words:
    """Regress Bob's numbers on Alice's basis. Return shares, (his columns, hers)."""
    sums = linear.across(party, own, VALUE_BITS, other_columns)
    return linear.clamped(party, sums, SHARE_BITS, FRACTION_BITS, _WIDEST)


def neighbour_means(
    party: Party, marks: Mask, weights: Array | None, values: Array, *, hidden: bool = False
) -> Words:
    """Return shares of the tallies for `means`. Alice has the marks, (lanes, donors), and Bob the
    weights, the values, (donors, outputs), and his shares of the marks if they are hidden."""
    counted = [WEIGHT_BITS] * bool(party.options.min_neighbours)
    widths = [WEIGHT_BITS, *[WEIGHT_BITS + VALUE_BITS] * values.shape[1], *counted]
    if weights is None:
        return neighbours.alice_tallies(party, marks, widths)
    factors = np.column_stack((np.ones(len(values)), values + (1 << VALUE_BITS - 1))).astype(
        np.uint64
    )
    terms = np.empty((*weights.shape, len(widths)), np.uint64)
    np.multiply(weights[..., None], factors, out=terms[..., : factors.shape[1]])
    terms[..., factors.shape[1] :] = weights[..., None] > 0
    return neighbours.bob_tallies(party, weights > 0, terms, widths, marks if hidden else None)


def means(party: Party, tallies: Words, outputs: int, prior: int) -> Words:
    """Return shares of each weighted mean, rounded down; zero where donors are too few."""
    widths = [WEIGHT_BITS, *[WEIGHT_BITS + VALUE_BITS] * outputs]
    tallies = aggregate.if_enough(
        party, tallies[:, -1], WEIGHT_BITS, tallies[:, : 1 + outputs], widths
    )
    middle = np.uint64(party.is_bob << VALUE_BITS - 1)
    weights = tallies[:, :1] + np.uint64(prior * party.is_bob)
    sums = tallies[:, 1:] + middle * np.uint64(prior)
    fields = np.stack(np.broadcast_arrays(weights, sums), axis=2).reshape(-1, 2)
    quotients = party.run_to_shares(programs.ratio(WEIGHT_BITS, VALUE_BITS), fields, widths[:2])
    return quotients.reshape(sums.shape) - middle


def trial_gram(party: Party, variables: Words, known: Mask) -> Rows:
    """Open to Bob the sums of products of (lanes, outputs, variables) over the lanes he knows."""
    flat = variables.reshape(len(variables), -1)
    kept = aggregate.if_wanted(party, known, flat, [SHARE_BITS] * flat.shape[1])
    return np.asarray(linear.gram(party, kept.reshape(1, -1, variables.shape[2]))[0])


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
        bits_of = (
            functools.partial(self._bits, CORRECTIONS) if isinstance(side, AliceSide) else None
        )
        lanes = queries.known_to_both(trial, self._width(CORRECTIONS), bits_of)
        found = self._corrections(party, CORRECTIONS, lanes, slice(0, len(trial)), trial)
        residuals, known = np.zeros(found.shape[:2], np.uint64), np.zeros(len(trial), bool)
        if isinstance(side, BobSide):
            residuals, known = linear.words(side.residuals[trial]), side.known[trial]
        return trial_gram(party, np.concatenate((found, residuals[..., None]), axis=2), known)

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
            rounded = linear.clamped(party, total[:, 0], SHARE_BITS, FRACTION_BITS, _WIDEST)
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
        side, donors, outputs = self._side, self._panel.donors, self._panel.outputs
        views = [name for name in names if name in VIEWS]
        values = side.residuals[donors] if isinstance(side, BobSide) else np.zeros((0, outputs))
        tallies, fitted = [], []
        for part in neighbours.batches(party, len(records), len(donors) * (2 + outputs)):
            own = lanes.bits(slice(stage.start + part.start, stage.start + part.stop))
            *marks, coefficients = np.split(own, len(donors) * np.arange(1, len(views) + 1), axis=1)
            if views:
                weights = side.weights(records[part]) if isinstance(side, BobSide) else None
                tallies.append(
                    np.stack(
                        [
                            neighbour_means(party, view, weights, values, hidden=lanes.hidden)
                            for view in marks
                        ],
                        1,
                    )
                )
            if coefficients.size:
                fitted.append(self._fitted(party, coefficients, records[part], lanes.hidden))
        party.meter.switch("answers")
        found: dict[str, Words] = {}
        if tallies:
            flat = np.concatenate(tallies).reshape(len(records) * len(views), -1)
            averaged = means(party, flat, outputs, nearest.PRIOR).reshape(
                len(records), len(views), -1
            )
            found |= dict(zip(views, averaged.swapaxes(0, 1), strict=True))
        if fitted:
            sums = np.concatenate(fitted)
            both = linear.clamped(party, sums, SHARE_BITS, FRACTION_BITS, (-LIMIT, LIMIT))
            found |= {"linear": both[:, :outputs], "replace": both[:, outputs:]}
        return np.stack([found[name] for name in names], axis=2)

    def _fitted(self, party: Party, coefficients: Mask, records: Rows, hidden: bool) -> Words:
        """Return shares of both regressions' values, (lanes, 2 x outputs), before rounding."""
        side, lanes = self._side, len(coefficients)
        if self._slopes is None and isinstance(side, BobSide):
            numbers = np.hstack((side.residuals, side.estimates))[self._training]
            self._slopes = slopes(party, numbers, self._basis).T
        elif self._slopes is None and isinstance(side, AliceSide):
            self._slopes = slopes(party, side.to_slopes, 2 * self._panel.outputs).T
        assert self._slopes is not None
        factors, fields = (
            coefficients[:, 1:].reshape(-1, _COEFFICIENT_BITS),
            np.tile(self._slopes, (lanes, 1)),
        )
        terms = products.of_numbers(
            party.session, factors, fields, [ALICE, BOB] if hidden else [BOB]
        )
        if not hidden and not party.is_bob:
            numbers = np.packbits(factors, axis=1, bitorder="little").view(np.int16)
            terms += linear.words(numbers) * fields
        sums, outputs = terms.reshape(lanes, self._basis, -1).sum(axis=1), self._panel.outputs
        own = np.zeros((lanes, outputs), np.uint64)
        if isinstance(side, BobSide):
            own = linear.words(side.estimates[records] << FRACTION_BITS)
        widths = [SHARE_BITS] * outputs
        sums[:, outputs:] -= products.of_shares(
            party.session, coefficients[:, 0], own, widths, [BOB]
        )
        return np.asarray(sums)

    def _width(self, names: Sequence[str]) -> int:
        views = sum(name in VIEWS for name in names)
        return views * len(self._panel.donors) + (len(names) > views) * (
            1 + self._basis * _COEFFICIENT_BITS
        )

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
