"""Bringing a filled table into line with its schema, whichever rule made the fills.

Only Bob's table and his fills are used, so nothing here is disclosed to Alice or asked of her.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Mask
from pdi.config.schema_file import Condition
from pdi.schema.cells import Cells
from pdi.schema.conditions import fails
from pdi.schema.draft import Draft, DraftColumn
from pdi.schema.inference import Inference
from pdi.schema.relations.equations import Equation
from pdi.schema.relations.lookups import Lookup
from pdi.schema.relations.orders import Order
from pdi.schema.relations.relation import Relation, keep, narrow
from pdi.schema.roles import Role
from pdi.tables.column import Values
from pdi.tables.notes import listed
from pdi.tables.table import Kind

_TELLING_BLANK = 0.1
"""If fewer of a column's blanks than this are gaps, a blank shows that it does not apply."""


@dataclass(frozen=True)
class Conformed:
    fills: Values
    removed: dict[str, int]
    """By column, how many fills were taken out because the column does not apply after all."""
    moved: dict[str, int]
    """By column, how many fills were given another value."""
    warnings: list[str]


def without_inapplicable(inference: Inference, fills: Values) -> Conformed:
    """Only take out the fills of cells that do not apply. Every other fill stays as it is."""
    draft = Draft(inference.columns, {}, fills)
    _remove_inapplicable(inference, draft)
    return _result(draft, fills, [])


def conform(inference: Inference, fills: Values, *, drawn: bool) -> Conformed:
    """The fills are either `drawn` at random or best guesses."""
    keys = {key.name: key for key in inference.constants.values()}
    columns = inference.columns | {name: Cells(key) for name, key in keys.items()}
    draft = Draft(columns, inference.domains, fills, drawn)
    for name in draft.given.keys() & inference.domains:
        draft[name].snap()
    constants = [Lookup((key.name, name)) for name, key in inference.constants.items()]
    relations = _merged(own for own in (*constants, *inference.relations) if _can_keep(own, draft))
    narrow(relations, draft, draft.given)
    _settle_governors(inference, draft)
    _remove_inapplicable(inference, draft)
    keep(relations, draft, _in_turn(relations, draft))
    for constant in (own for own in constants if own.columns[1] in draft.given):
        constant.adjust(constant.within(draft), 1)  # a subject's rows may have had other ranges
    _remove_inapplicable(inference, draft)  # a relation may have moved a governor
    return _result(draft, fills, relations)


def _can_keep(relation: Relation, draft: Draft) -> bool:
    """A column in which Bob has no value may turn out to hold text."""
    if draft.given.keys().isdisjoint(relation.columns):
        return False
    kinds = [own.cells.column.kind for own in relation.within(draft)]
    return None not in kinds and not (Kind.TEXT in kinds and isinstance(relation, Equation | Order))


def _merged(relations: Iterable[Relation]) -> list[Relation]:
    """Join the look-ups that have one key, since a filled key must suit them all."""
    merged: dict[object, Relation] = {}
    for own in relations:
        key = own.columns[0] if isinstance(own, Lookup) else own
        joined = isinstance(own, Lookup) and key in merged
        merged[key] = Lookup(merged[key].columns + own.columns[1:]) if joined else own
    return list(merged.values())


def _in_turn(relations: list[Relation], draft: Draft) -> list[str]:
    """Numbers come first and the most finely written last, since that can take any remainder.
    Of the other columns, keys come before what they determine."""
    computed = {n for own in relations if isinstance(own, Equation | Order) for n in own.columns}
    decided = {own.columns[0]: len(own.columns) for own in relations if isinstance(own, Lookup)}

    def turn(name: str) -> tuple[float, ...]:
        cells, domain = draft[name].cells, draft[name].domain
        if name not in computed or cells.column.categorical:
            return name not in computed, -decided.get(name, 0), -len(cells.distinct)
        step = np.diff(cells.distinct).min(initial=np.inf) if domain.values else domain.step
        return False, cells.deviation / (step or cells.unit or 1e-100)

    related = {name for own in relations for name in own.columns}
    return sorted((name for name in draft.given if name in related), key=turn)


