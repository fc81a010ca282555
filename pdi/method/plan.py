"""Plans as text: `--radius` options and versioned TOML."""

import json
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdi.errors import InputError, reason
from pdi.method.stacking import significant
from pdi.options import (
    EQUAL,
    ForestRule,
    NearestRule,
    Plan,
    Radii,
    RadiusRule,
    Rule,
    Scale,
    Split,
    Strategy,
)
from pdi.tables.read import tidy

PLAN_VERSION = 1
# With the limit on a table's numbers, no half-cell overflows. An error there would let Bob find
# Alice's largest value by trying radii.
SMALLEST_RADIUS, LARGEST_RADIUS = 1e-100, 1e200
CORRECTIONS = ("linear", "replace", "close", "wide")
LARGEST_CORRECTION = 4.0
MOST_CANDIDATES = 128
"""How many columns a search chooses a rule's predictors from."""
MOST_PREDICTORS = {Split.VERTICAL: 8, Split.HORIZONTAL: 16}


def parse_radii(options: Sequence[str]) -> Radii:
    pairs: list[tuple[str, object]] = []
    for option in options:
        name, equals, text = option.rpartition("=")
        if not equals:
            raise InputError(f"--radius takes NAME=R or NAME=equal, not {option!r}")
        try:
            pairs.append((name, float(text)))
        except ValueError:
            pairs.append((name, text.strip()))
    return checked_radii(pairs)


def checked_radii(pairs: Iterable[tuple[str, object]]) -> Radii:
    radii: dict[str, float | str] = {}
    for spelling, radius in pairs:
        name = tidy(spelling)
        if name in radii:
            raise InputError(f"column {name!r} is given two radii")
        what = f"the radius of {name!r} must be 'equal' or"
        radii[name] = (
            EQUAL if radius == EQUAL else _number(radius, SMALLEST_RADIUS, LARGEST_RADIUS, what)
        )
    return radii


def round_radius(width: float, digits: int = 2) -> float:
    """Return the nearest radius with so many digits that a plan may hold."""
    return min(max(significant(width, digits), SMALLEST_RADIUS), LARGEST_RADIUS)


def read_plan(path: Path) -> Plan:
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"the plan {path} is not UTF-8 text; save it as UTF-8") from error
    except OSError as error:
        raise InputError(f"cannot read the plan {path}: {reason(error)}") from error
    return parse_plan(text, f"the plan {path}")


def parse_plan(text: str, source: str = "the plan") -> Plan:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read {source}: {reason(error)}") from error
    version = document.pop("version", None)
    if type(version) is not int or version != PLAN_VERSION:
        raise InputError(f"{source} must say 'version = {PLAN_VERSION}'")
    try:
        plan = _plan(document)
        _nothing_left(document)
    except InputError as error:
        raise InputError(f"in {source}, {error}") from None
    return plan


def _plan(document: dict[str, Any]) -> Plan:
    if not document.keys() & {"split", "column"}:
        if not (radii := _radii(document)):
            _nothing_left(document)
            raise InputError("a plan with no split needs a [radius] table that names a column")
        return Plan(radii)
    split = Split(_choice(document, "split", list(Split)))
    rules = {}
    for name, entry in _table(document, "column").items():
        try:
            rules[tidy(name)] = _rule(_table({name: entry}, name), split)
        except InputError as error:
            raise InputError(f"for column {name!r}, {error}") from None
    return Plan(split=split, rules=rules)


def _rule(entry: dict[str, Any], split: Split) -> Rule:
    kind = _choice(entry, "rule", ["radius", "nearest" if split is Split.VERTICAL else "forest"])
    strategy = Strategy(_choice(entry, "strategy", list(Strategy)))
    rule: Rule
    if kind == "radius":
        rule = RadiusRule(strategy, _radii(entry))
    elif kind == "nearest":
        given = _table(entry, "corrections")
        corrections = {
            name: _number(given.pop(name), 0, LARGEST_CORRECTION, f"{name!r} must be")
            for name in CORRECTIONS
            if name in given
        }
        _nothing_left(given)
        weights = {
            name: _number(weight, 0, 1, f"the weight of {name!r} must be")
            for name, weight in _predictors(entry, split).items()
        }
        rule = NearestRule(strategy, weights, corrections)
    else:
        scales = {name: checked_scale(name, s) for name, s in _predictors(entry, split).items()}
        blend = _number(entry.pop("blend", None), 0, 1, "'blend' must be")
        offset = _number(
            entry.pop("offset", 0), -LARGEST_RADIUS, LARGEST_RADIUS, "'offset' must be"
        )
        rule = ForestRule(strategy, scales, blend, offset)
    _nothing_left(entry)
    return rule


