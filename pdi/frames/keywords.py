"""Python keywords, turned into the groups of options that the command line also builds."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

from pdi.config.definition import check_keywords, from_keywords, keywords_of
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.config.values import listed, name_of
from pdi.net.link import Link, parse_link

File = str | PathLike[str]
Names = Hashable | Iterable[Hashable]
"""One column's label, or several."""

READING_KEYWORDS = ("na", "not_na", "categorical", "numeric", "decimal", "date_order")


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
    return Reading(
        na=_entries(given.get("na")),
        not_na=_entries(given.get("not_na")),
        categorical=tuple(map(name_of, listed(given.get("categorical")))),
        numeric=tuple(map(name_of, listed(given.get("numeric")))),
        decimal=given.get("decimal"),
        date_order=given.get("date_order"),
    )


def _entries(values: object) -> list[str]:
    """`values` is one value, a list of them, or a mapping from columns to either."""
    if not isinstance(values, Mapping):
        return list(map(str, listed(values)))
    return [f"{name_of(name)}={value}" for name, some in values.items() for value in listed(some)]
