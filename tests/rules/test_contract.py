"""Every strategy, protocol, access mode, back end and domain gives the reference's answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.backends import EVERY_BACKEND_AND_DOMAIN, in_domains, spy
from support.helpers import assert_matches_reference, columns_of, impute, variant
from support.populations import parts

from pdi.config.backends import Backend, Domain
from pdi.config.choices import Access, Protocol, Split, Strategy
from pdi.engines.embedded import gmw
from pdi.engines.mpspdz import engine as mpspdz
from pdi.rules.radius.vertical import neighbours, radius_join

pytestmark = pytest.mark.usefixtures("reused_base_ots")
PROTOCOLS = (Protocol.PAPER, Protocol.BATCH)
EMBEDDED = [
    variant(Backend.EMBEDDED, access, protocol) for access in Access for protocol in PROTOCOLS
]
# Plain access runs no circuit, and the paper's protocol runs every circuit that `batch` does.
VARIANTS = [*EMBEDDED, variant(Backend.SEMI2K, Access.BLIND, Protocol.PAPER)]
every_variant = pytest.mark.parametrize("options", VARIANTS)
every_strategy = pytest.mark.parametrize("strategy", list(Strategy))


# The tables are tiny, because a gate with MACs costs kilobytes.
BOB = {
    "b": [0, 0, 0, 0, 9, 9, 0, 9],
    "y": [None, "1.5", "-2.0", "4.5", None, "70.0", "0.5", "6.0"],
    "town": ["ulm", None, "bonn", "bonn", "kiel", "ulm", "ulm", "ulm"],
}
ALICE = {
    Split.VERTICAL: {"a": [0, 0, 0, 0, 50, 0, 9, 0]},
    Split.HORIZONTAL: {
        "b": [0, 0, 50, 0, 30, 0, 0],
        "y": ["3.0", None, "9.9", "-1.5", "8.0", "3.0", "2.5"],
        "town": ["kiel", "kiel", "ulm", "kiel", None, "kiel", "bonn"],
    },
}
RADII = {Split.VERTICAL: {"a": 2, "b": 2}, Split.HORIZONTAL: {"b": 2}}


@pytest.fixture
def compiled(monkeypatch):
    """The names of the programs that MP-SPDZ ran, such as `mean` or `ring-mode`."""
    names = set()
    note = spy(mpspdz.compiled, lambda code, *_: names.add(code.name.rstrip("-0123456789")))
    monkeypatch.setattr(mpspdz, "compiled", note)
    return names


def check_tiny_job(split, **options):
    return assert_matches_reference(ALICE[split], BOB, radii=RADII[split], split=split, **options)


@pytest.mark.parametrize(("backend", "domain"), EVERY_BACKEND_AND_DOMAIN)
def test_every_back_end_in_every_domain(compiled, backend, domain):
    fills, report = check_tiny_job(Split.VERTICAL, backend=backend, domain=domain)
    assert list(fills) == [(0, "y"), (1, "town")]
    assert report["backend"] == backend
    if domain is Domain.ARITHMETIC:
        prefix = backend.arithmetic.modulus.name.lower()
        assert compiled == {f"{prefix}-product", f"{prefix}-mode", "mean"}
    else:
        assert compiled == ({"mean", "mode"} if backend.machine else set())


@pytest.mark.parametrize(
    ("backend", "domain"),
    in_domains((Backend.YAO, Domain.BINARY), (Backend.SEMI2K, Domain.ARITHMETIC)),
)
@pytest.mark.parametrize(
    ("split", "options", "program"),
    [
        (Split.VERTICAL, {"protocol": Protocol.PAPER}, "match"),
        (Split.VERTICAL, {"hide_query": True, "min_neighbours": 3}, "locate"),
        (Split.HORIZONTAL, {"strategy": Strategy.SAMPLE}, "select"),
    ],
    ids=["paper", "hidden", "sample"],
)
def test_the_other_protocols(compiled, backend, domain, split, options, program):
    fills, _ = check_tiny_job(split, columns=("town",), backend=backend, domain=domain, **options)
    assert list(fills) == [(1, "town")]
    assert ("ring-" * (domain is Domain.ARITHMETIC) + program) in compiled


@pytest.mark.parametrize(
    ("backend", "domain"),
    in_domains((Backend.YAO, Domain.BINARY), (Backend.HEMI, Domain.ARITHMETIC)),
)
def test_the_default_job_gives_the_embedded_engines_answers(compiled, backend, domain):
    """Each rule's own tests hold the embedded engine and semi2k against its reference."""
    alice, bob, _ = parts(Split.VERTICAL, 90)
    assert impute(alice, bob, backend=backend, domain=domain)[0] == impute(alice, bob)[0]
    assert {name.removeprefix("prime-") for name in compiled} == {"clamp"}


