"""The paper's horizontal protocols, which test each of Alice's rows against each gap.

Blind: the neighbour bits stay shared, and one OT per row adds its terms to the tally.
Plain: the bits are opened to Alice, who adds up by herself.

A sample is drawn from both parties' rows at once, so Bob does not learn whose value it is. On a
large table, blind sampling first tries `slots`. It all costs gaps x rows x predictors.
"""

import copy
from collections.abc import Iterator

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
from pdi.rules.radius.horizontal.nearby import Test
from pdi.rules.radius.horizontal.pooled_column import PooledColumn
from pdi.rules.radius.matching import RadiusMatcher
from pdi.tables.table import Table

TAGS_PER_BATCH = 1 << 20
BATCHES_PER_STAGE = 16


def tries_slots(options: Options, alice_rows: int) -> bool:
    """Slots cannot count the neighbours, and whether they fail depends on the gaps."""
    exact = options.access is Access.PLAIN or options.min_neighbours or options.hide_query
    return not exact and slots.pay_off(alice_rows)


def fill(
    pool: PooledColumn, table: Table, radii: Radii, gaps: Rows, lanes: int, *, padding: bool
) -> Iterator[tuple[Rows, list[str | None]]]:
    """Both parties call this, and Bob has the `gaps`. Yield them with their texts, in stages.

    With `padding`, there may be more lanes than gaps.
    """
    agreed = pool.party.agreed
    work = _Work(pool, table, radii)
    rows, real = np.pad(gaps, (0, lanes - len(gaps))), np.arange(lanes) < len(gaps)
    per_gap = agreed.alice_rows * work.weight + agreed.bob_rows * (1 + pool.form.limbs) // 4
    per_batch = max(TAGS_PER_BATCH // per_gap, 1)

    def answer(worker: Party, stage: slice) -> list[str | None]:
        own, staged, wanted = work.at(worker), rows[stage], real[stage] if padding else None
        batches = chunks(len(staged), per_batch)
        if pool.shape.strategy is Strategy.SAMPLE:
            tokens = []
            for batch in batches:
                tokens += own.drawn(staged[batch], None if wanted is None else wanted[batch])
        else:
            hers, his = zip(*(own.tallies(staged[batch]) for batch in batches), strict=True)
            tokens = own.pool.answers(np.concatenate(hers), np.concatenate(his), wanted)
        return own.pool.texts(tokens[: len(gaps[stage])], len(staged))

    for stage, texts in parallel_map(pool.party, answer, lanes, BATCHES_PER_STAGE * per_batch):
        yield gaps[stage], texts


class _Work:
    def __init__(self, pool: PooledColumn, table: Table, radii: Radii) -> None:
        self.pool = pool
        self._test = Test(pool.party, table, radii)
        self._marker = RadiusMatcher(table, radii) if pool.party.is_bob else None
        self.weight = max(len(radii), len(pool.shape.widths) // 4, 1)
        """What a row of Alice's takes, in tags."""
        self._parts = chunks(pool.party.agreed.alice_rows, TAGS_PER_BATCH // self.weight)

    def at(self, worker: Party) -> "_Work":
        work = copy.copy(self)
        work.pool = self.pool.at(worker)
        return work

    def tallies(self, gaps: Rows) -> tuple[Words, Words]:
        """Return shares of Alice's tallies, and Bob's own."""
        pool = self.pool
        hers = np.sum([self._terms(gaps, part).sum(axis=1) for part in self._parts], axis=0)
        if not self.pool.party.is_bob:
            return hers, np.zeros((len(gaps), len(pool.bob_shape.widths)), np.uint64)
        values = np.broadcast_to(pool.values, (len(gaps), *pool.values.shape))
        return hers, pool.bob_shape.tallies(self._own(gaps), values)

    def drawn(self, gaps: Rows, wanted: Mask | None) -> list[int | None]:
        pool, party, own = self.pool, self.pool.party, self._own(gaps)
        if wanted is not None or not tries_slots(party.options, party.agreed.alice_rows):
            return self._selected(gaps, own, wanted)
        party.meter.switch("neighbours")
        tokens = pool.opened(slots.draw(pool, self._test, gaps, own))
        missed = np.array([token is None for token in tokens] or [False] * len(gaps))
        if party.is_bob:
            party.channel.send_bits(np.array([missed.any()]))
        if not (missed.any() if party.is_bob else party.channel.receive_bits(1)[0]):
            return tokens
        again = self._selected(gaps, own, missed)
        return [
            second if first is None else first for first, second in zip(tokens, again, strict=True)
        ]

    def _selected(self, gaps: Rows, own: Mask, wanted: Mask | None) -> list[int | None]:
        pool, party = self.pool, self.pool.party
        hers = np.hstack([self._terms(gaps, part)[..., 0] for part in self._parts])
        party.meter.switch("answers")
        values = np.zeros((hers.shape[1] + own.shape[1], pool.form.limbs), np.uint32)
        values[hers.shape[1] * party.is_bob :][: len(pool.values)] = pool.values
        weights, by_gap = (
            np.hstack((hers, own)),
            np.broadcast_to(values, (len(gaps), *values.shape)),
        )
        drawn = sample.draw(party, pool.shape.count_bits, weights, by_gap, LIMB_BITS)
        return pool.opened(pool.withheld(hers.sum(axis=1), drawn, pool.limb_widths, wanted))

    def _own(self, gaps: Rows) -> Mask:
        if self._marker is None:
            return np.zeros((len(gaps), self.pool.party.agreed.bob_rows), bool)
        known = self.pool.tokens.known
        return np.asarray(self._marker.match(gaps, np.arange(len(known))) & known)

    def _terms(self, gaps: Rows, part: slice) -> Words:
        """Return shares of what each of some of Alice's rows adds, (gaps, rows, fields)."""
        pool, party, widths = self.pool, self.pool.party, self.pool.shape.widths
        party.meter.switch("neighbours")
        rows = np.tile(np.arange(part.start, part.stop), (len(gaps), 1))
        flags = self._test.flags(party, gaps, rows).reshape(-1)
        terms = np.zeros((*rows.shape, len(widths)), np.uint64)
        if not party.is_bob:
            terms[:] = pool.shape.terms(pool.tokens.known[part], pool.values[part])
        if party.options.access is Access.BLIND:
            flat = terms.reshape(len(flags), -1)
            shares = products.of_shares(party.session, flags, flat, widths, [ALICE])
            return shares.reshape(terms.shape)
        if party.is_bob:
            party.channel.send_bits(flags)
            return terms
        near = flags != party.channel.receive_bits(len(flags))
        return np.asarray(terms * near.reshape(*rows.shape, 1))
