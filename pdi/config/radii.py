"""The radii of the paper's rule, as `--radius`, Python and plans give them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pdi.config.documents import typed
from pdi.config.values import Value, builtin, name_of, tidy
from pdi.errors import InputError

EQUAL = "equal"
Radii = Mapping[str, float | str]
"""Predictor names, each with a positive radius or EQUAL."""

# With the limit on a table's numbers, no half-cell overflows. An error there would let Bob find
# Alice's largest value by trying radii.
SMALLEST_RADIUS, LARGEST_RADIUS = 1e-100, 1e200


class RadiiValue(Value):
    metavar, repeatable = "NAME=R", True

    def from_python(self, name: str, given: Any) -> Radii:
        if not (isinstance(given, Mapping) and given):
            raise InputError(f"{name} takes a dict from column names to numbers or 'equal'")
        return checked_radii((name_of(label), builtin(r)) for label, r in given.items())

    def from_flag(self, name: str, given: Any) -> Radii:
        return parse_radii(given)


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


def checked_radii(pairs: Iterable[tuple[str, Any]]) -> Radii:
    radii: dict[str, float | str] = {}
    for spelling, radius in pairs:
        name = tidy(spelling)
        if name in radii:
            raise InputError(f"column {name!r} is given two radii")
        if radius == EQUAL:
            radii[name] = EQUAL
        elif type(builtin(radius)) in (int, float) and SMALLEST_RADIUS <= radius <= LARGEST_RADIUS:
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
