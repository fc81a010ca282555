"""One column's regression at Bob: its training rows, its coefficients, and the fills."""

import functools
from collections.abc import Sequence

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols.regression import Queries, Rounding
from pdi.rules.joint import alice, basis, ridge
from pdi.rules.joint.bob import FACTOR_LIMIT, limited
from pdi.rules.joint.design import MAX_OUTPUTS, Design
from pdi.rules.joint.gram import BobRows
from pdi.rules.joint.normal import NormalModel, Opinion, Sample
from pdi.rules.joint.screening import Candidates
from pdi.rules.joint.vectors import ADDITIVE_SCALE, FULL_WEIGHT, whole

ROUNDING = Rounding(dropped=11, limit=1 << 13)
"""A correction is opened in 8,192ths of its limit, which is twice Bob's largest residual."""
_MIN_EVIDENCE, _MIN_GAIN = 1.0, 0.01
"""Alice's features must raise the log likelihood by this much, and explain this share besides."""
_EVEN_ROWS = 200
"""On so many records the regression and the normal model count alike, given equal errors."""
_MIN_WEIGHT_LEFT, _FEWER_VECTORS = 0.8, 0.7
"""If the weighting leaves less of the records, Bob tries again with that share of the vectors."""
_HALVING_RISK = 128
"""At this value of K x leverage x squared offset, half of a correction is kept."""
_HEADROOM = 120
"""The sums are exact up to 128 times a correction's limit."""


