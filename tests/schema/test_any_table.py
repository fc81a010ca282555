"""Inference runs in every job, so no table may make it fail or touch a cell that has a value."""

import os

import numpy as np
import pytest
from support.schemas import only_where, prepared_of

from pdi.schema.saving import schema_text


def odd_table(random):
    rows = int(random.choice([1, 2, 9, 25, 60, 200]))
    small, wide = random.integers(0, 3, rows), random.integers(-50, 500, rows)
    real, day = random.normal(size=rows), np.datetime64("2020-01-01") + wide
    kinds = {
        "small": small,
        "age": wide,
        "twice": 2 * wide,
        "sum": small + wide,
        "product": small * np.abs(wide),
        "size": np.abs(wide),
        "real": real,
        "near": real + 1,
        "huge": real * 1e199,
        "huger": real * 2e199,
        "tiny": np.abs(real) * 1e-200,
        "long": [10**25 + 5 * int(value) for value in wide],
        "constant": [7] * rows,
        "limit": [f"<{value + 1}" if value % 9 == 0 else value for value in np.abs(wide)],
        "spike": np.where(small > 0, 0, np.abs(wide)),
        "word": np.array(["Yes", "yes", "no"])[small],
        "band": np.where(wide > 100, "high", "low"),
        "person_id": np.arange(rows) // 2,
        "id": np.arange(rows) // 3,
        "birth": day,
        "later": day + small,
        "stamp": day.astype("datetime64[ms]") + np.abs(wide) * 1001,
        "clock": [f"{value % 24}:30" for value in wide],
    }
    patterns = (
        small > 0,
        wide > 100,
        wide <= 100,
        *(random.random((3, rows)) < [[1], [0.8], [0.1]]),
    )
    names = random.choice(list(kinds), random.integers(2, 10), replace=False).tolist()
    truth = {name: kinds[name] for name in names}
    return {"kept": ["x"] * rows} | {
        name: own if name == "id" else only_where(own, patterns[random.integers(len(patterns))])
        for name, own in truth.items()
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(int(os.environ.get("PDI_TEST_TABLES", 60))))
def test_only_gaps_are_filled_and_the_saved_schema_reads_back(seed):
    random = np.random.default_rng(seed)
    columns = odd_table(random)
    prepared = prepared_of(columns)
    fills = {
        (row, column.index): column.labels[random.integers(len(column.labels))]
        for column in prepared.table.columns.values()
        for row in column.gaps.tolist()
        if column.labels
    }
    result = prepared.conform(fills)
    assert result.fills.keys() <= fills.keys()
    assert len(fills) - len(result.fills) == sum(result.removed.values())
    for column in prepared.table.columns.values():
        texts = [text for (_, index), text in result.fills.items() if index == column.index]
        assert np.isfinite(
            prepared.inference.columns[column.name].floats(texts) if texts else 0
        ).all()
    saved = schema_text(prepared.inference).replace("version = 1", "")
    assert prepared_of(columns, saved).left_empty == prepared.left_empty
