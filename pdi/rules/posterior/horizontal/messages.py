"""Alice's codings and models as JSON, and Bob's checks of them."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from pdi.arrays import Floats
from pdi.protocols import wire
from pdi.rules.posterior.conditional import MAX_SLOPES
from pdi.rules.posterior.design import CONSTANT
from pdi.rules.posterior.horizontal import basis
from pdi.rules.posterior.horizontal.basis import Coding, Scale
from pdi.rules.posterior.horizontal.description import Description
from pdi.rules.posterior.horizontal.levels import MAX_LEVELS, Intervals, Labels, Levels
from pdi.rules.posterior.horizontal.sides import Request
from pdi.rules.posterior.model import Model
from pdi.rules.posterior.variables import MAX_INDICATORS
from pdi.tables.read import MAX_ROWS
from pdi.tables.table import Kind

_LARGEST_PARAMETER = 1e6
_MAX_DIGITS = 400


def some_of(told: object, names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(wire.one_of(name, names) for name in wire.texts(told, len(names))))


def of_coding(coding: Coding) -> object:
    """Labels are only counted. A private set intersection tells Bob which of them he has."""
    return [coding.centre, coding.spread] if isinstance(coding, Scale) else len(coding)


def coding(told: Any, *, categorical: bool) -> Coding:
    if categorical:
        return [None] * wire.whole(told, 2, basis.MAX_LABELS)
    centre, spread = told
    return Scale(wire.real(centre, -1e300, 1e300), wire.real(spread, 1e-300, 1e300))


def of_description(own: Description) -> dict[str, Any]:
    levels: dict[str, Any] = {}
    if isinstance(own.levels, Intervals):
        levels = {"step": str(own.levels.step), "ends": own.levels.ends.tolist()}
    elif own.levels.texts:
        levels = {"texts": own.levels.texts, "keys": own.levels.keys}
    return levels | {
        "rows": own.rows,
        "statistics": own.model.statistics.tolist(),
        "shifting": list(own.shifting),
        "terms": own.terms,
        "slopes": own.model.slopes.T.tolist(),
        "parameters": own.parameters.tolist(),
    }


def descriptions(
    told: Any, request: Request, codings: Mapping[str, Coding], kinds: Mapping[str, Kind | None]
) -> dict[str, Description]:
    common, absent, found = sum(map(basis.width, codings.values())), 0, {}
    for name, own in told.items():
        wire.one_of(name, request.predictors)
        if name in request.absent:
            found[name] = _description(own, _levels(own, kinds[name]), common + absent)
            absent += len(found[name].shifting)
        else:
            known = codings[name]
            levels = _intervals(own) if isinstance(known, Scale) else Labels(known)
            found[name] = _description(own, levels, common)
    return found


def _description(told: Any, levels: Levels, features: int) -> Description:
    count = wire.whole(len(told["statistics"]), 0, MAX_INDICATORS)
    wire.require(0 < len(levels) <= MAX_LEVELS and len(told["shifting"]) <= count)
    wire.require(len(told["terms"]) <= len(told["slopes"]) <= MAX_SLOPES)
    terms = [
        (wire.whole(left, 0, features - 1), wire.whole(right, CONSTANT, features - 1))
        for left, right in told["terms"]
    ]
    slopes = [
        (wire.whole(s, 0, count - 1), wire.whole(t, 0, len(terms) - 1)) for s, t in told["slopes"]
    ]
    return Description(
        wire.whole(told["rows"], 1, MAX_ROWS),
        levels,
        Model(
            _numbers(told["statistics"], count, len(levels)),
            np.array(slopes, np.int64).reshape(-1, 2).T,
        ),
        terms,
        _numbers(told["parameters"], len(levels) + len(slopes)),
        [wire.whole(statistic, 0, count - 1) for statistic in told["shifting"]],
    )


def _levels(told: Any, kind: Kind | None) -> Levels:
    if "step" in told and kind is not Kind.TEXT:
        return _intervals(told)
    texts, keys = (wire.texts(told[part], MAX_LEVELS) for part in ("texts", "keys"))
    wire.require(len(texts) == len(keys))
    for key in keys if kind is not Kind.TEXT else ():
        _decimal(key)
    return Labels(keys, texts)


def _intervals(told: Any) -> Intervals:
    ends = np.array([[wire.whole(end, -(2**52), 2**52) for end in row] for row in told["ends"]])
    step = _decimal(told["step"])
    wire.require(step > 0 and len(ends) == 2 and bool((np.diff(ends.T.reshape(-1)) >= 0).all()))
    return Intervals(step, ends)


def _decimal(text: object) -> Decimal:
    number = Decimal(wire.texts([text], 1)[0])
    wire.require(number.is_finite() and len(str(text)) + abs(number.adjusted()) < _MAX_DIGITS)
    return number


def _numbers(told: object, *shape: int) -> Floats:
    numbers = np.array(told, np.float64).reshape(shape)
    wire.require(bool((np.abs(numbers) <= _LARGEST_PARAMETER).all()))
    return numbers
