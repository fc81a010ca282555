"""The shape and the machine's options for one run. They follow from public sizes only."""

import math
from dataclasses import dataclass

from pdi.arrays import ceil_div, size_class
from pdi.config.backends import Gates
from pdi.engines.embedded.circuit import Circuit

_MAX_LANES = 4096
# A garbler sends a whole repetition without waiting, and it may all queue up before a slow link.
_MAX_GARBLED_GATES = 1 << 22
_MAX_WORDS_OF_TRIPLES = 10_000
_MAX_AUTHENTICATED_TRIPLES = 50_000
# Star-shaped opening costs two messages in a row where one will do. SoftSpokenOT's parameter 4
# halves the traffic of its default for about the same time.
_SHARING = ("--direct", "--options", "softspoken=4")


@dataclass(frozen=True)
class Tuning:
    lanes: int
    repetitions: int
    options: tuple[str, ...]


def tune(gates: Gates, circuit: Circuit, needed: int) -> Tuning:
    products = int(circuit.written_widths.sum())
    lanes = _lanes(gates, products, needed)
    repetitions = ceil_div(needed, lanes)
    if gates is Gates.GARBLED:
        return Tuning(lanes, repetitions, ())
    if gates is Gates.AUTHENTICATED:
        batch = _batch(products * lanes * repetitions, _MAX_AUTHENTICATED_TRIPLES)
    else:
        # The unit is 64 triples. Wide gates have triples of their own, made in equal batches.
        wide = int((circuit.written_widths > 1).sum())
        words = max(len(circuit.written_widths) - wide, wide) * lanes * repetitions // 64
        # A batch takes three round trips, and part of the last is wasted: the root balances them.
        batch = _batch(words, min(math.isqrt(1000 * words), _MAX_WORDS_OF_TRIPLES))
    return Tuning(lanes, repetitions, ("--batch-size", str(batch), *_SHARING))


def _lanes(gates: Gates, products: int, needed: int) -> int:
    """Powers of two keep the number of shapes to compile small."""
    lanes = min(size_class(needed), _MAX_LANES)
    while gates is Gates.GARBLED and lanes * products > _MAX_GARBLED_GATES:
        lanes //= 2
    # Elsewhere a word of lanes is cheap, but an authenticated AND costs kilobytes in each.
    return max(lanes, 4 if gates is Gates.AUTHENTICATED else 64)


def _batch(total: int, most: int) -> int:
    """Return the size that covers `total` in equal batches."""
    return ceil_div(total, ceil_div(total, most)) if total else 1
