"""Defining an option once, for the command line, the Python keywords and the handshake.

A *group* of options is a dataclass whose fields are made by `option`. A field names its flag and a
`Value`, which says how each of the three writes such a value and checks what it is given.
`pdi.cli.groups` turns a group into flags, `from_keywords` builds one from Python keywords, and
`to_message` and `from_message` carry its shared fields to the other party.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from pdi.config.values import Value


class Topic(StrEnum):
    """The headings under which `--help` lists the options."""

    TABLES = "Tables"
    FILLING = "What to fill, and how"
    PRIVACY = "Privacy"
    LIMITS = "Alice's limits"
    OUTPUT = "Output"
    CONNECTION = "Connection"
    COMPUTING = "Computing"
    READING = "Reading files"


@dataclass(frozen=True)
class Option:
    flag: str
    value: Value
    help: str
    topic: Topic
    keyword: str
    shared: bool
    """Whether the handshake tells it to the other party."""
    default: Any


def option(
    default: Any,
    flag: str,
    value: Value,
    help: str,
    topic: Topic,
    *,
    keyword: str | None = None,
    shared: bool = False,
) -> Any:
    """Return a dataclass field. The Python keyword is the flag's name, unless one is given."""
    keyword = keyword or flag.removeprefix("--").replace("-", "_")
    defined = Option(flag, value, help, topic, keyword, shared, default)
    return dataclasses.field(default=default, metadata={Option: defined})


def options_of(group: Any) -> dict[str, Option]:
    """Return a group's options by the names of their fields."""
    return {f.name: f.metadata[Option] for f in dataclasses.fields(group) if Option in f.metadata}


def keywords_of(group: Any) -> list[str]:
    return [defined.keyword for defined in options_of(group).values()]


def check_keywords(given: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            raise TypeError(f"unexpected keyword {name!r}; there are {', '.join(known)}")


def from_keywords(group: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the group's fields for those of the keywords that are its. None means the default."""
    return {
        name: defined.value.from_python(defined.keyword, given[defined.keyword])
        for name, defined in options_of(group).items()
        if given.get(defined.keyword) is not None
    }


def to_message(options: Any) -> dict[str, Any]:
    """Return the shared fields of a group's instance, ready for JSON."""
    shared = {name: defined for name, defined in options_of(options).items() if defined.shared}
    return {
        name: None if (own := getattr(options, name)) is None else defined.value.to_wire(own)
        for name, defined in shared.items()
    }


def from_message(group: Any, message: Mapping[str, Any]) -> dict[str, Any]:
    """Return the shared fields that the other party sent. They are checked like a user's."""
    return {
        name: None
        if message[name] is None and defined.default is None
        else defined.value.from_wire(name, message[name])
        for name, defined in options_of(group).items()
        if defined.shared
    }
