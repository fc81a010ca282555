"""How many lanes one run of a virtual machine takes, and its options.

Both follow from public sizes only. A run pays for its rounds once, however many lanes it has, so
lanes are limited only by memory.
"""

import math

from pdi.arrays import ceil_div, size_class
from pdi.config.backends import Backend, Gates
from pdi.engines.embedded.circuit import Circuit

# AND gates in all lanes of one run. A triple takes three bits of memory. A garbled gate takes 32
# bytes, and a garbler sends all without waiting, so they may all queue up before a slow link.
_MAX_GATES = {
    Gates.SILENT: 1 << 28,
    Gates.SHARED: 1 << 26,
    Gates.GARBLED: 1 << 22,
    Gates.AUTHENTICATED: 1 << 22,
}
_MAX_BINARY_LANES = 1 << 18
_MAX_ARITHMETIC_INPUTS = 1 << 20
_FINELY_ROUNDED_LANES = 1024
_MAX_WORDS_OF_TRIPLES = 10_000
_MAX_AUTHENTICATED_TRIPLES = 50_000
# Without --direct an opening takes two messages in a row. SoftSpokenOT with parameter 4 sends half
# as much as with its default, in about the same time.
_SHARING = ("--direct", "--options", "softspoken=4")


def max_binary_lanes(gates: Gates, circuit: Circuit) -> int:
    fitting = _MAX_GATES[gates] // max(int(circuit.written_widths.sum()), 1)
    return max(min(_power_of_two_within(fitting), _MAX_BINARY_LANES), 64)


def max_arithmetic_lanes(inputs: int) -> int:
    """`inputs` is how many integers both parties enter in one lane."""
    return _power_of_two_within(_MAX_ARITHMETIC_INPUTS // inputs)


def binary_lanes(gates: Gates, needed: int) -> int:
    """A word of 64 lanes costs little, except with MACs, where each AND gate takes kilobytes."""
    return max(rounded_lanes(needed), 4 if gates is Gates.AUTHENTICATED else 64)


def rounded_lanes(needed: int) -> int:
    """Round up, so that few shapes are ever compiled: to a power of two while lanes are few, and
    beyond that by less than a quarter."""
    step = size_class(needed) // (8 if needed > _FINELY_ROUNDED_LANES else 1)
    return ceil_div(needed, step) * step


def binary_options(gates: Gates, circuit: Circuit, lanes: int) -> tuple[str, ...]:
    """The options with which a virtual machine makes its own triples."""
    if gates is Gates.GARBLED:
        return ()
    if gates is Gates.AUTHENTICATED:
        batch = _batch(int(circuit.written_widths.sum()) * lanes, _MAX_AUTHENTICATED_TRIPLES)
    else:
        # The unit is 64 triples. Wide gates have triples of their own, made in equal batches.
        wide = int((circuit.written_widths > 1).sum())
        words = max(len(circuit.written_widths) - wide, wide) * lanes // 64
        # A batch takes three round trips, and part of the last is wasted: the root balances them.
        batch = _batch(words, min(math.isqrt(1000 * words), _MAX_WORDS_OF_TRIPLES))
    return ("--batch-size", str(batch), *_SHARING)


def arithmetic_options(backend: Backend) -> tuple[str, ...]:
    """The virtual machine reads from the program how much it needs, so the batch size is only an
    upper limit."""
    options = ("--batch-size", "1000" if backend.malicious else "10000", *_SHARING)
    # No program multiplies matrices, and the room for that would lengthen every ciphertext.
    homomorphic = backend.arithmetic and backend.arithmetic.homomorphic
    return (*options, "--plain-matmul") if homomorphic else options


def _power_of_two_within(limit: int) -> int:
    return 1 << max(limit.bit_length() - 1, 0)


def _batch(total: int, most: int) -> int:
    """Return the size that covers `total` in equal batches."""
    return ceil_div(total, ceil_div(total, most)) if total else 1
