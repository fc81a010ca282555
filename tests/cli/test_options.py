"""An option takes the same values as a flag and as a keyword, and its error names the one used."""

from pathlib import Path

import numpy as np
import pytest
from support.commands import here

from pdi.config.choices import Search
from pdi.config.definition import from_keywords
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.errors import InputError


@pytest.mark.parametrize(
    ("group", "keyword", "value", "complaint"),
    [
        (Options, "draws", 0, "a whole number from 1 up to 100, not 0"),
        (Options, "draws", 101, "a whole number from 1 up to 100, not 101"),
        (Options, "seed", -1, "a whole number from 0, not -1"),
        (Options, "spend", 0.0, "a number above 0 up to 1, not 0.0"),
        (Options, "strategy", "median", "mean, sample, mode, not 'median'"),
        (Policy, "epsilon", float("inf"), "a number from 0.01 up to 1000, not inf"),
        (Policy, "epsilon", float("nan"), "a number from 0.01 up to 1000, not nan"),
        (Policy, "delta", 0.0, "a number from 1e-12 up to 0.01, not 0.0"),
        (Policy, "max_cells", -1, "a whole number from 0, not -1"),
        (Policy, "release", 0, "a whole number from 1, not 0"),
    ],
)
def test_a_wrong_value_is_refused_by_the_name_that_the_user_wrote(group, keyword, value, complaint):
    flag = f"--{keyword.replace('_', '-')}"
    with pytest.raises(InputError, match=f"^{keyword} takes {complaint}$"):
        from_keywords(group, {keyword: value})
    with pytest.raises(InputError, match=f"^{flag} takes {complaint}$"):
        here("run", "--split=vertical", f"{flag}={value}")


@pytest.mark.parametrize(
    ("group", "given"),
    [
        (Options, {"draws": 2.5}),
        (Options, {"draws": True}),
        (Options, {"radius": 3}),
        (Options, {"radius": {}}),
        (Options, {"plan": 3}),
        (Options, {"id": {"carol": "id"}}),
        (Policy, {"noise": 3}),
        (Reading, {"schema": 3}),
    ],
)
def test_a_value_of_another_type_is_refused(group, given):
    with pytest.raises(InputError, match=f"^{min(given)} takes "):
        from_keywords(group, given)


def test_numpys_scalars_and_single_values_for_lists_are_taken():
    given = {"seed": np.uint64(2**64 - 1), "exact": np.True_, "search": np.str_("paper")}
    options = from_keywords(Options, given | {"columns": 3, "spend": 1})
    assert options == Options(
        seed=2**64 - 1, exact=True, search=Search.PAPER, columns=("3",), spend=1
    )
    assert from_keywords(Options, {"seed": 2**100}).seed == 2**100
    assert from_keywords(Policy, {"noise": "kept"}).noise == Path("kept")
