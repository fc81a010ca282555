"""Bringing a filled table into line with its schema, whichever rule made the fills.

Only Bob's table and his fills are used, so nothing here is disclosed to Alice or asked of her.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Mask, Rows
from pdi.config.schema_file import Condition
from pdi.schema.conditions import fails
from pdi.schema.draft import Draft, DraftColumn
from pdi.schema.inference import Inference
from pdi.schema.relations.dummies import OneOf
from pdi.schema.relations.equations import Equation
from pdi.schema.relations.lookups import Lookup
from pdi.schema.relations.orders import Order, keep_orders
from pdi.schema.relations.relation import Relation
from pdi.schema.roles import Role
from pdi.tables.column import Values
from pdi.tables.persons import per_person
from pdi.tables.table import Kind

_TELLING_BLANK = 0.1
"""If fewer of a column's blanks than this are gaps, a blank shows that it does not apply."""
_LISTED = 3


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
    return Conformed(draft.fills(), draft.removed(), {}, [])


def conform(inference: Inference, fills: Values, *, estimates: bool) -> Conformed:
    """`estimates` says that the fills are best guesses, and not random draws."""
    agreed = _per_subject(inference, fills)
    draft = Draft(inference.columns, inference.domains, agreed, estimates=estimates)
    for name in filter(draft.has_fills, inference.domains):
        column = draft[name]
        values = column.values[column.free]
        if estimates:
            values = column.domain.with_zeros(column.cells, values)
        column.move(column.free, column.snapped(values))
    for name, rows in _known_for_subject(inference, fills).items():
        draft[name].fix(rows, draft[name].original[rows])
    relations = [own for own in inference.relations if _can_keep(own, draft)]
    _deduce(relations, draft)
    _narrow(relations, draft)
    _settle_governors(inference, draft)
    _remove_inapplicable(inference, draft)
    _keep(relations, draft)
    _remove_inapplicable(inference, draft)  # a relation may have moved a governor
    removed, conformed = draft.removed(), draft.fills()
    if (agreed := _per_subject(inference, conformed)) != conformed:
        conformed, draft = agreed, Draft(inference.columns, inference.domains, agreed)
    names = {cells.column.index: name for name, cells in inference.used.items()}
    moved = Counter(names[cell[1]] for cell, _ in conformed.items() - fills.items())
    return Conformed(conformed, removed, dict(moved), _about_broken(relations, draft))


def _per_subject(inference: Inference, fills: Values) -> Values:
    """Give all of a subject's fills in a constant column one value, and fill nothing more."""
    if not inference.constants:
        return fills
    constant = {name: inference.columns[name] for name in inference.constants}
    agreed = per_person(inference.with_columns(constant), fills)
    return {cell: agreed[cell] for cell in fills}


def _known_for_subject(inference: Inference, fills: Values) -> dict[str, Rows]:
    """Return, by column, the gaps whose value stands in another row of the same subject."""
    names = {inference.columns[name].column.index: name for name in inference.constants}
    rows = defaultdict(list)
    if names:
        for (row, index), value in _per_subject(inference, dict.fromkeys(fills, "")).items():
            if value != "":
                rows[names[index]].append(row)
    return {name: np.array(own) for name, own in rows.items()}


def _narrow(relations: list[Relation], draft: Draft) -> None:
    for relation in relations:
        if isinstance(relation, Lookup):
            relation.narrow(draft)


def _can_keep(relation: Relation, draft: Draft) -> bool:
    """A column in which Bob has no value may turn out to hold text."""
    if not any(map(draft.has_fills, relation.columns)):
        return False
    kinds = [draft[name].cells.column.kind for name in relation.columns]
    return None not in kinds and (isinstance(relation, Lookup | OneOf) or Kind.TEXT not in kinds)


def _settle_governors(inference: Inference, draft: Draft) -> None:
    """Where a governor is a gap, the cells that it governs say what its fill should be."""
    governed = [
        (draft[name], condition, draft[condition.column])
        for name, conditions in inference.conditions.items()
        for condition in conditions
        if not condition.empty and draft.has_fills(condition.column)
    ]
    for column, condition, governor in governed if draft.estimates else ():
        others = [own for own in inference.conditions[column.cells.name] if own is not condition]
        blank = ~column.known
        for other in others:
            blank = blank & ~fails(other, draft[other.column].cells, draft[other.column].values)
        _skip_where_blank(blank, condition, governor)
    for column, condition, governor in governed:
        wrong = column.known & governor.free & fails(condition, governor.cells, governor.values)
        governor.move(wrong, _meeting(condition, governor, governor.values[wrong]))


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
        governor.move(blank & governor.free & ~failing, cells.distinct[commonest])


def _meeting(condition: Condition, governor: DraftColumn, values: Floats) -> Floats | float:
    """Return the closest values within a condition's range, or the commonest that it allows."""
    cells = governor.cells
    if not condition.listed:
        low, high = cells.value(condition.minimum), cells.value(condition.maximum)
        return np.asarray(np.fmin(np.fmax(values, low), high))
    allowed = ~fails(condition, cells, cells.distinct)
    return float(cells.distinct[np.argmax(cells.counts * allowed)]) if allowed.any() else values


def _remove_inapplicable(inference: Inference, draft: Draft) -> None:
    """A fill stays only if its row is now known to meet all the column's conditions."""
    while True:
        due = {
            name: rows
            for name in filter(draft.has_fills, inference.conditions)
            if (rows := draft[name].filled & _unmet(inference, draft, name)).any()
        }
        if not due:
            return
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


def _keep(relations: list[Relation], draft: Draft) -> None:
    """Make every deduction before any choice, and again after each."""
    lookups = [own for own in relations if isinstance(own, Lookup)]
    orders = [own for own in relations if isinstance(own, Order)]
    keep_orders(orders, draft)
    for equation in (own for own in relations if isinstance(own, Equation)):
        equation.settle(draft)
        _deduce(relations, draft)
        keep_orders(orders, draft)
    for lookup in sorted(lookups, key=lambda own: -len(draft[own.key].cells.column.labels)):
        lookup.narrow(draft)
        lookup.settle(draft)
    for group in (own for own in relations if isinstance(own, OneOf)):
        group.settle(draft)


def _deduce(relations: list[Relation], draft: Draft) -> None:
    free = None
    while free != (free := draft.free_cells()):
        for relation in relations:
            relation.deduce(draft)


def _about_broken(relations: list[Relation], draft: Draft) -> list[str]:
    broken = []
    for relation in relations:
        filled = np.any([draft[name].filled for name in relation.columns], axis=0)
        if count := int((relation.broken(draft) & filled).sum()):
            broken.append(f"'{relation}' in {count:,} row{'s' * (count > 1)}")
    rest = f", and {len(broken) - _LISTED} more relations" * (len(broken) > _LISTED)
    return [
        "no fills were found that keep all relations at once; these do not hold: "
        f"{', '.join(broken[:_LISTED])}{rest}"
    ] * bool(broken)
