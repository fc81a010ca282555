import numpy as np
import pytest
from support.helpers import table_of
from support.schemas import holed

from pdi.config.choices import Strategy
from pdi.evidence.imputer import Imputer
from pdi.models.baselines import checked

ROWS = 400
GAPS = range(3, ROWS, 8)
X, HERS, NOISE = np.random.default_rng(0).normal(size=(3, ROWS)).round(2)


def check(y, fills=None):
    table = table_of({"x": X, "y": holed(y, GAPS)})
    strategy = Strategy.MODE if table.columns["y"].categorical else Strategy.MEAN
    imputer = Imputer(table, {"y": strategy})
    made = imputer.fills() if fills is None else {(row, 1): str(fills[row]) for row in GAPS}
    checks, warnings = checked(imputer.models(), made)
    return checks["y"], warnings


def test_a_model_that_predicts_earns_no_warning():
    own, warnings = check((10 * X + 3 * NOISE).round(1))
    assert (own.no_better, warnings) == (False, [])
    assert (own.error, own.baseline_error) == pytest.approx((3, np.sqrt(109)), rel=0.1)


@pytest.mark.parametrize(
    ("y", "baseline"), [(HERS, "mean"), (np.where(HERS > 0.5, "a", "b"), "commonest value")]
)
def test_fills_with_nothing_to_go_on_are_reported_unless_a_partner_moved_them(y, baseline):
    own, (warning,) = check(y)
    assert own.no_better
    assert warning.endswith(f"column 'y' are no better than the column's {baseline}")
    own, warnings = check(y, fills=y)
    assert (own.no_better, warnings) == (None, [])


def test_a_series_is_compared_with_its_last_value():
    own, (warning,) = check(np.cumsum(NOISE).round(2))
    assert own.baseline_error == pytest.approx(1, rel=0.2)
    assert "worse than copying the last known value" in warning
