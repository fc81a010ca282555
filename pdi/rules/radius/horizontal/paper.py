"""`--protocol paper`: the paper's horizontal protocols, which test every row against every gap.

With blind access the match bits stay secret-shared, and one OT for each of Alice's rows adds its
terms to the tally if it matches. With plain access the bits are opened to Alice, who adds up the
terms herself. The cost grows with gaps x rows x predictors.

A sample is drawn from both parties' rows at once, so Bob does not learn whose value it is. On a
large table, blind sampling first tries the cheaper protocol of `slots.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Mask, Rows, Words, chunks
from pdi.config.choices import Access, Strategy
from pdi.config.options import Options
from pdi.config.radii import Radii
from pdi.crypto.session import ALICE
from pdi.crypto.sharing import products
from pdi.models.values import LIMB_BITS
from pdi.protocols.party import Party
from pdi.protocols.workers import parallel_map
from pdi.rules.radius import sample
from pdi.rules.radius.horizontal import slots
from pdi.rules.radius.horizontal.nearby import NeighbourTest
from pdi.rules.radius.horizontal.pooled_column import PooledColumn
from pdi.rules.radius.matching import RadiusMatcher
from pdi.tables.column import Value
from pdi.tables.table import Table

TAGS_PER_BATCH = 1 << 20
BATCHES_PER_STAGE = 16


def tries_slots(options: Options, alice_rows: int) -> bool:
    """Whether blind sampling starts with `slots.py`.

    That protocol cannot count the neighbours for `--min-neighbours`, and its failures would tell
    Alice about the gaps that `--hide-query` hides.
    """
    exact = options.access is Access.PLAIN or options.min_neighbours or options.hide_query
    return not exact and slots.pay_off(alice_rows)


def fill(
    pooled: PooledColumn, table: Table, radii: Radii, gaps: Rows, lanes: int, *, padding: bool
) -> Iterator[tuple[Rows, list[Value | None]]]:
    """Yield some of Bob's `gaps` and their values at a time. Alice calls this too, with no gaps.

    `lanes` is the number of gaps that Bob announced. With `padding`, it may be more than he has.
    """
    agreed = pooled.party.agreed
    weight = max(len(radii), len(pooled.shape.widths) // 4, 1)  # a row's memory, counted in tags
    parts = chunks(agreed.alice_rows, TAGS_PER_BATCH // weight)
    test, matcher = NeighbourTest(pooled.party, table, radii), RadiusMatcher(table, radii)
    rows, real = np.pad(gaps, (0, lanes - len(gaps))), np.arange(lanes) < len(gaps)
    per_gap = agreed.alice_rows * weight + agreed.bob_rows * (1 + pooled.form.limbs) // 4
    per_batch = max(TAGS_PER_BATCH // per_gap, 1)

    def answer(worker: Party, stage: slice) -> list[Value | None]:
        own = _Work(pooled.at(worker), test, matcher, parts)
        staged, wanted = rows[stage], real[stage] if padding else None
        batches = chunks(len(staged), per_batch)
        if pooled.shape.strategy is Strategy.SAMPLE:
            tokens = []
            for batch in batches:
                tokens += own.drawn(staged[batch], None if wanted is None else wanted[batch])
        else:
            hers, his = zip(*(own.tallies(staged[batch]) for batch in batches), strict=True)
            tokens = own.pooled.answers(np.concatenate(hers), np.concatenate(his), wanted)
        return own.pooled.fills(tokens[: len(gaps[stage])], len(staged))

    for stage, texts in parallel_map(pooled.party, answer, lanes, BATCHES_PER_STAGE * per_batch):
        yield gaps[stage], texts


@dataclass(frozen=True)
class _Work:
    """One party's steps for a batch of gaps. It tests Alice's rows in `parts`."""

    pooled: PooledColumn
    test: NeighbourTest
    matcher: RadiusMatcher
    parts: list[slice]

    def tallies(self, gaps: Rows) -> tuple[Words, Words]:
        """Return shares of Alice's tallies, and Bob's own."""
        pooled = self.pooled
        hers = np.sum([self._terms(gaps, part).sum(axis=1) for part in self.parts], axis=0)
        his = [pooled.bob_shape.tally(pooled.values[near.nonzero()]) for near in self._own(gaps)]
        return hers, np.array(his)

    def drawn(self, gaps: Rows, wanted: Mask | None) -> list[int | None]:
        """Return the token drawn for each gap. If the slots fail for any, select among all rows."""
        pooled, party, own = self.pooled, self.pooled.party, self._own(gaps)
        if wanted is not None or not tries_slots(party.options, party.agreed.alice_rows):
            return self._selected(gaps, own, wanted)
        party.meter.switch("neighbours")
        tokens = sample.opened(party, slots.draw(pooled, self.test, gaps, own), LIMB_BITS)
        missed = np.array([token is None for token in tokens] or [False] * len(gaps))
        if party.is_bob:
            party.channel.send_bits(np.array([missed.any()]))
        if not (missed.any() if party.is_bob else party.channel.receive_bits(1)[0]):
            return tokens
        again = self._selected(gaps, own, missed)
        return [new if old is None else old for old, new in zip(tokens, again, strict=True)]

    def _selected(self, gaps: Rows, own: Mask, wanted: Mask | None) -> list[int | None]:
        """Draw among all rows of both parties, which cannot fail. `own` has Bob's neighbours."""
        pooled, party = self.pooled, self.pooled.party
        hers = np.hstack([self._terms(gaps, part)[..., 0] for part in self.parts])
        party.meter.switch("answers")
        values = np.zeros((hers.shape[1] + own.shape[1], pooled.form.limbs), np.uint32)
        values[hers.shape[1] * party.is_bob :][: len(pooled.values)] = pooled.values
        by_gap = np.broadcast_to(values, (len(gaps), *values.shape))
        return pooled.drawn(hers.sum(axis=1), np.hstack((hers, own)), by_gap, wanted)

    def _own(self, gaps: Rows) -> Mask:
        """Return which of Bob's rows are each gap's neighbours. At Alice, all are False."""
        if not self.pooled.party.is_bob:
            return np.zeros((len(gaps), self.pooled.party.agreed.bob_rows), bool)
        known = self.pooled.column.known
        return np.asarray(self.matcher.match(gaps, np.arange(len(known))) & known)

    def _terms(self, gaps: Rows, part: slice) -> Words:
        """Return shares of the terms that Alice's rows in `part` add: (gaps, rows, fields)."""
        pooled, party, widths = self.pooled, self.pooled.party, self.pooled.shape.widths
        party.meter.switch("neighbours")
        rows = np.tile(np.arange(part.start, part.stop), (len(gaps), 1))
        flags = self.test.flags(party, gaps, rows).reshape(-1)
        terms = np.zeros((*rows.shape, len(widths)), np.uint64)
        if not party.is_bob:
            terms[:] = pooled.shape.terms(pooled.column.known[part], pooled.values[part])
        if party.options.access is Access.BLIND:
            flat = terms.reshape(len(flags), -1)
            shares = products.of_shares(party.session, flags, flat, widths, [ALICE])
            return shares.reshape(terms.shape)
        if party.is_bob:
            party.channel.send_bits(flags)
            return terms
        near = flags != party.channel.receive_bits(len(flags))
        return np.asarray(terms * near.reshape(*rows.shape, 1))
