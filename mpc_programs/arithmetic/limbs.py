"""Input and output for the programs in MP-SPDZ's arithmetic domain.

Each program here computes the same function as the binary one of its name, one directory up. A
value is a vector of secret integers, one for each *lane*, that is, each independent instance. The
programs are correct both modulo 2^64 and modulo a large prime, because no integer that they compare
exceeds 63 bits. A wider number is a list of *limbs* of 62 bits, the least significant first.

Products are multiplications of the virtual machine's own protocol. Compiled with --mixed, equality
and comparison convert their operands to binary circuits.
"""

from collections.abc import Callable, Sequence
from typing import Any

from Compiler.library import print_ln_to
from Compiler.types import sint

ALICE = 0
BOB = 1
LIMB_BITS = 62

Secret = Any
Limbs = list[Secret]


def arguments(given: Sequence[str], **defaults: int) -> list[int]:
    """Return the compile-time arguments after the program's name, or the defaults."""
    if len(given) not in (1, 1 + len(defaults)):
        raise ValueError(f"expected the arguments {', '.join(defaults)}")
    return [int(text) for text in given[1:]] or list(defaults.values())


def limb_widths(bits: int) -> list[int]:
    return [min(LIMB_BITS, bits - start) for start in range(0, bits, LIMB_BITS)]


def either(first: Secret, second: Secret) -> Secret:
    """Return the XOR of two bits."""
    return first + second - 2 * first * second


def choose(flag: Secret, if_clear: Limbs, if_set: Limbs) -> Limbs:
    """Select obliviously, with one multiplication a limb."""
    return [a + flag * (b - a) for a, b in zip(if_clear, if_set, strict=True)]


def is_less(left: Secret, right: Secret, bits: int) -> Secret:
    """Compare two numbers whose difference is at least -2^bits and below 2^bits."""
    return sint(left.less_than(right, bit_length=bits))


class Inputs:
    """Reads the parties' inputs, in the order in which the host writes them."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes

    def integer(self, party: int) -> Secret:
        """Read a number of one limb that one party knows. It may be signed."""
        return sint.get_input_from(party, size=self._lanes)

    def limbs(self, party: int, bits: int) -> Limbs:
        return [self.integer(party) for _ in limb_widths(bits)]

    def shared(self, bits: int, offset: int = 0) -> Secret:
        """Read additive shares of a number, and return number + offset modulo 2^bits."""
        if bits > LIMB_BITS - 1:
            raise ValueError(f"shares of {bits} bits are too wide for the arithmetic domain")
        total = self.integer(ALICE) + self.integer(BOB) + offset
        return total.mod2m(bits, bits + 2, signed=False)

    def is_reached(self, bits: int) -> Secret:
        """Read additive shares of a signed number, and return whether it is at least zero."""
        number = self.shared(bits)
        return is_less(number, 1 << bits - 1, bits)

    def offered(self, party: int, bits: int, flag: Secret) -> Limbs:
        """Read two numbers; return the second where `flag` is set, and else the first."""
        return choose(flag, self.limbs(party, bits), self.limbs(party, bits))

    def mask(self, bits: int) -> Secret:
        """Read Alice's share of a result, modulo 2^bits, which the program subtracts.

        Here the subtraction does not wrap at 2^bits, and its sign would tell Bob of the result.
        She therefore also enters a random limb, which covers the bits above.
        """
        return self.integer(ALICE) + self.integer(ALICE) * (1 << bits)


def run(lanes: int, circuit: Callable[[Inputs], tuple[Limbs, Limbs]]) -> None:
    """Evaluate `circuit`, which returns Alice's output and Bob's, and show each only its own."""
    outputs = zip((ALICE, BOB), circuit(Inputs(lanes)), strict=True)
    revealed = [(party, limb.reveal_to(party)) for party, limbs in outputs for limb in limbs]
    for party, limb in revealed:
        print_ln_to(party, "%s", limb)
