"""The radii of the paper's rule, as `--radius`, Python and plans give them."""

from collections.abc import Iterable, Mapping
from typing import Any

from pdi.config.definition import Form
from pdi.config.documents import typed
from pdi.config.values import builtin, name_of
from pdi.errors import InputError

EQUAL = "equal"
Radii = Mapping[str, float | str]
"""Predictor names, each with a positive radius or EQUAL."""

# With the limit on a table's numbers, no half-cell overflows. An error there would let Bob find
# Alice's largest value by trying radii.
SMALLEST_RADIUS, LARGEST_RADIUS = 1e-100, 1e200


def parse_radii(given: Mapping[Any, Any] | list[str]) -> Radii:
    """Read a dict from Python, or the uses of the flag."""
    if not (given and isinstance(given, Mapping | list)):
        raise TypeError
    if isinstance(given, Mapping):
        return checked_radii(given.items())
    pairs: list[tuple[str, object]] = []
    for option in map(str, given):
        name, equals, text = option.rpartition("=")
        if not equals:
            raise InputError(f"--radius takes NAME=R or NAME=equal, not {option!r}")
        try:
            pairs.append((name, float(text)))
        except ValueError:
            pairs.append((name, text.strip()))
    return checked_radii(pairs)


RADII = Form("NAME=R", parse_radii, 'a dict such as {"age": 10, "sex": "equal"}', repeatable=True)


def checked_radii(pairs: Iterable[tuple[Any, Any]]) -> Radii:
    radii: dict[str, float | str] = {}
    for label, given in pairs:
        name, radius = name_of(label), builtin(given)
        if name in radii:
            raise InputError(f"column {name!r} is given two radii")
        if radius == EQUAL:
            radii[name] = EQUAL
        elif type(radius) in (int, float) and SMALLEST_RADIUS <= radius <= LARGEST_RADIUS:
            radii[name] = float(radius)
        else:
            raise InputError(
                f"the radius of {name!r} must be 'equal' or a number from {SMALLEST_RADIUS} to "
                f"{LARGEST_RADIUS}, not {radius!r}"
            )
    return radii


def radii_in(table: Mapping[str, Any], key: str) -> Radii:
    """Return the radii under `radius` in a plan's table. `key` is their full name, for errors."""
    given = table.get("radius", {})
    typed(given, Mapping[str, float | str], key)
    return checked_radii(given.items())


def significant(number: float, digits: int = 2) -> float:
    """Round for a plan that people read, and that gives away no exact value."""
    return float(f"{number:.{digits - 1}e}")


def round_radius(width: float, digits: int = 2) -> float:
    """Return the nearest radius with so many digits that a plan may hold."""
    return min(max(significant(width, digits), SMALLEST_RADIUS), LARGEST_RADIUS)
