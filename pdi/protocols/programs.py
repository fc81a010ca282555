"""The programs in mpc_programs/, as the host calls them. Each file says what it reads.

A `Signature` lists the same inputs and outputs for the program's arithmetic version.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Words
from pdi.crypto.primitives import prg
from pdi.engines.engine import Encoding, Program, Signature, Values
from pdi.models.values import LIMB_BITS

SHARE_BITS = 32


def match(tag_bits: int, widths: Sequence[int]) -> Program:
    term_bits, tag = sum(widths), _unsigned(tag_bits)
    signature = Signature((tag, tag + _offer(term_bits)), (_unsigned(term_bits), ()))
    return Program("match", (tag_bits, term_bits), (term_bits, 0), signature)


def join(tag_bits: int, payload_bits: int) -> Program:
    return Program("join", (tag_bits, payload_bits), (0, payload_bits))


def product(has_bit: tuple[bool, bool], term_bits: tuple[int, int]) -> Program:
    """Each pair is Alice's and Bob's. Only an engine that `multiplies` can run this."""
    alice, bob = (_unsigned(has) + _offer(own) for has, own in zip(has_bit, term_bits, strict=True))
    signature = Signature((alice, bob), (_unsigned(term_bits[1]), _unsigned(term_bits[0])))
    return Program("product", (*map(int, has_bit), *term_bits), term_bits[::-1], signature)


def mean(count_bits: int, limbs: int, digit_bits: int = 3) -> Program:
    return Program("mean", (count_bits, limbs, digit_bits), (0, LIMB_BITS * limbs))


def mode(entrants: int, count_bits: int, label_bits: int, *, final: bool) -> Program:
    output = label_bits + (1 if final else count_bits)
    label: Values = ((Encoding.BITS, label_bits),)
    entrant = label + _unsigned(count_bits)
    masks: Values = () if final else (*label, (Encoding.MASK, count_bits))
    result = _unsigned(1) + label if final else entrant
    signature = Signature((entrant * entrants + masks, entrant * entrants), ((), result))
    return Program("mode", (entrants, count_bits, label_bits, int(final)), (0, output), signature)


def draw(count_bits: int) -> Program:
    return Program("draw", (count_bits,), (0, count_bits + 1))


def locate(bits: int) -> Program:
    signature = Signature((_unsigned(bits) + _unsigned(1), _unsigned(bits)), ((), _unsigned(1)))
    return Program("locate", (bits,), (0, 1), signature)


def select(lead_bits: int, step_bits: int) -> Program:
    entered, received = _unsigned(lead_bits) + _offer(step_bits), _unsigned(step_bits)
    signature = Signature((entered, entered), (received, received))
    return Program("select", (lead_bits, step_bits), (step_bits, step_bits), signature)


def slot(count_bits: int) -> Program:
    return Program("slot", (count_bits,), (0, 2))


def scan(slots: int) -> Program:
    return Program("scan", (slots,), (0, slots + 1))


def ratio(weight_bits: int, value_bits: int) -> Program:
    return Program("ratio", (weight_bits, value_bits), (0, SHARE_BITS))


def clamp(bits: int, dropped: int, *, selective: bool = False, bounded: bool = True) -> Program:
    kept = bits - dropped
    bounds = ((Encoding.SIGNED, kept),) * 2 * bounded
    entered = _unsigned(bits) + bounds, _unsigned(bits) + _unsigned(selective)
    signature = Signature(entered, ((), _unsigned(kept)))
    return Program("clamp", (bits, dropped, int(selective), int(bounded)), (0, kept), signature)


def examples() -> list[Program]:
    """Return each binary program, in the shape that a few thousand rows need."""
    modes = [mode(4, 13, 2, final=True), mode(8, 13, 5, final=False)]
    draws = [draw(13), locate(14), select(14, 14), slot(16), scan(61)]
    matches = [match(64, (13, 45)), join(56, 70)]
    return [*matches, mean(13, 1), *modes, *draws, ratio(17, 10), clamp(24, 9)]


def offer(terms: Words) -> tuple[Words, Words]:
    """Return the fields for `Inputs.offered`, and this party's share of flag x terms."""
    mask = prg.random_words(*terms.shape)
    return np.hstack((mask, mask ^ (mask + terms))), np.negative(mask)


def _unsigned(bits: int) -> Values:
    return ((Encoding.UNSIGNED, int(bits)),)


def _offer(bits: int) -> Values:
    return ((Encoding.OFFER, bits),)
