"""Arithmetic on lists of wires, least significant first, at logarithmic AND depth.

Only `^`, `&` and `~` touch a wire. Depth matters because each layer of ANDs is one message.
Gates whose result is unused are removed by the compiler.
"""

from typing import Any

Wire = Any
Number = list[Wire]


def xor(left: Number, right: Number) -> Number:
    return [a ^ b for a, b in zip(left, right, strict=True)]


def zeros(like: Wire, bits: int) -> Number:
    return [like ^ like] * bits


def widen(number: Number, bits: int) -> Number:
    return number + zeros(number[0], bits - len(number))


def is_zero(number: Number) -> Wire:
    if len(number) == 1:
        return ~number[0]
    half = len(number) // 2
    return is_zero(number[:half]) & is_zero(number[half:])


def _carries(generate: Number, propagate: Number) -> tuple[Number, Number]:
    """For each prefix, whether it generates and whether it propagates a carry (Sklansky)."""
    if len(generate) == 1:
        return generate, propagate
    half = len(generate) // 2  # a low carry is multiplied once more, so the low half is the smaller
    low_generate, low_propagate = _carries(generate[:half], propagate[:half])
    high_generate, high_propagate = _carries(generate[half:], propagate[half:])
    carried = xor(high_generate, [wire & low_generate[-1] for wire in high_propagate])
    passed = [wire & low_propagate[-1] for wire in high_propagate]
    return low_generate + carried, low_propagate + passed


def all_so_far(wires: Number) -> Number:
    """Return the AND of each prefix."""
    return _carries(wires, wires)[1]


def add(left: Number, right: Number) -> Number:
    """Return the sum, modulo 2 to the common width."""
    differs = xor(left, right)
    carries, _ = _carries([a & b for a, b in zip(left, right, strict=True)], differs)
    return differs[:1] + xor(differs[1:], carries[:-1])


def subtract(left: Number, right: Number) -> tuple[Number, Wire]:
    """Return the difference, modulo 2 to the common width, and whether left < right."""
    differs = xor(left, right)
    generate = [~a & b for a, b in zip(left, right, strict=True)]
    borrows, _ = _carries(generate, [~wire for wire in differs])
    return differs[:1] + xor(differs[1:], borrows[:-1]), borrows[-1]


def add_shifted(terms: list[tuple[Number, int]], bits: int) -> Number:
    """Return the sum of `number << shift` over the terms, modulo 2^bits (Wallace tree)."""
    columns: list[Number] = [[] for _ in range(bits)]
    for number, shift in terms:
        for column, wire in zip(columns[shift:], number, strict=False):
            column.append(wire)
    while max(map(len, columns)) > 2:
        reduced: list[Number] = [[] for _ in range(bits + 1)]
        for place, column in enumerate(columns):
            whole = len(column) - len(column) % 3
            for start in range(0, whole, 3):
                a, b, c = column[start : start + 3]
                reduced[place].append(a ^ b ^ c)
                reduced[place + 1].append(c ^ ((a ^ c) & (b ^ c)))
            reduced[place] += column[whole:]
        columns = reduced[:bits]
    # Below the first column that holds two wires there is nothing to add.
    first = next((place for place, column in enumerate(columns) if len(column) == 2), bits)
    filled = [column + zeros(terms[0][0][0], 2) for column in columns]
    left, right = [column[0] for column in filled], [column[1] for column in filled]
    return left[:first] + (add(left[first:], right[first:]) if first < bits else [])
