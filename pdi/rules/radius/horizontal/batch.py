"""All gaps of a column in one lookup over the public grid, at a cost of grid + gaps.

A gap's answer depends only on its cell. Alice tallies her neighbours for every cell, and Bob looks
his cells up into shares; the lookup's lanes are those of the circuits.

For a sample, Alice draws several neighbours per cell beforehand, and the n-th gap in a cell gets
the n-th draw. A circuit then chooses between that one and Bob's own neighbours, by their counts.
"""

import numpy as np

from pdi.arrays import Floats, Mask, Rows, Words, chunks
from pdi.config.choices import Strategy
from pdi.config.radii import EQUAL, Radii
from pdi.crypto.primitives import prg
from pdi.crypto.sharing import lookup
from pdi.models import pooling
from pdi.models.values import LIMB_BITS
from pdi.protocols import columns as schema
from pdi.protocols.party import Party
from pdi.protocols.workers import parallel_map
from pdi.rules.radius import grid, sample
from pdi.rules.radius.grid import Axis, Grid
from pdi.rules.radius.horizontal.extent import MAX_FIELDS, Extent, entry_widths
from pdi.rules.radius.horizontal.pooled_column import PooledColumn
from pdi.rules.radius.matching import RadiusMatcher, half_cells
from pdi.tables.table import Table

BAG = 255
"""Bob enters this many different values of his neighbours into a draw."""
_MARKS_AT_ONCE = 1 << 24
_DRAWS_AT_ONCE = 1 << 12
_TALLIES_AT_ONCE = 1 << 15


def fill(
    pool: PooledColumn, table: Table, radii: Radii, extent: Extent, gaps: Rows, lanes: int
) -> list[str | None]:
    """Both parties call this, and Bob has the `gaps`."""
    party, places = pool.party, zip(radii, extent.firsts, extent.axes, strict=True)
    offsets = [
        _offsets(pool, table, name, radii[name], first, axis) for name, first, axis in places
    ]
    own = Grid(extent.axes, offsets, table.rows)
    party.meter.switch("neighbours")
    sampling = pool.shape.strategy is Strategy.SAMPLE
    # Bob sums his grid while Alice sums hers.
    his = _own_tallies(pool, own, extent, own.cells(gaps)) if party.is_bob and not sampling else 0
    hers, gap_lanes = _looked_up(pool, own, extent, gaps, lanes)
    party.meter.switch("answers")
    # A spare lane holds noise, which the circuits would take for neighbours.
    used = np.isin(np.arange(len(hers)), gap_lanes)
    rows = np.zeros(len(hers), np.int64)
    rows[gap_lanes] = gaps
    matcher = RadiusMatcher(table, radii) if party.is_bob and sampling else None
    tallies = np.zeros((len(hers), len(pool.bob_shape.widths)), np.uint64)
    tallies[gap_lanes] = his

    def answer(worker: Party, part: slice) -> list[int | None]:
        if sampling:
            return _chosen(pool.at(worker), matcher, hers[part], rows[part], used[part])
        return pool.at(worker).answers(hers[part], tallies[part], used[part])

    most = _DRAWS_AT_ONCE if sampling else _TALLIES_AT_ONCE
    tokens = [token for _, some in parallel_map(party, answer, len(hers), most) for token in some]
    return pool.texts([tokens[lane] for lane in gap_lanes], lanes)


def _looked_up(
    pool: PooledColumn, own: Grid, extent: Extent, gaps: Rows, lanes: int
) -> tuple[Words, Rows]:
    """Return shares of Alice's entry in each lane and, to Bob, each gap's lane."""
    session, sampling = pool.party.session, pool.shape.strategy is Strategy.SAMPLE
    layout = lookup.Layout(extent.entries, min(lanes, extent.entries), entry_widths(pool))
    if pool.party.is_bob:
        cells = own.cells(gaps)
        entries = cells * extent.draws + _turns(cells) if sampling else cells
        wanted, which = np.unique(entries, return_inverse=True)
        shares, places = lookup.receiver(session, layout, wanted)
        return shares, places[which]
    if sampling:
        table = _draws(pool, own, extent)
    else:
        table = own.sums(pool.shape.terms(pool.tokens.known, pool.values))
    return lookup.sender(session, layout, lambda part: table[part]), gaps


def _offsets(
    pool: PooledColumn, table: Table, name: str, radius: float | str, first: float, axis: Axis
) -> Floats:
    column = table.columns[name]
    if radius != EQUAL:
        return half_cells(column, radius) - first
    listed = list(dict.fromkeys(pooling.keys(column))) if pool.party.is_bob else []
    return schema.places(pool.party, column, listed, axis.length)


def _own_tallies(pool: PooledColumn, own: Grid, extent: Extent, cells: Rows) -> Words:
    """Bob's ballot may be longer than Alice's, so he sums a few fields at a time."""
    terms = pool.bob_shape.terms(pool.tokens.known, pool.values)
    parts = chunks(terms.shape[1], MAX_FIELDS // grid.position_count(extent.axes))
    return np.hstack([own.sums(terms[:, part])[cells] for part in parts])


def _turns(cells: Rows) -> Rows:
    """Number the gaps within each cell."""
    order = np.argsort(cells, kind="stable")
    turns = np.empty_like(cells)
    turns[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return turns


def _draws(pool: PooledColumn, own: Grid, extent: Extent) -> Words:
    randomness = prg.random_words(extent.entries // extent.draws, extent.draws)
    counts, rows = own.draws(pool.tokens.known, randomness)
    return np.column_stack((np.repeat(counts, extent.draws), pool.values[rows.reshape(-1)]))


def _chosen(
    pool: PooledColumn, matcher: RadiusMatcher | None, hers: Words, rows: Rows, used: Mask
) -> list[int | None]:
    party = pool.party
    slots = np.zeros((len(hers), 1 + min(party.agreed.bob_rows, BAG), hers.shape[1]), np.uint64)
    slots[:, 0] = hers
    if matcher:
        _fill_bags(pool, matcher, rows[used], slots[:, 1:], np.flatnonzero(used))
    drawn = sample.draw(party, pool.shape.count_bits, slots[..., 0], slots[..., 1:], LIMB_BITS)
    return pool.opened(pool.withheld(hers[:, 0], drawn, pool.limb_widths, used))


def _fill_bags(
    pool: PooledColumn, matcher: RadiusMatcher, gaps: Rows, bags: Words, lanes: Rows
) -> None:
    donors = np.flatnonzero(pool.tokens.known)
    for part in chunks(len(gaps), _MARKS_AT_ONCE // pool.party.agreed.bob_rows):
        for lane, marks in zip(lanes[part], matcher.match(gaps[part], donors), strict=True):
            levels, weights = _bag(pool.tokens.levels[donors[marks]])
            bags[lane, : len(levels), 0] = weights
            bags[lane, : len(levels), 1:] = pool.tokens.limbs[levels]


def _bag(neighbours: Rows) -> tuple[Rows, Rows]:
    """Return Bob's neighbours' levels and how many have each. If there are too many levels,
    uniform draws stand for them, with the same total."""
    levels, counts = np.unique(neighbours, return_counts=True)
    if len(levels) <= BAG:
        return levels, counts
    drawn = prg.random_words(BAG) % np.uint64(len(neighbours))
    return neighbours[drawn], (len(neighbours) + np.arange(BAG)) // BAG
