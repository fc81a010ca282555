import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from pdi.models.extra_trees import MIN_LEAF, TRIED_SHARE, ExtraTrees


def grown(points, truth, rows, trees=48):
    forest = ExtraTrees(np.asarray(points, np.float32), np.asarray(truth, float), np.array(rows))
    return forest.grow(trees), forest.importances / trees


@pytest.mark.parametrize("outputs", [1, 3])
def test_errors_and_importances_are_those_of_scikit_learns_trees(outputs):
    random = np.random.default_rng(0)
    points = random.normal(size=(10, 4000))
    points[8], points[9] = 1, points[9] > 1
    signal = np.sin(2 * points[0]) + points[1] * points[2] + points[9]
    truth = signal[:, None] if outputs == 1 else np.eye(3)[np.digitize(signal, [-0.5, 0.5])]
    estimates, importances = grown(points, truth, range(1000), 200)
    theirs = ExtraTreesRegressor(
        200, min_samples_leaf=MIN_LEAF, max_features=TRIED_SHARE, bootstrap=True, random_state=0
    ).fit(points.T[:1000], truth[:1000].squeeze())
    expected = theirs.predict(points.T).reshape(truth.shape)
    assert (estimates - truth)[1000:].std() == pytest.approx((expected - truth)[1000:].std(), 0.03)
    np.testing.assert_allclose(importances, theirs.feature_importances_, atol=0.02)


def test_a_rows_estimate_does_not_know_its_own_value():
    points, noise = np.split(np.random.default_rng(0).normal(size=(4, 2000)), [3])
    estimates, _ = grown(points, noise.T, range(2000))
    assert abs(np.corrcoef(estimates[:, 0], noise[0])[0, 1]) < 0.08


def test_no_leaf_is_left_with_a_single_row():
    estimates, _ = grown([[0, 0, 0, 0, 0, 1, 1]], np.eye(7)[:, 5:6], range(6))
    assert estimates[6, 0] == pytest.approx(1 / 6, abs=0.06)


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
