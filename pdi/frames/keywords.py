"""Python keywords, turned into the groups of options that the command line also builds."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pdi.config.definition import check_keywords, from_keywords, keywords_of
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.net.link import Link, parse_link

File = str | PathLike[str]
Names = Hashable | Iterable[Hashable]
"""One column's label, or several."""

_FILES = ("model", "save_model", "page")
_ABOUT_FILES = ("names", "header_row", "sheet", "encoding", "separator")
READING_KEYWORDS = tuple(name for name in keywords_of(Reading) if name not in _ABOUT_FILES)


@dataclass(frozen=True)
class FrameJob:
    options: Options
    reading: Reading
    link: Link | None
    model: Path | None = None
    save_model: Path | None = None
    page: Path | None = None
    remote: bool = False
    """Whether the partners are on other machines."""


def job_from(split: str | None, given: Mapping[str, Any]) -> FrameJob:
    check_keywords(given, [*keywords_of(Options), *READING_KEYWORDS, "network", *_FILES])
    options = from_keywords(Options, {**given, "split": split})
    model, save_model, page = (None if given.get(n) is None else Path(given[n]) for n in _FILES)
    network = given.get("network")
    link = None if network is None else parse_link(network)
    return FrameJob(options, from_keywords(Reading, given), link, model, save_model, page)
