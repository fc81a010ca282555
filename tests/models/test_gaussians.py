import numpy as np
import pytest
from scipy.stats import multivariate_normal

from pdi.models.gaussians import Ensemble, _Mixture


def guessed(values, present, feature=0):
    scores = np.where(present, values, 0).astype(np.float32)
    own = np.where(present[feature], np.arange(values.shape[1]), -1)
    return Ensemble(scores, present, np.arange(len(values))).guesses(feature, scores, present, own)


def test_a_mixture_conditions_as_the_textbook_formulas_do():
    random = np.random.default_rng(0)
    sizes, means, roots = (
        np.array([5.0, 2, 3]),
        random.normal(size=(3, 5)),
        random.random((3, 5, 5)),
    )
    covariances = roots @ roots.transpose(0, 2, 1) + 0.2 * np.eye(5)
    values, present = random.normal(size=(60, 5)).astype(np.float32), random.random((60, 5)) < 0.6
    present[:, 2], present[:, 0] = False, True
    expected = []
    for row, seen in zip(values, present, strict=True):
        chances, moments = [], []
        for size, mean, covariance in zip(sizes, means, covariances, strict=True):
            among = covariance[np.ix_(seen, seen)]
            slopes = np.linalg.solve(among, covariance[seen, 2])
            centre = mean[2] + slopes @ (row - mean)[seen]
            chances.append(size * multivariate_normal(mean[seen], among).pdf(row[seen]))
            moments.append(centre)
        expected.append(np.average(moments, 0, chances))
    found = _Mixture(sizes, means, covariances).completed(values, present)[0][:, 2]
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_the_ensemble_completes_a_new_row_of_normal_columns():
    random, covariance = np.random.default_rng(0), 0.3 * np.eye(4) + 0.7
    values = random.multivariate_normal(np.zeros(4), covariance, 1500).T
    present = random.random(values.shape) > 0.2
    ensemble = Ensemble(np.where(present, values, 0).astype(np.float32), present, np.arange(4))
    row = np.array([[1], [0], [0.5], [0]])
    mean = 0.7 / 1.7 * 1.5
    assert ensemble.completed(row, row > 0)[:, 0] == pytest.approx([1, mean, 0.5, mean], abs=0.07)


def test_a_slope_that_changes_sign_between_clusters_is_found_through_gaps():
    random = np.random.default_rng(1)
    side, x = random.choice([-1.0, 1.0], 600), random.normal(size=600)
    values = np.stack([side * x, x, x, side, side]) + 0.1 * random.normal(size=(5, 600))
    present = random.random(values.shape) > 0.25
    means = guessed(values, present)
    told = present[1:3].any(axis=0) & present[3:].any(axis=0)
    errors = np.square(means - values[0])
    assert errors[told & ~present[0]].mean() < 0.1


def test_a_known_value_does_not_help_to_guess_itself():
    random = np.random.default_rng(2)
    values = random.normal(size=(6, 600))
    means = guessed(values, random.random(values.shape) > 0.1)
    assert np.corrcoef(means, values[0])[0, 1] < 0.1


@pytest.mark.parametrize("odd", ["constant", "copy", "outlier", "almost empty", "empty rows"])
def test_odd_columns_give_finite_guesses_within_the_range(odd):
    random = np.random.default_rng(3)
    values, present = random.normal(size=(4, 200)), random.random((4, 200)) > 0.2
    if odd == "constant":
        values[1:] = 0
    elif odd == "copy":
        values[1:] = values[0]
    elif odd == "outlier":
        values[:, 7] = 1e4
    elif odd == "almost empty":
        present[1, 1:] = False
    else:
        present[:, :120] = False
    means = guessed(values, present)
    assert values[0].min() <= means.min() <= means.max() <= values[0].max()
