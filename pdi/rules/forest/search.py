"""Searching for a horizontal plan.

Bob announces a scale for each of his columns. For each target, Alice grows trees on all of them
and names those that her trees found useful. Bob then gets her estimates for some rows whose value
he knows, exactly as he would for gaps, and weighs them against his own.
"""

from collections.abc import Sequence

import numpy as np

from pdi.config.choices import Strategy
from pdi.config.plan import MAX_CANDIDATES
from pdi.config.radii import EQUAL
from pdi.errors import PeerError
from pdi.models.features import predictors
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.rules.forest import blend
from pdi.rules.forest import model as forest
from pdi.rules.forest.entry import MAX_PREDICTORS, ForestRule, Scale, checked_scale
from pdi.rules.forest.trees import Describer, TreeEvaluation
from pdi.tables.table import Kind

Scales = dict[str, Scale | str]


def alice(party: Party, describer: Describer) -> None:
    kinds = describer.schema.kinds
    with wire.understanding("a list of scales"):
        told = party.channel.receive_json()
        wire.require(len(told) <= MAX_CANDIDATES)
        scales = {name: checked_scale(name, scale) for name, scale in told.items()}
        for name, scale in scales.items():
            wire.require((kinds[name] is Kind.TEXT) == (scale == EQUAL))
    describer.describe(party, scales)
    while (request := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the search"):
            name, strategy = describer.schema.announced(request, party.agreed)
            trial = wire.whole(request["trial"], 0, blend.TRIAL_ROWS)
        party.hook.charge(trial + 1)  # the ranking is an answer too
        ranked = _ranked(party, describer, name, strategy, scales)
        party.channel.send_json(ranked)
        if ranked is not None and trial:
            grown = TreeEvaluation(
                party, describer, name, strategy, {other: scales[other] for other in ranked}
            )
            list(grown.estimates(np.empty(0, np.int64), trial))


def bob(party: Party, describer: Describer, targets: Sequence[Target], answers: Answers) -> None:
    columns = [c for c in predictors(describer.schema.table) if c.name in party.agreed.held]
    scales = {column.name: forest.scale_of(column) for column in columns[:MAX_CANDIDATES]}
    party.channel.send_json(scales)
    describer.describe(party, scales)
    for target in targets:
        rule = _bob_column(party, describer, target, scales)
        answers.found({target.column.name: rule}, len(targets))
    party.channel.send_json(None)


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


def _bob_column(party: Party, describer: Describer, target: Target, scales: Scales) -> ForestRule:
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
        chosen = {other: scales[other] for other in wire.texts(ranked, MAX_PREDICTORS)}
    prior = blend.prior(target, party.agreed.alice_rows)
    share, offset = prior, 0.0
    if lanes:
        grown = TreeEvaluation(party, describer, name, strategy, chosen)
        if (reading := grown.reading) is None:
            raise PeerError("the peer named predictors for trees that it does not have")
        lacking = blend.lacking(describer.schema.table, target, chosen, trial)
        estimates = np.concatenate([found for _, found in grown.estimates(trial, lanes, lacking)])
        share, offset = blend.Blend(target, reading, grown.kind, grown.decimals).chosen(
            trial, estimates, prior
        )
    return ForestRule(strategy, chosen, share, offset)
