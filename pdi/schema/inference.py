"""All that is known about a table: what its schema file says, and what is inferred of the rest."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from pdi.arrays import Mask, Rows
from pdi.config.schema_file import ColumnSchema, Condition, Schema
from pdi.config.values import tidy
from pdi.schema import stated
from pdi.schema.cells import Cells
from pdi.schema.conditions import ruled_out
from pdi.schema.domains import Domain, find_domain
from pdi.schema.nominal import NominalFinder
from pdi.schema.relations.dummies import find_dummies
from pdi.schema.relations.equation_search import find_equations
from pdi.schema.relations.lookups import find_lookups
from pdi.schema.relations.orders import find_orders
from pdi.schema.relations.relation import Relation
from pdi.schema.roles import Role, flags
from pdi.schema.skips import SkipFinder, Support
from pdi.schema.sparse import may_mean_none
from pdi.tables.persons import constant_columns, subjects_of
from pdi.tables.table import Column, Table

RARE_CODES, MOSTLY_BLANK = "codes that seldom recur", "mostly blank"
_UNSAID = ColumnSchema()


@dataclass(frozen=True)
class Inference:
    """Each part is worked out when it is first asked for."""

    table: Table
    exclude: Collection[str] = ()
    asked: Collection[str] = ()
    """The columns that the user wants filled, whatever is inferred of their blanks."""
    literal: bool = False
    """Whether the values must be taken as they are written, as the paper's rule takes them."""
    schema: Schema = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "schema", self.table.sheet.reading.schema or Schema())
        stated.check(self.schema, self.table, self.columns)

    def said(self, name: str) -> ColumnSchema:
        return self.schema.columns.get(name, _UNSAID)

    @functools.cached_property
    def columns(self) -> dict[str, Cells]:
        """Also the excluded ones, which a stated condition or relation may name."""
        columns = {name: Cells(column) for name, column in self.table.columns.items()}
        ticked = () if self.literal else flags(self.table.columns.values())
        for name, cells in columns.items():
            if (kind := self.said(name).kind) in tuple(Role):
                cells.role = Role(kind)
            elif not self.may_guess_kind(name):
                cells.role = None
            elif name in ticked and not cells.role and name not in self.asked:
                cells.role = Role.FLAG
        for name in (name for name in self._used if self.may_guess_kind(name) and not self.literal):
            cells, wanted = columns[name], name in self.asked
            if self._nominal.are_nominal(cells) or (wanted and self._nominal.are_rare_codes(cells)):
                columns[name] = Cells(replace(cells.column, coded=True))
        return columns

    @functools.cached_property
    def _nominal(self) -> NominalFinder:
        return NominalFinder(list(self._used.values()), self._subjects, self._independent_share)

    @functools.cached_property
    def unfilled(self) -> dict[str, str]:
        """The columns that are learnt from but whose blanks stay empty, each with the reason."""
        found = {}
        for name, cells in self.used.items():
            said, support = self.said(name), self.supports.get(name)
            if name in self.asked:
                continue
            if said.leave_empty:
                found[name] = said.leave_empty
            elif support is None or self.literal or not self.schema.infer:
                continue
            elif self.may_guess_kind(name) and self._nominal.are_rare_codes(cells):
                found[name] = RARE_CODES
            elif said.applies_when is not None or support.recorded_when:
                continue
            elif may_mean_none(cells, self.applies(name), self.used.values()):
                found[name] = MOSTLY_BLANK
        return found

    def applies(self, name: str) -> Mask:
        """Where a governor is blank, it is not yet settled whether the column applies."""
        rows = ~self.ruled_out.get(name, np.zeros(self.table.rows, bool))
        for own in self.conditions.get(name, ()):
            if not (own.empty or own.before or own.until):
                rows &= self.columns[own.column].known
        return rows

    def may_guess_kind(self, name: str) -> bool:
        reading = self.table.sheet.reading
        told = name in map(tidy, (*reading.numeric, *reading.categorical))
        return self.schema.infer and not told and self.said(name).kind is None

    @functools.cached_property
    def _used(self) -> dict[str, Column]:
        return {
            name: column
            for name, column in self.table.columns.items()
            if name not in self.exclude and not self.said(name).exclude
        }

    @functools.cached_property
    def used(self) -> dict[str, Cells]:
        return {name: self.columns[name] for name in self._used}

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
                finder = finder or SkipFinder(self.used, self._subjects, self._independent_share)
                found[cells.name] = own = finder.support(cells)
                if cells.name in self.asked and not self.literal:
                    found[cells.name] = Support((), own.applies_when + own.recorded_when)
        return {name: found[name] for name in self.used if name in found}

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
            listed = said.keys() & {"values", "step"}
            found = (
                find_domain(cells, self._independent_share)
                if self.schema.infer and not listed
                else Domain()
            )
            if domain := replace(found, **said):
                domains[name] = domain
        return domains

    @functools.cached_property
    def relations(self) -> list[Relation]:
        if self.schema.relations is not None or not self.schema.infer:
            return stated.relations(self.schema, self.table, self.columns)
        columns = list(self.used.values())
        share = self._independent_share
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
        return constant_columns(self.with_columns(self.used))

    def with_columns(self, columns: Mapping[str, Cells]) -> Table:
        return replace(self.table, columns={name: own.column for name, own in columns.items()})

    @functools.cached_property
    def _subjects(self) -> Rows | None:
        return subjects_of(replace(self.table, columns=self._used))

    @functools.cached_property
    def _independent_share(self) -> float:
        """The rows of one subject tend to be alike, so they count as one."""
        return 1.0 if self._subjects is None else len(np.unique(self._subjects)) / self.table.rows
