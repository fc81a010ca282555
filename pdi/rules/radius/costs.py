"""Estimates of traffic in bytes, from public sizes alone, for `--protocol auto` and dry runs.

The constants are those of the embedded engine.
"""

from pdi.config.choices import Strategy
from pdi.models.targets import Target
from pdi.protocols.handshake import Agreement
from pdi.rules.radius.tallies import Shape, count_bits_for

_TAG = 8
_EQUALITY = 50
"""The bytes of one tag, and of testing two tags for equality."""
ANSWER = 3_500
"""The bytes of turning one tally into a value."""
_HINTS_PER_ENTRY = 3


def lookup(entries: int, entry_bits: int, gaps: int) -> float:
    """Estimate the traffic of filling one horizontal column by `--protocol batch`."""
    return _HINTS_PER_ENTRY * min(entries, 1 << 40) * entry_bits / 8 + min(gaps, entries) * ANSWER


def tests(agreed: Agreement, predictors: int, entry_bits: int, gaps: int) -> float:
    """Estimate the traffic of filling one horizontal column by `--protocol paper`."""
    per_row = predictors * 4 * _TAG + _EQUALITY * bool(predictors) + entry_bits / 8
    return gaps * (agreed.alice_rows * per_row + ANSWER)


def tally_bits(target: Target, rows: int) -> int:
    """Return the size of one gap's tally, if up to `rows` records can be its neighbours."""
    size = max(len(target.column.labels), 2) if target.strategy is Strategy.MODE else 1
    return sum(Shape(target.strategy, size, count_bits_for(rows, 0)).widths)
