import numpy as np
import pytest
from support.helpers import table_of

from pdi.config.choices import Strategy
from pdi.models import copies
from pdi.models.features import Space
from pdi.models.local_model import LocalModel


def errors(monkeypatch, truth):
    """Return Bob's error in the first column with copies and without, when a quarter is missing."""
    gaps = np.random.default_rng(1).random(truth.shape) < 0.25
    table = table_of({f"c{n}": np.where(gaps[n], None, own) for n, own in enumerate(truth)})
    found = []
    for limit in (copies.MAX_COMPARISONS, 0):
        monkeypatch.setattr(copies, "MAX_COMPARISONS", limit)
        model = LocalModel(Space.of(table), table.columns["c0"], Strategy.MEAN)
        fills = np.array(model.alone(model.column.gaps), float)
        found.append(np.sqrt(np.mean(np.square(fills - truth[0, gaps[0]]))))
    return found


def test_a_value_is_taken_from_rows_that_repeat_the_others(monkeypatch):
    truth = np.random.default_rng(0).normal(size=(5, 100)).round(3).repeat(4, axis=1)
    with_copies, without = errors(monkeypatch, truth)
    assert with_copies < 0.6 * without


def test_a_table_without_copies_keeps_its_fills(monkeypatch):
    random = np.random.default_rng(0)
    truth = (random.normal(size=400) + random.normal(size=(5, 400))).round(3)
    with_copies, without = errors(monkeypatch, truth)
    assert with_copies == without


def test_a_row_is_not_its_own_copy_and_gaps_are_no_agreement(monkeypatch):
    monkeypatch.setattr(copies, "_CELLS_AT_ONCE", 150)
    points = np.random.default_rng(0).normal(size=(3, 50)).astype(np.float32)
    present, values = np.ones((3, 50), bool), np.arange(50.0)
    points[:, 41] = points[:, 7]
    points[:, [20, 21]], present[:, [20, 21]] = 0, False
    means, chances = copies.from_copies(points, present, np.ones(3), np.arange(50), values)
    assert means[[7, 41]] == pytest.approx([41, 7], abs=0.01)
    assert chances[:, [7, 41]].min() > 0.8
    assert means[20] == pytest.approx(np.delete(values, 20).mean())
    assert chances[1, 20] < 0.05
