"""Python keywords, turned into the groups of options that the command line also builds."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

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

_ABOUT_FILES = ("names", "header_row", "sheet", "encoding", "separator")
_READING = [own for name, own in options_of(Reading).items() if name not in _ABOUT_FILES]


def _some(group: type, *names: str) -> list[Option]:
    return [options_of(group)[name] for name in names]


_FURTHER = [*_some(Request, "saved", "link"), *_some(Outputs, "save_model", "page")]
BOBS_OPTIONS = [*options_of(Options).values(), *_FURTHER, *_READING]
PEER_OPTIONS = [*_some(Request, "peers"), *options_of(Keys).values()]
LOCAL_OPTIONS = _some(Policy, *LOCAL_LIMITS)
ALICES_OPTIONS = [*_some(Options, "id_column"), *options_of(Policy).values(), *_READING]
RECORDS = _some(Serving, "audit_log", "ledger")
SERVER_OPTIONS = [*options_of(Keys).values(), *options_of(Serving).values()]


def check_keywords(given: Iterable[str], options: Iterable[Option], *others: str) -> None:
    known = [*(own.keyword for own in options), *others]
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
