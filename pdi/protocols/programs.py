"""The programs in mpc_programs/, as the host calls them. Each file says what it reads."""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Words
from pdi.crypto.primitives import prg
from pdi.engines.engine import Program
from pdi.models.values import LIMB_BITS

SHARE_BITS = 32


def match(tag_bits: int, widths: Sequence[int]) -> Program:
    return Program("match", (tag_bits, sum(widths)), (sum(widths), 0))


def mean(count_bits: int, limbs: int, digit_bits: int = 3) -> Program:
    return Program("mean", (count_bits, limbs, digit_bits), (0, LIMB_BITS * limbs))


def mode(entrants: int, count_bits: int, label_bits: int, *, final: bool) -> Program:
    output = label_bits + (1 if final else count_bits)
    return Program("mode", (entrants, count_bits, label_bits, int(final)), (0, output))


def draw(count_bits: int) -> Program:
    return Program("draw", (count_bits,), (0, count_bits + 1))


def locate(bits: int) -> Program:
    return Program("locate", (bits,), (0, 1))


def select(lead_bits: int, step_bits: int) -> Program:
    return Program("select", (lead_bits, step_bits), (step_bits, step_bits))


def slot(count_bits: int) -> Program:
    return Program("slot", (count_bits,), (0, 2))


def scan(slots: int) -> Program:
    return Program("scan", (slots,), (0, slots + 1))


def ratio(weight_bits: int, value_bits: int) -> Program:
    return Program("ratio", (weight_bits, value_bits), (0, SHARE_BITS))


def clamp(bits: int, dropped: int) -> Program:
    return Program("clamp", (bits, dropped), (0, SHARE_BITS))


def examples() -> list[Program]:
    """Return one of each, in the shape that a few thousand rows need."""
    modes = [mode(4, 13, 2, final=True), mode(8, 13, 5, final=False)]
    draws = [draw(13), locate(14), select(14, 14), slot(16), scan(61)]
    return [match(64, (13, 45)), mean(13, 1), *modes, *draws, ratio(17, 10), clamp(32, 16)]


def offer(terms: Words) -> tuple[Words, Words]:
    """Return the fields for `Inputs.offered`, and this party's share of flag x terms."""
    mask = prg.random_words(*terms.shape)
    return np.hstack((mask, mask ^ (mask + terms))), np.negative(mask)
