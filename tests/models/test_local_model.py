import numpy as np
from support.helpers import table_of

from pdi.config.choices import Strategy
from pdi.models import local_model, stacking
from pdi.models.features import Space


def test_one_huge_value_does_not_decide_which_model_bob_trusts():
    random = np.random.default_rng(0)
    truth, (small, large) = random.normal(size=(500, 1)), random.normal(size=(2, 500, 1))
    good, lucky = truth + 0.1 * small, truth + large
    truth[0], good[0], lucky[0] = 100, 0, 100
    members = np.stack((good, lucky))
    stacked = np.tensordot(stacking.fitted(members, truth, np.arange(500)), members, 1)
    assert (stacked - truth)[1:].std() < 0.8 * (lucky - truth)[1:].std()


def test_rows_that_lack_the_best_predictor_are_doubted_more():
    random = np.random.default_rng(1)
    x, other, noise = random.normal(size=(3, 400)).round(3)
    lacking = random.random(400) < 0.4
    y = np.where(np.arange(400) % 5, x + 0.1 * noise, None)
    table = table_of({"x": np.where(lacking, None, x), "other": other, "y": y})
    model = local_model.LocalModel(Space.of(table), table.columns["y"], Strategy.MEAN)
    assert np.median(model.doubts[lacking]) > np.median(model.doubts[~lacking]) + np.log(10)
