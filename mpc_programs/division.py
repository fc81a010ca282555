"""Long division on wires."""

from gates import Number, add_shifted, subtract, xor, zeros
from lanes import keep_if

# Each step of the long division finds this many bits, by trying every digit at once. One more
# would double the gates of a step to save a quarter of the rounds.
DIGIT_BITS = 3


def _multiple(number: Number, factor: int) -> Number:
    terms = [(number, shift) for shift in range(DIGIT_BITS) if factor >> shift & 1]
    return add_shifted(terms, len(number) + DIGIT_BITS)


def _next_digit(window: Number, multiples: list[Number], bits: int) -> tuple[Number, Number]:
    """Return the largest digit whose multiple fits into `window`, and the remainder."""
    count_bits = len(window) - bits
    digit = zeros(window[0], bits)
    remainder = previous = window[:count_bits]
    for candidate in range(1, 1 << bits):
        difference, too_large = subtract(window, multiples[candidate - 1][: len(window)])
        fits = ~too_large
        # The candidates that fit come first, so the XORs telescope to the last of them.
        remainder = xor(remainder, keep_if(fits, xor(previous, difference[:count_bits])))
        previous = difference[:count_bits]
        changed = candidate ^ (candidate - 1)
        digit = [wire ^ fits if changed >> place & 1 else wire for place, wire in enumerate(digit)]
    return digit, remainder


def divide(dividend: Number, divisor: Number) -> tuple[Number, Number]:
    """Return quotient and remainder. The quotient must fit the bits that the divisor lacks."""
    count_bits = len(divisor)
    multiples = [_multiple(divisor, factor) for factor in range(1, 1 << DIGIT_BITS)]
    rest, remainder = dividend[:-count_bits], dividend[-count_bits:]
    quotient: Number = []
    while rest:
        rest, lowered = rest[:-DIGIT_BITS], rest[-DIGIT_BITS:]
        digit, remainder = _next_digit(lowered + remainder, multiples, len(lowered))
        quotient = digit + quotient
    return quotient, remainder
