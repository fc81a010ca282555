"""The `forest` rule and its search, on both tables together and in the clear.

It does in plain integers what the protocols do on shares, and so defines their right answers. The
product never calls it.
"""

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.config.choices import Strategy
from pdi.horizontal.blending import Weights
from pdi.models import groups, pooling
from pdi.models.features import places_among, predictors
from pdi.models.targets import Target
from pdi.rules.forest import model, protocol
from pdi.rules.forest.entry import ForestRule, Scale
from pdi.rules.forest.model import FRACTION_BITS, LABELS, AliceForest, BinnedRows
from pdi.tables.column import Value
from pdi.tables.table import Kind, Table


def horizontal(
    alice: Table, bob: Table, target: Target, minimum: int = 0
) -> tuple[ForestRule, list[Value]]:
    """Return the rule and each gap's fill. Both tables have the same columns and spellings."""
    name, gaps, subjects = target.column.name, target.column.gaps, groups.subjects(bob)
    scales = {
        c.name: model.scale_of(c, subjects, minimum) for c in predictors(bob) if c.name != name
    }

    def bins(table: Table, name: str, scale: Scale | str) -> Array:
        if not isinstance(scale, str):
            return model.numeric_bins(table.columns[name], scale)
        common = model.common_keys(alice.columns[name], groups.subjects(alice), minimum)
        places = places_among(pooling.keys(table.columns[name]), common)
        return np.asarray(np.append(places, -1)[table.columns[name].codes] % (LABELS + 1))

    hers, his = (
        BinnedRows.of(table, scales, [bins(table, *own) for own in scales.items()])
        for table in (alice, bob)
    )
    column, labels = alice.columns[name], []
    if target.strategy is Strategy.MODE:
        labels = model.classes(column, groups.subjects(alice), minimum, empty_at_bob=True)
    trees = AliceForest(hers, column, labels, minimum)

    def estimates(rows: Rows, like: Rows | None = None) -> Floats:
        sums = trees.leaves[his.completed(rows, like).leaves(trees.questions, trees.flat)].sum(
            axis=0
        )
        rounded = sums + (1 << FRACTION_BITS - 1) >> FRACTION_BITS
        return trees.scale.read(np.clip(rounded[None], trees.low, trees.high))

    trial, like = protocol.trial_rows(target)
    blend = protocol.blend_of(target, column.kind or Kind.NUMBER, trees.scale)
    rule = protocol.untried(target, scales, alice.rows)
    rule = protocol.tried(rule, blend, trial, estimates(trial, like))
    if rule.blend or not target.model:
        return rule, blend.fills(gaps, estimates(gaps), Weights.of(rule.blend, rule.offset))
    return rule, target.model.alone(gaps)
