"""Each party's side of the horizontal split, apart from the messages between them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Rows
from pdi.rules.posterior.chain import Chain, Helper
from pdi.rules.posterior.design import CONSTANT
from pdi.rules.posterior.horizontal import absent, basis, slopes
from pdi.rules.posterior.horizontal.basis import Basis, Coding, Scale
from pdi.rules.posterior.sampler import (
    Drawn,
    Sampler,
    by_relevance,
    is_scarce,
    scarcity_warning,
    values_of,
)
from pdi.rules.posterior.variables import Variable
from pdi.tables.table import Column, Kind, Table

_MAX_ALICE_ROWS = 20_000
_MAX_PREDICTORS = 32


@dataclass(frozen=True)
class Request:
    """What Bob asks for, once he knows her codings."""

    predictors: Mapping[str, Sequence[str]]
    """For each column to fill, from the plan."""
    comparable: Sequence[str]
    """The columns that the parties code alike."""
    absent: Sequence[str]
    """The columns to fill of which he has next to no values."""


@dataclass(frozen=True)
class Summary:
    regressions: Mapping[str, slopes.Regression]
    descriptions: Mapping[str, absent.Description]


class AliceSide:
    def __init__(self, table: Table, categorical: Collection[str], min_neighbours: int) -> None:
        """`table` has the columns that Bob named, and `categorical` are the categories at his
        site."""
        rows = np.sort(np.random.default_rng(0).permutation(table.rows)[:_MAX_ALICE_ROWS])
        self._columns = {name: _some_rows(column, rows) for name, column in table.columns.items()}
        self._rows, self._categorical, self._minimum = len(rows), categorical, min_neighbours

    def codings(self, names: Sequence[str]) -> dict[str, Coding]:
        codings: dict[str, Coding] = {}
        group = basis.min_group(self._minimum)
        for name in names:
            column = self._columns[name]
            if name in self._categorical or column.numbers is None:
                if len(labels := basis.common_labels(column, basis.MAX_LABELS, group)) > 1:
                    codings[name] = labels
            elif scale := basis.scale_of(values_of(column), group):
                codings[name] = scale
        return codings

    def summary(self, codings: Mapping[str, Coding], request: Request) -> Summary:
        codings = {name: codings[name] for name in request.comparable}
        columns = [self._columns[name] for name in codings]
        variables = [
            Variable.of(name, values_of(column), categorical=not isinstance(codings[name], Scale))
            for name, column in zip(codings, columns, strict=True)
        ]
        # She fills her own gaps first. Her seed is fixed, so that asking again tells nothing new.
        chain = Chain(variables, self._rows)
        next(chain.draws(np.random.default_rng(0)))
        common, regressions, descriptions = Basis(codings, columns, chain.design), {}, {}
        inputs = common.features(
            range(len(common.owners)), np.arange(self._rows if request.absent else 0)
        )
        for name, planned in request.predictors.items():
            predictors = [other for other in planned if other in codings and other != name]
            column = self._columns[name]
            if name in request.absent:
                allowed = [f for other in predictors for f in common.blocks[other]]
                allowed = [*range(len(common.owners), len(inputs)), *allowed]
                categorical = column.categorical or name in self._categorical
                if found := absent.describe(
                    column, inputs, allowed, self._minimum, categorical=categorical
                ):
                    descriptions[name] = found
                    inputs = absent.with_statistics(inputs, found, found.levels.levels(column))
            elif name in codings and (
                fitted := slopes.regression(common, chain.design, name, predictors, self._minimum)
            ):
                regressions[name] = fitted
        return Summary(regressions, descriptions)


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


class BobSide:
    def __init__(
        self, table: Table, predictors: Mapping[str, Sequence[str]], *, hide_query: bool
    ) -> None:
        """`predictors` are the plan's, for each column to fill."""
        self._table, self._predictors = table, predictors
        self.warnings: list[str] = []
        used = {*predictors, *(name for names in predictors.values() for name in names)}
        columns = [column for column in table.columns.values() if column.name in used]
        # That a column has few values would tell of its gaps, but Alice knows which are empty.
        self.absent = [
            name
            for name in predictors
            if not table.columns[name].labels or (not hide_query and is_scarce(table.columns[name]))
        ]
        self.names = [c.name for c in columns if c.labels and c.name not in self.absent]
        """The columns that he would like to compare."""
        self.categorical = [
            column.name for column in columns if column.labels and column.categorical
        ]

    def labels(self, name: str) -> list[str]:
        return basis.common_labels(self._table.columns[name], basis.MAX_BOB_LABELS)

    def request(self, codings: Mapping[str, Coding]) -> Request:
        comparable = [name for name, coding in codings.items() if self._agrees(name, coding)]
        return Request(self._predictors, comparable, self.absent)

    def _agrees(self, name: str, coding: Coding) -> bool:
        column = self._table.columns[name]
        if isinstance(coding, Scale):
            own = basis.scale_of(values_of(column), 1 + (column.known.sum() >= 100))
            if own is None or own.resembles(coding):
                return own is not None
            cause = (
                f"is about {own.centre:g} ± {own.spread:g} here, but {coding.centre:g} ± "
                f"{coding.spread:g} at Alice (in another unit?)"
            )
        elif 2 * sum(label is not None for label in coding) >= min(len(coding), len(column.labels)):
            return True
        else:
            cause = "has mostly other labels at Alice"
        self.warnings.append(f"column {name!r} {cause}, so the draws do not use her values of it")
        return False

    def sampler(self) -> Sampler:
        return Sampler(self._table, self._predictors, self.names)

    def draws(
        self,
        sampler: Sampler,
        codings: Mapping[str, Coding],
        summary: Summary,
        kinds: Mapping[str, Kind | None],
        effective_rows: int | None,
        random: np.random.Generator,
    ) -> Iterator[Drawn]:
        """Yield filled tables without end. `codings` are those of the comparable columns, and
        `effective_rows` what Alice's table is worth if it has noise."""
        common = Basis(codings, sampler.columns, sampler.chain.design)
        worth = effective_rows or np.iinfo(np.int64).max
        self._borrow(sampler, common, summary.regressions, worth)
        usable = self._usable(summary.descriptions)
        self.warnings += [
            scarcity_warning(c) for c in sampler.targets if is_scarce(c) and c.name not in usable
        ]
        known = {
            n: d.levels.levels(self._table.columns[n]) for n, d in summary.descriptions.items()
        }
        for _ in sampler.chain.draws(random):
            drawn, rows = sampler.texts(), np.arange(self._table.rows if known else 0)
            inputs = common.features(range(len(common.owners)), rows)
            for name, description in summary.descriptions.items():
                column, her_rows = self._table.columns[name], min(description.rows, worth)
                levels = absent.draw(description, known[name], inputs, her_rows, random)
                inputs = absent.with_statistics(inputs, description, levels)
                if name in usable:
                    kind = kinds[name] or Kind.NUMBER
                    drawn[name] = description.levels.drawn(
                        column, kind, levels[column.gaps], random
                    )
            yield drawn

    def _borrow(
        self,
        sampler: Sampler,
        common: Basis,
        regressions: Mapping[str, slopes.Regression],
        worth: int,
    ) -> None:
        chain, helpers = sampler.chain, dict[int, Helper]()
        interactions = []
        for name, hers in regressions.items():
            if (place := sampler.places[name]) not in chain.models:
                continue
            borrowing = slopes.Borrowing(common, chain.models[place], hers, min(hers.rows, worth))
            if borrowing.share:
                helpers[place] = borrowing
                products = [term for term in hers.terms if term[1] != CONSTANT]
                interactions += [(common.blocks[name][0], *term) for term in products]
            elif borrowing.conflicts:
                self.warnings.append(
                    f"column {name!r} depends on the others quite differently at Alice (is one in "
                    "another unit?), so its draws rest on Bob's rows alone"
                )
        own = (
            [_counterpart(chain, common, feature) for feature in found] for found in interactions
        )
        chain.admit((first, second, third) for first, second, third in own)
        chain.helpers = helpers

    def _usable(self, descriptions: Mapping[str, absent.Description]) -> list[str]:
        usable = []
        for name in self.absent:
            column = self._table.columns[name]
            if name not in descriptions:
                if not column.labels:
                    self.warnings.append(
                        f"column {name!r} stays empty: it has no value here, and Alice's are too "
                        "few or too varied to describe without disclosing them"
                    )
            elif not absent.fits(descriptions[name], column):
                self.warnings.append(
                    f"column {name!r} has quite other values at Alice (in another unit?), so the "
                    "draws do not use hers"
                )
            else:
                usable.append(name)
                if not column.labels:
                    self.warnings.append(
                        f"column {name!r} has no value here, so its draws follow Alice's model, "
                        "and intervals do not allow for a difference between the sites"
                    )
        return usable


def _counterpart(chain: Chain, common: Basis, feature: int) -> int:
    """Return the feature of Bob's design that is most like one of the common basis."""
    design, column = chain.design, common.owners[feature]
    rows, start = np.flatnonzero(design.variables[column].known), design.blocks[column].start
    own = design.features[start : start + design.variables[column].leading, rows]
    return (
        start + int(np.abs(own @ common.features([feature], rows)[0]).argmax())
        if len(own)
        else CONSTANT
    )


def chosen_predictors(target: Column, columns: Sequence[Column]) -> tuple[str, ...]:
    """Return the names of the other columns or, if they are too many, of the most relevant."""
    others = [column for column in columns if column.name != target.name]
    if len(others) > _MAX_PREDICTORS:
        others = by_relevance(target, others)[:_MAX_PREDICTORS]
    return tuple(column.name for column in others)
