"""The `joint` rule on both tables together, in the clear.

It computes in plain integers what the protocol computes under encryption and on shares, and so
defines the protocol's right answers. The protocol never calls it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from pdi.arrays import Array, Rows
from pdi.config.plan import MAX_CANDIDATES
from pdi.config.rule import Rule
from pdi.models.features import predictors
from pdi.models.local_model import LocalModel
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import regression
from pdi.protocols.records import in_common_order
from pdi.rules.joint import alice, design, gram
from pdi.rules.joint.entry import JointRule
from pdi.rules.joint.fit import Fit, Own, Summing, outputs_of, solve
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
    rules, relays = rules or searched(hers, targets), any(own.relayed for own in targets)
    fills = {target.column.name: np.full(his.rows, None, object) for target in targets}
    models = {own.column.name: own.model for own in targets if own.model}
    make = partial(Fit, relay=relay or Relay())
    for fit, shared, features in solved(hers, his, [*models.values()], rules, minimum, make):
        model = models[fit.name]
        asked = np.isin(shared, model.column.gaps)
        asked[: len(fit.training) * relays] = True
        rows = shared[records := np.flatnonzero(asked)]
        queries = fit.queries(model, rows, records, 0)
        answers = regression.in_the_clear(features, queries, fit.design.rounding)
        fills[fit.name][rows] = fit.fills(model, rows, answers, relay if relays else None)
    return {
        own.column.name: own.completed(own.column.gaps, [*fills[own.column.name][own.column.gaps]])
        for own in targets
    }


def solved(
    hers: Table,
    his: Table,
    columns: Sequence[LocalModel | Target],
    rules: Mapping[str, Rule],
    minimum: int,
    make: Callable[..., Own],
    designed: Callable[..., design.Design] = design.designed,
) -> Iterator[tuple[Own, Rows, Array]]:
    """Yield each column's regression, Bob's rows of the shared records, and her features."""
    partners = np.arange(his.rows)
    if hers.ids is not None and his.ids is not None:
        row_of = {key: row for row, key in enumerate(hers.ids)}
        partners = np.array([row_of.get(key, -1) for key in his.ids])
    rows, distinct = design.distinct_first(his, in_common_order(his, np.flatnonzero(partners >= 0)))
    helped = [own for own in columns if rules[own.column.name].columns]
    outputs = [outputs_of(own.column, own.strategy) for own in helped]
    count = design.admitted(distinct, minimum, outputs)
    training = rows[: design.training_rows(distinct, count)]
    for names, members in design.groups([rules[own.column.name] for own in helped[:count]]).items():
        offered = alice.Predictors(hers, names, partners[training], minimum)
        sizes = designed(len(training), minimum, offered.offer, outputs[:count])
        seen, features = offered.fitted(sizes), offered.at(partners[rows])
        solve(
            fits := [make(helped[at], training, sizes, minimum) for at in members],
            summing(sizes, seen),
        )
        yield from ((fit, rows, features) for fit in fits)


def summing(sizes: design.Design, features: Array) -> Summing:
    """The sums are far below 2^53, so floats hold them exactly."""

    def summed(step: slice, matrices: list[Array]) -> list[Rows]:
        every, hers = (slice(None),) * 2, gram.alice_matrices(sizes, features)[step]
        pairs = zip(matrices, (own(*every) if callable(own) else own for own in hers), strict=True)
        return [(his.T.astype(np.float64) @ own).astype(np.int64) for his, own in pairs]

    return summed
