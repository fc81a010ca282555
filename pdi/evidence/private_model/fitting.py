"""Spending one whole budget on a model. Only this reads Alice's values, and all goes through
`Budget`: her number of people, a summary of each column, their normal distribution, the likeness
of a person's rows, and the networks."""

import math
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from pdi.arrays import Floats, Rows
from pdi.config.policy import Policy
from pdi.horizontal import likeness, network, normal
from pdi.horizontal.model import Described, Model, plain
from pdi.models.completion import Normal
from pdi.models.threads import on_all_cores
from pdi.privacy import columns, encoding, marginals, noise
from pdi.privacy.noise import SPARE
from pdi.privacy.people import persons
from pdi.tables.table import Column, Table

_PEOPLE_SHARE, _NORMAL_SHARE = 0.01, 0.3
_LIKENESS_SHARE = 0.02
"""Spent if the table has an ID, whether or not any ID repeats."""
_SUMMARIES_SHARES = (0.03, 0.3)
"""Within these, the summaries get what keeps each count's noise at a hundredth of the people."""
_MAX_PEOPLE = 30_000
"""A larger table is thinned to about so many, for the normal distribution."""
_MAX_ROUNDS = 4


def fitted(whole_table: Table, chosen: Rows, policy: Policy) -> Model:
    """Each of the `chosen` rows must be another person's."""
    table, rows = {name: own.only(chosen) for name, own in whole_table.columns.items()}, len(chosen)
    assert policy.epsilon is not None
    whole = noise.rho_for(policy.epsilon, policy.chosen_delta)
    budget = noise.Budget(whole, policy.chosen_delta * noise.LABELS_SHARE_OF_DELTA)
    people = max(round(budget.histogram(np.zeros(rows, np.int64), 1, _PEOPLE_SHARE * whole)[0]), 1)

    needed = len(table) * marginals.HISTOGRAMS / 2 / (people / 100) ** 2
    rho = float(np.clip(needed / whole, *_SUMMARIES_SHARES)) * whole / max(len(table), 1)
    delta = SPARE * budget.delta / max(sum(column.categorical for column in table.values()), 1)
    found = {}
    for name, column in table.items():
        facts = columns.normalised(column, policy.facts_about(name))
        summary = marginals.summarise(column, facts, people, budget, rho, delta)
        if summary and column.kind:
            found[name] = Described.of(column.kind, summary)
    if not found:
        return Model(people=people)

    summaries = {name: column.summary for name, column in found.items()}
    points, used = encoding.points(table, summaries), min(people, _MAX_PEOPLE)
    if used < people:
        points = points[noise.uniform(rows, people) < used]
    names = modelled(list(found), policy)
    for_pairs = _LIKENESS_SHARE * whole * bool(whole_table.key)
    pairs = budget.part(for_pairs)
    share = _NORMAL_SHARE * whole
    if not names or not network.is_affordable(people, (budget.rho - share) / len(names)):
        names, share = [], SPARE * budget.rho
    linear, effective_rows = _normal(points, used, budget, share)
    model = Model(people=people, effective_rows=effective_rows, columns=found, **plain(linear))
    if for_pairs:
        terms = likeness.terms(model, whole_table, persons(whole_table))
        ones, bound = np.ones((len(terms), 1)), 2 * math.sqrt(len(found))
        (sums,), _ = pairs.sums_of_products([(ones, terms)], bound, SPARE * for_pairs)
        model = likeness.added(model, sums[0], bound * noise.deviation(for_pairs))
    return with_networks(model, table, names, budget)


def _normal(points: Floats, rows: int, budget: noise.Budget, rho: float) -> tuple[Normal, int]:
    """Also return how many rows without noise would give a correlation as precisely."""
    bound = 1.5 * points.shape[1] + 2
    # This is the noise's typical eigenvalue in a matrix of sums of products, in rows.
    blur = bound * noise.deviation(rho) * math.sqrt(points.shape[1]) / 2
    rounds = int(np.clip(math.sqrt(rows / blur), 1, _MAX_ROUNDS))
    each = SPARE * rho / rounds

    def sums(white: Floats) -> Floats:
        return budget.sums_of_products([(white, white)], bound, each)[0][0]

    variance = 1 / rows + (bound * noise.deviation(each) / rows) ** 2 / 2
    found = normal.fit(points, rows, sums, rounds, blur * math.sqrt(rounds))
    return normal.unclipped(found, bound, rounds), math.ceil(1 / variance)


def modelled(names: Sequence[str], policy: Policy) -> list[str]:
    """Return the columns that get a network. No peer has a say, so none can deprive another."""
    listed = [name for name in policy.columns or names if name in names]
    return listed[: policy.max_models] if len(names) > 1 else []


def with_networks(
    model: Model, table: Mapping[str, Column], names: Sequence[str], budget: noise.Budget
) -> Model:
    """Spend the budget on a network for each named column, in equal parts."""
    points, places = encoding.points(table, model.summaries), model.places
    parts = list(map(budget.part, [SPARE * budget.rho / len(names) for _ in names]))

    def trained(name: str, part: noise.Budget) -> Described:
        column = model.columns[name]
        rows = max(round(model.people * column.summary.known), 1)
        return column.having(
            network.train(points, places[name], model.normal, rows, part, len(names))
        )

    found = dict(zip(names, on_all_cores(trained, names, parts), strict=True))
    return msgspec.structs.replace(model, columns=model.columns | found)
