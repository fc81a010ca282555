import numpy as np
import pytest

from pdi.models.extra_trees import ExtraTrees


def grown(points, truth, rows, trees=48):
    forest = ExtraTrees(np.asarray(points, np.float32), np.asarray(truth, float), np.array(rows))
    return forest.grow(trees), forest.importances / trees


def test_a_rows_estimate_does_not_know_its_own_value():
    points, noise = np.split(np.random.default_rng(0).normal(size=(4, 2000)), [3])
    estimates, _ = grown(points, noise.T, range(2000))
    assert abs(np.corrcoef(estimates[:, 0], noise[0])[0, 1]) < 0.08


def test_the_one_feature_that_varies_is_always_tried():
    points = np.zeros((20, 200))
    points[7] = np.arange(200) % 2
    estimates, importances = grown(points, points[7, :, None], range(100))
    np.testing.assert_allclose(estimates[:, 0], points[7])
    np.testing.assert_allclose(importances, np.eye(20)[7])


@pytest.mark.parametrize("rows", [1, 2, 3, 50])
def test_with_nothing_to_explain_a_tree_is_its_mean(rows):
    points = np.random.default_rng(0).normal(size=(2, 60))
    estimates, importances = grown(points, np.full((60, 1), 7), range(rows))
    np.testing.assert_allclose(estimates[rows:], 7)
    assert not importances.any()
