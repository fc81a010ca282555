"""Searching for a horizontal plan.

Bob announces a scale for each of his columns. For each target, Alice grows trees on all of them
and names those that her trees found useful. Bob then gets her estimates for some rows whose value
he knows, exactly as he would for gaps, and weighs them against his own.

The paper's search runs on Bob's own rows, and sends nothing.
"""

from collections.abc import Sequence

import numpy as np

from pdi.errors import PeerError
from pdi.method import adaptive, blend, forest
from pdi.method.features import predictors
from pdi.method.plan import MOST_CANDIDATES, MOST_PREDICTORS, checked_scale
from pdi.method.targets import Target
from pdi.options import EQUAL, ForestRule, Plan, RadiusRule, Rule, Scale, Search, Split, Strategy
from pdi.oversight import Watcher
from pdi.protocols import wire
from pdi.protocols.horizontal.trees import Describer, Trees
from pdi.protocols.party import Party
from pdi.tables.table import Kind

Scales = dict[str, Scale | str]


def alice(party: Party, describer: Describer) -> Plan:
    if party.options.search is Search.PAPER:
        return party.share_plan(None)
    kinds = describer.schema.kinds
    with wire.understanding("a list of scales"):
        told = party.channel.receive_json()
        wire.require(len(told) <= MOST_CANDIDATES)
        scales = {name: checked_scale(name, scale) for name, scale in told.items()}
        for name, scale in scales.items():
            wire.require((kinds[name] is Kind.TEXT) == (scale == EQUAL))
    describer.describe(party, scales)
    while (request := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the search"):
            name, strategy = describer.schema.announced(request)
            trial = wire.whole(request["trial"], 0, blend.TRIAL_ROWS)
        party.gate.charge(trial + 1)  # the ranking is an answer too
        ranked = _ranked(party, describer, name, strategy, scales)
        party.channel.send_json(ranked)
        if ranked is not None and trial:
            grown = Trees(
                party, describer, name, strategy, {other: scales[other] for other in ranked}
            )
            list(grown.estimates(np.empty(0, np.int64), trial))
    return party.share_plan(None)


def bob(party: Party, describer: Describer, targets: Sequence[Target], watcher: Watcher) -> Plan:
    table, rules = describer.schema.table, dict[str, Rule]()
    by_paper = party.options.search is Search.PAPER
    columns = [column for column in predictors(table) if column.name in party.agreed.held]
    scales = {column.name: forest.scale_of(column) for column in columns[:MOST_CANDIDATES]}
    if not by_paper:
        party.channel.send_json(scales)
        describer.describe(party, scales)
    for target in targets:
        watcher.advance("searching for a plan", len(rules), len(targets))
        if by_paper:
            radii = adaptive.on_own_rows(table, target.model, scales) if target.model else {}
            rules[target.column.name] = RadiusRule(target.strategy, radii)
        else:
            rules[target.column.name] = _bob_column(party, describer, target, scales)
    if not by_paper:
        party.channel.send_json(None)
    return party.share_plan(Plan(split=Split.HORIZONTAL, rules=rules))


def _ranked(
    party: Party, describer: Describer, name: str, strategy: Strategy, scales: Scales
) -> list[str] | None:
    """Return the most useful predictors, or None if Alice has too few values."""
    others = {other: scale for other, scale in scales.items() if other != name}
    by_class = strategy is Strategy.MODE or describer.schema.kinds[name] is Kind.TEXT
    grown = describer.grown(party, others, name, by_class)
    if grown is None:
        return [] if strategy is Strategy.SAMPLE else None
    return grown.most_useful(list(others))


def _bob_column(party: Party, describer: Describer, target: Target, scales: Scales) -> Rule:
    name, strategy = target.column.name, target.strategy
    trial = blend.trial_rows(None if strategy is Strategy.SAMPLE else target.model)
    # How many values Bob has would tell how many he lacks.
    lanes = (
        blend.TRIAL_ROWS
        if party.options.hide_query and strategy is not Strategy.SAMPLE
        else len(trial)
    )
    party.channel.send_json({"column": name, "strategy": strategy, "trial": lanes})
    if (ranked := party.channel.receive_json()) is None:
        return ForestRule(strategy, {}, 0.0, 0.0)
    with wire.understanding("a choice of predictors"):
        chosen = {
            other: scales[other] for other in wire.texts(ranked, MOST_PREDICTORS[Split.HORIZONTAL])
        }
    prior = blend.prior(target, party.agreed.alice_rows)
    share, offset = prior, 0.0
    if lanes:
        grown = Trees(party, describer, name, strategy, chosen)
        if (reading := grown.reading) is None:
            raise PeerError("the peer named predictors for trees that it does not have")
        lacking = blend.lacking(describer.schema.table, target, chosen, trial)
        estimates = np.concatenate([found for _, found in grown.estimates(trial, lanes, lacking)])
        share, offset = blend.Blend(target, reading, grown.kind, grown.decimals).chosen(
            trial, estimates, prior
        )
    return ForestRule(strategy, chosen, share, offset)
