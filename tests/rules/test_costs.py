"""Traffic and round trips, which depend on public sizes alone. Time is for `pdi bench`."""

import numpy as np
import pytest
from support.helpers import impute

from pdi.config.choices import Access, Protocol, Split, Strategy


def tables(split, rows, gaps):
    numbers = np.random.default_rng(0).integers(0, 40, (4, rows))
    whole = {name: column.tolist() for name, column in zip("abcy", numbers, strict=True)}
    whole["y"][-gaps:] = [None] * gaps
    if split is Split.VERTICAL:
        return {name: whole.pop(name) for name in "ab"}, whole
    halves = (slice(rows // 2), slice(rows // 2, None))
    return tuple({name: column[half] for name, column in whole.items()} for half in halves)


def cost(split, rows, gaps, strategy=Strategy.MEAN, **options):
    options |= {"split": split, "strategy": strategy, "radii": dict.fromkeys("abc", 8)}
    return impute(*tables(split, rows, gaps), **options)[1]


V, H = Split.VERTICAL, Split.HORIZONTAL
PAPER, PLAIN = {"protocol": Protocol.PAPER}, {"access": Access.PLAIN}
SAMPLE = {"strategy": Strategy.SAMPLE}
BUDGETS = {
    "vertical mean": (V, 100_000, 1, {}, 1.39, 36),
    "vertical sample": (V, 100_000, 1, SAMPLE, 1.9, 28),
    "vertical plain": (V, 100_000, 1, PLAIN, 0.74, 5),
    "vertical, many gaps": (V, 4000, 200, {}, 6.79, 37),
    "vertical, hidden": (V, 2000, 20, {"hide_query": True}, 2.77, 33),
    "horizontal mean": (H, 4000, 1, PAPER, 1.07, 42),
    "horizontal sample": (H, 4000, 1, PAPER | SAMPLE, 1.09, 36),
    "horizontal, many gaps": (H, 4000, 200, {"protocol": Protocol.BATCH}, 1.92, 46),
}
"""Split, rows, gaps, options, and the MB and round trips that such a job takes."""


@pytest.mark.parametrize("name", BUDGETS)
def test_traffic_and_round_trips(name):
    split, rows, gaps, options, megabytes, round_trips = BUDGETS[name]
    report = cost(split, rows, gaps, **options)
    assert report["bytes"] / 1e6 == pytest.approx(megabytes, abs=0.015)
    assert report["round_trips"] == round_trips


def test_a_horizontal_lookup_costs_little_more_for_ten_times_the_rows():
    few, many = (cost(H, rows, 50, protocol=Protocol.BATCH) for rows in (2000, 20_000))
    # Wider sums take a few more OTs, which may start another round of silent OT, of 0.2 MB, in
    # each direction.
    assert many["bytes"] < few["bytes"] + 500_000
