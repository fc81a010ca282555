"""Bob's second pass, which uses the corrected fills of numbers as predictors.

Where a record lacks several numbers, each regression had only Bob's guesses of the others. Alice's
corrections improve those guesses. So each of the record's fills then moves by the others'
corrections, times its slopes in those columns. The pass is local to Bob, and opens nothing.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models.relay import Relay
from pdi.protocols.regression import Answered
from pdi.rules.joint.fit import Fit


class SecondPass:
    """Turns answers into fills. It holds back a record's numbers until all have been answered, so
    that a job which is cut off and resumed gives the same fills."""

    def __init__(
        self, fits: Sequence[Fit], wanted: Sequence[Rows], shared: int, *, hidden: bool = False
    ) -> None:
        """`wanted` has, for each fit, the positions in its `asked` that the queries are for.

        If the queries are `hidden`, all records wait for the last number. Otherwise the number of
        queries in a resumed job would tell Alice how often gaps share a record.
        """
        self._fits, self._wanted, self._hidden = fits, wanted, hidden
        self._numbers = {fit.name: at for at, fit in enumerate(fits) if fit.in_second_pass}
        self._corrections = [np.zeros((len(fit.asked), fit.shape.outputs)) for fit in fits]
        self._held = [np.zeros(len(fit.asked), bool) for fit in fits]
        self._unanswered = np.zeros(shared, np.int64)
        for at in self._numbers.values():
            self._unanswered[fits[at].asked[wanted[at]]] += 1

    def fills(
        self, stage: Sequence[Answered], relay: Relay
    ) -> Iterator[tuple[int, Rows, list[str]]]:
        """Yield the fills that these answers complete: which fit, the records, and the texts."""
        for answered in stage:
            at, fit = answered.model, self._fits[answered.model]
            places = self._wanted[at][answered.queries]
            if fit.shape.elects:
                yield at, fit.asked[places], fit.winners(places, answered.values)
                continue
            self._corrections[at][places] = fit.corrections(places, answered.values)
            self._held[at][places] = True
            self._unanswered[fit.asked[places]] -= fit.in_second_pass
        unfinished = (self._unanswered > 0) | (self._hidden and self._unanswered.any())
        for at, fit in enumerate(self._fits):
            waiting = unfinished[fit.asked] & fit.in_second_pass
            if len(places := np.flatnonzero(self._held[at] & ~waiting)):
                self._held[at][places] = False
                corrections = self._corrections[at][places] + self._moves(fit, places)[:, None]
                yield at, fit.asked[places], fit.texts(places, corrections, relay)

    def _moves(self, fit: Fit, places: Rows) -> Floats:
        """Only gaps move, and only gaps count. A known value was a predictor in the corrections of
        its record's gaps, and must not find its way into its own estimate."""
        moves = np.zeros(len(places))
        for name, slope in fit.slopes.items():
            if name in self._numbers:
                other = self._fits[at := self._numbers[name]]
                by_record = np.zeros(len(self._unanswered))
                by_record[other.asked] = self._corrections[at][:, 0] * other.is_gap
                moves += slope * by_record[fit.asked[places]]
        return np.asarray(moves * fit.is_gap[places])
