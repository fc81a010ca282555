"""The `forest` rule and its search, on both tables together and in the clear.

It does in plain integers what the protocols do on shares, and so defines their right answers. The
product never calls it.
"""

import numpy as np

from pdi.arrays import Array, Mask, Rows
from pdi.config.choices import Strategy
from pdi.models import groups, pooling
from pdi.models.features import predictors
from pdi.models.targets import Target
from pdi.rules.forest import blend
from pdi.rules.forest import model as forest
from pdi.rules.forest.entry import ForestRule, Scale
from pdi.rules.forest.model import FACTS, FRACTION_BITS, TREES, AliceForest, BinnedRows
from pdi.tables.column import Value
from pdi.tables.table import Column, Kind, Table


def horizontal(
    alice: Table, bob: Table, target: Target, minimum: int = 0
) -> tuple[ForestRule, list[Value]]:
    """Return the rule and each gap's text. Both tables have the same columns and spellings."""
    name, by_class = target.column.name, target.strategy is Strategy.MODE
    least = groups.subjects(bob), minimum
    scales = {c.name: forest.scale_of(c, *least) for c in predictors(bob) if c.name != name}

    def grown() -> AliceForest:
        binned = _binned(alice, bob, scales, minimum)
        return AliceForest(binned, alice.columns[name], by_class=by_class, minimum=minimum)

    scales = {other: scales[other] for other in grown().most_useful(list(scales))}
    trees, his = grown(), _binned(bob, bob, scales, minimum)

    def estimates(rows: Rows, lacking: Mask | None = None) -> Rows:
        reached = his.completed(rows, lacking).leaves(trees.questions)
        sums = trees.leaves[np.arange(TREES)[:, None], reached].sum(axis=0)
        rounded = sums + (1 << FRACTION_BITS - 1) >> FRACTION_BITS
        return np.asarray(np.clip(rounded, trees.low, trees.high))

    decimals = (
        0
        if by_class
        else max(
            pooling.decimals(alice.columns[name], as_written=False),
            pooling.decimals(target.column, as_written=True),
        )
    )
    mixer = blend.Blend(target, trees.scale, target.column.kind or Kind.NUMBER, decimals)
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
        return rule, mixer.fills(gaps, estimates(gaps), rule)
    return rule, target.model.alone(gaps)


def _binned(table: Table, bob: Table, scales: dict[str, Scale | str], minimum: int) -> BinnedRows:
    bins = [
        _places(
            table.columns[name],
            forest.common_keys(bob.columns[name], groups.subjects(bob), minimum),
        )
        if isinstance(scale, str)
        else forest.numeric_bins(table.columns[name], scale)
        for name, scale in scales.items()
    ]
    return BinnedRows.of(table, scales, bins)


def _places(column: Column, common: list[str]) -> Array:
    places = {key: place for place, key in enumerate(common)}
    return np.asarray(
        np.array([*(places.get(key, FACTS) for key in pooling.keys(column)), FACTS])[column.codes]
    )
