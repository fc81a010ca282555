"""Python keywords, turned into the groups of options that the command line also builds."""

import inspect
import re
import textwrap
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from inspect import Parameter
from os import PathLike
from typing import Any, TypeVar

from pdi.config.definition import Option, from_keywords, options_of
from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.remote.settings import Keys, Serving
from pdi.runner.request import Request

File = str | PathLike[str]
Names = Hashable | Iterable[Hashable]
"""One column's label, or several."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PARAMETERS = re.compile(r"Parameters\n(.+\n)+")
_FLAG = re.compile(r"(?<!inspect )--([a-z-]+)")
_ABOUT_FILES = ("names", "header_row", "sheet", "encoding", "separator")
_READING = [own for name, own in options_of(Reading).items() if name not in _ABOUT_FILES]


def _some(group: type, *names: str) -> list[Option]:
    return [options_of(group)[name] for name in names]


_FURTHER = [*_some(Request, "saved", "link"), *_some(Outputs, "save_model", "page")]
BOBS_OPTIONS = [*options_of(Options).values(), *_FURTHER, *_READING]
PEER_OPTIONS = [*_some(Request, "peers"), *options_of(Keys).values()]
LOCAL_OPTIONS = _some(Policy, *LOCAL_LIMITS)
ALICES_OPTIONS = [*_some(Options, "split", "id_column"), *options_of(Policy).values(), *_READING]
IMPUTERS_OPTIONS = _some(Options, "split", "id_column", "columns", "radii", "strategy")
RECORDS = _some(Serving, "audit_log", "ledger")
SERVER_OPTIONS = [*options_of(Keys).values(), *options_of(Serving).values()]


def taking(*options: Option) -> Callable[[_Function], _Function]:
    """Return a decorator that describes these options at the end of a docstring's "Parameters".
    Those that a function takes as `**options` also join its signature."""

    def decorate(function: Any) -> Any:
        named = dict(inspect.signature(function).parameters)
        for own in (own for own in options if own.keyword not in named):
            named[own.keyword] = Parameter(own.keyword, Parameter.KEYWORD_ONLY, default=own.default)
        parameters = sorted(named.values(), key=lambda parameter: parameter.kind)
        function.__signature__ = inspect.signature(function).replace(parameters=parameters)
        entries = "".join(_entry(own, named[own.keyword].default) for own in options)
        docstring = inspect.cleandoc(function.__doc__ or "")  # `python -OO` leaves none
        function.__doc__ = _PARAMETERS.sub(lambda found: found[0] + entries, docstring)
        return function

    return decorate


def _entry(option: Option, default: object) -> str:
    usual = "; optional" if default in (None, ()) else f"; default {default}"
    text = _FLAG.sub(lambda found: f"`{found[1].replace('-', '_')}`", option.help)
    text = textwrap.indent(textwrap.fill(text, 84), "    ")
    return f"{option.keyword} : {option.takes}{usual * (default is not Parameter.empty)}\n{text}\n"


def check_keywords(given: Iterable[str], options: Iterable[Option]) -> None:
    known = [own.keyword for own in options]
    for name in given:
        if name not in known:
            raise TypeError(f"unexpected keyword {name!r}; there are {', '.join(known)}")


def request_from(split: str | None, given: Mapping[str, Any], alice: Any = None) -> Request:
    """`alice` is a DataFrame, or a list of them, if Bob starts the partners himself. The keywords
    may then include their limits, and else the peers."""
    check_keywords(given, BOBS_OPTIONS + (PEER_OPTIONS if alice is None else LOCAL_OPTIONS))
    frames: Any = alice if isinstance(alice, list | tuple) else [alice]
    if not frames:
        raise InputError("alice takes a DataFrame, or a list of at least one")
    return replace(
        from_keywords(Request, given),
        alices=() if alice is None else tuple(frames),
        given=from_keywords(Options, {**given, "split": split}),
        reading=from_keywords(Reading, given),
        limits=from_keywords(Policy, {k.keyword: given.get(k.keyword) for k in LOCAL_OPTIONS}),
        output=from_keywords(Outputs, given),
    )
