"""Every horizontal strategy, protocol, access mode and engine gives the reference's answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import assert_matches_reference, columns_of, impute, run_job, variant

from pdi.config.backends import Backend
from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.crypto.sharing import lookup
from pdi.errors import InputError
from pdi.rules.radius.horizontal import batch, paper, pooled_column

pytestmark = pytest.mark.usefixtures("reused_base_ots")
ACROSS = {"split": Split.HORIZONTAL}
MODES = [
    (Access.BLIND, Protocol.PAPER),
    (Access.PLAIN, Protocol.PAPER),
    (Access.BLIND, Protocol.BATCH),
]
EMBEDDED = [variant(Backend.EMBEDDED, *mode, **ACROSS) for mode in MODES]
VARIANTS = EMBEDDED + [variant(Backend.SEMI2K, *mode, **ACROSS) for mode in MODES]
BLIND = [EMBEDDED[0], EMBEDDED[2]]
every_strategy = pytest.mark.parametrize("strategy", list(Strategy))


@st.composite
def split_tables(draw):
    def table(rows, labels):
        def column(cells):
            return draw(
                st.lists(st.one_of(cells, cells, cells, st.none()), min_size=rows, max_size=rows)
            )

        small = st.integers(-12, 12).map(lambda number: f"{number / 4}")
        target = st.integers(-9, 9).map(lambda number: f"{111 * number}{scale}")
        return {
            "a": column(small),
            "b": column(small),
            "kind": column(st.sampled_from(labels)),
            "y": column(target),
        }

    scale = draw(st.sampled_from(["", "e-7", "e11"]))
    alice, bob = table(draw(st.integers(2, 20)), "pQr"), table(draw(st.integers(2, 9)), "pqs")
    bob["y"][0] = None
    radius = st.sampled_from([0.3, 1, 2.5, 100])
    return alice, bob, {"a": draw(radius), "b": draw(radius), "kind": "equal"}


@pytest.mark.parametrize("options", EMBEDDED)
@every_strategy
@settings(max_examples=5)
@given(split_tables())
def test_random_tables(options, strategy, case):
    alice, bob, radii = case
    assert_matches_reference(alice, bob, radii=radii, strategy=strategy, columns=("y",), **options)


# Bob's first five rows are gaps: beside his own rows only, hers only, both, none, and all.
ALICE = {
    "Y": ["7.0", "-3.0", "7.0", "2.5", None, "2.5", "900"],
    "Town": [
        "Köln",
        "ULM",
        "Köln",
        "Bonn",
        "Bonn",
        "A town with a name of more than 32 bytes",
        None,
    ],
    "X": [10, 11, 20, 21, 20, 10, 50],
    "z": [0, None, 0, 0, 0, 0, 0],
}
BOB = {
    "x": [0, 10, 20, 30, None, 0, 20, 21],
    "z": [0, 0, 0, 0, None, 0, 0, None],
    "y": [None] * 5 + [1, -3, -3],
    "town": [None] * 5 + ["Trier", "Ulm", "Ulm"],
}
RADII = {"x": 2, "z": "equal"}


@pytest.mark.parametrize("options", VARIANTS)
@every_strategy
def test_either_both_and_no_party_has_neighbours(options, strategy):
    columns = ("y",) if strategy is Strategy.MEAN else ("y", "town")
    fills, report = assert_matches_reference(
        ALICE, BOB, radii=RADII, strategy=strategy, columns=columns, **options
    )
    assert (report["cells_filled"], report["cells_unfilled"]) == (4 * len(columns), len(columns))
    assert (report["backend"], report["protocol"]) == (options["backend"], options["protocol"])
    if strategy is Strategy.MEAN:
        assert [fills[row, "y"] for row in (0, 1, 2, 4)] == ["1.0", "2.2", "0.9", "101.2"]
    if strategy is Strategy.MODE:
        assert [fills[row, "town"] for row in (0, 2, 4)] == ["Trier", "Ulm", "Ulm"]


@pytest.mark.parametrize("options", BLIND)
def test_the_ends_of_each_width(options):
    def ends(sign):
        return {f"d{digits}": [sign * (10**digits - 1)] * 14 for digits in (9, 18, 28)}

    for sign in (1, -1):
        bob = {name: [None, *cells] for name, cells in ends(sign).items()} | {"x": [0] * 15}
        alice = {name: [*cells, 1, 2] for name, cells in ends(sign).items()} | {"x": [0] * 16}
        assert_matches_reference(alice, bob, radii={"x": 1}, **options)


@pytest.mark.parametrize("options", BLIND)
def test_half_cells_beyond_exact_floats_and_signed_zero(options):
    big = 2**53
    alice = {
        "x": [big - 1, big, big + 2, big + 4],
        "z": ["-0.0", "0", "-0.5", "0"],
        "y": [1, 20, 300, 4000],
    }
    bob = {"x": [big, big + 2, big + 4], "z": ["0", "-0.0", "0"], "y": [None] * 3}
    fills, _ = assert_matches_reference(alice, bob, radii={"x": 2, "z": 2}, **options)
    assert list(fills.values()) == ["10", "300", "4000"]


@pytest.mark.parametrize("options", BLIND)
def test_mode_adds_both_parties_counts_over_many_values(options):
    labels = [f"label {number}" for number in range(20)]
    alice = {"x": [0] * 25, "y": [*labels, "hers", "hers", "hers", "label 7", "label 8"]}
    bob = {"x": [0] * 10, "y": [None, "his", "his", "his", "label 7", "label 7", *"abcd"]}
    fills, _ = assert_matches_reference(alice, bob, radii={"x": 1}, **options)
    assert fills == {(0, "y"): "label 7"}


@pytest.mark.parametrize("options", BLIND)
@every_strategy
def test_work_cut_into_many_batches(monkeypatch, options, strategy):
    monkeypatch.setattr(paper, "TAGS_PER_BATCH", 90)
    monkeypatch.setattr(paper, "BATCHES_PER_STAGE", 3)
    monkeypatch.setattr(lookup, "WORDS_PER_HINT", 100)
    monkeypatch.setattr(batch, "BAG", 2)
    monkeypatch.setattr(batch, "_DRAWS_AT_ONCE", 7)
    monkeypatch.setattr(batch, "_TALLIES_AT_ONCE", 7)
    monkeypatch.setattr(lookup, "HINTS_AHEAD", 2)
    monkeypatch.setattr(pooled_column, "_FIELDS_AT_ONCE", 1000)
    random = np.random.default_rng(0)
    alice, bob = (
        {name: random.integers(0, 6, rows).tolist() for name in "abc"} for rows in (70, 30)
    )
    for row in (1, 7, 8, 29):
        bob["c"][row] = None
    fills, _ = assert_matches_reference(
        alice, bob, radii={"a": 2, "b": 4}, strategy=strategy, **options
    )
    assert len(fills) == 4


@pytest.mark.parametrize("protocol", [Protocol.PAPER, Protocol.BATCH])
def test_columns_that_are_empty_or_absent_at_one_side(protocol):
    alice = {
        "x": [1, 1],
        "hers": ["2.50", "3.50"],
        "label": ["a", "a"],
        "his": [None] * 2,
        "none": [None] * 2,
    }
    bob = {
        "x": [1, 1],
        "hers": [None] * 2,
        "label": [None] * 2,
        "his": [4, None],
        "none": [None] * 2,
        "only": [None, "b"],
    }
    result = run_job(alice, bob, radii={"x": 1, "hers": 1, "his": 1}, protocol=protocol, **ACROSS)
    assert result.fills == {
        (0, 1): "3.0",
        (1, 1): "3.0",
        (0, 2): "a",
        (1, 2): "a",
        (1, 3): "4",
        (0, 5): "b",
    }
    assert result.warnings == [
        "Alice has no column 'only'; it counts as empty in her rows. If she calls it otherwise, "
        "give --partner-name COLUMN=NAME",
        "column 'none' has no value to fill its gaps from, and stays empty",
    ]


def test_alices_trailing_zeros_do_not_turn_bobs_integers_into_decimals():
    alice, bob = {"x": ["1.0", "2.0"], "y": ["10.0", "90.0"]}, {"x": [1, 1], "y": [None, 13]}
    assert impute(alice, bob, radii={"x": "equal"}, **ACROSS)[0] == {(0, "y"): "12"}


@pytest.mark.parametrize(
    ("alice", "options", "complaint"),
    [
        ({"x": ["low", "high"], "y": [1, 2]}, {}, "column 'x' holds .* but .* at the other party"),
        ({"x": [1, 2], "y": ["low", "high"]}, {}, "column 'y' holds .* but .* at the other party"),
        ({"p": [1, 2], "q": [1, 2]}, {}, "Alice has none of the columns 'x', 'y'"),
        ({"x": [1, 2], "y": [1, 2]}, {"radii": {"w": 1}}, "has no column 'w'"),
        (
            {"x": [1, 2], "y": [1, 2]},
            {"radii": {"x": 1e-9}, "protocol": Protocol.BATCH},
            "grid for column 'y' is too large",
        ),
        ({"x": [1, 2], "y": [1, 1e40]}, {}, "column 'y' is too large"),
    ],
)
def test_refusals(alice, options, complaint):
    with pytest.raises(InputError, match=complaint):
        impute(alice, {"x": [1, 2], "y": [None, 5]}, **{"radii": {"x": 1}} | options, **ACROSS)


@pytest.mark.parametrize(("radius", "gaps", "cheaper"), [(200, 40, "batch"), (0.02, 1, "paper")])
def test_auto_takes_the_cheaper(radius, gaps, cheaper):
    alice = {"x": list(range(600)), "y": list(range(600))}
    bob = {"x": list(range(0, 600, 10)), "y": [None] * gaps + [5] * (60 - gaps)}
    reports = {
        p: impute(alice, bob, radii={"x": radius}, protocol=p, **ACROSS)[1] for p in Protocol
    }
    assert reports["auto"]["protocol"] == cheaper
    assert reports["auto"]["bytes"] - min(report["bytes"] for report in reports.values()) < 10


HEART = [
    "age",
    "sex",
    "cp",
    "trestbps",
    "chol",
    "fbs",
    "restecg",
    "thalach",
    "exang",
    "oldpeak",
    "slope",
    "ca",
    "thal",
    "num",
]


def hospital(public_table, name):
    path = public_table(f"real/heart/processed.{name}.data")
    return columns_of(
        pd.read_csv(path, names=HEART, dtype=str, na_values="?", skiprows=int(name == "hungarian"))
    )


@pytest.mark.parametrize("options", BLIND)
def test_heart_disease_hospitals(public_table, options):
    alice, bob = hospital(public_table, "cleveland"), hospital(public_table, "switzerland")
    radii = {"age": 20, "sex": "equal", "thalach": 60}
    columns = ("oldpeak", "fbs", "ca")
    fills, _ = assert_matches_reference(alice, bob, radii=radii, columns=columns, **options)
    assert len(fills) > 190
