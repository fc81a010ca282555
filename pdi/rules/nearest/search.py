"""Searching for a vertical plan. No record's score is opened, only sums over many, and to Bob.

The default search has two steps per target column. Alice's columns are scored one by one against
the residuals of Bob's model, and the best become her predictors. Then all corrections are computed
for the trial records, and Bob weighs them by their sums of products.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Rows, Words
from pdi.config.choices import Strategy
from pdi.config.plan import MAX_CANDIDATES
from pdi.models.features import predictors
from pdi.models.targets import Target
from pdi.protocols import linear, wire
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.rules.nearest import model as nearest
from pdi.rules.nearest import sums
from pdi.rules.nearest.corrections import Corrector, Fits
from pdi.rules.nearest.entry import MAX_PREDICTORS, NearestRule
from pdi.rules.nearest.model import BASIS, AliceSide, BobSide, Panel
from pdi.tables.table import Column, Table


def alice(party: Party, table: Table, shared: Rows, fits: Fits) -> None:
    columns = predictors(table)[:MAX_CANDIDATES]
    party.channel.send_json([column.name for column in columns])
    while (request := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the search"):
            wire.require(len(shared) >= nearest.MIN_ROWS)
            panel = Panel(len(shared), wire.one_of(request["outputs"], nearest.OUTPUTS))
        _alice_column(party, table, columns, shared, panel, fits)


def bob(
    party: Party, targets: Sequence[Target], shared: Rows, answers: Answers, fits: Fits
) -> None:
    with wire.understanding("a list of columns"):
        names = wire.texts(party.channel.receive_json(), MAX_CANDIDATES)
    for target in targets:
        assert target.model is not None
        side, rule = BobSide(target.model, shared), NearestRule(target.strategy, {}, {})
        if names and side.can_learn(party.options.min_neighbours, len(names)):
            rule = _bob_column(party, target.strategy, side, names, fits)
        answers.found({target.column.name: rule}, len(targets))
    party.channel.send_json(None)


def _alice_column(
    party: Party, table: Table, columns: Sequence[Column], shared: Rows, panel: Panel, fits: Fits
) -> None:
    party.hook.charge(1)  # the scores are an answer too
    basis = nearest.scoring_basis(columns, shared[panel.training(len(columns))])
    _column_scores(party, sums.slopes(party, basis, panel.outputs))
    with wire.understanding("a choice of predictors"):
        request = party.channel.receive_json()
        wire.require(0 < len(request["predictors"]) <= MAX_PREDICTORS)
        names = [column.name for column in columns]
        chosen = {
            wire.one_of(n, names): wire.real(w, 0, 1) for n, w in request["predictors"].items()
        }
        weighs = wire.flag(request["weighs"])
    if weighs:
        side = AliceSide(table, shared, panel, chosen, party.options.min_neighbours)
        Corrector(panel, len(shared), chosen, side, fits).scores(party)


def _bob_column(
    party: Party, strategy: Strategy, side: BobSide, names: Sequence[str], fits: Fits
) -> NearestRule:
    panel = side.panel
    party.channel.send_json({"outputs": panel.outputs})
    slopes = sums.slopes(party, side.residuals[panel.training(len(names))], BASIS * len(names))
    chosen = nearest.chosen_predictors(names, _column_scores(party, slopes))
    weighs = strategy is not Strategy.SAMPLE
    party.channel.send_json({"predictors": chosen, "weighs": weighs})
    if not weighs:
        return NearestRule(strategy, chosen, {})
    gram = Corrector(panel, len(side.known), chosen, side, fits).scores(party)
    weights = side.chosen_corrections(gram.astype(np.float64))
    return NearestRule(strategy, chosen if weights else {}, weights)


def _column_scores(party: Party, slopes: Words) -> Rows:
    """Open to Bob the squares that each column's regression explains."""
    by_column = slopes.reshape(len(slopes), -1, BASIS).swapaxes(0, 1)
    return linear.gram(party, by_column.reshape(len(by_column), -1, 1))[:, 0, 0]
