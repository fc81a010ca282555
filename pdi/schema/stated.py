"""Checking what a schema file says against the table that it is used with, before any work."""

from collections.abc import Mapping

import numpy as np

from pdi.config.schema_file import ColumnSchema, Scalar, Schema
from pdi.errors import InputError
from pdi.schema.cells import Cells
from pdi.schema.relations.dummies import OneOf, is_dummy
from pdi.schema.relations.formulas import parse_relation
from pdi.schema.relations.lookups import Lookup
from pdi.schema.relations.relation import Relation
from pdi.tables.sheet import suggestion
from pdi.tables.table import Kind, Table

_CALENDAR = (Kind.DATE, Kind.DATETIME)


def check(schema: Schema, table: Table, columns: Mapping[str, Cells]) -> None:
    for name, said in schema.columns.items():
        if not table.sheet.has(name):
            raise InputError(f"{schema.source} does not fit: {table.sheet.lacks(name)}")
        try:
            if name in columns:
                _check_column(said, columns[name])
                _check_conditions(said, name, table, columns)
        except InputError as error:
            raise InputError(f"in {schema.source}, for column {name!r}, {error}") from None
    relations(schema, table, columns)


def relations(schema: Schema, table: Table, columns: Mapping[str, Cells]) -> list[Relation]:
    parsed = []
    for formula in schema.relations or ():
        try:
            parsed.append(relation := parse_relation(formula))
            for name in relation.columns:
                if name not in columns:
                    raise InputError(f"does not fit: {_lacks(table, name)}")
                if isinstance(relation, OneOf):
                    if columns[name].column.kind is Kind.TEXT and not is_dummy(columns[name]):
                        raise InputError(f"needs yes and no, and {name!r} holds other text")
                elif columns[name].column.kind is Kind.TEXT and not isinstance(relation, Lookup):
                    raise InputError(f"needs numbers or dates, and {name!r} holds text")
        except InputError as error:
            raise InputError(f"in {schema.source}, the relation {formula!r} {error}") from None
    return parsed


def _check_column(said: ColumnSchema, cells: Cells) -> None:
    kind = cells.column.kind
    if kind is None:
        return
    if any(said.kind in alike and kind not in alike for alike in (_CALENDAR, (Kind.TIME,))):
        raise InputError(f"the kind is {said.kind!r}, but the table has {_example(cells)}")
    if kind is Kind.TEXT and (said.step or said.smallest_amount):
        raise InputError(f"a step or an amount needs numbers, but the table has {_example(cells)}")
    _check_scalars(cells, said.values, said.minimum, said.maximum)
    if said.step and cells.unit and abs(round(steps := said.step / cells.unit) / steps - 1) > 1e-9:
        raise InputError(f"a step of {said.step:g} is finer than the decimals of {_example(cells)}")


def _check_conditions(
    said: ColumnSchema, name: str, table: Table, columns: Mapping[str, Cells]
) -> None:
    for condition in said.applies_when or ():
        if condition.column == name:
            raise InputError("applies_when names the column itself")
        end = condition.before or condition.until
        for other in filter(None, (condition.column, end)):
            if other not in columns:
                raise InputError(f"applies_when does not fit: {_lacks(table, other)}")
            if end and not columns[other].numeric:
                raise InputError(f"applies_when needs numbers or dates, and {other!r} holds text")
        governor = columns[condition.column]
        if governor.column.kind is None:
            continue
        _check_scalars(governor, condition.listed, condition.minimum, condition.maximum)
        # A slip of the keyboard would otherwise leave the whole column empty.
        held = columns[name].known & governor.known
        listed = condition.values
        if listed and held.any() and not governor.among(governor.distinct, listed).any():
            hint = suggestion(str(listed[0]), governor.column.labels[:1000])
            raise InputError(f"no row has {listed[0]!r} in column {governor.name!r}{hint}")


def _check_scalars(
    cells: Cells, values: tuple[Scalar, ...] | None, low: Scalar | None, high: Scalar | None
) -> None:
    if not cells.numeric and (low, high) != (None, None):
        raise InputError(
            f"a range needs numbers or dates, and {cells.name!r} has {_example(cells)}"
        )
    for scalar in (*(values or ()), low, high):
        if scalar is not None and np.isnan(cells.value(scalar)):
            raise InputError(f"{scalar!r} is unlike {cells.name!r}, which has {_example(cells)}")
    if cells.value(low) > cells.value(high):
        raise InputError(f"the minimum {low} is above the maximum {high}")


def _example(cells: Cells) -> str:
    column = cells.column
    return f"values such as {column.labels[0] if cells.numeric else column.first_text()!r}"


def _lacks(table: Table, name: str) -> str:
    return f"{name!r} is an ID column" if table.sheet.has(name) else table.sheet.lacks(name)
