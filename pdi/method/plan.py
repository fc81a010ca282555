"""Reading the paper's rule from `--radius` options or a plan file."""

import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeGuard

from pdi.errors import InputError, reason
from pdi.options import EQUAL, Radii
from pdi.tables.read import tidy

PLAN_VERSION = 1
# With the limit on a table's numbers, no half-cell overflows. An error there would let Bob find
# Alice's largest value by trying radii.
SMALLEST_RADIUS, LARGEST_RADIUS = 1e-100, 1e200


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


def read_plan(path: Path) -> Radii:
    try:
        plan = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError as error:
        raise InputError(f"the plan {path} is not UTF-8 text; save it as UTF-8") from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the plan {path}: {reason(error)}") from error
    version = plan.pop("version", None)
    if type(version) is not int or version != PLAN_VERSION:
        raise InputError(f"the plan {path} must say 'version = {PLAN_VERSION}'")
    radii = plan.pop("radius", None)
    if plan:
        raise InputError(f"the plan {path} has the unknown key {next(iter(plan))!r}")
    if not isinstance(radii, dict) or not radii:
        raise InputError(f"the plan {path} needs a [radius] table that names a column")
    for name, radius in radii.items():
        if isinstance(radius, dict):
            raise InputError(f"in the plan {path}, quote the name that starts with '{name}.'")
    return checked_radii(radii.items())


def checked_radii(pairs: Iterable[tuple[str, object]]) -> Radii:
    radii: dict[str, float | str] = {}
    for spelling, radius in pairs:
        name = tidy(spelling)
        if name in radii:
            raise InputError(f"column {name!r} is given two radii")
        if radius == EQUAL:
            radii[name] = EQUAL
        elif _is_radius(radius):
            radii[name] = float(radius)
        else:
            raise InputError(
                f"the radius of {name!r} must be 'equal' or a number from {SMALLEST_RADIUS} to "
                f"{LARGEST_RADIUS}, not {radius!r}"
            )
    return radii


def _is_radius(value: object) -> TypeGuard[float]:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return SMALLEST_RADIUS <= value <= LARGEST_RADIUS
