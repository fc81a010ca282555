"""The `joint` rule on both tables together, in the clear.

It computes in plain integers what the protocol computes under encryption and on shares, and so
defines the protocol's right answers. The protocol never calls it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pdi.arrays import Array, Rows
from pdi.config.plan import MAX_CANDIDATES
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import regression
from pdi.protocols.records import in_common_order
from pdi.rules.joint import alice, design, gram
from pdi.rules.joint.entry import JointRule
from pdi.rules.joint.fit import Fit, Summing, outputs_of, solve
from pdi.tables.column import Value
from pdi.tables.table import Table


def searched(hers: Table, targets: Sequence[Target]) -> dict[str, JointRule]:
    """Return each target's entry in the plan of a job that was given none."""
    names = tuple(column.name for column in predictors(hers)[:MAX_CANDIDATES])
    return {target.column.name: JointRule(target.strategy, names) for target in targets}


def filled(
    hers: Table,
    his: Table,
    targets: Sequence[Target],
    minimum: int = 0,
    rules: Mapping[str, JointRule] | None = None,
    relay: Relay | None = None,
) -> dict[str, list[Value | None]]:
    """Return the text of each gap of each target. Relayed targets also update `relay`."""
    partners, shared = paired(hers, his)
    bob_rows, distinct = design.distinct_first(his, shared)
    alice_rows = partners[bob_rows]
    rules, relays = rules or searched(hers, targets), any(own.relayed for own in targets)
    fills = {target.column.name: np.full(his.rows, None, object) for target in targets}
    helped = [target for target in targets if rules[target.column.name].predictors]
    outputs = [outputs_of(own.column, own.strategy) for own in helped]
    count = design.admitted(distinct, minimum, outputs)
    outputs, training = outputs[:count], design.training_rows(distinct, count)
    for names, members in design.groups([rules[own.column.name] for own in helped[:count]]).items():
        offered = alice.Predictors(hers, names, alice_rows[:training], minimum)
        sizes = design.designed(training, minimum, offered.offer, outputs)
        seen, features = offered.fitted(sizes), offered.at(alice_rows)
        models = [own for at in members if (own := helped[at].model)]
        fits = [Fit(own, bob_rows[:training], sizes, minimum, relay or Relay()) for own in models]
        solve(fits, summing(sizes, seen))
        for model, fit in zip(models, fits, strict=True):
            asked = np.isin(bob_rows, model.column.gaps)
            asked[: training * relays] = True
            rows = bob_rows[records := np.flatnonzero(asked)]
            queries = fit.queries(model, rows, records, 0)
            answers = regression.in_the_clear(features, queries, sizes.rounding)
            found = fit.fills(model, rows, answers, relay if relays else None)
            fills[fit.name][rows] = found
    return {
        own.column.name: own.completed(own.column.gaps, [*fills[own.column.name][own.column.gaps]])
        for own in targets
    }


def summing(sizes: design.Design, features: Array) -> Summing:
    """The sums are far below 2^53, so floats hold them exactly."""

    def summed(step: slice, matrices: list[Array]) -> list[Rows]:
        every, hers = (slice(None),) * 2, gram.alice_matrices(sizes, features)[step]
        pairs = zip(matrices, (own(*every) if callable(own) else own for own in hers), strict=True)
        return [(his.T.astype(np.float64) @ own).astype(np.int64) for his, own in pairs]

    return summed


def paired(hers: Table, his: Table) -> tuple[Rows, Rows]:
    """Return Alice's row, or -1, for each of Bob's, and his shared rows in the common order."""
    partners = np.arange(his.rows)
    if hers.ids is not None and his.ids is not None:
        row_of = {key: row for row, key in enumerate(hers.ids)}
        partners = np.array([row_of.get(key, -1) for key in his.ids])
    return partners, in_common_order(his, np.flatnonzero(partners >= 0))
