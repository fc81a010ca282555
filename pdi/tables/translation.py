"""Bob's columns in Alice's labels and units, and the fills back in his own.

He converts on his side, so Alice neither learns the mapping nor runs anything that he chose.
"""

import math
from dataclasses import replace
from decimal import Decimal

import numpy as np

from pdi.config.partner import Partner
from pdi.errors import InputError
from pdi.tables.column import Column, Value, Values, key
from pdi.tables.infer import relabelled
from pdi.tables.kinds import Kind
from pdi.tables.numbers import PRECISE, decimals_of, is_number
from pdi.tables.table import Table


def for_partner(table: Table) -> Table:
    """Return the table as Alice would have written it. Its sheet stays as it is."""
    columns = dict(table.columns)
    for column, partner in _mapped(table):
        if partner.unit and column.labels:
            columns[column.name] = relabelled(column, _in_her_unit(column, partner.unit))
        elif column.labels:
            hers = {_form(own): theirs for own, theirs in reversed(partner.labels)}
            new = relabelled(column, [hers.get(_form(label), label) for label in column.labels])
            columns[column.name] = replace(new, coded=new.numbers is not None)
    return replace(table, columns=columns)


def from_partner(table: Table, fills: Values) -> tuple[Values, list[str]]:
    """Given Bob's own table and fills for `for_partner(table)`, return his fills and warnings."""
    fills, warnings = dict(fills), []
    for column, partner in _mapped(table):
        hers = {cell: fills.pop(cell) for cell in list(fills) if cell[1] == column.index}
        values = set(hers.values())
        if partner.unit:
            own = _in_his_unit(column, partner.unit, values)
        else:
            own = _his_labels(column, partner, values)
        fills |= {cell: own[value] for cell, value in hers.items() if value in own}
        if foreign := sorted(map(str, values - own.keys())):
            warnings.append(
                f"some gaps of column {column.name!r} stay empty, because --partner-label gives "
                f"no label of {table.sheet.source} for Alice's {', '.join(map(repr, foreign))}"
            )
    return fills, warnings


def _mapped(table: Table) -> list[tuple[Column, Partner]]:
    return [
        (table.columns[name], partner)
        for name, partner in table.sheet.reading.partners().items()
        if name in table.columns and (partner.labels or (partner.unit and not partner.same_unit))
    ]


def _form(label: Value) -> Value:
    """Return what a label is compared by, so that 1 is also 1.0 and M is also m."""
    if isinstance(label, Decimal):
        return label
    plain = is_number(label, ".") and not label.strip("+-.0123456789")
    return Decimal(label) if plain else key(label)


def _his_labels(column: Column, partner: Partner, values: set[Value]) -> dict[Value, Value]:
    """Where several of his labels are one of hers, the fill is the commonest of them."""
    labels = [column.labels[at] for at in np.argsort(column.counts, kind="stable").tolist()]
    spelled = {_form(label): label for label in labels}
    rank = {form: place for place, form in enumerate(spelled)}
    mapped = {_form(own) for own, _ in partner.labels}
    his = {form: label for form, label in spelled.items() if form not in mapped}
    for own, theirs in sorted(partner.labels, key=lambda pair: rank.get(_form(pair[0]), -1)):
        his[_form(theirs)] = spelled.get(_form(own), own)
    return {value: his[_form(value)] for value in values if _form(value) in his}


def _rounded(value: Decimal, decimals: int) -> Decimal:
    return PRECISE.plus(value.quantize(Decimal(1).scaleb(-max(decimals, 0)), context=PRECISE))


def _in_her_unit(column: Column, unit: tuple[float, float]) -> list[str]:
    if column.kind is not Kind.NUMBER:
        raise InputError(f"--partner-unit names column {column.name!r}, which holds no numbers")
    factor, offset = (Decimal(repr(number)) for number in unit)
    values = column.exact_values()
    # One more decimal than his values need keeps each of them distinct, and lets it come back.
    decimals = decimals_of(values) + 1 - math.floor(math.log10(abs(factor)))
    return [f"{_rounded(PRECISE.fma(value, factor, offset), decimals):f}" for value in values]


def _in_his_unit(
    column: Column, unit: tuple[float, float], values: set[Value]
) -> dict[Value, Value]:
    factor, offset = (Decimal(repr(number)) for number in unit)
    try:
        hers = {value: Decimal(str(value).replace(",", ".")) for value in values}
    except ArithmeticError:
        raise InputError(
            f"--partner-unit names column {column.name!r}, which holds no numbers at Alice"
        ) from None
    if column.labels:
        decimals = decimals_of(column.exact_values())
    else:
        decimals = decimals_of(hers.values()) + round(math.log10(abs(factor)))
    return {
        value: _rounded(PRECISE.divide(PRECISE.subtract(number, offset), factor), decimals)
        for value, number in hers.items()
    }
