"""`PrivateImputer` with a key of several columns."""

import numpy as np
import pandas as pd

from pdi import PrivateImputer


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