@st.composite
def split_tables(draw):
    rows = draw(st.integers(3, 20))

    def column(cells):
        holes = st.one_of(cells, cells, cells, st.none())
        return draw(st.lists(holes, min_size=rows, max_size=rows))

    small = st.integers(-12, 12).map(lambda number: f"{number / 4}")
    scale = draw(st.sampled_from(["", "e-7", "e11"]))
    target = st.integers(-999, 999).map(lambda number: f"{number}{scale}")
    bob = {"id": list(range(rows)), "b": column(small), "y": column(target)}
    bob["y"][:2] = [None, draw(target)]
    # Alice lacks some of Bob's records, has others, and keeps them in another order.
    ids = draw(st.permutations([0, *draw(st.permutations(range(1, rows + 3)))[: rows - 1]]))
    alice = {"id": ids, "a": column(small), "kind": column(st.sampled_from("pq"))}
    radius = st.sampled_from([0.3, 1, 2.5, 100])
    return alice, bob, {"a": draw(radius), "b": draw(radius), "kind": "equal"}


@pytest.mark.parametrize("options", EMBEDDED)
@every_strategy
@settings(max_examples=5)
@given(split_tables())
def test_random_tables(options, strategy, case):
    alice, bob, radii = case
    assert_matches_reference(alice, bob, radii=radii, strategy=strategy, columns=("y",), **options)


# The first four rows are the gaps.
EDGES_ALICE = {"a": [50, -7, None, 1, -7, 1, 1, 1, None, 1]}
EDGES_BOB = {
    "b": [0, 0, None, 9, 0, 0, 9, 9, 9, 30],
    "negative": [None] * 4 + ["-1.5", "2.0", "-3.1", "-0.2", "-7.7", "4"],
    "huge": [None] * 4 + [f"{digit}000000000000001" for digit in (9, 8, 7, 9, -5, 9)],
    "tiny": [None] * 4 + ["1e-7", "3e-7", "2e-7", "4e-7", "4e-7", "-9e-7"],
}


@every_variant
@every_strategy
def test_no_one_and_every_neighbour_with_awkward_values(options, strategy):
    fills, report = assert_matches_reference(
        EDGES_ALICE,
        EDGES_BOB,
        radii={"a": 2, "b": 2},
        strategy=strategy,
        columns=("negative", "huge", "tiny"),
        **options,
    )
    assert (report["cells_filled"], report["cells_unfilled"]) == (9, 3)
    assert (report["backend"], report["protocol"]) == (options["backend"], options["protocol"])
    assert (fills[1, "negative"], fills[1, "huge"]) == ("-1.5", "9000000000000001")
    if strategy is Strategy.MEAN:
        assert [fills[row, "tiny"] for row in (1, 2, 3)] == ["1e-7", "1e-7", "3e-7"]
        assert fills[2, "huge"] == "6166666666666667"


@every_variant
def test_the_ends_of_each_width_and_ties(options):
    """The range is the widest that its limbs allow, and nearly every row sits at its top."""
    rows = 31
    bob = {
        f"digits{digits}": [None, -1] + [10**digits - 2] * (rows - 2) for digits in (9, 18, 28)
    } | {
        "tie_down": [None, 2, 3] + [2, 3] * 14,
        "tie_up": [None, -3, -4] + [-3, -4] * 14,
    }
    fills, _ = assert_matches_reference({"a": [0] * rows}, bob, radii={"a": 1}, **options)
    assert (fills[0, "tie_down"], fills[0, "tie_up"]) == ("2", "-4")


