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
from pdi.protocols import columns as shared_columns
from pdi.protocols.party import Party
from pdi.protocols.workers import parallel_map
from pdi.rules.radius.horizontal.grid import MAX_FIELDS, Axis, Extent, Grid
from pdi.rules.radius.horizontal.pooled_column import PooledColumn
from pdi.rules.radius.matching import RadiusMatcher, half_cells
from pdi.tables.column import Value
from pdi.tables.table import Column, Table

BAG = 255
"""The most distinct values of his own neighbours that Bob enters into one draw: his *bag*."""
_DRAWS_AT_ONCE = 1 << 12
_TALLIES_AT_ONCE = 1 << 15


def fill(
    pooled: PooledColumn, table: Table, radii: Radii, extent: Extent, gaps: Rows, lanes: int
) -> list[Value | None]:
    """Return the value of each of Bob's `gaps`, or None where there is no answer.

    Both parties call this, Alice with no gaps. `lanes` is the number of gaps that Bob announced.
    """
    party, sampling = pooled.party, pooled.shape.strategy is Strategy.SAMPLE
    axes = zip(radii.items(), extent.axes, strict=True)
    offsets = [_offsets(party, table.columns[name], radius, axis) for (name, radius), axis in axes]
    grid = Grid(extent, offsets, table.rows)
    party.meter.switch("neighbours")
    layout = lookup.Layout(extent.entries, min(lanes, extent.entries), pooled.entry_widths)
    his = np.zeros((layout.queries, len(pooled.bob_shape.widths)), np.uint64)
    if party.is_bob:
        cells = grid.cells(gaps)
        own = 0 if sampling else _own_tallies(pooled, grid, extent, cells)  # while she sums hers
        entries = cells * extent.draws + _ranks_in_cell(cells) if sampling else cells
        wanted, which = np.unique(entries, return_inverse=True)
        hers, places = lookup.receiver(party.session, layout, wanted)
        his[gap_lanes := places[which]] = own
    else:
        own_table = _entries(pooled, grid, extent)
        hers, gap_lanes = lookup.sender(party.session, layout, lambda part: own_table[part]), gaps
    party.meter.switch("answers")
    # A lane without a gap holds random shares, which the circuits would take for neighbours.
    used, rows = np.isin(np.arange(len(hers)), gap_lanes), np.zeros(len(hers), np.int64)
    rows[gap_lanes] = gaps
    matcher = RadiusMatcher(table, radii)

    def answer(worker: Party, part: slice) -> list[int | None]:
        if sampling:
            return _chosen(pooled.at(worker), matcher, hers[part], rows[part], used[part])
        return pooled.at(worker).answers(hers[part], his[part], used[part])

    parts = parallel_map(party, answer, len(hers), _DRAWS_AT_ONCE if sampling else _TALLIES_AT_ONCE)
    tokens = [token for _, some in parts for token in some]
    return pooled.fills([tokens[lane] for lane in gap_lanes], lanes)


def _offsets(party: Party, column: Column, radius: float | str, axis: Axis) -> Floats:
    """Return each row's distance from the axis's first cell. Bob's labels number the cells."""
    if radius != EQUAL:
        return half_cells(column, radius) - axis.first
    listed = list(dict.fromkeys(pooling.keys(column))) if party.is_bob else None
    return shared_columns.places(party, column, listed, axis.length)


def _own_tallies(pooled: PooledColumn, grid: Grid, extent: Extent, cells: Rows) -> Words:
    """Return the tallies of Bob's own rows. To bound the memory, he sums a few fields at a time."""
    terms = pooled.bob_shape.terms(pooled.column.known, pooled.values)
    parts = chunks(terms.shape[1], MAX_FIELDS // extent.positions)
    return np.hstack([grid.sums(terms[:, part])[cells] for part in parts])


def _ranks_in_cell(cells: Rows) -> Rows:
    """Number the gaps within each cell, from 0."""
    order = np.argsort(cells, kind="stable")
    ranks = np.empty_like(cells)
    ranks[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return ranks


def _entries(pooled: PooledColumn, grid: Grid, extent: Extent) -> Words:
    """Return Alice's table. For `sample`, an entry is its cell's count and one drawn value."""
    if pooled.shape.strategy is not Strategy.SAMPLE:
        return grid.sums(pooled.shape.terms(pooled.column.known, pooled.values))
    randomness = prg.random_words(extent.entries // extent.draws, extent.draws)
    counts, rows = grid.draws(pooled.column.known, randomness)
    return np.column_stack((np.repeat(counts, extent.draws), pooled.values[rows.reshape(-1)]))


def _chosen(
    pooled: PooledColumn, matcher: RadiusMatcher, hers: Words, rows: Rows, used: Mask
) -> list[int | None]:
    """Draw each lane's value from Alice's entry and Bob's bag, which has each distinct value of his
    neighbours with its count. If there are more than BAG, so many uniform draws stand for them,
    with the same total weight."""
    size = 1 + min(pooled.party.agreed.bob_rows, BAG)
    slots = np.zeros((len(hers), size, hers.shape[1]), np.uint64)
    slots[:, 0] = hers
    neighbours = matcher.neighbours(rows[used], np.flatnonzero(pooled.column.known))
    for lane, near in zip(np.flatnonzero(used), neighbours, strict=True):
        _, firsts, weights = np.unique(pooled.levels[near], return_index=True, return_counts=True)
        if len(firsts) > BAG:
            firsts = (prg.random_words(BAG) % len(near)).astype(np.intp)
            weights = (len(near) + np.arange(BAG)) // BAG
        slots[lane, 1 : 1 + len(firsts)] = np.column_stack((weights, pooled.values[near[firsts]]))
    return pooled.drawn(hers[:, 0], slots[..., 0], slots[..., 1:], used)
