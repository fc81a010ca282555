"""Filling a party's own missing predictors."""

import numpy as np
import pytest

from pdi.models.completion import completed


def test_the_fills_are_close_to_the_conditional_means():
    random = np.random.default_rng(0)
    covariance = 0.7 + 0.3 * np.eye(4)
    values = 5 + 2 * random.multivariate_normal(np.zeros(4), covariance, 5000).T
    present = random.random(values.shape) > 0.25
    filled = completed(np.where(present, values, 0), present)
    assert filled[present] == pytest.approx(values[present], rel=1e-6)
    rows = (present == np.array([False, False, True, True])[:, None]).all(axis=0)
    slopes = covariance[:2, 2:] @ np.linalg.inv(covariance[2:, 2:])
    assert filled[:2, rows] == pytest.approx(5 + slopes @ (values[2:, rows] - 5), abs=0.4)


@pytest.mark.filterwarnings("error")
def test_constant_empty_and_never_together():
    values = np.array([[3, 3, 3, 0], [0, 0, 0, 0], [1, 2, 0, 0], [0, 0, 7, 9]], float)
    assert completed(values, values != 0) == pytest.approx(
        np.array([[3] * 4, [0] * 4, [1, 2, 1.5, 1.5], [8, 8, 7, 9]])
    )
