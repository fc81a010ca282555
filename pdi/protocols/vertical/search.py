"""Searching for a vertical plan. No record's score is opened, only sums over many, and to Bob.

The default search has two steps per target column. Alice's columns are scored one by one against
the residuals of Bob's model, and the best become her predictors. Then all corrections are computed
for the trial records, and Bob weighs them by their sums of products.

The paper's search scores one set of radii after another by its squared error on trial records.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Rows, Words
from pdi.method import adaptive, nearest
from pdi.method.features import predictors
from pdi.method.local_model import LocalModel
from pdi.method.nearest import BASIS, AliceSide, BobSide, Panel
from pdi.method.plan import MOST_CANDIDATES, MOST_PREDICTORS, checked_radii
from pdi.method.radius import RadiusMarker
from pdi.method.targets import Target
from pdi.options import NearestRule, Plan, Radii, RadiusRule, Rule, Search, Split, Strategy
from pdi.oversight import Watcher
from pdi.protocols import linear, wire
from pdi.protocols.party import Party
from pdi.protocols.vertical import queries, sums
from pdi.protocols.vertical.corrections import Corrector, Fits
from pdi.tables.table import Column, Table

_PAPER_TRIAL = 200
_PAPER_BITS = 8 * 200_000_000


def alice(party: Party, table: Table, shared: Rows, fits: Fits) -> Plan:
    columns = predictors(table)[:MOST_CANDIDATES]
    by_paper = party.options.search is Search.PAPER
    party.channel.send_json(
        adaptive.spreads(columns) if by_paper else dict.fromkeys(c.name for c in columns)
    )
    while (request := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the search"):
            wire.require(len(shared) >= nearest.LEAST_ROWS)
            panel = Panel(len(shared), wire.one_of(request["outputs"], nearest.OUTPUTS))
            if by_paper:
                donors = wire.whole(request["donors"], 1, len(panel.donors))
                radii = checked_radii(request["radii"].items())
                wire.require(radii.keys() <= {column.name for column in columns})
        if by_paper:
            _paper_error(party, RadiusMarker(table, radii), shared, panel, donors, None)
        else:
            _alice_column(party, table, columns, shared, panel, fits)
    return party.share_plan(None)


def bob(
    party: Party,
    table: Table,
    targets: Sequence[Target],
    shared: Rows,
    watcher: Watcher,
    fits: Fits,
) -> Plan:
    by_paper = party.options.search is Search.PAPER
    with wire.understanding("a list of columns"):
        offered = party.channel.receive_json()
        names = wire.texts(list(offered), MOST_CANDIDATES)
        spreads = checked_radii(offered.items()) if by_paper else {}
    rules: dict[str, Rule] = {}
    for target in targets:
        watcher.advance("searching for a plan", len(rules), len(targets))
        assert target.model is not None
        side = BobSide(target.model, shared)
        possible = bool(names) and side.can_learn(party.options.min_neighbours, len(names))
        if by_paper:
            radii = (
                _bob_radii(party, table, target.model, side, shared, spreads)
                if possible
                else adaptive.on_own_rows(table, target.model, set(table.columns) - set(names))
            )
            rules[target.column.name] = RadiusRule(target.strategy, radii)
        elif possible:
            rules[target.column.name] = _bob_column(party, target.strategy, side, names, fits)
        else:
            rules[target.column.name] = NearestRule(target.strategy, {}, {})
    party.channel.send_json(None)
    return party.share_plan(Plan(split=Split.VERTICAL, rules=rules))


def _alice_column(
    party: Party, table: Table, columns: Sequence[Column], shared: Rows, panel: Panel, fits: Fits
) -> None:
    party.gate.charge(1)  # the scores are an answer too
    basis = nearest.scoring_basis(columns, shared[panel.training(len(columns))])
    _column_scores(party, sums.slopes(party, basis, panel.outputs))
    with wire.understanding("a choice of predictors"):
        request = party.channel.receive_json()
        wire.require(0 < len(request["predictors"]) <= MOST_PREDICTORS[Split.VERTICAL])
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
) -> Rule:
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


def _bob_radii(
    party: Party, table: Table, model: LocalModel, side: BobSide, shared: Rows, hers: Radii
) -> Radii:
    """A name that both have is one predictor, as in the rule, with Alice's spread."""
    own = [column for column in predictors(table) if column.name != model.column.name]
    spreads = {**adaptive.spreads(own), **hers}
    for name in hers.keys() & table.columns.keys():
        if table.columns[name].numbers is None:
            spreads[name] = adaptive.spreads([table.columns[name]])[name]
    spreads.pop(model.column.name, None)  # a trial record has the value, and a gap does not
    pairs = _PAPER_TRIAL * (adaptive.MOST_STEPS + 1) * max(len(spreads), 1)
    donors = max(min(len(side.panel.donors), _PAPER_BITS // (pairs * side.panel.pair_bits)), 1)

    def error(radii: Radii) -> float:
        told = {name: radius for name, radius in radii.items() if name in hers}
        party.channel.send_json({"outputs": side.panel.outputs, "donors": donors, "radii": told})
        return _paper_error(party, RadiusMarker(table, radii), shared, side.panel, donors, side)

    return adaptive.search(spreads, error)


def _paper_error(
    party: Party, marker: RadiusMarker, shared: Rows, panel: Panel, count: int, side: BobSide | None
) -> float:
    """Open to Bob the rule's squared error. With no neighbour, the estimate is the mean."""
    trial, donors = panel.trial[:_PAPER_TRIAL], panel.donors[:count]
    party.gate.charge(len(trial))
    marks = marker.mark(shared[trial], shared[donors])
    values, known, weights = (
        np.zeros((len(shared), panel.outputs), np.int64),
        np.zeros(len(shared), bool),
        None,
    )
    if side:
        values, known = side.centred, side.known
        weights = (marks & known[donors] & (trial[:, None] != donors)) * np.uint8(nearest.HEAVIEST)
    lanes = queries.of_marks(None if side else marks, len(trial))
    tallies = sums.tallies(party, lanes, weights, values[donors])
    errors = sums.means(party, tallies, panel.outputs, 1) - linear.words(values[trial])
    return float(sums.trial_gram(party, errors[..., None], known[trial])[0, 0])
