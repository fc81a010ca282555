"""A synthetic table with known structure, and its two splits."""

import numpy as np

from pdi.config.choices import Split


def population(rows, seed=0):
    random = np.random.default_rng(seed)
    trait, own, useless = random.normal(size=(3, rows))
    group = random.choice(["north", "south", "west"], rows)
    y = 10 * trait + 3 * own + 6 * own * (group == "west") + random.normal(size=rows)
    score = trait + own * np.where(group == "north", -1, 1)
    return {
        "a": trait.round(2).tolist(),
        "group": group.tolist(),
        "useless": useless.round(2).tolist(),
        "b": own.round(2).tolist(),
        "y": y.round(1).tolist(),
        "kind": np.select([score > 0.6, score < -0.6], ["high", "low"], "middle").tolist(),
    }


def parts(split, rows, hers=None, hidden=("y", "kind")):
    """Return both tables, with a fifth of Bob's `y` and `kind` hidden, and his true table."""
    whole = population(rows)
    if split is Split.VERTICAL:
        alice = {name: (hers or whole)[name] for name in ("a", "group", "useless")}
        truth = {name: whole[name] for name in ("b", "y", "kind")}
    else:
        alice = {name: cells[rows // 8 :] for name, cells in (hers or whole).items()}
        truth = {name: cells[: rows // 8] for name, cells in whole.items()}
    holes = {
        name: [None if row % 5 == 0 else cell for row, cell in enumerate(truth[name])]
        for name in hidden
    }
    return alice, truth | holes, truth
