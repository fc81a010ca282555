"""Spending one whole budget on a model. Only this reads Alice's values, and all goes through
`Budget`: her number of people, a summary of each column, their mixture, and the networks."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from pdi.config.policy import Policy
from pdi.evidence.private_model import encoding, mixture_fit, network
from pdi.evidence.private_model.message import Described, Model, plain
from pdi.models.threads import on_all_cores
from pdi.privacy import columns, marginals, noise
from pdi.privacy.marginals import Labels, Numbers
from pdi.privacy.noise import SPARE
from pdi.tables.table import Column

_PEOPLE_SHARE = 0.01
_SUMMARIES_SHARES = (0.03, 0.3)
"""Within these, the summaries get what keeps each count's noise at a hundredth of the people."""
_MIXTURE_SHARES = (0.3, 0.55)
"""Within these, the mixture gets what a network could hardly use."""
_MAX_PEOPLE = 30_000
"""A larger table is thinned to about so many, for the mixture."""


def fitted(table: Mapping[str, Column], rows: int, policy: Policy) -> Model:
    """Each of the columns' `rows` must be another person's."""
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
            numbers = summary if isinstance(summary, Numbers) else None
            labels = summary if isinstance(summary, Labels) else None
            found[name] = Described(kind=column.kind, numbers=numbers, labels=labels)
    if not found:
        return Model(people=people)

    summaries = {name: column.summary for name, column in found.items()}
    points, used = encoding.points(table, summaries), min(people, _MAX_PEOPLE)
    if used < people:
        points = points[noise.uniform(rows, people) < used]
    names = modelled(list(found), policy)
    share = float(np.clip(1 - network.ample_rho(people) / whole, *_MIXTURE_SHARES)) * whole
    if not names or not network.is_affordable(people, (budget.rho - share) / len(names)):
        names, share = [], SPARE * budget.rho
    mixture, effective_rows = mixture_fit.fit(points, used, budget, share)
    model = Model(people=people, effective_rows=effective_rows, columns=found, **plain(mixture))
    return with_networks(model, table, names, budget)


def modelled(names: Sequence[str], policy: Policy) -> list[str]:
    """Return the columns that get a network. No peer has a say, so none can deprive another."""
    listed = [name for name in policy.columns or names if name in names]
    return listed[: policy.max_models] if len(names) > 1 else []


def with_networks(
    model: Model, table: Mapping[str, Column], names: Sequence[str], budget: noise.Budget
) -> Model:
    """Spend the budget on a network for each named column, in equal parts."""
    points, places = encoding.points(table, model.summaries), encoding.places(model.summaries)
    parts = list(map(budget.part, [SPARE * budget.rho / len(names) for _ in names]))

    def trained(name: str, part: noise.Budget) -> Described:
        column = model.columns[name]
        rows = max(round(model.people * column.summary.known), 1)
        return column.having(
            network.train(points, places[name], model.mixture, rows, part, len(names))
        )

    found = dict(zip(names, on_all_cores(trained, names, parts), strict=True))
    return msgspec.structs.replace(model, columns=model.columns | found)
