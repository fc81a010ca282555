"""All gaps of a column in one lookup over the public grid, at a cost of grid + gaps.

A gap's answer depends only on its cell. Alice tallies her neighbours for every cell, and Bob looks
his cells up into shares; the lookup's bins are the lanes of the circuits.

For a sample, Alice draws several neighbours per cell beforehand, and the n-th gap in a cell gets
the n-th draw. A circuit then chooses between that one and Bob's own neighbours, by their counts.

Alice learns the grid's bounds, which are those of Bob's columns rounded outwards.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdi.arrays import Floats, Mask, Rows, Words, chunks
from pdi.crypto import lookup, prg
from pdi.method import grid, pooling
from pdi.method.grid import Axis, Grid
from pdi.method.radius import RadiusMarker, half_cells
from pdi.method.values import LIMB_BITS
from pdi.options import EQUAL, Radii, Strategy
from pdi.protocols import sample, wire
from pdi.protocols.horizontal import schema
from pdi.protocols.horizontal.pool import Pool
from pdi.tables.table import Table

MOST_FIELDS = 1 << 25
"""In the grid's table, and in the sums that lead to it."""
BAG = 255
"""Bob enters this many different values of his neighbours into a draw."""
_FREE_DRAWS = 1 << 17
_MARKS_AT_ONCE = 1 << 24
_LANES_AT_ONCE = 1 << 12


