"""Listing options in a function's docstring, from the declarations that `--help` also shows."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from pdi.config.definition import Option

_Function = TypeVar("_Function", bound=Callable[..., Any])
_HEADING = "Other Parameters\n----------------\n"
_FLAG = re.compile(r"(?<!inspect )--([a-z-]+)")


def listing(*options: Option) -> Callable[[_Function], _Function]:
    """Return a decorator that adds the options under a docstring's heading "Other Parameters"."""

    def decorate(function: _Function) -> _Function:
        docstring = inspect.cleandoc(function.__doc__ or "")  # `python -OO` leaves none
        described = ", ".join(re.findall(r"^(.+) : ", docstring, re.MULTILINE)).split(", ")
        entries = [_entry(own) for own in options if own.keyword not in described]
        function.__doc__ = docstring.replace(_HEADING, _HEADING + "".join(entries))
        return function

    return decorate


def _entry(option: Option) -> str:
    default = "optional" if option.default in (None, ()) else f"default {option.default}"
    text = _FLAG.sub(lambda found: f"`{found[1].replace('-', '_')}`", option.help)
    text = textwrap.indent(textwrap.fill(text, 84), "    ")
    return f"{option.keyword} : {option.takes}; {default}\n{text}\n"
