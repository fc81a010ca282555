"""The command line's options as Python keywords."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, TypeVar

from pdi.backends import Backend
from pdi.errors import InputError
from pdi.frames.cells import name_of
from pdi.method.plan import checked_radii, parse_plan, read_plan
from pdi.net.link import Link, parse_link
from pdi.options import Access, Options, Plan, Protocol, Search, Split, Strategy
from pdi.tables.reading import Reading

File = str | PathLike[str]
Names = Hashable | Iterable[Hashable]
"""One column's label, or several."""
_Choice = TypeVar("_Choice", bound=StrEnum)


class TableKeywords(TypedDict, total=False):
    id: Hashable
    na: object
    """A value, a list of them, or a mapping from columns to either; so is `not_na`."""
    not_na: object
    categorical: Names
    numeric: Names
    decimal: str | None
    date_order: str | None


class JobKeywords(TableKeywords, total=False):
    columns: Names
    radius: Mapping[Any, float | str] | None
    plan: File | None
    search: str
    strategy: str | None
    draws: int
    hide_query: bool
    min_neighbours: int
    workers: int
    access: str
    protocol: str
    backend: str
    network: str | None


@dataclass(frozen=True)
class Job:
    options: Options
    reading: Reading
    link: Link | None


def check_keywords(given: Mapping[str, object], known: type) -> None:
    for name in given.keys() - known.__annotations__.keys():
        raise TypeError(
            f"unexpected keyword {name!r}; there are {', '.join(known.__annotations__)}"
        )


def job_from(split: str, given: JobKeywords) -> Job:
    check_keywords(given, JobKeywords)
    radius, strategy, network = given.get("radius"), given.get("strategy"), given.get("network")
    if radius is not None and not (isinstance(radius, Mapping) and radius):
        raise InputError("radius takes a dict from column names to numbers or 'equal'")
    options = Options(
        split=choice("split", split, Split),
        id_column=id_from(given),
        columns=names(given.get("columns")),
        radii=radius and checked_radii((name_of(n), _plain(r)) for n, r in radius.items()),
        plan=plan_from(given.get("plan")),
        search=choice("search", given.get("search", Search.MODEL), Search),
        strategy=None if strategy is None else choice("strategy", strategy, Strategy),
        draws=count("draws", given.get("draws", 1), least=1),
        access=choice("access", given.get("access", Access.BLIND), Access),
        protocol=choice("protocol", given.get("protocol", Protocol.AUTO), Protocol),
        backend=choice("backend", given.get("backend", Backend.AUTO), Backend),
        hide_query=bool(given.get("hide_query")),
        min_neighbours=count("min_neighbours", given.get("min_neighbours", 0), least=0),
        workers=count("workers", given.get("workers", 1), least=1),
    )
    return Job(options, reading_from(given), None if network is None else parse_link(network))


def plan_from(plan: File | None) -> Plan | None:
    """A plan's text has several lines, and a path has one."""
    if isinstance(plan, str) and "\n" in plan:
        return parse_plan(plan)
    return None if plan is None else read_plan(Path(plan))


def count(keyword: str, value: int, *, least: int) -> int:
    if not isinstance(number := _plain(value), int) or number < least:
        raise InputError(f"{keyword} takes a whole number from {least}, not {value!r}")
    return int(number)


def id_from(given: TableKeywords) -> str | None:
    return None if given.get("id") is None else name_of(given["id"])


def reading_from(given: TableKeywords) -> Reading:
    return Reading(
        na=_entries(given.get("na")),
        not_na=_entries(given.get("not_na")),
        categorical=names(given.get("categorical")),
        numeric=names(given.get("numeric")),
        decimal=given.get("decimal"),
        date_order=given.get("date_order"),
    )


def choice(keyword: str, value: str, choices: type[_Choice]) -> _Choice:
    try:
        return choices(value)
    except ValueError:
        raise InputError(f"{keyword} takes {', '.join(choices)}, not {value!r}") from None


def names(labels: Names) -> tuple[str, ...]:
    return tuple(map(name_of, listed(labels)))


def listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _entries(marks: object) -> list[str]:
    if not isinstance(marks, Mapping):
        return list(map(str, listed(marks)))
    return [f"{name_of(name)}={value}" for name, some in marks.items() for value in listed(some)]


def _plain(number: Any) -> object:
    return number.item() if hasattr(number, "item") else number
