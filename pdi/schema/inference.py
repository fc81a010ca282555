"""All that is known about a table: what its schema file says, and what is inferred of the rest."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, fields, replace

import numpy as np

from pdi.arrays import Mask
from pdi.config.schema_file import ColumnSchema, Condition, Schema
from pdi.schema import stated
from pdi.schema.associations import Associations
from pdi.schema.blanks import Doubt, doubt
from pdi.schema.cells import Cells
from pdi.schema.conditions import failing, ruled_out
from pdi.schema.domains import Domain, find_domain
from pdi.schema.nominal import are_nominal, seldom_recur
from pdi.schema.relations.dummies import find_dummies
from pdi.schema.relations.equation_search import find_equations
from pdi.schema.relations.lookups import find_lookups
from pdi.schema.relations.orders import find_orders
from pdi.schema.relations.relation import Relation
from pdi.schema.roles import Role, flags
from pdi.schema.skips import SkipFinder, Support
from pdi.tables.persons import constant_columns, subjects_of
from pdi.tables.table import Column, Table

MAY_MEAN_NONE = "may mean none"


@dataclass(frozen=True)
class Inference:
    """Each part is worked out when it is first asked for."""

    table: Table
    exclude: Collection[str] = ()
    asked: Collection[str] = ()
    """The columns that the user wants filled, whatever is inferred of their blanks."""
    literal: bool = False
    """Whether the values must be taken as they are written, as the paper's rule takes them."""

    @property
    def schema(self) -> Schema:
        return self.table.sheet.reading.schema or Schema()

    def said(self, name: str) -> ColumnSchema:
        return self.schema.columns.get(name, ColumnSchema())

    @functools.cached_property
    def columns(self) -> dict[str, Cells]:
        """Also the excluded ones, which a stated condition or relation may name."""
        columns = {name: Cells(column) for name, column in self.table.columns.items()}
        ticked = () if self.literal else flags(self.table.columns.values())
        for name, cells in columns.items():
            wanted = name in self.asked
            if (kind := self.said(name).kind) in tuple(Role):
                cells.role = Role(kind)
            elif not self._may_guess_kind(name):
                cells.role = None
            elif name in ticked and not cells.role and not wanted:
                cells.role = Role.FLAG
            elif not (self.literal or cells.role):
                if are_nominal(cells, self._rest):
                    cells.column = replace(cells.column, coded=True)
                if not wanted and seldom_recur(cells):
                    cells.role = Role.IDENTIFIER
        return columns

    def _may_guess_kind(self, name: str) -> bool:
        reading = self.table.sheet.reading
        told = name in (*reading.numeric, *reading.categorical)
        return self.schema.infer and not told and self.said(name).kind is None

    @functools.cached_property
    def _rest(self) -> Associations:
        """The columns that are not excluded, as evidence about each other."""
        kept = {
            name: column
            for name, column in self.table.columns.items()
            if name not in self.exclude and not self.said(name).exclude
        }
        subjects = subjects_of(replace(self.table, columns=kept))
        return Associations(list(kept.values()), subjects, self.table.rows)

    @functools.cached_property
    def used(self) -> dict[str, Cells]:
        return {column.name: self.columns[column.name] for column in self._rest.columns}

    @functools.cached_property
    def supports(self) -> dict[str, Support]:
        """A column whose empty cells were already decided, as in an evaluation, gets none."""
        found, finder = {}, None
        for cells in sorted(self.used.values(), key=lambda cells: -len(cells.observed)):
            if cells.role or cells.column.left_empty is not None:
                continue
            if (said := self.said(cells.name).applies_when) is not None:
                found[cells.name] = Support(said)
            elif self.schema.infer and not cells.known.all():
                finder = finder or SkipFinder(self.used, self._rest, literal=self.literal)
                found[cells.name] = own = finder.support(cells)
                if cells.name in self.asked and not self.literal:
                    found[cells.name] = Support((), own.applies_when + own.recorded_when)
        return {name: found[name] for name in self.used if name in found}

    @functools.cached_property
    def doubts(self) -> dict[str, Doubt]:
        """The columns whose blanks may not be gaps, though neither a group nor the user says so."""
        found = {}
        for name, support in self.supports.items():
            if name in self.asked or self.said(name).applies_when is not None:
                continue
            # Where a governor is blank, it is not yet settled whether the column applies.
            rows = ~self.ruled_out.get(name, np.zeros(self.table.rows, bool))
            for own in support.applies_when:
                rows &= self.columns[own.column].known | own.empty
            for own in support.recorded_when:
                rows &= ~failing(own, self.columns)
            if doubted := doubt(self.used[name], rows, self._rest):
                found[name] = doubted
        return found

    @functools.cached_property
    def unfilled(self) -> dict[str, str]:
        """The columns that are learnt from but whose blanks stay empty, each with the reason."""
        doubted = {} if self.literal else self.doubts
        found = {name: MAY_MEAN_NONE for name, own in doubted.items() if own.stays_empty}
        found |= {name: own for name in self.used if (own := self.said(name).leave_empty)}
        return {name: reason for name, reason in found.items() if name not in self.asked}

    @functools.cached_property
    def conditions(self) -> dict[str, tuple[Condition, ...]]:
        return {name: own.applies_when for name, own in self.supports.items() if own.applies_when}

    @functools.cached_property
    def ruled_out(self) -> dict[str, Mask]:
        return ruled_out(self.columns, self.conditions)

    @functools.cached_property
    def domains(self) -> dict[str, Domain]:
        domains = {}
        for name, cells in self.used.items():
            said = {own.name: getattr(self.said(name), own.name) for own in fields(Domain)}
            said = {key: value for key, value in said.items() if value is not None}
            guessed = self.schema.infer and not said.keys() & {"values", "step"}
            found = find_domain(cells, self._rest.share) if guessed else Domain()
            if domain := replace(found, **said):
                domains[name] = domain
        return domains

    @functools.cached_property
    def relations(self) -> list[Relation]:
        if self.schema.relations is not None or not self.schema.infer:
            return stated.relations(self.schema, self.table, self.columns)
        columns, share = list(self.used.values()), self._rest.share
        relations: list[Relation] = []
        for found in (
            find_equations(columns),
            find_dummies(columns, share),
            find_lookups(columns, share),
            find_orders(columns),
        ):
            tied = {frozenset(own.columns) for own in relations}  # a weaker tie would add nothing
            relations += [own for own in found if frozenset(own.columns) not in tied]
        return relations

    @functools.cached_property
    def constants(self) -> dict[str, Column]:
        """The columns that never change within the rows of one ID."""
        columns = {column.name: column for column in self._rest.columns}
        return constant_columns(replace(self.table, columns=columns))
