"""Each party's side of the horizontal split, apart from the messages between them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Rows
from pdi.models.chances import draw_levels
from pdi.rules.posterior.chain import Chain, Helper
from pdi.rules.posterior.design import CONSTANT, Term
from pdi.rules.posterior.horizontal import basis, levels
from pdi.rules.posterior.horizontal.basis import Basis, Coding, Scale
from pdi.rules.posterior.horizontal.description import Description, describe
from pdi.rules.posterior.horizontal.transfer import Adapted, Borrowing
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
_MAX_HINTS = 8


@dataclass(frozen=True)
class Request:
    """What Bob asks for, once he knows her codings."""

    predictors: Mapping[str, Sequence[str]]
    """For each column to fill, from the plan."""
    comparable: Sequence[str]
    """The columns that the parties code alike."""
    absent: Sequence[str]
    """The columns to fill of which he has next to no values."""


class AliceSide:
    def __init__(self, table: Table, categorical: Collection[str], min_neighbours: int) -> None:
        """`table` has the columns that Bob named, and `categorical` are the categories at his
        site."""
        rows = np.random.default_rng(0).permutation(table.rows)[:_MAX_ALICE_ROWS]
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

    def descriptions(
        self, codings: Mapping[str, Coding], request: Request
    ) -> dict[str, Description]:
        codings = {name: codings[name] for name in request.comparable}
        columns = [self._columns[name] for name in codings]
        variables = [
            Variable.of(name, values_of(column), categorical=not isinstance(codings[name], Scale))
            for name, column in zip(codings, columns, strict=True)
        ]
        # She fills her own gaps first. Her seed is fixed, so that asking again tells nothing new.
        chain = Chain(variables, self._rows)
        next(chain.draws(np.random.default_rng(0)))
        common, descriptions, earlier = Basis(codings, columns, chain.design), {}, list[str]()
        for name, planned in request.predictors.items():
            absent = name in request.absent
            if not (absent or name in codings) or not (
                own := self._levels(name, codings.get(name))
            ):
                continue
            # Bob draws the absent columns last, each given those before it.
            predictors = [
                *earlier[-_MAX_PREDICTORS:] * absent,
                *(n for n in planned if n in codings and n != name),
            ]
            of_rows = own.of_rows(self._columns[name])
            if found := describe(own, of_rows, common, predictors, self._minimum):
                descriptions[name] = found
                if absent:
                    common.add(found.as_predictor(name, of_rows))
                    earlier.append(name)
        return descriptions

    def _levels(self, name: str, coding: Coding | None) -> levels.Levels | None:
        column, group = self._columns[name], basis.min_group(self._minimum)
        if coding is not None and not isinstance(coding, Scale):
            return levels.Labels(coding)
        if coding is None and (column.categorical or name in self._categorical):
            return levels.named_labels(column, group)
        return levels.intervals(column, group)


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
            own = basis.scale_of(values_of(column), 1 + (column.known.sum() >= 8))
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
        descriptions: Mapping[str, Description],
        kinds: Mapping[str, Kind | None],
        informative_rows: int,
        random: np.random.Generator,
    ) -> Iterator[Drawn]:
        """Yield filled tables without end. `codings` are those of the comparable columns, and
        `informative_rows` what Alice's table is worth, which is less if it has noise."""
        design = sampler.chain.design
        common = Basis(codings, sampler.columns, design)
        sampler.chain.helpers = dict(self._helpers(sampler, common, descriptions, informative_rows))
        absent = {name: own for name, own in descriptions.items() if name in self.absent}
        usable = [name for name in self.absent if self._can_use(name, absent.get(name))]
        self.warnings += [
            scarcity_warning(c) for c in sampler.targets if is_scarce(c) and c.name not in usable
        ]
        known = {
            name: own.levels.of_rows(self._table.columns[name]) for name, own in absent.items()
        }
        current = {name: own.copy() for name, own in known.items()}
        for name, hers in absent.items():
            common.add(hers.as_predictor(name, current[name]))
        for drawn in sampler.draws(random):
            for name in usable:
                hers, column, rows = (
                    absent[name],
                    self._table.columns[name],
                    np.flatnonzero(known[name] >= 0),
                )
                worth = min(hers.rows, informative_rows)
                model = Adapted(hers, worth, common, design, rows, known[name][rows], [], [])
                found = draw_levels(model.logits(model.drawn(random), column.gaps), random)
                current[name][column.gaps] = found
                drawn[name] = hers.levels.drawn(column, kinds[name] or Kind.NUMBER, found, random)
            yield drawn

    def _helpers(
        self,
        sampler: Sampler,
        common: Basis,
        descriptions: Mapping[str, Description],
        informative_rows: int,
    ) -> Iterator[tuple[int, Helper]]:
        chain = sampler.chain
        for name, hers in descriptions.items():
            if name in self.absent or (own := chain.models.get(sampler.places[name])) is None:
                continue
            predictors = {sampler.places[n] for n in self._predictors[name] if n in common.blocks}
            worth, column = min(hers.rows, informative_rows), self._table.columns[name]
            borrowing = Borrowing(hers, worth, common, predictors, chain.design, own, column)
            if borrowing.share:
                yield own.column, borrowing.contribution
                # In a skewed column's model, a product mostly just corrects the shape.
                if own.variable.leading == 1 and not own.variable.bend:
                    own.adopt(*_hints(sampler, common, hers))
            elif borrowing.conflicts:
                self.warnings.append(
                    f"column {name!r} depends on the others quite differently at Alice (is one in "
                    "another unit?), so its draws rest on Bob's rows alone"
                )

    def _can_use(self, name: str, hers: Description | None) -> bool:
        """Whether a column of which Bob has next to no values can be drawn from Alice's model."""
        column = self._table.columns[name]
        if hers and levels.covered(hers.levels, column) < 0.5:
            self.warnings.append(
                f"column {name!r} has quite other values at Alice (in another unit?), so the "
                "draws do not use hers"
            )
            return False
        if hers and not column.labels:
            self.warnings.append(
                f"column {name!r} has no value here, so its draws follow Alice's model, and "
                "intervals do not allow for a difference between the sites"
            )
        elif not column.labels:
            self.warnings.append(
                f"column {name!r} stays empty: it has no value here, and Alice's are too few or "
                "too varied to describe without disclosing them"
            )
        return hers is not None


