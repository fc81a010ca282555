"""Searching for the entries of a `forest` plan, a group of columns at a time.

Bob announces a scale for each of his predictors. For each column to fill, Alice grows trees on all
of them, and names those that were useful. Bob then gets her estimates for some *trial* rows, whose
value he knows, exactly as he would for gaps. He weighs them against his own.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import chunks
from pdi.config.plan import MAX_CANDIDATES
from pdi.config.radii import EQUAL
from pdi.errors import PeerError
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.rules.forest import blend, evaluation, model
from pdi.rules.forest.entry import MAX_PREDICTORS, ForestRule, Scales
from pdi.rules.forest.evaluation import Query
from pdi.rules.forest.forests import Forests, Wanted
from pdi.tables.table import Kind

COLUMNS_PER_GROUP = 8
"""A group shares its round trips, and is saved when it is finished."""

_NO_ROWS = np.empty(0, np.int64)


def alice(party: Party, forests: Forests) -> None:
    kinds = forests.shared.kinds
    with wire.understanding("a list of scales"):
        told = party.channel.receive_json()
        wire.require(len(told) <= MAX_CANDIDATES)
        scales = wire.read(told, Scales)
        for name, scale in scales.items():
            wire.require((kinds[name] is Kind.TEXT) == (scale == EQUAL))
    forests.bin(party, scales)
    while (group := party.channel.receive_json()) is not None:
        with wire.understanding("a step of the search"):
            wire.require(len(group) <= COLUMNS_PER_GROUP)
            named = [forests.shared.announced(step, party.agreed) for step in group]
            counts = [wire.whole(step["trial"], 0, blend.TRIAL_ROWS) for step in group]
        party.hook.charge(sum(counts) + len(counts))  # a ranking is an answer too
        wanted = [Wanted(*own, {p: s for p, s in scales.items() if p != own[0]}) for own in named]
        grown = zip(wanted, forests.grown(wanted, party.options.min_neighbours), strict=True)
        rankings = [
            trees.most_useful(list(own.predictors)) if trees else None for own, trees in grown
        ]
        party.channel.send_json(rankings)
        tried = [
            (own._replace(predictors={name: scales[name] for name in ranked}), count)
            for own, ranked, count in zip(wanted, rankings, counts, strict=True)
            if ranked is not None and count
        ]
        agreed = zip(forests.agree(party, [own for own, _ in tried]), tried, strict=True)
        queries = [Query(forest, count, _NO_ROWS) for forest, (_, count) in agreed if forest]
        list(evaluation.estimates(party, queries))


def bob(party: Party, forests: Forests, targets: Sequence[Target], answers: Answers) -> None:
    columns = [c for c in predictors(forests.shared.table) if c.name in party.agreed.held]
    least = forests.subjects, party.options.min_neighbours
    scales = {column.name: model.scale_of(column, *least) for column in columns[:MAX_CANDIDATES]}
    party.channel.send_json(scales)
    forests.bin(party, scales)
    for group in chunks(len(targets), COLUMNS_PER_GROUP):
        answers.found(_group(party, forests, targets[group], scales, answers.relay), len(targets))
    party.channel.send_json(None)


def _group(
    party: Party, forests: Forests, targets: Sequence[Target], scales: Scales, relay: Relay
) -> dict[str, ForestRule]:
    trials = {target.column.name: blend.trial_rows(target.model) for target in targets}
    # How many values Bob has would tell how many he lacks.
    hidden = party.options.hide_query
    counts = {name: blend.TRIAL_ROWS if hidden else len(rows) for name, rows in trials.items()}
    party.channel.send_json(
        [
            {"column": name, "strategy": target.strategy, "trial": counts[name]}
            for name, target in zip(trials, targets, strict=True)
        ]
    )
    rules, tried, wanted = {}, [], []
    with wire.understanding("a choice of predictors"):
        for target, ranked in zip(targets, party.channel.receive_json(), strict=True):
            name = target.column.name
            chosen = {own: scales[own] for own in wire.texts(ranked or [], MAX_PREDICTORS)}
            prior = blend.prior(target, party.agreed.alice_rows, relay.rows)
            share = 0.0 if ranked is None else prior
            rules[name] = ForestRule(target.strategy, chosen, share, 0.0)
            if ranked is not None and counts[name]:
                tried.append(target)
                wanted.append(Wanted(name, target.strategy, chosen))
    queries = []
    for target, own, forest in zip(tried, wanted, forests.agree(party, wanted), strict=True):
        if forest is None:
            raise PeerError("the peer named predictors for trees that it does not have")
        lacking = blend.lacking(forests.shared.table, target, own.predictors, trials[own.name])
        queries.append(Query(forest, counts[own.name], trials[own.name], lacking))
    found = list(evaluation.estimates(party, queries))
    for number, (target, query) in enumerate(zip(tried, queries, strict=True)):
        estimates = np.concatenate([part for own, _, part in found if own == number])
        forest, rule = query.forest, rules[target.column.name]
        mixer = blend.Blend(target, forest.scale, forest.kind, forest.decimals)
        share, offset = mixer.chosen(query.rows, estimates, rule.blend)
        rule = rules[target.column.name] = ForestRule(rule.strategy, rule.predictors, share, offset)
        if target.relayed:
            mixer.pass_on(relay, query.rows, estimates, rule)
    return rules
