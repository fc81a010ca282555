"""Two sites of a horizontal split that disagree in units, labels or names."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.helpers import in_sessions, table_of, write_csv

import pdi
from pdi.config.reading import Reading
from pdi.protocols import comparability
from pdi.tables.table import read_table
from pdi.tables.translation import for_partner, from_partner

pytestmark = pytest.mark.usefixtures("reused_base_ots")

NOISE = np.random.default_rng(0).normal(size=(2, 100))
WEIGHTS = (78 + 16 * NOISE).round(1)
PAIRS = {
    "pounds": (WEIGHTS[0] * 2.2, WEIGHTS[1], True),
    "Fahrenheit": (50 + 16 * NOISE[0], 10 + 9 * NOISE[1], True),
    "thousands, with zeros": (
        WEIGHTS[0] * (NOISE[1] > 0),
        WEIGHTS[1] * 1000 * (NOISE[0] > 0),
        True,
    ),
    "words": (["male", "female"] * 50, ["M", "F"] * 50, True),
    "one word": (
        ["never", "ex", "now", "never"] * 25,
        ["never", "former", "now", "now"] * 25,
        True,
    ),
    "codes": ([0, 1] * 50, [1, 2] * 50, True),
    "same": (WEIGHTS[0], WEIGHTS[1], False),
    "heavier": (WEIGHTS[0] + 15, WEIGHTS[1], False),
    "centred": (NOISE[0], NOISE[1], False),
    "narrower": (WEIGHTS[0], 60 + NOISE[1], False),
    "case": (["Yes", "NO"] * 50, ["true", "false"] * 50, False),
    "a label more": (list("abcd") * 25, list("ab") * 50, False),
    "a rare label each": (["x", *["a"] * 99], ["y", *["a"] * 99], False),
    "few values": ([500] * 5 + [None] * 95, WEIGHTS[1], False),
}


def compare(min_records=0):
    alice, bob = (table_of({n: pair[side] for n, pair in PAIRS.items()}) for side in (0, 1))
    hers = [comparability.profile(column, 100, min_records) for column in alice.columns.values()]
    his = [comparability.profile(column, 100) for column in bob.columns.values()]
    return in_sessions(
        lambda session: (comparability.alice(session, hers).tolist(), session.channel.bytes),
        lambda session: comparability.bob(session, his).tolist(),
    )


def test_both_parties_find_the_columns_that_disagree():
    (at_alice, _), at_bob = compare()
    assert at_alice == at_bob
    assert dict(zip(PAIRS, at_bob, strict=True)) == {name: pair[2] for name, pair in PAIRS.items()}


def test_too_few_records_give_no_answer_and_the_same_traffic():
    (differ, traffic), _ = compare(min_records=60)
    assert (any(differ), traffic) == (False, compare()[0][1])


def test_the_same_codes_with_other_meanings_disagree():
    codes = table_of({"sex": [1, 2] * 50}).column("sex")
    meanings = [{"1": "Male", "2": "Female"}, {"1": "female", "2": "male"}, {}]
    hers = [comparability.profile(replace(codes, value_labels=own), 100) for own in meanings]
    _, differ = in_sessions(
        lambda session: comparability.alice(session, hers),
        lambda session: comparability.bob(session, hers[:1] * 3),
    )
    assert differ.tolist() == [False, True, False]


def test_his_values_go_into_her_terms_and_her_answers_come_back_in_his(tmp_path):
    columns = {"temp": ["36,6", "37,0", None], "sex": [1, 2, None], "new": [None] * 3}
    reading = Reading(
        partner_unit=["temp=1.8+32", "new=100"], partner_label=["sex=1=male", "sex=2=female"]
    )
    table = read_table(write_csv(tmp_path / "t.csv", columns | {"k": list("abc")}), "k", reading)
    hers = for_partner(table)
    assert hers.column("temp").numbers[:2].tolist() == [97.88, 98.6]
    assert list(hers.column("sex").labels) == ["male", "female"]
    fills = {(2, 0): "100.40", (2, 1): "Female", (2, 2): "175"}
    his, warnings = from_partner(table, fills)
    assert (table.written(his), warnings) == ({(2, 0): "38,0", (2, 1): "2", (2, 2): "1,75"}, [])
    fills, (warning,) = from_partner(table, {(2, 1): "other"})
    assert not fills
    assert "'other'" in warning


def sites():
    glucose = (6 + NOISE).round(1)
    hba1c = (2 + glucose / 2).round(1)
    smoker = np.where(glucose > 6, "Y", "N")
    alice = {
        "GLU": glucose[0] * 18,
        "hba1c": (10.929 * hba1c[0] - 23.5).round(),
        "smoker": smoker[0],
    }
    bob = pd.DataFrame({"glucose": glucose[1], "hba1c": hba1c[1], "smoker": smoker[1]})
    truth = bob.copy()
    bob.loc[:9, "hba1c"] = bob.loc[10:19, "smoker"] = None
    return pd.DataFrame(alice).replace({"Y": "smokes", "N": "does not"}), bob, truth


def test_no_draw_is_foreign_to_bobs_column():
    alice, bob, truth = sites()
    with pytest.warns(pdi.PdiWarning):
        result = pdi.simulate(
            alice=alice.rename(columns={"GLU": "glucose"}),
            bob=bob,
            split="horizontal",
            backend="embedded",
            draws=2,
        )
    units, labels = (w for w in result.warnings if "unlike Alice's" in w)
    assert "'glucose', 'hba1c'" in units
    assert "do not overlap" in units
    assert "--partner-label smoker=" in labels
    for table in result.draws:
        assert table["hba1c"].between(truth["hba1c"].min() - 1, truth["hba1c"].max() + 1).all()
        assert set(table["smoker"]) == {"Y", "N"}


def test_a_mapped_name_unit_and_labels_let_alice_fill_what_bob_lacks():
    alice, bob, truth = sites()
    result = pdi.simulate(
        alice=alice,
        bob=bob.assign(hba1c=np.nan),
        split="horizontal",
        backend="embedded",
        partner_name={"glucose": "GLU"},
        partner_unit={"glucose": 18, "hba1c": (10.929, -23.5)},
        partner_label={"smoker": {"Y": "smokes", "N": "does not"}},
    )
    assert np.sqrt(np.mean((result.data["hba1c"] - truth["hba1c"]) ** 2)) < truth["hba1c"].std() / 2
    assert set(result.data["smoker"]) == {"Y", "N"}
    assert not result.warnings
