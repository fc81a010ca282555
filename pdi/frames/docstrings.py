"""Listing options in a function's docstring, from the definitions that `--help` also shows."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from pdi.config.definition import Option
from pdi.config.plan import PlanValue
from pdi.config.values import Choice, Count, File, Names, Positive, Switch

_Function = TypeVar("_Function", bound=Callable[..., Any])
_HEADING = "Other Parameters\n----------------\n"
_TYPES = {
    Switch: "bool",
    Count: "int",
    Positive: "float",
    Names: "column label or list of them",
    PlanValue: "path, or the `plan` of an earlier result",
    File: "path",
}
_IN_PYTHON = {
    "id": (
        "column label, list or dict, optional",
        "The key: the columns or named index levels that identify a record. Where the parties' "
        'names differ, {"alice": ..., "bob": ...}. Without it, vertical records match by position.',
    ),
    "radius": (
        "dict, optional",
        'Use the paper\'s rule with these predictors, such as {"age": 10, "sex": "equal"}.',
    ),
    "draws": ("int, default 1", "Make so many frames of random draws, for multiple imputation."),
    "decimal": ('{".", ","}, optional', "The decimal mark in texts such as 1,234."),
    "date_order": ('{"dmy", "mdy"}, optional', "Day or month first in texts such as 01/02/2024."),
    "na": (
        "value, list or dict, optional",
        'Values that are gaps too, in every column or by column, such as {"chol": 0}.',
    ),
    "not_na": ("value, list or dict, optional", "Values that are not gaps, given like `na`."),
    "partner_name": ("dict, optional", "Horizontal: Alice's names for Bob's columns."),
    "partner_label": (
        "dict, optional",
        'Horizontal: Alice\'s labels for Bob\'s, such as {"sex": {"M": "male"}}.',
    ),
    "partner_unit": (
        "dict, optional",
        "Horizontal: by column, the factor or the (factor, offset) that turns Bob's values into "
        "Alice's unit.",
    ),
}
"""The type and text of the options whose form in Python is not that on the command line."""


def listing(*options: Option) -> Callable[[_Function], _Function]:
    """Return a decorator that adds the options under a docstring's heading "Other Parameters"."""

    def decorate(function: _Function) -> _Function:
        docstring = inspect.cleandoc(function.__doc__ or "")  # `python -OO` leaves none
        entries = [
            _entry(option) for option in options if f"\n{option.keyword} : " not in docstring
        ]
        function.__doc__ = docstring.replace(_HEADING, _HEADING + "".join(entries))
        return function

    return decorate


def _entry(option: Option) -> str:
    kind, text = _IN_PYTHON.get(option.keyword, (_type(option), _text(option)))
    return f"{option.keyword} : {kind}\n{textwrap.indent(textwrap.fill(text, 84), '    ')}\n"


def _type(option: Option) -> str:
    if isinstance(option.value, Choice):
        kind = "{" + ", ".join(f'"{choice}"' for choice in option.value.choices) + "}"
    else:
        kind = next((name for own, name in _TYPES.items() if isinstance(option.value, own)), "str")
    if option.default in (None, ()):
        return f"{kind}, optional"
    default = f'"{option.default}"' if isinstance(option.default, str) else option.default
    return f"{kind}, default {default}"


def _text(option: Option) -> str:
    """Return the option's help, with keywords in place of flags."""
    text = option.help.replace(" Repeatable.", "").replace("than K records", "records than this")
    flag = r"(?<!inspect )--([a-z-]+)"
    return re.sub(flag, lambda found: f"`{found[1].replace('-', '_')}`", text)
