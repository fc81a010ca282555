"""Each party's side of the horizontal split, apart from the messages between them."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.models.chances import draw_levels
from pdi.rules.posterior.chain import Chain
from pdi.rules.posterior.horizontal import basis, borrowing, levels
from pdi.rules.posterior.horizontal.basis import Basis, Coding
from pdi.rules.posterior.horizontal.description import Offer, describe
from pdi.rules.posterior.sampler import (
    Drawn,
    Sampler,
    by_relevance,
    is_scarce,
    scarcity_warning,
    values_of,
)
from pdi.rules.posterior.variables import Variable
from pdi.tables.table import Column, Table

_MAX_ALICE_ROWS = 20_000
_MAX_PREDICTORS = 32


def offer(
    table: Table,
    planned: Mapping[str, Sequence[str]],
    names: Sequence[str],
    categorical: Collection[str],
    min_neighbours: int,
) -> Offer:
    """Be Alice, and describe each `planned` column, given its predictors. Bob has values in the
    columns `names`, and `categorical` are the categories at his site."""
    rows = np.random.default_rng(0).permutation(table.rows)[:_MAX_ALICE_ROWS]
    columns = {name: _some_rows(column, rows) for name, column in table.columns.items()}
    categories = {*categorical, *(name for name, own in columns.items() if own.numbers is None)}
    group, codings = basis.min_group(min_neighbours), dict[str, Coding]()
    for name in names:
        if name in categories:
            if len(labels := basis.common_labels(columns[name], basis.MAX_LABELS, group)) > 1:
                codings[name] = [*labels]
        elif scale := basis.scale_of(values_of(columns[name]), group):
            codings[name] = scale
    variables = [
        Variable.of(n, values_of(columns[n]), categorical=n in categories) for n in codings
    ]
    # She fills her own gaps first. Her seed is fixed, so that asking again tells nothing new.
    chain = Chain(variables, len(rows))
    next(chain.draws(np.random.default_rng(0)))
    common, found, earlier = Basis(codings, columns, chain.design), Offer(codings, {}), list[str]()
    for name, predictors in planned.items():
        column, absent, coding = columns[name], name not in names, codings.get(name)
        own: levels.Levels | None = None
        if isinstance(coding, list):
            own = levels.Labels(coding)
        elif absent and (column.categorical or name in categories):
            own = levels.named_labels(column, group)
        elif absent or coding:
            own = levels.intervals(column, group)
        # Bob draws the absent columns last, each given those before it.
        usable = earlier[-_MAX_PREDICTORS:] * absent
        usable += [other for other in predictors if other in codings and other != name]
        if own and (hers := describe(own, own.of_rows(column), common, usable, min_neighbours)):
            found.descriptions[name] = hers
            if absent:
                common.add(hers.as_predictor(name, own.of_rows(column)))
                earlier.append(name)
    return found


def _some_rows(column: Column, rows: Rows) -> Column:
    numbers = None if column.numbers is None else column.numbers[rows]
    return Column(
        column.name,
        column.index,
        column.codes[rows],
        column.labels,
        numbers,
        column.style,
        column.coded,
    )


def with_values(
    table: Table, planned: Mapping[str, Sequence[str]], *, hide_query: bool
) -> list[str]:
    """Return the planned columns and predictors, but those that Alice's model is to draw alone.

    That a column has few values would tell of its gaps, but Alice knows which are empty.
    """
    used = {*planned, *(name for names in planned.values() for name in names)}
    return [
        name
        for name, column in table.columns.items()
        if name in used and column.labels
        if hide_query or name not in planned or not is_scarce(column)
    ]


def labels_of(column: Column) -> list[str]:
    """Return those that Bob looks for among Alice's. She learns nothing of them."""
    return basis.common_labels(column, basis.MAX_BOB_LABELS)


