"""The `joint` rule on both tables together, in the clear.

It computes in plain integers what the protocol computes under encryption and on shares, and so
defines the protocol's right answers. The protocol never calls it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.config.plan import MAX_CANDIDATES
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import regression
from pdi.protocols.records import in_common_order
from pdi.rules.joint import alice, bob, design, gram, search
from pdi.rules.joint.entry import JointRule
from pdi.rules.joint.fit import ROUNDING, Fit, GroupFit
from pdi.rules.joint.second_pass import SecondPass
from pdi.tables.table import Table


def searched(
    hers: Table,
    his: Table,
    targets: Sequence[Target],
    min_neighbours: int = 0,
    relay: Relay | None = None,
) -> dict[str, JointRule]:
    """Return each target's entry in the plan that the search finds."""
    alice_rows, bob_rows, distinct = _shared(hers, his)
    columns = predictors(hers)[:MAX_CANDIDATES]
    helped = bob.helped(targets, bob_rows[:distinct], min_neighbours)[0] if columns else []
    rules = {target.column.name: JointRule(target.strategy, {}) for target in targets}
    names, outputs = [own.name for own in columns], list(map(bob.outputs_of, helped))
    for part, scoring in search.steps(distinct, min_neighbours, len(columns), outputs):
        vectors = bob.scoring_vectors(
            helped[part],
            bob_rows[: scoring.rows],
            scoring.factors,
            min_neighbours,
            relay or Relay(),
        )
        features = scoring.alice_matrices(hers, columns, alice_rows, min_neighbours)
        sums = [x.T @ y for x, y in zip(scoring.bob_matrices(vectors), features, strict=True)]
        strategies = [target.strategy for target in helped[part]]
        chosen = search.chosen_rules(names, scoring, strategies, vectors, sums)
        rules |= {own.column.name: rule for own, rule in zip(helped[part], chosen, strict=True)}
    return rules


def filled(
    hers: Table,
    his: Table,
    targets: Sequence[Target],
    rules: Mapping[str, JointRule],
    min_neighbours: int = 0,
    relay: Relay | None = None,
) -> dict[str, list[str | None]]:
    """Return the text of each gap of each target. Relayed targets also update `relay`."""
    alice_rows, bob_rows, distinct = _shared(hers, his)
    planned = [target for target in targets if rules[target.column.name].predictors]
    helped = bob.helped(planned, bob_rows[:distinct], min_neighbours)[0]
    chosen = [rules[target.column.name] for target in helped]
    texts = {target.column.name: np.full(his.rows, None, object) for target in targets}
    relay, outputs = relay or Relay(), list(map(bob.outputs_of, helped))
    relays = any(target.relayed for target in targets)
    fits, answers = list[Fit](), list[regression.Answered]()
    for group in design.grouped(distinct, min_neighbours, chosen, outputs, relays=relays):
        features = alice.features(hers, alice_rows, group.rule, group.design, min_neighbours)
        members = [helped[at] for at in group.members]
        first = GroupFit(members, bob_rows, group.design, min_neighbours, relay)
        pairs = zip(
            first.matrices(), gram.alice_first_matrices(group.design, features), strict=True
        )
        for fit in first.fits([x.T @ y for x, y in pairs]):
            places = np.arange(len(fit.asked))
            queries = fit.queries(gram.in_the_clear(group.design, features, fit.rows), places)
            values = regression.in_the_clear(fit.shape, features, queries, ROUNDING)
            answers.append(regression.Answered(len(fits), places, values))
            fits.append(fit)
    second_pass = SecondPass(fits, [own.queries for own in answers], len(bob_rows))
    for at, records, found in second_pass.fills(answers, relay):
        texts[fits[at].name][bob_rows[records]] = found
    return {
        own.column.name: own.completed(own.column.gaps, [*texts[own.column.name][own.column.gaps]])
        for own in targets
    }


def _shared(hers: Table, his: Table) -> tuple[Rows, Rows, int]:
    """Return each party's rows of the shared records in the job's order, and how many differ."""
    partners = np.arange(his.rows)
    if hers.ids is not None and his.ids is not None:
        row_of = {key: row for row, key in enumerate(hers.ids)}
        partners = np.array([row_of.get(key, -1) for key in his.ids])
    rows, distinct = design.distinct_first(his, in_common_order(his, np.flatnonzero(partners >= 0)))
    return partners[rows], rows, distinct
