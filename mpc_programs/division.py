"""Long division on wires.

Each step finds `digit_bits` bits, by trying every digit at once. One more about doubles the gates
of a step, and saves its share of the rounds.
"""

import functools
import operator

from gates import Number, Wire, add_shifted, is_zero, subtract, xor, zeros
from lanes import keep_if


def _multiples(number: Number, digit_bits: int) -> list[Number]:
    """Return the number times each digit. An even digit's is a shift of another."""
    width = len(number) + digit_bits
    multiples = [zeros(number[0], width)]
    for digit in range(1, 1 << digit_bits):
        if digit % 2:
            terms = [(number, shift) for shift in range(digit_bits) if digit >> shift & 1]
            multiples.append(add_shifted(terms, width))
        else:
            multiples.append(multiples[0][:1] + multiples[digit // 2][:-1])
    return multiples


def _next_digit(window: Number, multiples: list[Number], bits: int) -> tuple[Number, Number]:
    """Return the largest digit whose multiple fits into `window`, and the remainder."""
    count_bits = len(window) - bits
    digit = zeros(window[0], bits)
    remainder = previous = window[:count_bits]
    for candidate in range(1, 1 << bits):
        difference, too_large = subtract(window, multiples[candidate][: len(window)])
        fits = ~too_large
        # The candidates that fit come first, so the XORs telescope to the last of them.
        remainder = xor(remainder, keep_if(fits, xor(previous, difference[:count_bits])))
        previous = difference[:count_bits]
        changed = candidate ^ (candidate - 1)
        digit = [wire ^ fits if changed >> place & 1 else wire for place, wire in enumerate(digit)]
    return digit, remainder


def divide(dividend: Number, divisor: Number, digit_bits: int) -> tuple[Number, Wire]:
    """Return the quotient, which must fit the bits that the divisor lacks, and whether it is
    exact. A short digit comes first, while the larger multiples are still being made."""
    multiples = _multiples(divisor, digit_bits)
    rest, remainder = dividend[: -len(divisor)], dividend[-len(divisor) :]
    quotient: Number = []
    while rest:
        bits = len(rest) % digit_bits or digit_bits
        rest, window = rest[:-bits], rest[-bits:] + remainder
        digit, remainder = _next_digit(window, multiples, bits)
        quotient = digit + quotient
    # Testing the last window, and not the remainder, takes no further rounds.
    equals = (is_zero(xor(window, multiple[: len(window)])) for multiple in multiples[: 1 << bits])
    return quotient, functools.reduce(operator.xor, equals)
