"""Declaring an option once, for the command line, the Python keywords and the policy file.

A *group* of options is a dataclass whose fields are made by `option`. A field's name gives the flag
and the keyword, and msgspec checks a value against the field's type. `pdi.cli.flags` turns a group
into flags, and `from_keywords` builds one from what the user gave.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import EnumType, StrEnum
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, NamedTuple, TypeVar, get_args

import msgspec

from pdi.config.values import builtin, listed, name_of
from pdi.errors import InputError

Count = Annotated[int, msgspec.Meta(ge=0)]
Positive = Annotated[int, msgspec.Meta(ge=1)]
_Group = TypeVar("_Group")
_TYPES = {bool: "True or False", int: "a whole number", float: "a number", Path: "a path"}
_BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "and below"}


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


class Form(NamedTuple):
    """How a user writes a value, where its type does not say."""

    metavar: str | None = None
    parse: Callable[[Any], Any] | None = None
    """Takes msgspec's place. It gets a Python value, a flag's text, or a list of those texts."""
    in_python: str = ""
    repeatable: bool = False


REPEATABLE = Form(repeatable=True)
NAMES = Form(
    "COLUMN",
    lambda given: tuple(map(name_of, listed(given))),
    "a column label or a list of them",
    repeatable=True,
)


@dataclass(frozen=True)
class Option:
    default: Any
    topic: Topic
    help: str
    form: Form
    flag: str
    keyword: str
    kind: Any = None
    """The annotation, without its `None`."""

    def named(self, name: str, annotation: Any) -> "Option":
        """Complete the option from the field or parameter that it is the default of."""
        kind = get_args(annotation)[0] if NoneType in get_args(annotation) else annotation
        flag = self.flag or f"--{name.replace('_', '-')}"
        keyword = self.keyword or flag.removeprefix("--").replace("-", "_")
        return replace(self, flag=flag, keyword=keyword, kind=kind)

    @property
    def scalar(self) -> Any:
        """The type of one use of the flag."""
        kind = str if self.form.parse else self.kind
        return get_args(kind)[0] if get_args(kind) else kind

    @property
    def takes(self) -> str:
        """What a value must be, in words."""
        if self.form.parse or isinstance(self.scalar, EnumType):
            return (self.form.in_python or "a text") if self.form.parse else ", ".join(self.scalar)
        facts = msgspec.inspect.type_info(self.kind)
        bounds = {word: getattr(facts, name, None) for name, word in _BOUNDS.items()}
        limits = [f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None]
        return " ".join([_TYPES.get(self.scalar, "a text"), *limits])

    def read(self, given: Any, name: str) -> Any:
        """Return the checked value. An error calls the option by this `name`."""
        try:
            if self.form.parse:
                return self.form.parse(given)
            plain = listed(given) if self.form.repeatable else builtin(given)
            return msgspec.convert(plain, self.kind, dec_hook=lambda kind, own: kind(own))
        except (msgspec.ValidationError, TypeError):
            raise InputError(f"{name} takes {self.takes}, not {given!r}") from None


def option(
    default: Any,
    topic: Topic,
    help: str,
    form: Form | str | None = None,
    *,
    flag: str = "",
    keyword: str = "",
) -> Any:
    """Return the default of a group's field or of a command's parameter. A text as the `form` is
    what stands for the value in `--help`."""
    form = form if isinstance(form, Form) else Form(form)
    declared = Option(default, topic, help, form, flag, keyword)
    return dataclasses.field(default=default, metadata={Option: declared})


def options_of(group: Any) -> dict[str, Option]:
    """Return a group's options by the names of their fields."""
    fields = [own for own in dataclasses.fields(group) if Option in own.metadata]
    return {own.name: own.metadata[Option].named(own.name, own.type) for own in fields}


def from_keywords(
    group: type[_Group], given: Mapping[str, Any], *, as_flags: bool = False
) -> _Group:
    """Build a group from those of the keywords that are its. None means the default. A group with a
    field `stated` is told there which fields were given. With `as_flags`, errors name the flags."""
    fields = {
        name: own.read(given[own.keyword], own.flag if as_flags else own.keyword)
        for name, own in options_of(group).items()
        if given.get(own.keyword) is not None
    }
    return group(**fields, **({"stated": frozenset(fields)} if hasattr(group, "stated") else {}))
