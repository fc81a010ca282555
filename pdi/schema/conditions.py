"""Which blanks are ruled out by the conditions under which a column applies."""

from collections.abc import Mapping, Sequence

import numpy as np

from pdi.arrays import Floats, Mask
from pdi.config.schema_file import Condition
from pdi.schema.cells import Cells
from pdi.schema.roles import Role

Conditions = Mapping[str, Sequence[Condition]]
"""By column, all that must hold for it to apply."""


def fails(condition: Condition, governor: Cells, values: Floats) -> Mask:
    """Mark the governor's values that break the condition. A blank breaks none, unless it is
    a flag's, which means no."""
    held = ~np.isnan(values)
    if condition.empty:
        return held
    if condition.listed:
        listed = governor.among(values, condition.listed)
        answered = held | (governor.role is Role.FLAG)
        return np.asarray(answered & (listed if condition.other_than else ~listed))
    low, high = governor.value(condition.minimum), governor.value(condition.maximum)
    return (values < low) | (values > high)


def failing(condition: Condition, columns: Mapping[str, Cells]) -> Mask:
    """Mark the rows whose known cells break the condition."""
    governor = columns[condition.column]
    if condition.before:
        return np.asarray(governor.values >= columns[condition.before].values)
    if condition.empty and governor.column.stray is not None:
        return governor.known | governor.column.stray
    if condition.until:
        return np.asarray(governor.values > columns[condition.until].values)
    return fails(condition, governor, governor.values)


def ruled_out(columns: Mapping[str, Cells], conditions: Conditions) -> dict[str, Mask]:
    """Return, for each column with conditions, the blanks that are certain not to apply.

    A question is also skipped wherever its governor is, unless the table shows otherwise.
    """
    out = {name: np.zeros_like(columns[name].known) for name in conditions}
    for name, own in conditions.items():
        for condition in own:
            out[name] |= failing(condition, columns) & ~columns[name].known
    chained = [
        (name, condition.column)
        for name, own in conditions.items()
        for condition in own
        if not condition.empty and condition.column in out
    ]
    while due := [
        (name, governor)
        for name, governor in chained
        if (out[governor] & ~out[name]).any() and not columns[name].known[out[governor]].any()
    ]:
        for name, skipped in due:
            out[name] |= out[skipped] & ~columns[name].known
    return out


def in_words(conditions: Sequence[Condition]) -> str:
    return " and ".join(map(_in_words, conditions))


def _in_words(condition: Condition) -> str:
    low, high = condition.minimum, condition.maximum
    if condition.empty:
        demand = "empty"
    elif condition.before or condition.until:
        demand = f"before {condition.before}" if condition.before else f"at most {condition.until}"
    elif condition.values is not None:
        demand = " or ".join(map(str, condition.values))
    elif condition.other_than is not None:
        demand = "not " + ", nor ".join(map(str, condition.other_than))
    elif low is None or high is None:
        demand = f"at most {high}" if low is None else f"at least {low}"
    else:
        demand = f"{low} to {high}"
    return f"{condition.column} is {demand}"
