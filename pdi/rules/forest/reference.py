"""The `forest` rule and its search, on both tables together and in the clear.

It does in plain integers what the protocols do on shares, and so defines their right answers. The
product never calls it.
"""

import numpy as np

from pdi.arrays import Array, Mask, Rows
from pdi.config.choices import Strategy
from pdi.models import pooling
from pdi.models.boosting import DEPTH
from pdi.models.features import predictors
from pdi.models.targets import Target
from pdi.rules.forest import blend
from pdi.rules.forest import model as forest
from pdi.rules.forest.entry import ForestRule, Scale
from pdi.rules.forest.model import FACTS, TREES, AliceForest, Described
from pdi.tables.table import Column, Kind, Table


def horizontal(
    alice: Table, bob: Table, target: Target, least: int = 0
) -> tuple[ForestRule, list[str]]:
    """Return the rule and each gap's text. Both tables have the same columns and spellings."""
    name, by_class = target.column.name, target.strategy is Strategy.MODE
    scales = {c.name: forest.scale_of(c) for c in predictors(bob) if c.name != name}

    def grown() -> AliceForest:
        described = _described(alice, bob, scales)
        return AliceForest(described, alice.columns[name], by_class=by_class, least=least)

    scales = {other: scales[other] for other in grown().most_useful(list(scales))}
    trees, his = grown(), _described(bob, bob, scales)

    def estimates(rows: Rows, lacking: Mask | None = None) -> Rows:
        facts = his.of(rows, lacking).facts(np.arange(len(rows)))
        answers = (facts @ trees.asked).reshape(len(rows), TREES, DEPTH)
        sums = trees.leaves[np.arange(TREES), answers @ (1 << np.arange(DEPTH))].sum(axis=1)
        dropped = trees.reading.bits[1]
        return np.asarray(np.clip(sums + (1 << dropped - 1) >> dropped, trees.low, trees.high))

    decimals = (
        0
        if by_class
        else max(
            pooling.decimals(alice.columns[name], as_written=False),
            pooling.decimals(target.column, as_written=True),
        )
    )
    mixer = blend.Blend(target, trees.reading, target.column.kind or Kind.NUMBER, decimals)
    trial, gaps = blend.trial_rows(target.model), target.column.gaps
    rule = ForestRule(
        target.strategy,
        scales,
        *mixer.chosen(
            trial,
            estimates(trial, blend.lacking(bob, target, scales, trial)),
            blend.prior(target, alice.rows),
        ),
    )
    if rule.blend or not target.model:
        return rule, mixer.texts(gaps, estimates(gaps), rule)
    return rule, target.model.alone(gaps)


def _described(table: Table, bob: Table, scales: dict[str, Scale | str]) -> Described:
    bins = [
        _places(table.columns[name], bob.columns[name])
        if isinstance(scale, str)
        else forest.numeric_bins(table.columns[name], scale)
        for name, scale in scales.items()
    ]
    categorical = [isinstance(scale, str) for scale in scales.values()]
    return Described(np.array(bins, np.uint8).reshape(-1, table.rows), np.array(categorical, bool))


def _places(column: Column, bobs: Column) -> Array:
    places = {key: place for place, key in enumerate(forest.common_keys(bobs))}
    return np.asarray(
        np.array([*(places.get(key, FACTS) for key in pooling.keys(column)), FACTS])[column.codes]
    )
