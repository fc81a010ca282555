"""`--protocol batch`: filling all gaps of a column by one private lookup in the public grid.

A gap's answer depends only on its cell of the grid (`grid.py`). Alice computes her tally for every
cell. Bob looks up his gaps' cells obliviously, so that both get shares of those tallies. He adds
the tallies of his own rows, and a circuit gives him the answers. The cost grows with grid + gaps.

The lookup returns its results in *lanes*, of which there are more than gaps. Only Bob knows which
lane belongs to which gap, so the circuits run on all of them.

For `sample`, Alice draws several neighbours for each cell beforehand, and the n-th gap in a cell
gets her n-th draw. A circuit then chooses between that draw and Bob's own neighbours, in proportion
to the numbers of neighbours.
"""

import numpy as np

from pdi.arrays import Floats, Mask, Rows, Words, chunks
from pdi.config.choices import Strategy
from pdi.config.radii import EQUAL, Radii
from pdi.crypto.primitives import prg
from pdi.crypto.sharing import lookup
from pdi.models import pooling
from pdi.models.values import LIMB_BITS
from pdi.protocols import columns as shared_columns
from pdi.protocols.party import Party
from pdi.protocols.workers import parallel_map
from pdi.rules.radius import grid, sample
from pdi.rules.radius.grid import Axis, Grid
from pdi.rules.radius.horizontal.extent import MAX_FIELDS, Extent, entry_widths
from pdi.rules.radius.horizontal.pooled_column import PooledColumn
from pdi.rules.radius.matching import RadiusMatcher, half_cells
from pdi.tables.column import Value
from pdi.tables.table import Table

BAG = 255
"""The most distinct values of his own neighbours that Bob enters into one draw: his *bag*."""
_PAIRS_AT_ONCE = 1 << 24
_DRAWS_AT_ONCE = 1 << 12
_TALLIES_AT_ONCE = 1 << 15


def fill(
    pooled: PooledColumn, table: Table, radii: Radii, extent: Extent, gaps: Rows, lanes: int
) -> list[Value | None]:
    """Return the text for each of Bob's `gaps`, or None where there is no answer.

    Both parties call this, Alice with no gaps. `lanes` is the number of gaps that Bob announced.
    """
    party, places = pooled.party, zip(radii, extent.firsts, extent.axes, strict=True)
    offsets = [
        _offsets(pooled, table, name, radii[name], first, axis) for name, first, axis in places
    ]
    own_grid = Grid(extent.axes, offsets, table.rows)
    party.meter.switch("neighbours")
    sampling = pooled.shape.strategy is Strategy.SAMPLE
    # Bob sums his grid while Alice sums hers.
    his = (
        _own_tallies(pooled, own_grid, extent, own_grid.cells(gaps))
        if party.is_bob and not sampling
        else 0
    )
    hers, gap_lanes = _looked_up(pooled, own_grid, extent, gaps, lanes)
    party.meter.switch("answers")
    # A lane without a gap holds random shares, which the circuits would take for neighbours.
    used = np.isin(np.arange(len(hers)), gap_lanes)
    rows = np.zeros(len(hers), np.int64)
    rows[gap_lanes] = gaps
    matcher = RadiusMatcher(table, radii) if party.is_bob and sampling else None
    tallies = np.zeros((len(hers), len(pooled.bob_shape.widths)), np.uint64)
    tallies[gap_lanes] = his

    def answer(worker: Party, part: slice) -> list[int | None]:
        if sampling:
            return _chosen(pooled.at(worker), matcher, hers[part], rows[part], used[part])
        return pooled.at(worker).answers(hers[part], tallies[part], used[part])

    batch_size = _DRAWS_AT_ONCE if sampling else _TALLIES_AT_ONCE
    tokens = [
        token for _, some in parallel_map(party, answer, len(hers), batch_size) for token in some
    ]
    return pooled.fills([tokens[lane] for lane in gap_lanes], lanes)


