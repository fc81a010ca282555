"""Roughly how many bytes a job will take, for a dry run."""

from collections.abc import Sequence

from pdi.config.backends import Backend
from pdi.job import steps
from pdi.models.targets import Target
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import protocol_of
from pdi.tables.table import Table

_SETUP_BYTES = 690_000
_BYTES_PER_ID = 17
_VM_START_BYTES = 1_500_000
_VM_BYTES_PER_GAP = 21_000


def expected_bytes(agreed: Agreement, table: Table, targets: Sequence[Target]) -> int:
    options = agreed.options
    ids = agreed.by_id * (agreed.alice_rows + agreed.bob_rows)
    total: float = _SETUP_BYTES + _BYTES_PER_ID * ids
    for rule, own in steps.by_rule(options, options.plan, targets).items():
        total += protocol_of(rule, options.split).expected_bytes(agreed, table, own)
    if options.backend is not Backend.EMBEDDED:
        gaps = options.draws * sum(len(target.column.gaps) for target in targets)
        total += _VM_START_BYTES * len(targets) + _VM_BYTES_PER_GAP * gaps
    return int(total)