def _settle_governors(inference: Inference, draft: Draft) -> None:
    """Where a governor is a gap, the cells that it governs say what its fill should be."""
    governed = [
        (draft[name], condition, draft[condition.column])
        for name, conditions in inference.conditions.items()
        for condition in conditions
        if not condition.empty and condition.column in draft.given
    ]
    for column, condition, governor in () if draft.drawn else governed:
        others = [own for own in inference.conditions[column.cells.name] if own is not condition]
        blank = ~column.known
        for other in others:
            blank = blank & ~fails(other, draft[other.column].cells, draft[other.column].values)
        _skip_where_blank(blank, condition, governor)
    for column, condition, governor in governed:
        wrong = column.known & governor.free & fails(condition, governor.cells, governor.values)
        governor.values[wrong] = _meeting(condition, governor.cells, governor.values[wrong])


def _skip_where_blank(blank: Mask, condition: Condition, governor: DraftColumn) -> None:
    """Someone who left both the smoking question and the cigarettes blank is probably no smoker.

    That fails where the two tend to be missing together, which shows as too many such rows.
    """
    cells, seen = governor.cells, blank & governor.known
    if not condition.listed or not seen.any() or not governor.free.any():
        return
    failing = fails(condition, cells, governor.values)
    usual, gaps = np.mean(blank[governor.known]), blank[governor.free]
    together = gaps.mean() > usual + 2 * np.sqrt(usual * (1 - usual) / len(gaps))
    if np.mean(~failing[seen]) < _TELLING_BLANK and not together:
        commonest = np.argmax(cells.counts * fails(condition, cells, cells.distinct))
        governor.values[blank & governor.free & ~failing] = cells.distinct[commonest]


def _meeting(condition: Condition, cells: Cells, values: Floats) -> Floats | float:
    """Return the closest values within a condition's range, or the commonest that it allows."""
    if not condition.listed:
        low, high = cells.value(condition.minimum), cells.value(condition.maximum)
        return np.asarray(np.fmin(np.fmax(values, low), high))
    allowed = ~fails(condition, cells, cells.distinct)
    return float(cells.distinct[np.argmax(cells.counts * allowed)]) if allowed.any() else values


def _remove_inapplicable(inference: Inference, draft: Draft) -> None:
    """A fill stays only if its row is now known to meet all the column's conditions."""
    while due := {
        name: rows
        for name in draft.given.keys() & inference.conditions
        if (rows := draft[name].filled & _unmet(inference, draft, name)).any()
    }:
        for name, rows in due.items():
            draft[name].fix(rows, np.nan)


def _unmet(inference: Inference, draft: Draft, name: str) -> Mask:
    unmet = np.zeros_like(draft[name].known)
    for condition in inference.conditions[name]:
        governor = draft[condition.column]
        if condition.empty:
            # A row with no value from either of two forms belongs to neither.
            rival = any(own.empty for own in inference.conditions.get(condition.column, ()))
            unmet |= governor.present if rival else governor.known
        else:
            # Blanks that inherit their governor's skip were never asked for. Where the governor
            # is skipped and they were, the table has shown that the column applies regardless.
            skipped = inference.ruled_out.get(condition.column, governor.known)
            unmet |= fails(condition, governor.cells, governor.values)
            unmet |= ~governor.present & ~skipped & (governor.cells.role is not Role.FLAG)
    return unmet


def _result(draft: Draft, given: Values, relations: list[Relation]) -> Conformed:
    fills, removed, moved, broken = dict(given), {}, {}, []
    for name, column in draft.items():
        index = column.cells.column.index
        fills.update(((row, index), value) for row, value in column.changes().items())
        gone = np.flatnonzero(~column.present & ~np.isnan(column.original))
        for row in gone.tolist():
            del fills[row, index]
        removed[name], moved[name] = len(gone), int(column.moved.sum())
    for relation in relations:
        part = relation.within(draft)
        if count := int(np.any([own.filled for own in part], axis=0)[relation.broken(part)].sum()):
            broken.append(f"'{relation}' in {count:,} row{'s' * (count > 1)}")
    warning = "no fills were found that keep all relations at once; these do not hold: "
    return Conformed(fills, removed, moved, [warning + listed(broken)] * bool(broken))
