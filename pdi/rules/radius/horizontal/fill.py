"""Filling one column by the paper's rule, through whichever of `paper` and `batch` Bob chooses."""

from collections.abc import Iterator, Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.config.choices import Protocol, Strategy
from pdi.config.radii import Radii
from pdi.errors import InputError
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers
from pdi.protocols.columns import SharedColumns
from pdi.protocols.party import Party
from pdi.rules.radius import costs
from pdi.rules.radius.entry import RadiusRule
from pdi.rules.radius.horizontal import batch, paper
from pdi.rules.radius.horizontal.extent import Extent, entry_widths
from pdi.rules.radius.horizontal.pooled_column import PooledColumn
from pdi.tables.column import Value
from pdi.tables.table import Table


def alice(party: Party, shared: SharedColumns, name: str, rule: RadiusRule, lanes: int) -> None:
    """Help Bob to fill the column `name`, for which he has announced `lanes` gaps."""
    pooled = PooledColumn(party, shared.table.columns[name], shared.kind(name), rule.strategy)
    for attempt, radii in enumerate(_attempts(party, shared, name, rule.radii)):
        with wire.understanding("a grid"):
            told = party.channel.receive_json()
            extent = None if told is None else Extent.read(told, pooled, radii, lanes)
        list(_stages(pooled, shared.table, radii, extent, np.empty(0, np.int64), lanes, attempt))


def bob(
    party: Party,
    shared: SharedColumns,
    target: Target,
    rule: RadiusRule,
    lanes: int,
    answers: Answers,
) -> Protocol:
    """Fill the target's pending gaps into `answers`, and return the protocol that was used."""
    name, used = target.column.name, []
    pooled = PooledColumn(party, target.column, shared.kind(name), rule.strategy)
    attempts = _attempts(party, shared, name, rule.radii)
    for attempt, radii in enumerate(attempts):
        gaps, last = answers.pending(target), attempt == len(attempts) - 1
        extent = _chosen_extent(pooled, shared.table, radii, gaps, lanes)
        party.channel.send_json(extent and extent.message)
        used.append(Protocol.BATCH if extent else Protocol.PAPER)
        for rows, values in _stages(pooled, shared.table, radii, extent, gaps, lanes, attempt):
            kept = [place for place, text in enumerate(values) if last or text is not None]
            answers.record(target, rows[kept], [values[place] for place in kept])
            answers.save()
    return used[0]


def _attempts(party: Party, shared: SharedColumns, name: str, radii: Radii) -> list[Radii]:
    """Return the radii to try, one after another.

    A predictor that is empty at Bob matches everything, and is left out. If the column to fill is
    itself empty at Bob, he has no model for the gaps without a neighbour. A searched plan then
    tries again with no predictor, so that all of Alice's rows are neighbours.
    """
    useful = {p: r for p, r in radii.items() if p != name and p not in shared.empty_at_bob}
    again = useful and name in shared.empty_at_bob and not party.options.exact_rule
    return [useful, {}] if again else [useful]


def _chosen_extent(
    pooled: PooledColumn, table: Table, radii: Radii, gaps: Rows, lanes: int
) -> Extent | None:
    """Return the grid for `batch`, or None for `paper`."""
    options, sampling = pooled.party.options, pooled.shape.strategy is Strategy.SAMPLE
    if options.protocol is Protocol.PAPER:
        return None
    extent = Extent.of(table, radii, gaps, lanes, sampling=sampling, hidden=options.hide_query)
    if options.protocol is Protocol.BATCH:
        if not extent.fits(pooled):
            raise InputError(
                f"the grid for column {pooled.column.name!r} is too large for --protocol batch; "
                "use fewer or wider radii, or --protocol paper"
            )
        return extent
    bits = sum(entry_widths(pooled))
    by_tests = costs.tests(pooled.party.agreed, len(radii), bits, lanes)
    return (
        extent
        if extent.fits(pooled) and costs.lookup(extent.entries, bits, lanes) < by_tests
        else None
    )


def _stages(
    pooled: PooledColumn,
    table: Table,
    radii: Radii,
    extent: Extent | None,
    gaps: Rows,
    lanes: int,
    attempt: int,
) -> Iterator[tuple[Rows, Sequence[Value | None]]]:
    """Yield some gaps and their values at a time, so that Bob can save a checkpoint in between."""
    if extent is None:
        padding = attempt > 0 or pooled.party.options.hide_query
        yield from paper.fill(pooled, table, radii, gaps, lanes, padding=padding)
    else:
        yield gaps, batch.fill(pooled, table, radii, extent, gaps, lanes)