@dataclass(frozen=True)
class Extent:
    """What Bob announces."""

    firsts: list[float]
    axes: list[Axis]
    draws: int
    """Per cell."""

    @staticmethod
    def of(
        table: Table, radii: Radii, gaps: Rows, lanes: int, *, sampling: bool, hidden: bool
    ) -> "Extent":
        cells = np.array([half_cells(table.columns[name], radii[name]) for name in radii]).reshape(
            -1, table.rows
        )
        firsts, axes = [], []
        for name, along in zip(radii, cells, strict=True):
            equal = radii[name] == EQUAL
            first, length = (
                (0.0, len(set(pooling.keys(table.columns[name])))) if equal else grid.bounds(along)
            )
            firsts.append(first)
            axes.append(Axis(length, int(not equal)))
        draws = 1
        if sampling:
            crowd = lanes
            if radii and not hidden:
                places = np.nan_to_num(cells[:, gaps].T, nan=np.inf)
                crowd = np.unique(places, axis=0, return_counts=True)[1].max()
            # A small grid can afford so many that the number says nothing of Bob's gaps.
            draws = min(
                max(schema.size_class(int(crowd), 1), _FREE_DRAWS // grid.cell_count(axes)), lanes
            )
        return Extent(firsts, axes, draws)

    @staticmethod
    def read(message: Any, pool: Pool, radii: Radii, lanes: int) -> "Extent":
        firsts = [wire.real(first, -1e301, 1e301) for first in message["firsts"]]
        lengths = zip(message["lengths"], firsts, radii.values(), strict=True)
        axes = [Axis(wire.whole(n, 1, MOST_FIELDS), int(r != EQUAL)) for n, _, r in lengths]
        extent = Extent(
            firsts,
            axes,
            wire.whole(message["draws"], 1, lanes if pool.shape.strategy is Strategy.SAMPLE else 1),
        )
        wire.one_of(extent.fits(pool), [True])
        return extent

    @property
    def message(self) -> dict[str, Any]:
        return {
            "firsts": self.firsts,
            "lengths": [a.length for a in self.axes],
            "draws": self.draws,
        }

    @property
    def entries(self) -> int:
        return grid.cell_count(self.axes) * self.draws

    def fits(self, pool: Pool) -> bool:
        return (
            max(self.entries, grid.position_count(self.axes)) * len(entry_widths(pool))
            <= MOST_FIELDS
        )


def entry_widths(pool: Pool) -> tuple[int, ...]:
    return pool.shape.widths + (
        tuple(pool.limb_widths) if pool.shape.strategy is Strategy.SAMPLE else ()
    )


def fill(
    pool: Pool, table: Table, radii: Radii, extent: Extent, gaps: Rows, lanes: int
) -> list[str | None]:
    """Both parties call this, and Bob has the `gaps`."""
    party, sampling = pool.party, pool.shape.strategy is Strategy.SAMPLE
    offsets = [
        _offsets(pool, table, name, radii[name], first, axis)
        for name, first, axis in zip(radii, extent.firsts, extent.axes, strict=True)
    ]
    own = Grid(extent.axes, offsets, table.rows)
    layout = lookup.Layout(extent.entries, min(lanes, extent.entries), entry_widths(pool))
    party.meter.switch("neighbours")
    if not party.is_bob:
        entries = (
            _draws(pool, own, extent)
            if sampling
            else own.sums(pool.shape.terms(pool.tokens.known, pool.values))
        )
        hers = lookup.sender(party.session, layout, lambda part: entries[part])
        gap_lanes = np.empty(0, np.int64)
    else:
        cells = own.cells(gaps)
        wanted, which = np.unique(
            cells * extent.draws + _turns(cells) * sampling, return_inverse=True
        )
        hers, bins = lookup.receiver(party.session, layout, wanted)
        gap_lanes = bins[which]
    party.meter.switch("answers")
    # An empty bin holds noise, which the circuits would take for neighbours.
    used = np.isin(np.arange(len(hers)), gap_lanes)
    if sampling:
        rows = np.zeros(len(hers), np.int64)
        rows[gap_lanes] = gaps
        marker = RadiusMarker(table, radii) if party.is_bob else None
        tokens = [
            t
            for part in chunks(len(hers), _LANES_AT_ONCE)
            for t in _chosen(pool, marker, hers[part], rows[part], used[part])
        ]
    else:
        tallies = np.zeros((len(hers), len(pool.bob_shape.widths)), np.uint64)
        if party.is_bob:
            tallies[gap_lanes] = _own_tallies(pool, own, extent, cells)
        tokens = pool.answers(hers, tallies, used)
    return pool.texts([tokens[lane] for lane in gap_lanes], lanes)


def _offsets(
    pool: Pool, table: Table, name: str, radius: float | str, first: float, axis: Axis
) -> Floats:
    column = table.columns[name]
    if radius != EQUAL:
        return half_cells(column, radius) - first
    listed = list(dict.fromkeys(pooling.keys(column))) if pool.party.is_bob else []
    return schema.places(pool.party, column, listed, axis.length)


def _own_tallies(pool: Pool, own: Grid, extent: Extent, cells: Rows) -> Words:
    """Bob's ballot may be longer than Alice's, so he sums a few fields at a time."""
    terms = pool.bob_shape.terms(pool.tokens.known, pool.values)
    parts = chunks(terms.shape[1], MOST_FIELDS // grid.position_count(extent.axes))
    return np.hstack([own.sums(terms[:, part])[cells] for part in parts])


def _turns(cells: Rows) -> Rows:
    """Number the gaps within each cell."""
    order = np.argsort(cells, kind="stable")
    turns = np.empty_like(cells)
    turns[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return turns


def _draws(pool: Pool, own: Grid, extent: Extent) -> Words:
    randomness = prg.random_words(extent.entries // extent.draws, extent.draws)
    counts, rows = own.draws(pool.tokens.known, randomness)
    return np.column_stack((np.repeat(counts, extent.draws), pool.values[rows.reshape(-1)]))


def _chosen(
    pool: Pool, marker: RadiusMarker | None, hers: Words, rows: Rows, used: Mask
) -> list[int | None]:
    party = pool.party
    slots = np.zeros((len(hers), 1 + min(party.agreed.bob_rows, BAG), hers.shape[1]), np.uint64)
    slots[:, 0] = hers
    donors = np.flatnonzero(pool.tokens.known)
    for part in chunks(len(rows), _MARKS_AT_ONCE // party.agreed.bob_rows) if marker else ():
        assert marker is not None
        for bag, marks in zip(slots[part, 1:], marker.mark(rows[part], donors), strict=True):
            levels, weights = _bag(pool.tokens.levels[donors[marks]])
            bag[: len(levels), 0], bag[: len(levels), 1:] = weights, pool.tokens.limbs[levels]
    drawn = sample.draw(party, pool.shape.count_bits, slots[..., 0], slots[..., 1:], LIMB_BITS)
    return pool.opened(pool.withheld(hers[:, 0], drawn, pool.limb_widths, used))


def _bag(neighbours: Rows) -> tuple[Rows, Rows]:
    """Return Bob's neighbours' levels and how many have each. If there are too many levels,
    uniform draws stand for them, with the same total."""
    levels, counts = np.unique(neighbours, return_counts=True)
    if len(levels) <= BAG:
        return levels, counts
    drawn = prg.random_words(BAG) % np.uint64(len(neighbours))
    return neighbours[drawn], (len(neighbours) + np.arange(BAG)) // BAG
