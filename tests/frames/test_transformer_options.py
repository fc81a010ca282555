"""`PrivateImputer` with a key of several columns, and with Alice's limits."""

import numpy as np
import pandas as pd
import pytest

from pdi import PrivateImputer

pytestmark = pytest.mark.usefixtures("reused_base_ots")


def test_a_key_of_several_columns_matches_records_and_is_left_out():
    key = {"site": ["a", "a", "b", "b"], "visit": [1, 2, 1, 2]}
    alice = pd.DataFrame(key | {"x": [1, 9, 9, 1]})[::-1]
    bob = pd.DataFrame(key | {"y": [np.nan, 5.5, 7.5, 2.5]})
    imputer = PrivateImputer(
        split="vertical",
        alice=alice,
        id=["site", "visit"],
        radius={"x": 2},
        options={"backend": "embedded"},
    )
    assert imputer.fit(bob[1:]).transform(bob[:2]).to_dict("list") == {"y": [2.5, 5.5]}


@pytest.mark.filterwarnings("ignore::pdi.PdiWarning")
def test_epsilon_applies_to_the_alice_that_it_starts():
    pytest.importorskip("opendp")
    alice, bob = pd.DataFrame({"x": ["a", "b"] * 40}), pd.DataFrame({"y": [np.nan, *range(79)]})
    options = {"backend": "embedded", "epsilon": 2}
    imputer = PrivateImputer(split="vertical", alice=alice, options=options)
    assert imputer.fit_transform(bob).notna().all(axis=None)
    assert imputer.report_["privacy"]["epsilon"] == 2


@pytest.mark.filterwarnings("ignore::pdi.PdiWarning")
def test_each_transform_asks_several_partners_afresh():
    x = np.linspace(0, 10, 60).round(2)
    site = pd.DataFrame({"x": x, "y": 2 * x})
    options = {"backend": "embedded"}
    imputer = PrivateImputer(split="horizontal", alice=[site, site], options=options).fit(site)
    for value in (2.0, 8.0):
        filled = imputer.transform(pd.DataFrame({"x": [value], "y": [np.nan]}))
        assert filled["y"][0] == pytest.approx(2 * value, abs=1)
