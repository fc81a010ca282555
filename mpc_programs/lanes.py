"""Input and output for the circuits in this directory.

Every circuit is bit-sliced. A wire carries one bit of many independent instances, the *lanes*,
and a number is a list of wires, least significant first. One instruction acts on all the lanes of
a wire, so neither the time to compile nor the number of rounds depends on how many there are.

MP-SPDZ cannot reveal binary values to one party. An output is therefore opened under a one-time
pad that its owner supplies: a party's last inputs are its pads.
"""

from collections.abc import Callable, Sequence

from Compiler.GC.types import sbits, sbitvec
from Compiler.library import print_ln
from gates import Number, Wire, add, xor

ALICE = 0
BOB = 1


def arguments(given: Sequence[str], **defaults: int) -> list[int]:
    """Return the compile-time arguments after the program's name, or the defaults."""
    if len(given) not in (1, 1 + len(defaults)):
        raise ValueError(f"expected the arguments {', '.join(defaults)}")
    return [int(text) for text in given[1:]] or list(defaults.values())


class Inputs:
    """Reads the parties' inputs, in the order in which the host writes them."""

    def __init__(self, lanes: int) -> None:
        self._wire = sbits.get_type(lanes)

    def private(self, party: int, bits: int) -> Number:
        """Read a number that one party knows."""
        return [self._wire.get_input_from(party) for _ in range(bits)]

    def shared(self, bits: int) -> Number:
        """Read a number that the parties hold as additive shares modulo 2^bits."""
        return add(self.private(ALICE, bits), self.private(BOB, bits))

    def offered(self, party: int, bits: int, flag: Wire) -> Number:
        """Read two numbers, as the first and their XOR; give the second where `flag` is set."""
        first = self.private(party, bits)
        return xor(first, keep_if(flag, self.private(party, bits)))


def keep_if(flag: Wire, number: Number) -> Number:
    """Return `number` or zero. This costs about one AND gate, however wide the number is."""
    return list((sbitvec.from_vec(number) * flag).v)


def run(lanes: int, circuit: Callable[[Inputs], tuple[Number, Number]]) -> None:
    """Evaluate `circuit`, which returns Alice's output and Bob's, and print both under pads."""
    inputs = Inputs(lanes)
    padded = []
    for party, output in zip((ALICE, BOB), circuit(inputs), strict=True):
        padded += xor(output, inputs.private(party, len(output)))
    for opened in [wire.reveal() for wire in padded]:
        print_ln("%s", opened)