class Borrower(Sampler):
    """Bob's sampler, with the models that his partners have offered."""

    def __init__(self, table: Table, names: Collection[str], offers: Sequence[Offer]) -> None:
        super().__init__(table, names, {name for own in offers for name in own.codings})
        self._table, self._offers, design = table, offers, self.chain.design
        self.warnings: list[str] = []
        bases = [Basis(own.codings, table.columns, design) for own in offers]
        for column in self.targets:
            name, own = column.name, self.chain.models.get(self.places[column.name])
            models = [
                borrowing.Borrowed(
                    borrowing.Prediction.of(hers.descriptions[name], common, own.variable, column),
                    design,
                    own,
                )
                for hers, common in zip(offers, bases, strict=True)
                if own and own.variable.width and name in hers.codings and name in hers.descriptions
            ]
            if own and models:
                self.chain.helpers[own.column] = borrowing.one_of(models)
            if models and all(model.conflicts for model in models):
                self.warnings.append(
                    f"Alice's model of column {name!r} explains little of Bob's rows, so its draws "
                    "rest on his own model"
                )
        self._absent = [self._usable(own) for own in offers]
        """For each partner, the columns that her model draws alone."""
        for column in map(table.column, names):
            self._warn(column, drawn=any(column.name in own for own in self._absent))

    def seeded(self, seed: int | None) -> Iterator[Drawn]:
        """A column that several partners could draw comes from one of them each time, in proportion
        to their rows, so that the intervals include how they differ. That choice and her
        parameters are the same in all blocks of a table."""
        shared, random = np.random.default_rng(seed), self.generator(seed)
        rows = [max((d.rows for d in own.descriptions.values()), default=1) for own in self._offers]
        for drawn in self.draws(random):
            for partner in np.argsort(-shared.exponential(1 / np.array(rows))):
                if self._absent[partner]:
                    drawn |= self._drawn(
                        self._offers[partner], self._absent[partner], shared, random
                    )
            yield drawn

    def _drawn(
        self,
        hers: Offer,
        names: Collection[str],
        shared: np.random.Generator,
        random: np.random.Generator,
    ) -> Drawn:
        common, drawn = Basis(hers.codings, self._table.columns, self.chain.design), {}
        for name, own in hers.descriptions.items():
            if name in hers.codings:
                continue
            column = self._table.columns[name]
            of_rows = own.levels.of_rows(column)
            if name in names:
                found = draw_levels(
                    borrowing.logits(own, common, of_rows, column.gaps, shared), random
                )
                drawn[name] = own.levels.drawn(column, hers.kinds[name], found, random)
                of_rows[column.gaps] = found
            common.add(own.as_predictor(name, of_rows))
        return drawn

    def _usable(self, hers: Offer) -> list[str]:
        absent = [name for name in hers.descriptions if name not in hers.codings]
        columns = self._table.columns
        usable = [
            n for n in absent if levels.covered(hers.descriptions[n].levels, columns[n]) >= 0.5
        ]
        self.warnings += [
            f"column {name!r} has quite other values at Alice (in another unit?), so the draws do "
            "not use hers"
            for name in absent
            if name not in usable
        ]
        return usable

    def _warn(self, column: Column, *, drawn: bool) -> None:
        if column.labels:
            self.warnings += [scarcity_warning(column)] * (is_scarce(column) and not drawn)
        elif drawn:
            self.warnings.append(
                f"column {column.name!r} has no value here, so its draws follow Alice's model, and "
                "intervals do not allow for a difference between the sites"
            )
        else:
            self.warnings.append(
                f"column {column.name!r} stays empty: it has no value here, and Alice's are too "
                "few or too varied to describe without disclosing them"
            )


def chosen_predictors(target: Column, columns: Sequence[Column]) -> tuple[str, ...]:
    """Return the names of the other columns or, if they are too many, of the most relevant."""
    others = [column for column in columns if column.name != target.name]
    if len(others) > _MAX_PREDICTORS:
        others = by_relevance(target, others)[:_MAX_PREDICTORS]
    return tuple(column.name for column in others)
