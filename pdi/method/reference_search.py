"""The default search and its rules on both tables together, in the clear.

It does in plain integers what the protocols do on shares, and so defines their right answers, for
one column filled by mean or mode. The protocols never call this.
"""

import numpy as np

from pdi.arrays import Array, Mask, Rows
from pdi.method import blend, forest, nearest, pooling
from pdi.method.boosting import DEPTH
from pdi.method.features import predictors
from pdi.method.forest import FACTS, TREES, AliceForest, Described
from pdi.method.nearest import BASIS, FRACTION_BITS, LIMIT, PRIOR, VIEWS, AliceSide, BobSide
from pdi.method.plan import CORRECTIONS
from pdi.method.targets import Target
from pdi.options import ForestRule, NearestRule, Scale, Strategy
from pdi.tables.table import Column, Kind, Table


def vertical(
    alice: Table, bob: Table, target: Target, least: int = 0
) -> tuple[NearestRule, list[str]]:
    """Return the rule and each gap's text. Both tables have the same records in one order."""
    assert target.model is not None
    shared, columns = nearest.in_common_order(bob, np.arange(bob.rows)), predictors(alice)
    his = BobSide(target.model, shared)
    training = his.panel.training(len(columns))
    slopes = _rounded(his.residuals[training].T @ nearest.scoring_basis(columns, shared[training]))
    scores = np.square(slopes).reshape(len(slopes), -1, BASIS).sum(axis=(0, 2))
    chosen = nearest.chosen_predictors([column.name for column in columns], scores)
    hers, trial = AliceSide(alice, shared, his.panel, chosen, least), his.panel.trial

    found = _corrections(hers, his, len(chosen), trial, least)
    variables = np.concatenate((found, his.residuals[trial, :, None]), axis=2)[his.known[trial]]
    weights = his.chosen_corrections(np.einsum("rov,row->vw", variables, variables).astype(float))
    if not weights:
        return NearestRule(target.strategy, {}, {}), target.model.alone(target.column.gaps)

    records = np.argsort(shared)[target.column.gaps]
    factors = np.array([nearest.factor(weights.get(name, 0)) for name in CORRECTIONS])
    totals = _corrections(hers, his, len(chosen), records, least) @ factors
    if target.strategy is Strategy.MEAN:
        texts = his.numbers(records, _rounded(totals[:, 0]))
    else:
        ballots, votes = his.ballots(records)
        winners = (totals + nearest.score(votes)).argmax(axis=1)
        texts = [ballot[winner] for ballot, winner in zip(ballots, winners, strict=True)]
    return NearestRule(target.strategy, chosen, weights), texts


def _corrections(hers: AliceSide, his: BobSide, columns: int, records: Rows, least: int) -> Rows:
    """Return (records, outputs, corrections)."""
    training, found = his.panel.training(columns), []
    estimates = his.estimates[records] * hers.supported[records, None]
    for numbers, own in ((his.residuals, 0), (his.estimates, estimates)):
        slopes = _rounded(hers.to_slopes.T @ numbers[training])
        found.append(np.clip(_rounded(hers.from_slopes[records] @ slopes) - own, -LIMIT, LIMIT))
    weights = his.weights(records)
    for marks in hers.marks(list(VIEWS), records):
        joint = (marks * weights).astype(np.float64)
        joint *= np.count_nonzero(joint, axis=1, keepdims=True) >= least
        sums = joint @ his.residuals[his.panel.donors]
        found.append(sums // (joint.sum(axis=1, keepdims=True) + PRIOR))
    return np.stack(found, axis=2).astype(np.int64)


def _rounded(sums: Array, dropped: int = FRACTION_BITS) -> Rows:
    return np.asarray(sums + (1 << dropped - 1) >> dropped)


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
        return np.clip(_rounded(sums, trees.reading.bits[1]), trees.low, trees.high)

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