def checked_scale(name: str, scale: object) -> Scale | str:
    if scale == EQUAL:
        return EQUAL
    if not isinstance(scale, list) or len(scale) != 2:
        raise InputError(f"predictor {name!r} must be 'equal' or [centre, spread]")
    limit = 2 * LARGEST_RADIUS
    return (
        _number(scale[0], -limit, limit, f"the centre of {name!r} must be"),
        _number(scale[1], SMALLEST_RADIUS, limit, f"the spread of {name!r} must be"),
    )


def _radii(document: dict[str, Any]) -> Radii:
    return checked_radii(_named(document, "radius").items())


def _predictors(entry: dict[str, Any], split: Split) -> dict[str, Any]:
    predictors = _named(entry, "predictors")
    if len(predictors) > MOST_PREDICTORS[split]:
        raise InputError(f"there may be at most {MOST_PREDICTORS[split]} predictors")
    return {tidy(name): value for name, value in predictors.items()}


def _named(document: dict[str, Any], key: str) -> dict[str, Any]:
    table = _table(document, key)
    for name, value in table.items():
        if isinstance(value, dict):
            raise InputError(f"quote the name that starts with '{name}.'")
    return table


def _table(document: dict[str, Any], key: str) -> dict[str, Any]:
    table = document.pop(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key!r} must be a table")
    return table


def _choice(document: dict[str, Any], key: str, choices: Sequence[str]) -> str:
    choice = document.pop(key, None)
    if choice not in choices:
        raise InputError(f"{key!r} must be one of {', '.join(choices)}")
    return str(choice)


def _nothing_left(document: Mapping[str, Any]) -> None:
    if document:
        raise InputError(f"there is the unknown key {next(iter(document))!r}")


def _number(value: object, low: float, high: float, complaint: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise InputError(f"{complaint} a number from {low} to {high}, not {value!r}")
    return float(value)


def for_alice(plan: Plan) -> Plan:
    """Leave out how Bob blends her estimates. She needs no word of it, and it tells of his gaps."""
    rules = {
        name: replace(rule, blend=1.0, offset=0.0) if isinstance(rule, ForestRule) else rule
        for name, rule in plan.rules.items()
    }
    return replace(plan, rules=rules)


def plan_text(plan: Plan) -> str:
    """Return what `parse_plan` reads back as the same plan."""
    lines = [f"version = {PLAN_VERSION}"]
    if plan.radii is not None:
        lines += _section("radius", plan.radii)
    else:
        lines.append(f"split = {_value(plan.split)}")
    for name, rule in plan.rules.items():
        heading = f"column.{_value(name)}"
        if isinstance(rule, RadiusRule):
            lines += _entry(heading, rule="radius", strategy=rule.strategy)
            lines += _section(f"{heading}.radius", rule.radii)
        elif isinstance(rule, NearestRule):
            lines += _entry(heading, rule="nearest", strategy=rule.strategy)
            note = "Alice's columns, and their weights in her distance"
            lines += _section(f"{heading}.predictors", rule.predictors, note)
            note = "How much of each is added to Bob's own estimate"
            lines += _section(f"{heading}.corrections", rule.corrections, note)
        else:
            weights = {"blend": rule.blend, "offset": rule.offset}
            lines += _entry(heading, rule="forest", strategy=rule.strategy, **weights)
            note = "What Alice's trees may use, each with [centre, spread]"
            lines += _section(f"{heading}.predictors", rule.predictors, note)
    return "\n".join(lines) + "\n"


def _entry(heading: str, **values: object) -> list[str]:
    return ["", f"[{heading}]", *(f"{key} = {_value(value)}" for key, value in values.items())]


def _section(heading: str, values: Mapping[str, object], note: str = "") -> list[str]:
    title = f"[{heading}]" + (f"  # {note}" if note else "")
    return ["", title, *(f"{_value(key)} = {_value(value)}" for key, value in values.items())]


def _value(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
