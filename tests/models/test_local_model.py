import numpy as np

from pdi.models import stacking


def test_one_huge_value_does_not_decide_which_model_bob_trusts():
    random = np.random.default_rng(0)
    truth, (small, large) = random.normal(size=(500, 1)), random.normal(size=(2, 500, 1))
    good, lucky = truth + 0.1 * small, truth + large
    truth[0], good[0], lucky[0] = 100, 0, 100
    members = np.stack((good, lucky))
    stacked = np.tensordot(stacking.fitted(members, truth), members, 1)
    assert (stacked - truth)[1:].std() < 0.8 * (lucky - truth)[1:].std()
