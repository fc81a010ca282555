"""Python keywords, turned into the groups of options that the command line also builds."""

from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from typing import Any

from pdi.config.definition import Option, from_keywords, options_of
from pdi.config.files import Outputs, Saved
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.net.link import parse_link
from pdi.runner.request import Request

File = str | PathLike[str]
Names = Hashable | Iterable[Hashable]
"""One column's label, or several."""

_ABOUT_FILES = ("names", "header_row", "sheet", "encoding", "separator")
_READING = [own for name, own in options_of(Reading).items() if name not in _ABOUT_FILES]
_KEPT = [options_of(Outputs)[name] for name in ("save_model", "page")]
BOBS_OPTIONS = [*options_of(Options).values(), *options_of(Saved).values(), *_KEPT, *_READING]
ALICES_OPTIONS = [options_of(Options)["id_column"], *options_of(Policy).values(), *_READING]
LOCAL_OPTIONS = [options_of(Policy)[name] for name in LOCAL_LIMITS]


def check_keywords(given: Iterable[str], options: Iterable[Option], *others: str) -> None:
    known = [*(own.keyword for own in options), *others]
    for name in given:
        if name not in known:
            raise TypeError(f"unexpected keyword {name!r}; there are {', '.join(known)}")


def request_from(split: str | None, given: Mapping[str, Any], *, local: bool = False) -> Request:
    """With `local`, Bob starts Alice himself, and the keywords may include her limits."""
    check_keywords(given, BOBS_OPTIONS + LOCAL_OPTIONS * local, "network")
    return Request(
        from_keywords(Options, {**given, "split": split}),
        from_keywords(Reading, given),
        None if given.get("network") is None else parse_link(given["network"]),
        limits=from_keywords(Policy, {k.keyword: given.get(k.keyword) for k in LOCAL_OPTIONS}),
        output=from_keywords(Outputs, given),
        saved=from_keywords(Saved, given).model,
    )