class Fit:
    def __init__(
        self, candidates: Candidates, screening_sums: Rows, normal: NormalModel | None = None
    ) -> None:
        column, design = candidates.column, candidates.design
        self._column, self._design, self.asked = column, design, column.asked
        self.name, self.is_gap = column.model.column.name, column.is_gap
        self.in_second_pass = column.model.numeric and design.large
        """On a small table, the normal model allows for a record's other gaps instead."""
        self.shape = design.shape(column.outputs, category=not column.model.numeric)
        components, own = candidates.turned(screening_sums), candidates.own
        # Many functions of few columns always single out the records at the edge, and then those
        # next to them. Fewer features keep the weighting from eating through the table.
        while not (weights := self._use(components, own)).any() and own.factors + own.extras:
            own = own.within([column.outputs], _FEWER_VECTORS * own.vectors(column.outputs))
        self.rows = self._rows_at(weights)
        # The normal model does not know what an earlier partner has said.
        asked = column.rows[design.rows :]
        self._opinion = (
            normal.opinion(column.model, asked) if normal and not column.corrected else None
        )
        self._unit = 0.0
        """What one step of the integers that `queries` made is worth in the model's outputs."""
        self._kept = np.ones(len(self.asked))
        """The share of each correction that counts."""
        self.slopes: dict[str, float] = {}
        """For `second_pass.py`: how a number's fills depend on each of Bob's other columns."""

    def queries(self, gram: Floats, wanted: Rows) -> Queries:
        """Solve the regression, and return it for the `wanted` positions in `asked`."""
        design, column = self._design, self._column
        coefficients, explained = self._coefficients(gram)
        self._explained = explained
        share = _share(self._opinion, explained, design.rows) if self._opinion else 0
        crossed, tail, additive = ((1 - share) * own for own in coefficients)
        slopes = np.vstack((crossed[1:, 0], tail))
        interactions = np.zeros((self.shape.leading, self.shape.factors, self.shape.outputs))
        interactions[: design.leading, : design.factors] = crossed[1:, 1:]
        factors = np.zeros((len(self.asked), self.shape.factors), np.int64)
        factors[:, : design.factors] = whole(FULL_WEIGHT * self._factors[design.rows :])
        offsets = crossed[0, 0] + factors[:, : design.factors] @ crossed[0, 1:] / FULL_WEIGHT
        offsets += self._additive[design.rows :] @ additive
        if opinion := self._opinion:  # its gains are further factors
            gains = share * opinion.gains / column.scales[design.rows :, None]
            sizes = np.abs(gains).max(axis=0, initial=1e-12) / FACTOR_LIMIT
            own = slice(design.factors, design.factors + len(sizes))
            factors[:, own] = whole(FULL_WEIGHT * gains / sizes)
            interactions[: design.linear, own, 0] = opinion.directions * sizes
            offsets[:, 0] -= (factors[:, own] * opinion.expected) @ sizes / FULL_WEIGHT
        if column.model.numeric:
            self._kept = self._shares_kept(offsets[:, 0])
            if self.in_second_pass:
                self.slopes = self._slopes(coefficients)
        elif self.shape.elects:
            rest = -offsets.sum(axis=1, keepdims=True) * self.shape.balanced
            offsets = self._ballots[1] + np.hstack((offsets, rest))
        # The unit is coarser if some record's features could make a sum overflow.
        extreme = np.abs(slopes).sum() + FACTOR_LIMIT * np.abs(interactions).sum()
        extreme = basis.LIMIT * extreme + np.abs(offsets).max(initial=0)
        limit = max(2 * np.abs(column.residuals).max(), extreme / _HEADROOM, 1e-9)
        self._unit = unit = limit / (ROUNDING.limit << ROUNDING.dropped)
        return Queries(
            self.asked[wanted],
            whole(slopes / (alice.SCALE * unit)),
            whole(offsets[wanted] / unit),
            whole(interactions / (alice.SCALE * FULL_WEIGHT * unit)),
            factors[wanted],
        )

    def winners(self, places: Rows, values: Rows) -> list[str]:
        """Turn the answers to ballots, for some positions in `asked`, into fills."""
        texts = self._column.model.levels.texts
        return [texts[own] for own in self._ballots[0][places, values[:, 0]]]

    def corrections(self, places: Rows, values: Rows) -> Floats:
        """Turn any other answers into corrections of the model's outputs."""
        units = self._unit * (1 << ROUNDING.dropped) * self._kept[places]
        return values * (units * self._column.scales[self._design.rows + places])[:, None]

    def texts(self, places: Rows, corrections: Floats, relay: Relay) -> list[str]:
        """Turn corrections into fills. If a further partner follows, leave her the estimates."""
        model, outputs = self._column.model, self.shape.outputs
        estimates = model.estimates[rows := self._column.rows[self._design.rows + places]]
        estimates[:, :outputs] += corrections
        if not self._design.passed_on:
            return model.numbers(estimates[:, 0], self._explained)
        if not model.numeric and outputs < MAX_OUTPUTS:
            estimates[:, outputs] -= corrections.sum(axis=1)
        relay.improve(model, rows, estimates)
        return relay.improved(model).alone(rows)

    @functools.cached_property
    def _ballots(self) -> tuple[Rows, Floats]:
        return _ballots(
            self._column.model, self._column.rows[self._design.rows :], self.shape.outputs
        )

    def _slopes(self, coefficients: Sequence[Floats]) -> dict[str, float]:
        """Alice's features average zero, so only the terms without them count."""
        (crossed, _, additive), rows = coefficients, self._design.rows
        offsets = self._factors[:rows] @ crossed[0, 1:] + self._additive[:rows] @ additive
        return self._column.slopes(offsets, self._factors[:rows])

    def _shares_kept(self, offsets: Floats) -> Floats:
        """Fade out the corrections of outliers. Where Alice's columns resemble Bob's, a correction
        is a small difference between her part and his, the *offset*. Far from the training records
        the two are limited differently and do not cancel, so his own estimate is safer."""
        column, rows = self._column, self._design.rows
        his = np.column_stack((np.ones(len(column.rows)), self._factors, self._additive))
        seen = his[:rows] * self.rows.factors[:, :1] / FULL_WEIGHT
        whitener = basis.whitening(seen.T @ seen + 0.01 * np.eye(his.shape[1]), 0)
        excess = basis.leverages(his[rows:], whitener) / column.weighing.max_leverage
        risks = excess * np.square(offsets / column.spreads[0])
        return np.asarray(1 / (1 + np.square(risks / _HALVING_RISK)))

    def _use(self, components: Array, own: Design) -> Rows:
        """Make the first components the factors and extras, and return the weights for those."""
        design, count = self._design, own.factors + own.extras
        factors, extras = limited(components[:, : own.factors]), components[:, own.factors : count]
        self._factors = np.pad(factors, ((0, 0), (0, design.factors - own.factors)))
        extras = np.pad(extras, ((0, 0), (0, design.extras - own.extras)))
        self._additive = np.hstack((extras, self._column.estimates))
        self._first_extra = own.factors + 1
        return self._column.weighing.weights(
            lambda weights: self._rows_at(weights).vectors(), _MIN_WEIGHT_LEFT if count else 0
        )

    def _rows_at(self, weights: Rows) -> BobRows:
        column, rows = self._column, self._design.rows
        factors = np.pad(self._factors[:rows], ((0, 0), (1, 0)), constant_values=1)
        additive = np.hstack((self._additive[:rows], column.scores))
        additive *= weights[:, None] * (ADDITIVE_SCALE / FULL_WEIGHT)
        return BobRows(
            *(np.rint(own).astype(np.int32) for own in (factors * weights[:, None], additive))
        )

    def _coefficients(self, gram: Floats) -> tuple[list[Floats], float]:
        """Return those of lead x factors, of the tail and of the additive columns, for variables
        in standard deviations. The last axis of each is the outputs. Also return the share of a
        number's squared residuals that Alice's features explain, by the marginal likelihood."""
        design, outputs = self._design, self.shape.outputs
        lead, factors = design.leading + 1, design.factors + 1
        # Number each variable's feature of Alice's and of Bob's from 1, with 0 for none.
        hers, his = (own.reshape(-1) for own in np.indices((lead, factors)))
        tail = np.arange(lead, design.features + 1)
        extras = np.append(
            self._first_extra + np.arange(design.extras), np.zeros(outputs, np.int64)
        )
        hers, his = (
            np.concatenate((hers, tail, 0 * extras)),
            np.concatenate((his, 0 * tail, extras)),
        )
        scales = np.full(len(gram), ADDITIVE_SCALE)
        scales[: lead * factors + len(tail)] = alice.SCALE * FULL_WEIGHT

        records = int(np.count_nonzero(self.rows.factors[:, 0]))
        variances = (np.maximum(hers, 1.0) * np.maximum(his, 1.0)) ** -basis.DECAY
        blocks, scaled = (hers > 0) + 2 * (his > 0), gram / np.outer(scales, scales)

        def solved(features: int) -> tuple[Floats, float]:
            """Use only so many of Alice's features."""
            kept, found = np.flatnonzero(hers <= features), np.zeros((len(hers), outputs))
            with_outputs = np.append(kept, len(hers) + np.arange(outputs))
            sums = scaled[np.ix_(with_outputs, with_outputs)]
            found[kept], evidence = ridge.solve(
                sums, outputs, records, blocks[kept], variances[kept], hers[kept], his[kept]
            )
            return found, evidence

        found, evidence = solved(records // 3)
        # Without her help the regression would only second-guess Bob's model, which is a risk
        # where the gaps are unlike the known values.
        if (gain := evidence - solved(0)[1]) < _MIN_EVIDENCE + _MIN_GAIN * records / 2:
            found[:], gain = 0, 0
        parts = np.split(found * self._column.spreads, [lead * factors, lead * factors + len(tail)])
        explained = 1 - np.exp(-2 * gain / max(records, 1))
        return [parts[0].reshape(lead, factors, outputs), *parts[1:]], explained


class GroupFit:
    """Bob's first step for a group of columns, which prepares their regressions."""

    def __init__(
        self, members: Sequence[Target], shared: Rows, design: Design, minimum: int, relay: Relay
    ) -> None:
        self._candidates = [Candidates(own, shared, design, minimum, relay) for own in members]
        models = [own.column.model for own in self._candidates]
        usable = design.linear and len(models[0].space.names)
        self._sample = Sample(models, shared, design, minimum) if usable else None
        self._normal_sums = design.normal_sums

    def matrices(self) -> list[Rows]:
        """Return his side of `Group.first_sums`."""
        screened = np.hstack([own.vectors for own in self._candidates])
        if self._sample:
            return [screened, *self._sample.matrices()]
        return [screened, *(np.zeros((s.rows, s.bob_columns), np.int64) for s in self._normal_sums)]

    def fits(self, sums: Sequence[Rows]) -> list[Fit]:
        normal = NormalModel(self._sample, sums[1:]) if self._sample else None
        screened = np.split(sums[0], len(self._candidates))
        return [Fit(*pair, normal) for pair in zip(self._candidates, screened, strict=True)]


def _share(opinion: Opinion, explained: float, rows: int) -> float:
    """Return the normal model's share in a correction. The regression, which has the rest, assumes
    less and needs more records."""
    merit = _EVEN_ROWS * (1 - explained)
    return merit / (merit + rows * max(1 - opinion.explained, 1e-3))


def _ballots(model: LocalModel, rows: Rows, outputs: int) -> tuple[Rows, Floats]:
    """Return each row's levels and Bob's own chances of them, (rows, outputs + 1): the commonest
    classes, and the likeliest of his other candidates."""
    levels, chances = model.candidates(rows)
    others = outputs + chances[:, outputs:].argmax(axis=1)
    places = np.column_stack((np.tile(np.arange(outputs), (len(rows), 1)), others))
    return np.take_along_axis(levels, places, 1), np.take_along_axis(chances, places, 1)
