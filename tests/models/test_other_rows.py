"""Bob's fitted model, applied to rows that it has not seen."""

import pickle

import numpy as np
import pytest
from support.helpers import table_of

from pdi.config.choices import Strategy
from pdi.errors import InputError
from pdi.evidence.imputer import Imputer

STRATEGIES = {"y": Strategy.MEAN, "x": Strategy.MEAN, "side": Strategy.MODE}


def rows(count, seed):
    """y is x, plus 2 on the left side, plus the number of the region, plus noise of 0.1."""
    random = np.random.default_rng(seed)
    x, noise = random.normal(size=(2, count))
    left, region = random.random(count) < 0.5, random.integers(0, 20, count)
    return {
        "x": x.round(8),
        "side": np.where(left, "left", "right"),
        "region": np.char.add("r", region.astype(str)),
        "y": (x + 2 * left + region + 0.1 * noise).round(8),
    }


def holed(columns, share):
    random = np.random.default_rng(2)
    return {n: np.where(random.random(len(own)) < share, None, own) for n, own in columns.items()}


@pytest.fixture(scope="module")
def imputer():
    return Imputer(table_of(holed(rows(600, 0), 0.03)), STRATEGIES)


def test_new_rows_get_the_values_that_their_columns_imply(imputer):
    new = rows(100, 1)
    fills = imputer.fills(table_of(new | {"y": [None] * 100}))
    assert np.std([float(fills[row, 3]) - new["y"][row] for row in range(100)]) < 0.7


def test_a_row_gets_the_same_fill_alone_as_in_a_batch(imputer):
    new = holed(rows(25, 1), 0.3)
    new["side"][:3], new["region"][2:5] = "middle", "unheard of"
    batch = imputer.fills(table_of(new))
    assert len(batch) == sum(cell is None for name in STRATEGIES for cell in new[name])
    for row in range(25):
        one = {name: own[row : row + 1] for name, own in new.items()} | {"note": ["a"]}
        alone = {(row, column): text for (_, column), text in imputer.fills(table_of(one)).items()}
        assert alone == {cell: text for cell, text in batch.items() if cell[0] == row}


def test_the_fitted_rows_get_the_same_estimates_as_other_rows(imputer):
    again = imputer.models(table_of(holed(rows(600, 0), 0.03)))
    for name, model in imputer.models().items():
        gaps = model.column.gaps
        assert again[name].estimates[gaps] == pytest.approx(model.estimates[gaps], abs=1e-3)


def test_fitting_again_or_pickling_changes_no_fill(imputer):
    new = table_of(holed(rows(50, 1), 0.3))
    assert Imputer(imputer.table, STRATEGIES).fills(new) == imputer.fills(new)
    assert pickle.loads(pickle.dumps(imputer)).fills(new) == imputer.fills(new)


def test_text_in_a_column_of_numbers_is_named(imputer):
    with pytest.raises(InputError, match="column 'x' holds text such as 'tall'"):
        imputer.fills(table_of(rows(2, 1) | {"x": ["tall", "short"]}))