def _hints(sampler: Sampler, common: Basis, hers: Description) -> tuple[list[Term], list[Term]]:
    """If her model has an interaction, which his rows may be too few to find, return its first
    terms beyond plain slopes: those for the column's mean, and those for its variance."""

    def his(term: Term) -> Term:
        found = sorted(_counterpart(sampler, common, f) for f in term if f != CONSTANT)
        return found[0], found[-1] if len(found) > 1 else CONSTANT

    if all(right in (CONSTANT, left) for left, right in hers.terms):
        return [], []
    slopes = [(statistic, hers.terms[term]) for statistic, term in hers.model.slopes.T]
    further = [(s, term) for s, term in slopes if s or term[1] != CONSTANT][:_MAX_HINTS]
    square = len(hers.model.statistics) - 1
    return (
        [his(term) for statistic, term in further if statistic == 0],
        [his(term) for statistic, term in further if statistic == square > 0],
    )


def _counterpart(sampler: Sampler, common: Basis, feature: int) -> int:
    """Return the feature of Bob's design that is most like one of the common basis."""
    design, column = sampler.chain.design, sampler.places[common.owner(feature)]
    rows, start = np.flatnonzero(design.variables[column].known), design.blocks[column].start
    own = design.features[start : start + design.variables[column].leading, rows]
    likeness = np.abs(own @ common.terms([(feature, CONSTANT)], rows)[0])
    return start + int(likeness.argmax()) if len(own) else CONSTANT


def chosen_predictors(target: Column, columns: Sequence[Column]) -> tuple[str, ...]:
    """Return the names of the other columns or, if they are too many, of the most relevant."""
    others = [column for column in columns if column.name != target.name]
    if len(others) > _MAX_PREDICTORS:
        others = by_relevance(target, others)[:_MAX_PREDICTORS]
    return tuple(column.name for column in others)
