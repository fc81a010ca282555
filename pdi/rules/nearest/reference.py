"""The default search and its rules on both tables together, in the clear.

It does in plain integers what the protocols do on shares, and so defines their right answers, for
one column filled by mean or mode. The protocols never call this.
"""

import numpy as np

from pdi.arrays import Array, Rows
from pdi.config.choices import Strategy
from pdi.models.features import predictors
from pdi.models.targets import Target
from pdi.protocols.records import in_common_order
from pdi.rules.nearest import model as nearest
from pdi.rules.nearest.entry import CORRECTIONS, NearestRule
from pdi.rules.nearest.model import BASIS, FRACTION_BITS, LIMIT, PRIOR, VIEWS, AliceSide, BobSide
from pdi.tables.table import Table


def vertical(
    alice: Table, bob: Table, target: Target, least: int = 0
) -> tuple[NearestRule, list[str]]:
    """Return the rule and each gap's text. Both tables have the same records in one order."""
    assert target.model is not None
    shared, columns = in_common_order(bob, np.arange(bob.rows)), predictors(alice)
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
