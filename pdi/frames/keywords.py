"""Python keywords, turned into the groups of options that the command line also builds."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

from pdi.config.definition import check_keywords, from_keywords, keywords_of
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.net.link import Link, parse_link

File = str | PathLike[str]
Names = Hashable | Iterable[Hashable]
"""One column's label, or several."""

_ABOUT_FILES = ("names", "header_row", "sheet", "encoding", "separator")
READING_KEYWORDS = tuple(name for name in keywords_of(Reading) if name not in _ABOUT_FILES)


@dataclass(frozen=True)
class FrameJob:
    options: Options
    reading: Reading
    link: Link | None


def job_from(split: str, given: Mapping[str, Any]) -> FrameJob:
    check_keywords(given, [*keywords_of(Options), *READING_KEYWORDS, "network"])
    options = Options(**from_keywords(Options, {**given, "split": str(split)}))
    network = given.get("network")
    return FrameJob(options, reading_from(given), None if network is None else parse_link(network))


def reading_from(given: Mapping[str, Any]) -> Reading:
    return Reading(**from_keywords(Reading, given))
