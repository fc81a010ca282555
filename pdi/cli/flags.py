"""Turning options into a command's flags.

A command's parameter is an argument that is annotated for typer, an `option`, or a group of options
from `pdi.config`. A group's fields become flags, and the command gets an instance.
"""

import functools
import inspect
from collections.abc import Callable, Container
from dataclasses import MISSING, Field, is_dataclass, replace
from enum import EnumType
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

import typer

from pdi.config.definition import Option, Topic, from_keywords, options_of

_METAVARS = {int: "N", Path: "FILE"}


class Offer(NamedTuple):
    """Annotates a group, to say which of its fields a command offers and which it needs."""

    only: Container[str] | None = None
    without: Container[str] = ()
    required: Container[str] = ("split",)

    def of(self, group: type) -> list[Option]:
        return [
            replace(own, default=MISSING) if name in self.required else own
            for name, own in options_of(group).items()
            if name in (self.only or [name]) and name not in self.without
        ]


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Return a function with a parameter for each flag, which checks the values and calls on."""
    arguments, singles, groups = [], dict[str, Option](), dict[str, tuple[type, list[Option]]]()
    for name, parameter in inspect.signature(command).parameters.items():
        kind, *notes = get_args(parameter.annotation) or [parameter.annotation]
        if isinstance(parameter.default, Field):
            singles[name] = parameter.default.metadata[Option].named(name, parameter.annotation)
        elif isinstance(kind, type) and is_dataclass(kind):
            groups[name] = kind, (notes[0] if notes else Offer()).of(kind)
        else:
            arguments.append(parameter)

    @functools.wraps(command)
    def call(**values: Any) -> None:
        built = {parameter.name: values[parameter.name] for parameter in arguments}
        for name, own in singles.items():
            given = values[own.keyword]
            built[name] = own.default if given is None else own.read(given, own.flag)
        for name, (group, offered) in groups.items():
            keywords = {own.keyword: values[own.keyword] for own in offered}
            built[name] = from_keywords(group, keywords, as_flags=True)
        command(**built)

    options = [own for _, offered in groups.values() for own in offered] + [*singles.values()]
    options.sort(key=lambda own: list(Topic).index(own.topic))
    parameters = [*arguments, *map(_parameter, options)]
    call.__dict__["__signature__"] = inspect.Signature(parameters)
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def _parameter(option: Option) -> inspect.Parameter:
    """A flag that is not given is None, so that a default can be told from the same value."""
    scalar, repeatable = option.scalar, option.form.repeatable
    shown = scalar is not bool and option.default not in (MISSING, None, (), "auto")
    shown &= option.flag != "--split"
    metavar = "|".join(scalar) if isinstance(scalar, EnumType) else _METAVARS.get(scalar)
    settings = typer.Option(
        option.flag,
        help=option.help + " Repeatable." * repeatable + f" By default, {option.default}." * shown,
        metavar=option.form.metavar or metavar,
        rich_help_panel=option.topic.value,
        show_default=False,
    )
    typed: Any = list[str] if repeatable else scalar if scalar in (bool, int, float) else str
    return inspect.Parameter(
        option.keyword,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if option.default is MISSING else None,
        annotation=Annotated[typed | None, settings],
    )