def _looked_up(
    pooled: PooledColumn, own_grid: Grid, extent: Extent, gaps: Rows, lanes: int
) -> tuple[Words, Rows]:
    """Return shares of Alice's entry in each lane and, to Bob, each gap's lane."""
    session, sampling = pooled.party.session, pooled.shape.strategy is Strategy.SAMPLE
    layout = lookup.Layout(extent.entries, min(lanes, extent.entries), entry_widths(pooled))
    if pooled.party.is_bob:
        cells = own_grid.cells(gaps)
        entries = cells * extent.draws + _ranks_in_cell(cells) if sampling else cells
        wanted, which = np.unique(entries, return_inverse=True)
        shares, places = lookup.receiver(session, layout, wanted)
        return shares, places[which]
    if sampling:
        table = _draws(pooled, own_grid, extent)
    else:
        table = own_grid.sums(pooled.shape.terms(pooled.tokens.known, pooled.values))
    return lookup.sender(session, layout, lambda part: table[part]), gaps


def _offsets(
    pooled: PooledColumn, table: Table, name: str, radius: float | str, first: float, axis: Axis
) -> Floats:
    """Return each row's distance from the axis's first cell. Bob's labels number the cells."""
    column = table.columns[name]
    if radius != EQUAL:
        return half_cells(column, radius) - first
    listed = list(dict.fromkeys(pooling.keys(column))) if pooled.party.is_bob else None
    return shared_columns.places(pooled.party, column, listed, axis.length)


def _own_tallies(pooled: PooledColumn, own_grid: Grid, extent: Extent, cells: Rows) -> Words:
    """Return the tallies of Bob's own rows. To bound the memory, he sums a few fields at a time."""
    terms = pooled.bob_shape.terms(pooled.tokens.known, pooled.values)
    parts = chunks(terms.shape[1], MAX_FIELDS // grid.position_count(extent.axes))
    return np.hstack([own_grid.sums(terms[:, part])[cells] for part in parts])


def _ranks_in_cell(cells: Rows) -> Rows:
    """Number the gaps within each cell, from 0."""
    order = np.argsort(cells, kind="stable")
    ranks = np.empty_like(cells)
    ranks[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return ranks


def _draws(pooled: PooledColumn, own_grid: Grid, extent: Extent) -> Words:
    """Return Alice's table for `sample`: in each entry, its cell's count and one drawn value."""
    randomness = prg.random_words(extent.entries // extent.draws, extent.draws)
    counts, rows = own_grid.draws(pooled.tokens.known, randomness)
    return np.column_stack((np.repeat(counts, extent.draws), pooled.values[rows.reshape(-1)]))


def _chosen(
    pooled: PooledColumn, matcher: RadiusMatcher | None, hers: Words, rows: Rows, used: Mask
) -> list[int | None]:
    """Draw each lane's value from Alice's entry and Bob's neighbours. Only he has a `matcher`."""
    party = pooled.party
    slots = np.zeros((len(hers), 1 + min(party.agreed.bob_rows, BAG), hers.shape[1]), np.uint64)
    slots[:, 0] = hers
    if matcher:
        _fill_bags(pooled, matcher, rows[used], slots[:, 1:], np.flatnonzero(used))
    drawn = sample.draw(party, pooled.shape.count_bits, slots[..., 0], slots[..., 1:], LIMB_BITS)
    return pooled.opened(pooled.withheld(hers[:, 0], drawn, pooled.limb_widths, used))


def _fill_bags(
    pooled: PooledColumn, matcher: RadiusMatcher, gaps: Rows, bags: Words, lanes: Rows
) -> None:
    """Write the weights and values of Bob's own neighbours into each gap's lane of `bags`."""
    donors = np.flatnonzero(pooled.tokens.known)
    for part in chunks(len(gaps), _PAIRS_AT_ONCE // pooled.party.agreed.bob_rows):
        for lane, matches in zip(lanes[part], matcher.match(gaps[part], donors), strict=True):
            levels, weights = _bag(pooled.tokens.levels[donors[matches]])
            bags[lane, : len(levels), 0] = weights
            bags[lane, : len(levels), 1:] = pooled.tokens.limbs[levels]


def _bag(neighbours: Rows) -> tuple[Rows, Rows]:
    """Return the distinct levels of some neighbours, and how many neighbours have each.

    If there are more than BAG levels, BAG uniform draws stand for them, with the same total weight.
    """
    levels, counts = np.unique(neighbours, return_counts=True)
    if len(levels) <= BAG:
        return levels, counts
    drawn = prg.random_words(BAG) % np.uint64(len(neighbours))
    return neighbours[drawn], (len(neighbours) + np.arange(BAG)) // BAG
