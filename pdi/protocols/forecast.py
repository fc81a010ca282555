"""Roughly how many bytes a job will take, for a dry run. A search is priced as if all that it
tries were kept."""

from collections.abc import Sequence

from pdi.backends import Backend
from pdi.method import adaptive, blend, forest, nearest
from pdi.method.boosting import DEPTH
from pdi.method.plan import MOST_PREDICTORS
from pdi.method.questions import Shape, count_bits_for
from pdi.method.targets import Target
from pdi.options import Access, Plan, Protocol, Radii, RadiusRule, Search, Split, Strategy
from pdi.protocols import costs
from pdi.protocols.book import padded
from pdi.protocols.handshake import Agreement
from pdi.protocols.horizontal.extent import Extent
from pdi.tables.table import Table

_SETUP = 620_000
_MACHINE_START = 1_500_000
_ID = 17
_CIRCUIT_PSI_PAIR = 190
_PSI_PAIR = 32
_NARROWED = 0.8
"""What narrow fields leave of a tally's bits."""


def expected_bytes(agreed: Agreement, table: Table, targets: Sequence[Target]) -> int:
    options = agreed.options
    total: float = _SETUP + agreed.by_id * _ID * (agreed.alice_rows + agreed.bob_rows)
    most = max((len(target.column.gaps) for target in targets), default=0)
    for target in targets:
        gaps = len(target.column.gaps)
        if options.split is Split.VERTICAL:
            total += _vertical(agreed, table, target, padded(gaps) if options.hide_query else gaps)
        else:
            total += _horizontal(
                agreed, table, target, padded(most) if options.hide_query else gaps
            )
        if options.backend is not Backend.EMBEDDED:
            total += _MACHINE_START + 6 * costs.ANSWER * gaps * options.draws
    return int(total)


def _radii(agreed: Agreement, target: Target) -> Radii | None:
    plan = agreed.options.plan or Plan()
    rule = plan.rules.get(target.column.name)
    return rule.radii if isinstance(rule, RadiusRule) else plan.radii


def _tally_bits(target: Target, rows: int) -> int:
    size = max(len(target.column.labels), 2) if target.strategy is Strategy.MODE else 1
    return sum(Shape(target.strategy, size, count_bits_for(rows, 0)).widths)


def _vertical(agreed: Agreement, table: Table, target: Target, gaps: int) -> float:
    options, shared = agreed.options, min(agreed.alice_rows, agreed.bob_rows)
    by_paper = options.search is Search.PAPER
    outputs = min(len(target.column.labels), 8) if target.strategy is Strategy.MODE else 1
    panel = nearest.Panel(shared, outputs)
    regression = len(panel.training(4)) * 4 * nearest.BASIS * outputs * 4 * nearest.VALUE_BITS
    marks, pair, each = (
        2 * len(panel.donors),
        _NARROWED * panel.pair_bits / 8,
        3 * costs.ANSWER * outputs,
    )
    search = 3 * regression + len(panel.trial) * (marks * pair + each)
    if by_paper:
        search = min(2 * len(table.columns) * adaptive.MOST_STEPS * 100 * marks * pair, 2e8)
    if by_paper or _radii(agreed, target) is not None or target.strategy is Strategy.SAMPLE:
        marks, pair, each, regression = (
            shared,
            _NARROWED * _tally_bits(target, shared) / 8 + 0.3,
            costs.ANSWER,
            0,
        )
    if options.protocol is Protocol.PAPER:
        pair = _PSI_PAIR if options.access is Access.PLAIN else _CIRCUIT_PSI_PAIR
    elif options.access is Access.PLAIN:
        pair = 0.5
    filling = gaps * (marks * pair + each)
    if options.hide_query:
        filling += costs.lookup(shared, marks, 0)
    return (
        (options.plan is None) * search
        + options.draws * filling
        + 2 * regression * (options.plan is not None)
    )


def _horizontal(agreed: Agreement, table: Table, target: Target, gaps: int) -> float:
    options, radii = agreed.options, _radii(agreed, target)
    bits = _tally_bits(target, agreed.alice_rows + agreed.bob_rows)
    predictors = min(len(agreed.names), MOST_PREDICTORS[Split.HORIZONTAL])
    sampling = target.strategy is Strategy.SAMPLE
    if radii is None and options.search is Search.MODEL and not sampling:
        outputs = min(len(target.column.labels), 8) / 2 if target.strategy is Strategy.MODE else 1
        row = forest.TREES * (predictors * forest.FACTS * DEPTH / 8 + (3 << DEPTH) * outputs)
        return row * (gaps + (options.plan is None) * min(blend.TRIAL_ROWS, table.rows))
    if radii is None:
        return options.draws * costs.tests(agreed, 3 if sampling else predictors, bits, gaps)
    useful = {p: r for p, r in radii.items() if p != target.column.name and table.columns[p].labels}
    extent = Extent.of(
        table, useful, target.column.gaps, gaps, sampling=sampling, hidden=options.hide_query
    )
    prices = {
        Protocol.PAPER: costs.tests(agreed, len(useful), bits, gaps),
        Protocol.BATCH: costs.lookup(min(extent.entries, 1 << 40), bits + 32 * sampling, gaps),
    }
    return options.draws * prices.get(options.protocol, min(prices.values()))
