"""A made-up table for Alice, in which no column says anything about income or diagnosis."""

import numpy as np


def patients(rows=1000, seed=0):
    random = np.random.default_rng(seed)
    age = random.integers(18, 90, rows)
    return {
        "age": age.tolist(),
        "sex": random.choice(["f", "m"], rows).tolist(),
        "district": (100 + random.integers(0, rows // 10, rows)).tolist(),
        "glucose": (70 + age / 2 + random.normal(0, 8, rows)).round(1).tolist(),
        "income": random.lognormal(10.5, 0.5, rows).round().astype(int).tolist(),
        "diagnosis": np.where(random.random(rows) < 0.09, "positive", "negative").tolist(),
    }


def with_ids(columns):
    rows = len(next(iter(columns.values())))
    return {"id": [f"p{row:05}" for row in range(rows)]} | columns