@every_variant
def test_mode_among_more_values_than_one_heat_holds(options):
    labels = [f"label {number:02d}" for number in range(20)]
    bob = {"y": [None, None, None, *labels, "label 19", "label 17", "label 02"]}
    alice = {"a": [0, 10, 99, *[0] * 10, *[10] * 10, 10, 10, 0]}
    fills, _ = assert_matches_reference(alice, bob, radii={"a": 1}, **options)
    assert fills == {(0, "y"): "label 02", (1, "y"): "label 17"}


@pytest.mark.parametrize("options", EMBEDDED)
@every_strategy
@pytest.mark.parametrize("fields", [40, 700])
def test_work_cut_into_many_batches(monkeypatch, options, strategy, fields):
    monkeypatch.setattr(radius_join, "BATCHES_PER_STAGE", 4)
    monkeypatch.setattr(neighbours, "FIELDS_PER_BATCH", dict.fromkeys(PROTOCOLS, fields))
    monkeypatch.setattr(gmw, "WORDS_IN_MEMORY", 1)
    random = np.random.default_rng(0)
    alice = {"id": list(range(5, 75)), "a": random.integers(0, 9, 70).tolist()}
    bob = {"id": list(range(65)), **{name: random.integers(0, 4, 65).tolist() for name in "xy"}}
    for name, rows in (("x", (1, 7, 64)), ("y", (7, 8, 30))):
        for row in rows:
            bob[name][row] = None
    fills, _ = assert_matches_reference(
        alice, bob, radii={"a": 2, "x": 2, "y": "equal"}, strategy=strategy, **options
    )
    assert len(fills) == 6


def test_a_record_that_alice_lacks_matches_on_all_her_columns():
    alice = {"id": ["p", "q", "r"], "a": [0, 0, 50]}
    bob = {"id": ["r", "s", "p", "t", "q"], "y": [1000, 20, None, None, 10]}
    fills, report = impute(alice, bob, radii={"a": 1})
    assert fills == {(2, "y"): "15", (3, "y"): "343"}
    assert report["rows"] == {"alice": 3, "bob": 5, "shared": 3}


def test_a_radius_applies_at_each_party_that_has_the_column():
    fills, _ = impute(
        {"x": [0, 0, 9, 0]}, {"x": [0, 0, 0, 9], "y": [None, 1, 2, 4]}, radii={"x": 1}
    )
    assert fills == {(0, "y"): "1"}


def split_by_columns(path, at_alice):
    table = pd.read_csv(path, dtype=str).rename_axis("id").reset_index()
    alice = table[["id", *at_alice]].sample(frac=0.95, random_state=0)
    return columns_of(alice), columns_of(table.drop(columns=at_alice))


@pytest.mark.parametrize("options", EMBEDDED)
@pytest.mark.parametrize("strategy", [None, Strategy.SAMPLE])
def test_penguins(public_table, options, strategy):
    alice, bob = split_by_columns(
        public_table("real/penguins.csv"), ["species", "island", "bill_depth_mm", "year"]
    )
    radii = {"species": "equal", "bill_depth_mm": 1.5, "body_mass_g": 400}
    fills, _ = assert_matches_reference(alice, bob, radii=radii, strategy=strategy, **options)
    assert len(fills) == 17


@pytest.mark.parametrize("options", EMBEDDED)
@every_strategy
def test_wine_quality(public_table, options, strategy):
    alice, bob = split_by_columns(
        public_table("paper/wine_quality.csv.gz"), ["fixed.acidity", "chlorides", "citric.acid"]
    )
    target = "quality" if strategy is Strategy.MODE else "sulphates"
    for row in range(0, 6497, 3300):
        bob[target][row] = None
    radii = {"fixed.acidity": 1, "chlorides": 0.02, "alcohol": 1}
    fills, _ = assert_matches_reference(alice, bob, radii=radii, strategy=strategy, **options)
    assert len(fills) == 2
