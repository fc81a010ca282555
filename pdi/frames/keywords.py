"""Python keywords, turned into the groups of options that the command line also builds."""

from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pdi.config.definition import check_keywords, from_keywords, keywords_of
from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.net.link import parse_link
from pdi.runner.request import Request

File = str | PathLike[str]
Names = Hashable | Iterable[Hashable]
"""One column's label, or several."""

_FILES = ("model", "save_model", "page")
_ABOUT_FILES = ("names", "header_row", "sheet", "encoding", "separator")
READING_KEYWORDS = tuple(name for name in keywords_of(Reading) if name not in _ABOUT_FILES)


def request_from(split: str | None, given: Mapping[str, Any]) -> Request:
    check_keywords(given, [*keywords_of(Options), *READING_KEYWORDS, "network", *_FILES])
    options = from_keywords(Options, {**given, "split": split})
    model, save_model, page = (None if given.get(n) is None else Path(given[n]) for n in _FILES)
    link = None if given.get("network") is None else parse_link(given["network"])
    output = Outputs(save_model=save_model, page=page)
    return Request(options, from_keywords(Reading, given), link, output=output, saved=model)
