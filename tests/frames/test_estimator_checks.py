"""scikit-learn's own checks of an estimator, on PrivateImputer.

scikit-learn skips those that compare two runs, because the estimator declares that its results
may be random.
"""

import doctest

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import pdi
from pdi.frames import transformer

pytestmark = pytest.mark.usefixtures("reused_base_ots")

ALICE = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)))
CANNOT_APPLY = {
    "check_dict_unchanged": "each transform is a job, and leaves its report_ and mask_ behind",
}


@pytest.mark.filterwarnings("ignore::pdi.PdiWarning")
@parametrize_with_checks(
    [pdi.PrivateImputer(split="horizontal", alice=ALICE, options={"backend": "embedded"})],
    expected_failed_checks=lambda estimator: CANNOT_APPLY,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_bad_input_is_both_kinds_of_error():
    with pytest.raises(pdi.InputError, match="not a table") as raised:
        pdi.PrivateImputer(split="horizontal", alice=ALICE).fit(np.ones(3))
    assert isinstance(raised.value, ValueError)


@pytest.mark.filterwarnings("ignore::pdi.PdiWarning")
def test_the_example_in_the_docstring():
    failed, attempted = doctest.testmod(transformer)
    assert attempted > 0 == failed
